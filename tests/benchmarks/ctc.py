"""Real handwriting as CTC matrices. Everything is tuned on the dev lines and told on the test."""

import itertools
import math
import string
import tempfile
import unicodedata
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import networkx as nx
import numpy as np
from rapidfuzz.distance import Levenshtein

import pgm_post as pp
from pgm_post.evaluate.page_errors import letters_and_digits
from tests.benchmarks.measure import DATA, Row, placed, timed

# The peer gets what suits the measure and its n-grams: small letters, digits, and marks as spaces.
FOLDED = ["", " ", "'", *string.ascii_lowercase, *string.digits]
PEER_GRID = {
    "alpha": (0.3, 0.45, 0.6, 0.75),
    "beta": (1.5, 3.0, 4.5),
    "unk_score_offset": (-1.5, -3.0, -6.0),
}
NEURAL = "HuggingFaceTB/SmolLM2-135M"


@cache
def lines(name):
    """Each line's log probabilities and columns, and the truths."""
    stored = np.load(DATA / "ctc" / f"{name}.npz")
    scores, labels = (np.split(stored[key], stored["offset"][1:-1]) for key in ("logp", "label"))
    return scores, labels, stored["truth"].tolist()


@cache
def alphabet():
    return (DATA / "ctc" / "labels.txt").read_text().split("\n")[:-1]


def lattices(name):
    scores, labels, truth = lines(name)
    return pp.ctc(scores, alphabet(), blank=0, labels=labels, truth=truth)


def read(model, name):
    return [found[0].text if found else "" for found in model.decode(lattices(name))]


def greedy(name):
    return ["".join(text for text, _ in one.frames.greedy()) for one in lattices(name)]


def greedy_digits(name):
    """Each frame's best label among the digits and the blank."""
    signs = {n: sign for n, sign in enumerate(["", *alphabet()]) if sign in ("", *string.digits)}
    texts = []
    for labels in lines(name)[1]:
        best = (next((n for n in frame if n in signs), 0) for frame in labels.tolist())
        texts.append("".join(signs[n] for n, _ in itertools.groupby(best)))
    return texts


def wer(texts, name):
    truths = list(map(letters_and_digits, lines(name)[2]))
    errors = map(Levenshtein.distance, map(letters_and_digits, texts), truths)
    return 100 * sum(errors) / sum(map(len, truths))


def ctc_digits():
    for name, rules in (
        ("amounts", {}),
        ("cards", {"length": {"pattern": r"\d{16}"}, "check": {"checksum": "luhn"}}),
    ):
        graph = nx.DiGraph(repeat=True)
        graph.add_node("digit", states=string.digits)
        graph.add_nodes_from(rules.items())
        plain, dev, test = placed(pp.compile(graph)), lattices(f"{name}-dev"), f"{name}-test"
        model = plain.calibrate(dev)
        ours = timed(lambda model=model, test=test: read(model, test))
        readings = {
            "greedy digits": greedy_digits(test),
            "uncalibrated": read(plain, test),
            "adapted": read(plain.adapt(lattices(test)), test),
            "calibrated": ours.answer,
        }
        truths = np.array(lines(test)[2])
        right = (f"{how} {100 * (truths == texts).mean():.1f}" for how, texts in readings.items())
        yield Row(f"{name}, {len(truths)} lines", ours, note=f"% right: {', '.join(right)}")


def ctc_letters():
    if not (find_spec("pyctcdecode") and find_spec("kenlm")):
        yield Row("letters", None, note="skipped: needs pyctcdecode and kenlm")
        return
    plain, dev, test = placed(pp.load("english")), "english-dev", "english-test"
    model, peer = plain.calibrate(lattices(dev)), beam_search(plain)
    on_dev, on_test = folded(dev), folded(test)

    def dev_errors(weights):
        peer.reset_params(**weights)
        return wer([peer.decode(line) for line in on_dev], dev)

    grid = (dict(zip(PEER_GRID, w, strict=True)) for w in itertools.product(*PEER_GRID.values()))
    peer.reset_params(**(weights := min(grid, key=dev_errors)))
    ours = timed(lambda: read(model, test), 3)
    theirs = timed(lambda: [peer.decode(line) for line in on_test], 3)
    readings = {
        "greedy": greedy(test),
        "uncalibrated": read(plain, test),
        "adapted": read(plain.adapt(lattices(test)), test),
        "calibrated": ours.answer,
        f"the peer, with {weights},": theirs.answer,
    }
    note = ", ".join(f"{how} {wer(texts, test):.1f}" for how, texts in readings.items())
    yield Row(f"letters, {len(on_test)} lines", ours, "pyctcdecode", theirs, f"WER: {note}")


