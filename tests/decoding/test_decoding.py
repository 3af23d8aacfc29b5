import json
import math
import shutil
import subprocess
import sys
from itertools import count, islice
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import torch

import pgm_post as pp
from pgm_post.evaluate.evaluation import evaluate


def written(text, certainty=0.9999, **fields):
    rest = (1 - certainty) / 9
    return pp.Lattice(
        [[(d, certainty if d == sign else rest) for d in "0123456789"] for sign in text], **fields
    )


def sentences(**node):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("word", **node)
    graph.add_edge("word", "word", lag=1)
    return graph


@pytest.fixture(scope="module")
def zip_model():
    return pp.load("zip")


@pytest.mark.parametrize("code", ["00000", "10042", "60627", "99999"])
def test_a_clear_code_outside_the_directory_is_read_as_written(zip_model, code):
    assert next(zip_model.decode([written(code)]))[0].text == code


def test_the_state_chooses_between_codes(zip_model):
    positions = [[("1", 0.5), ("7", 0.5)], *written("0001").positions]
    lattices = [
        pp.Lattice(positions, context=known) for known in ({"state": "NY"}, {"State": "LA"})
    ]
    assert [readings[0].text for readings in zip_model.decode(lattices)] == ["10001", "70001"]


def test_bad_records_get_a_reason_and_the_others_are_unchanged(zip_model):
    good = written("14260", 0.8)
    bad = {
        "lattice 7: the model reads 5 positions and the record has 4": written("1426", id=7),
        "position 0: NaN is no probability": written("14260", math.nan),
        "position 0: 50.0 is no probability": pp.Lattice([[("1", 50)]] * 5),
        "unknown kind 'distances'; did you mean 'distance'?": written("14260", kind="distances"),
        "context 'state' must be": written("14260", context={"state": [["NY", "sure"]]}),
    }
    first, *refused, last = zip_model.decode([good, *bad.values(), good])
    assert first == last == next(zip_model.decode([good]))
    for readings, reason in zip(refused, bad, strict=True):
        assert readings == [] and readings.reason.startswith(reason)


def test_decoding_streams(zip_model):
    endless = (written("14260") for _ in count())
    assert len(list(islice(zip_model.decode(endless), 3))) == 3


@pytest.mark.parametrize("beam", [{}, {"beam": 5}])
def test_ties_do_not_depend_on_the_order_of_states_or_candidates(beam):
    texts = set()
    for order in ("abc", "cba", "bac"):
        graph = nx.DiGraph(repeat=True)
        graph.add_node("x", states=order, **beam)
        (readings,) = pp.compile(graph).decode([pp.Lattice([[(s, 1) for s in order]] * 2)], top=4)
        texts.add(tuple(reading.text for reading in readings))
    assert len(texts) == 1


def test_a_large_declared_vocabulary_stays_sparse():
    words = [f"w{number}" for number in range(80_000)]
    model = pp.fit(sentences(states=words), ["w1 w2", "w3 w4"] * 20)
    lattices = [
        pp.Lattice([[("w3", 1)], last]) for last in ([("w2", 0.6), ("w4", 0.4)], [("?", 1)])
    ]
    assert [readings[0].text for readings in model.decode(lattices)] == ["w3 w4"] * 2
    assert model.parameters < 1_000_000


def test_context_alone_fills_a_position_without_candidates():
    model = pp.fit(sentences(), ["sign the letter", "wear a tie"] * 9)
    (readings,) = model.decode([pp.Lattice([[("sign", 1)], [], [("letter", 1)]])])
    assert readings[0].text == "sign the letter"


def test_two_paths_that_spell_one_text_count_once():
    model = pp.compile(pp.chain(2, ["a", ""], order=0))
    (readings,) = model.decode([pp.Lattice([[("a", 0.5), ("", 0.5)]] * 2)], top=4)
    assert [(r.text, round(r.probability, 3)) for r in readings] == [
        ("a", 0.5),
        ("", 0.25),
        ("aa", 0.25),
    ]


