import itertools
import re
import string

import networkx as nx
import numpy as np
import pytest
import torch
from rapidfuzz.distance import Levenshtein

import pgm_post as pp

LETTERS = ["<blank>", " ", *string.ascii_lowercase]


def free(states, *rules, **options):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", states=states, **options)
    graph.add_nodes_from(enumerate(rules))
    return pp.compile(graph)


def spoken(labels, alphabet, sure=12.0):
    """Logits with two frames for each label and a blank after it. A dict lists rivals."""
    rows = [row for label in labels for row in (label, label, {alphabet[0]: 0})]
    scores = torch.zeros(len(rows), len(alphabet))
    for scores_of_row, row in zip(scores, rows, strict=True):
        for label, less in (row if isinstance(row, dict) else {row: 0}).items():
            scores_of_row[alphabet.index(label)] = sure - less
    return scores


def read(model, *arguments, **options):
    return [
        found[0].text if found else None for found in model.decode(pp.ctc(*arguments, **options))
    ]


@pytest.fixture(scope="module")
def english():
    return pp.load("english")


@pytest.mark.parametrize("blank", [0, 3])
@pytest.mark.parametrize("frames", [6, 120])
def test_probabilities_equal_the_ctc_loss(blank, frames):
    torch.manual_seed(frames)
    logits, lengths = 3 * torch.randn(3, frames, 4, dtype=torch.float64), [frames, 3, 0]
    lattices = pp.ctc(logits, "abc", lengths, blank, prune=frames < 10)
    for line, length, readings in zip(
        logits, lengths, free("abc").decode(lattices, 5), strict=True
    ):
        for reading in readings:
            wanted = torch.tensor([["abc".index(c) + (blank == 0) for c in reading.text]])
            sizes = [length], [len(reading.text)]
            loss = torch.nn.functional.ctc_loss(
                line.log_softmax(1)[:, None], wanted.long(), *sizes, blank, "sum"
            )
            assert np.log(reading.probability) == pytest.approx(-loss.item(), abs=1e-6)


def test_words_sum_their_alignments():
    graph = nx.DiGraph(repeat=True)
    graph.add_node("word", states=["a", "ab", "b"], log_potential=np.log([1, 2, 3]))
    scores, expected = np.random.default_rng(0).dirichlet(np.ones(4), 5), {}
    for run in itertools.product(range(4), repeat=5):
        words = "".join(["", " ", "a", "b"][label] for label, _ in itertools.groupby(run)).split()
        weight = np.prod([{"a": 1, "ab": 2, "b": 3}.get(word, 0) for word in words])
        text = " ".join(words)
        expected[text] = expected.get(text, 0) + weight * scores[range(5), run].prod()
    (readings,) = pp.compile(graph).decode(pp.ctc(scores, " ab", blank=0, prune=False), 8)
    best = sorted(expected, key=expected.get, reverse=True)[:8]
    total = sum(expected.values())
    assert {r.text: r.probability for r in readings} == pytest.approx(
        {t: expected[t] / total for t in best}
    )


@pytest.mark.parametrize(
    "form",
    [
        lambda logits: logits.bfloat16(),
        lambda logits: logits.log_softmax(1).numpy().astype("float16"),
        lambda logits: logits.softmax(1).tolist(),
        lambda logits: [logits.requires_grad_()],
    ],
)
def test_every_kind_of_array(form):
    assert read(free("ab"), form(spoken("abba", "-ab")), "ab") == ["abba"]


def test_padding_and_the_best_few_labels():
    logits = torch.full((2, 12, 3), torch.nan)
    logits[0], logits[1, :6] = spoken("abba", "-ab"), spoken("ba", "-ab")
    assert read(free("ab"), logits, "ab", torch.tensor([12, 6])) == ["abba", "ba"]
    scores, labels = logits.log_softmax(2).topk(2)
    assert read(free("ab"), scores, "ab", [12, 6], labels=labels) == ["abba", "ba"]


@pytest.mark.parametrize(
    ("alphabet", "labels", "text"),
    [
        (
            ["<pad>", "<s>", "<unk>", "|", *string.ascii_uppercase],
            ["<s>", *"THE|CATS|"],
            "THE CATS",
        ),
        (["<blk>", "▁the", "▁cat", "s", "▁"], ["▁the", "▁cat", "s"], "the cats"),
        (
            ["[PAD]", "the", "sing", "##ing", "bird"],
            ["the", "sing", "##ing", "bird"],
            "the singing bird",
        ),
    ],
)
def test_real_alphabets(english, alphabet, labels, text):
    assert read(english, spoken(labels, alphabet), alphabet) == [text]
    assert (
        read(free(string.ascii_lowercase + " "), spoken(labels, alphabet), alphabet)[0].rstrip()
        == text.lower()
    )


def test_a_wide_dictionary_without_blank_or_space(tmp_path):
    labels = [*map(chr, range(0x4E00, 0x4E00 + 18_707)), "|"]
    (tmp_path / "keys.txt").write_text("\n".join(labels), "utf-8")
    logits = spoken(["中", " ", {"固": 0, "国": 0.3}, "人", "民"], ["", *labels, " "], 25)
    assert read(pp.load("chinese"), logits, tmp_path / "keys.txt") == ["中国人民"]


def test_context_mends_a_word_and_leaves_an_unknown_one(english):
    logits = spoken([*"okwudili signed t", {"b": 0, "h": 0.5}, *"e letter"], LETTERS, 16)
    ((best,),) = english.decode(pp.ctc(logits, LETTERS), tokens=True)
    assert best.text == "okwudili signed the letter"
    assert [(token.start, token.end) for token in best.tokens[1:3]] == [(27, 44), (48, 56)]
    assert min(token.probability for token in best.tokens) > 0.5