def ctc_neural():
    if not find_spec("transformers"):
        yield Row("letters", None, note="skipped: needs the neural extra")
        return
    model = placed(pp.load("english")).calibrate(lattices("english-dev"))
    model = model.with_language_model(NEURAL)
    ours = timed(lambda: read(model, "english-test"), 0)
    yield Row(f"letters with {NEURAL}", ours, note=f"WER {wer(ours.answer, 'english-test'):.1f}")


def folded(name):
    """Dense log probabilities over `FOLDED`. Making them is no part of the peer's time."""

    def column(label):
        sign = unicodedata.normalize("NFKD", label).lower().replace("’", "'")[:1]
        return FOLDED.index(sign) if sign in FOLDED else int(not sign.isalnum())

    columns = np.array(list(map(column, lattices(name)[0].frames.alphabet)))
    matrices = []
    for scores, labels in zip(*lines(name)[:2], strict=True):
        dense = np.full((len(scores), len(FOLDED)), 1e-12)
        np.add.at(
            dense, (np.arange(len(scores))[:, None], columns[labels]), np.exp(scores, dtype=float)
        )
        matrices.append(np.log(dense / dense.sum(1, keepdims=True)))
    return matrices


def beam_search(model):
    from pyctcdecode import build_ctcdecoder

    words = list(model.parts.vocabulary.states[: model.parts.vocabulary.known])
    with tempfile.TemporaryDirectory() as folder:
        write_arpa(model, words, path := Path(folder, "english.arpa"))
        return build_ctcdecoder(FOLDED, str(path), [w for w in words if {*w} <= {*FOLDED}])


def write_arpa(model, words, path):
    """The model's own trigrams, so that the peer has the same language model."""
    top = next(factor.table for factor in model.factors if len(factor.scope) == 3)
    size, edge = top.shape[0], top.shape[0] - 1
    usable = np.array([word.split() == [word] for word in words] + [False] * (size - len(words)))
    usable[edge] = True
    triples = np.stack(np.unravel_index(top.seen.keys, top.shape))
    triples = triples[:, usable[triples].all(0) & (triples[1] != edge)]
    keys = [top.lower.seen.keys, triples[0] * size + triples[1], triples[1] * size + triples[2]]
    pairs = np.stack(np.divmod(np.unique(np.concatenate(keys)), size))
    pairs = pairs[:, usable[pairs].all(0)]
    singles = np.flatnonzero(usable)[None]
    orders = [
        (
            singles,
            top.lower.lower.lookup(singles),
            top.lower.backoff.lookup(singles) * (singles[0] != edge),
        ),
        (pairs, top.lower.lookup(pairs), top.backoff.lookup(pairs) * (pairs[1] != edge)),
        (triples, top.lookup(triples), None),
    ]
    names = np.array(words + [""] * (edge - len(words)) + ["<s>"], object)
    ends = np.append(names[:-1], "</s>")
    with path.open("w") as file:
        counts = (singles.shape[1] + 2, pairs.shape[1], triples.shape[1])
        file.write("\\data\\\n" + "".join(f"ngram {n}={c}\n" for n, c in enumerate(counts, 1)))
        for order, (cells, values, backoff) in enumerate(orders, 1):
            file.write(f"\n\\{order}-grams:\n")
            if order == 1:
                opening = top.lower.backoff.lookup([np.array([edge])])[0] / math.log(10)
                file.write(f"-7\t<unk>\t0\n-99\t<s>\t{opening:.4f}\n")
            grams = map(" ".join, zip(*names[cells[:-1]], ends[cells[-1]], strict=True))
            fields = [map("{:.4f}".format, (values.clip(max=0) / math.log(10)).tolist()), grams]
            if backoff is not None:
                fields.append(map("{:.4f}".format, (backoff / math.log(10)).tolist()))
            file.writelines("\t".join(row) + "\n" for row in zip(*fields, strict=True))
        file.write("\n\\end\\\n")