def test_a_record_over_the_budget_is_refused_alone():
    graph = sentences()
    graph.graph["memory"] = 64_000
    model = pp.fit(graph, ["a b", " ".join(f"w{n}" for n in range(100))])
    wide = pp.Lattice([[(f"w{n}", 1) for n in range(100)]] * 2)
    narrow, refused, empty = model.decode([pp.Lattice([[("a", 1)]]), wide, pp.Lattice([])])
    assert (narrow[0].text, empty[0].text, empty[0].probability) == ("a", "", 1)
    assert "needs more than the budget of 1,000 arcs" in refused.reason


def test_a_cheap_graph_prunes_for_a_costly_one():
    lattice = pp.Lattice([[("a", 1)], [("x", 0.4), ("y", 0.35), ("b", 0.25)]])
    for cheap in ({}, {"graph": sentences()}):
        model = pp.fit(sentences(prune={"keep": 1, **cheap}), ["a b", "x y"] * 20)
        assert [reading.text for reading in next(model.decode([lattice], top=3))] == ["a b"]


def test_a_templates_context_holds_throughout():
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", states="ab")
    graph.add_node("hand", states="LR", context=True)
    graph.add_edge("hand", "x", log_potential=np.log([[0.9, 0.1], [0.1, 0.9]]))
    positions = [[("a", 1), ("b", 1)]] * 2
    lattices = [
        pp.Lattice(positions, context=c) for c in ({}, {"hand": "R"}, {"hand": {"L": 3, "R": 1}})
    ]
    first = [readings[0].probability for readings in pp.compile(graph).decode(lattices)]
    assert first == pytest.approx([0.41, 0.81, 0.61])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((torch.zeros(2, 4, 10),), r"shape \[batch, 5, 10\], not \[2, 4, 10\]"),
        ((torch.zeros(2, 5, 10), [5, 4]), "lengths must be 2 whole numbers from 5 to 5"),
        ((torch.full((2, 5, 10), math.nan),), r"evidence\[0, 0, 0\] is NaN"),
        ((torch.zeros(2, 5, 10), None, 0), "top must be a whole number from 1 to 10,000"),
    ],
)
def test_bad_tensors(zip_model, arguments, message):
    with pytest.raises(pp.Error, match=message):
        zip_model.best(*arguments)


@pytest.mark.parametrize(
    ("name", "without", "with_state"), [("knn", 0.895, 0.92), ("net", 0.80, 0.86)]
)
def test_accuracy_on_handwritten_digits(data, zip_model, name, without, with_state):
    model = zip_model.calibrate(pp.read(data / "zip" / f"{name}-calibration.jsonl.gz"))
    for ignore, least in ((True, without), (False, with_state)):
        result = evaluate(
            model, pp.read(data / "zip" / f"{name}-test.jsonl.gz"), ignore_context=ignore
        )
        assert result.records.after >= least and result.calibration_error <= 0.02


def test_a_separator_that_only_ties_keeps_its_position():
    tie, rest = [("-", 0.5), ("7", 0.5)], [[(digit, 1.0)] for digit in "165550142"]
    lattices = [pp.Lattice([first, *rest]) for first in (tie, tie[::-1])]
    assert [found[0].text for found in pp.load("phone").decode(lattices)] == ["7165550142"] * 2


@pytest.mark.parametrize("top", [0, 1.5, 10_001])
def test_top_has_limits(zip_model, top):
    with pytest.raises(pp.Error, match="10,000"):
        zip_model.decode([], top=top)


def test_a_candidate_may_be_nothing_or_several_characters(zip_model):
    speck = [[(digit, 0.99)] for digit in "142601"]
    speck[3] = [("6", 0.6), ("", 0.4)]
    touching = [[("6", 0.99)], [("0", 0.99)], [("4", 0.6), ("61", 0.4)], [("4", 0.99)]]
    first, second = zip_model.decode(map(pp.Lattice, (speck, touching)), tokens=True)
    assert (first[0].text, second[0].text) == ("14201", "60614")
    assert [token.start for token in first[0].tokens + second[0].tokens] == [
        0,
        1,
        2,
        4,
        5,
        0,
        1,
        2,
        2,
        3,
    ]