def test_a_rule_decides_the_length():
    alphabet = ["", *string.digits]
    logits = spoken([*"4111", {"": 0, "1": 0.5}, *"1111111111", {"7": 0, "1": 1}], alphabet)
    model = free(string.digits, {"pattern": r"\d{16}"}, {"checksum": "luhn"})
    ((best,),) = model.decode(pp.ctc(logits, alphabet), tokens=True)
    assert best.text == "4111111111111111"
    assert [(token.start, token.end) for token in best.tokens[:2]] == [(0, 2), (3, 5)]
    assert read(pp.load("zip"), spoken([*"142", {"6": 0, "": 0.2}, *"01"], alphabet), alphabet) == [
        "14201"
    ]


@pytest.mark.parametrize("frames", [8, 80])
def test_a_blank_line_is_empty_or_has_no_reading(english, frames):
    alphabet = [*LETTERS, *string.digits]
    logits = 7 * torch.eye(len(alphabet))[[0] * frames]
    models = english, pp.load("zip"), pp.load("card-number")
    assert [read(model, logits, alphabet)[0] for model in models] == ["", None, None]


@pytest.mark.parametrize(
    ("scores", "options", "cause"),
    [
        (torch.zeros(5, 7), {}, "7 columns, but `alphabet` has 2"),
        (torch.zeros(1, 3, 9), {}, "labels must be on the last axis"),
        (torch.zeros(9, 2, 3), {"lengths": [9, 9]}, r"`lengths` has 2 .* \[frame, batch, label\]"),
        (torch.zeros(9, 1, 3), {}, r"\[frame, batch, label\]"),
        (torch.zeros(1, 4, 3), {"lengths": [5]}, "`lengths` must be whole numbers"),
        (torch.eye(3)[[0, 2, 0, 2]], {}, "pass `blank`"),
        (torch.zeros(4, 3), {"blank": 3}, "`blank` must be"),
        (torch.tensor([[0, 0, 0], [0, torch.nan, 0]]), {}, "line 0, frame 1 holds NaN"),
        (torch.zeros(4, 1), {"labels": torch.full((4, 1), 9)}, "the column 9"),
        (torch.zeros(4), {}, "must be"),
    ],
)
def test_faults_name_their_argument(scores, options, cause):
    with pytest.raises(pp.Error, match=cause):
        pp.ctc(scores, "ab", **options)


@pytest.mark.parametrize("method", ["calibrate", "adapt"])
def test_learning_what_a_label_means(method, tmp_path):
    """This recogniser says O for a zero, with 8 as its second guess where the stroke is faint."""
    alphabet, rng = ["", "O", *string.digits], np.random.default_rng(0)
    truths = ["".join(rng.choice(list("0123"), 4)) for _ in range(30)]
    lines = [
        spoken([{"O": 0, "0": 4} if d == "0" else d for d in truth], alphabet) for truth in truths
    ]
    model, faint = free(string.digits), spoken(["1", {"O": 0, "8": 6, "0": 7}], alphabet)
    getattr(model, method)(pp.ctc(lines, alphabet, truth=truths)).save(tmp_path / "m.safetensors")
    assert [read(m, faint, alphabet) for m in (model, pp.load(tmp_path / "m.safetensors"))] == [
        ["18"],
        ["10"],
    ]


def handwriting(data, name):
    arrays = np.load(data / "ctc" / f"{name}.npz")
    scores, labels = (np.split(arrays[key], arrays["offset"][1:-1]) for key in ("logp", "label"))
    return pp.ctc(
        scores, data / "ctc" / "labels.txt", labels=labels, truth=arrays["truth"].tolist()
    )


def test_real_handwriting(data, english):
    amounts, letters = handwriting(data, "amounts-dev"), handwriting(data, "english-dev")
    pairs = zip(amounts, free(string.digits).decode(amounts), strict=True)
    assert np.mean([lattice.truth == readings[0].text for lattice, readings in pairs]) > 0.86
    truth, found = (
        re.sub(r"[^\w ]", "", " ".join(texts).lower()).split()
        for texts in ((one.truth for one in letters), (r[0].text for r in english.decode(letters)))
    )
    assert Levenshtein.distance(truth, found) < 0.145 * len(truth)


def test_adapting_to_frames_learns_the_collections_words(english):
    alphabet = ["", " ", *string.ascii_lowercase]
    clear = spoken([*"ask zorvat"], alphabet)
    faint = spoken([*"ask zorva", {"n": 0, "t": 1}], alphabet)
    adapted = english.adapt(pp.ctc([clear] * 5, alphabet))
    found = [read(model, faint, alphabet)[0] for model in (english, adapted)]
    assert found == ["ask zorvan", "ask zorvat"]


def test_a_users_word_is_found_under_a_wrong_greedy_path(english):
    name = ["o", {"h": 0, "k": 3}, "a", {"t": 0, "f": 1.5}, "o", {"n": 0, "r": 1}]
    scores = spoken([*"we wrote to ", *name], LETTERS, sure=20)
    assert read(english, scores, LETTERS) != ["we wrote to okafor"]
    assert read(english.with_words(["Okafor"]), scores, LETTERS) == ["we wrote to okafor"]


def test_an_unpruned_line_of_words_stays_in_bounds(english):
    assert read(english, spoken("a cat", LETTERS), LETTERS, prune=False) == ["a cat"]