def test_a_speck_does_not_raise_the_cost_of_a_tree():
    graph = nx.DiGraph()
    graph.add_nodes_from(range(12), states="0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ")
    graph.add_edges_from(((i, i + 6) for i in range(6)), log_potential=4 * torch.eye(36))
    positions = [[(sign, 0.7), ("", 0.3)] for sign in "KX2041KX20741"]
    assert next(pp.compile(graph).decode([pp.Lattice(positions)]))[0].text == "KX2041KX2041"


def test_labels_of_several_words_and_of_none():
    model = pp.fit(sentences(), ["sign the letter"] * 9)
    arcs = [
        (0, 0.5, "sign", 1),
        (0.5, 0.75, "", 0.5),
        (0.5, 2, "the letter", 0.2),
        (0.75, 2, "theater", 0.8),
    ]
    (best, _) = next(model.decode([pp.Lattice.from_arcs(arcs)], top=3, tokens=True))
    assert [(t.text, t.start, t.end) for t in best.tokens] == [
        ("sign", 0, 0.5),
        ("the", 0.5, 2),
        ("letter", 0.5, 2),
    ]


@pytest.mark.parametrize(
    ("arcs", "cause"),
    [
        ([[0, 1, "1", 1], [1, 1, "2", 1]], "arc 1, from 1 to 1, is a cycle"),
        ([[0, 2, "1", 1], [2, 1, "2", 1]], "arc 1, from 2 to 1, runs backwards"),
        ([[0, 1, "1", 1], [2, 3, "2", 1]], "no path leads from 0 to 3"),
        ([], "there is no arc"),
        ([[0, 1, "1"]], "start, end, label, score"),
        ([["a", 1, "1", 1]], "arc 0: its start and end must be numbers"),
        ([[0, 1, "1", 7]], "probability"),
    ],
)
def test_faulty_arcs_name_their_record(arcs, cause, command, tmp_path):
    with pytest.raises(pp.Error, match=f"lattice 'r7': .*{cause}"):
        pp.Lattice.from_arcs(arcs, id="r7")
    sound = [[at, at + 1, digit, 0.9] for at, digit in enumerate("14201")]
    lines = (json.dumps({"arcs": each}) for each in (sound, arcs))
    (tmp_path / "a.jsonl").write_text("\n".join(lines))
    status, output, errors = command("decode", "zip", tmp_path / "a.jsonl", "--to", "text")
    assert (status, output) == (1, "14201\n\n") and "a.jsonl, line 2" in errors and cause in errors


def test_a_speller_takes_labels_of_several_characters():
    positions = [[("the ", 1)], [("rn", 0.6), ("m", 0.4)], [("an", 1)], [("", 0.7), ("|", 0.3)]]
    (readings,) = pp.load("english").decode([pp.Lattice(positions, unit="character")])
    assert readings[0].text == "the man"


NEW_SOURCE = """
from dataclasses import dataclass
from pgm_post.candidates.source import Source
from pgm_post.stored import stored

@stored("never")
@dataclass(frozen=True)
class Never(Source):
    stage, takes = 1, (lambda value: isinstance(value, str), "a word")
    word: str

    @classmethod
    def fit(cls, options, host, corpus):
        return cls(options)

    def apply(self, found, lattices, host):
        return found.take((found.text != self.word).nonzero()[0])
"""
USE_OF_IT = """
import networkx as nx, pgm_post as pp
g = nx.DiGraph(repeat=True)
g.add_node("word", never="red")
pp.fit(g, ["a red car"]).save("m")
print(next(pp.load("m").decode([pp.Lattice([[("red", 0.9), ("read", 0.1)]])]))[0].text)
"""


def test_a_new_source_is_one_file(tmp_path):
    package = tmp_path / "pgm_post"
    shutil.copytree(Path(pp.__file__).parent, package, ignore=shutil.ignore_patterns("models"))
    (package / "candidates" / "sources" / "never.py").write_text(NEW_SOURCE)
    run = subprocess.run([sys.executable, "-c", USE_OF_IT], cwd=tmp_path, capture_output=True)
    assert run.stdout.split() == [b"read"], run.stderr
