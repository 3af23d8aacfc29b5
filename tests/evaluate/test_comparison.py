import json
import math
from dataclasses import replace
from itertools import islice

import networkx as nx
import numpy as np
import pytest

import pgm_post as pp
from pgm_post.evaluate.evaluation import evaluate
from pgm_post.lattice import BadRecord


def by_name(result):
    return {row["name"]: row for row in result}


@pytest.fixture(scope="module")
def result(graphs, codes, scans):
    test, calibration = iter(scans(400, 0)), iter(scans(200, 1))
    return pp.compare(graphs, train=iter(codes), test=test, calibration=calibration)


def test_the_planted_structure_wins(result):
    best, *others = result.rows
    assert (best["name"], best["p_value"], best["treewidth"]) == ("trigger", 1, 2)
    assert {row["name"] for row in others} == {"chain", "recogniser alone"}
    for row in others:
        assert row["p_value"] < 0.001
        assert row["accuracy_low"] < row["accuracy"] < row["accuracy_high"] < best["accuracy"]
        assert row["log_loss"] > best["log_loss"]


def test_rows_agree_with_evaluate(result, scans):
    rows, alone = by_name(result), evaluate(result.models["trigger"], scans(400, 0))
    assert rows["recogniser alone"]["accuracy"] == alone.records.before
    names = "accuracy", "unit_accuracy", "top_k", "calibration_error", "cost"
    figures = alone.units.after, alone.top_2, alone.calibration_error, alone.rejection.cost
    assert [rows["trigger"][n] for n in names] == pytest.approx([alone.records.after, *figures])


def test_every_row_is_calibrated(result, graphs, codes, scans):
    for name, row in by_name(pp.compare(graphs, train=codes, test=scans(400, 0))).items():
        assert by_name(result)[name]["log_loss"] < row["log_loss"]


def test_log_loss_is_that_of_the_truth():
    lattice = pp.Lattice([[("1", 0.8), ("0", 0.2)]], truth="0")
    for row in pp.compare({"uniform": pp.chain(1, "01")}, test=[lattice]):
        assert row["log_loss"] == pytest.approx(-math.log(0.2), abs=1e-5)


def test_the_recogniser_keeps_the_first_listed_of_equal_scores():
    lattice = pp.Lattice([[("1", 0.5), ("0", 0.5)]], truth="1")
    rows = by_name(pp.compare({"uniform": pp.chain(1, "01")}, test=[lattice], top=1))
    assert rows["recogniser alone"]["accuracy"] == rows["recogniser alone"]["top_k"] == 1


def test_copies_of_one_graph_are_not_called_different(graphs, codes, scans):
    graph = graphs["trigger"]
    copies = {"a": graph, "b": graph.copy(), "fitted": pp.fit(graph, codes)}
    rows = pp.compare(copies, train=codes, test=scans(200, 0)).rows
    assert [row["p_value"] for row in rows[:3]] == [1, 1, 1]
    assert len({row["accuracy"] for row in rows[:3]}) == 1


def test_weights_reach_the_fit():
    lattice = pp.Lattice([[("0", 0.6), ("1", 0.4)]], truth="1")
    graphs = {"prior": pp.chain(1, "01")}
    for weights, accuracy in (([1, 50], 1), ([50, 1], 0)):
        result = pp.compare(graphs, train=["0", "1"], weights=weights, test=[lattice])
        assert by_name(result)["prior"]["accuracy"] == accuracy


def test_rows_are_plain_records(result):
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["rows"] == result.rows
    frame = pytest.importorskip("pandas").DataFrame(result)
    assert frame.name.tolist() == [row["name"] for row in result.rows]
    assert frame.accuracy.is_monotonic_decreasing


def test_cross_validation_learns_from_the_other_folds(graphs, scans):
    result = pp.compare(graphs, test=scans(300, 0), folds=3)
    assert (result.records, result.rows[0]["name"]) == (300, "trigger")
    assert result.rows[1]["p_value"] < 0.001


def test_cross_validation_never_trains_on_the_fold_it_tests():
    blind = [pp.Lattice([[("0", 0.5), ("1", 0.5)]], truth=truth) for truth in "01" * 20]
    row = by_name(pp.compare({"prior": pp.chain(1, "01")}, test=blind, folds=2))["prior"]
    assert row["accuracy"] == 0  # Each fold holds one digit, so it learns only the other.


def test_sentence_models_are_ranked_per_word(words):
    positions = [[("we", 1)], [("red", 0.6), ("read", 0.4)], [("boks", 1)]]
    test = [pp.Lattice(positions, truth="we read books")] * 12
    train = ["we read books", "a red car", "a red door"] * 9
    result = pp.compare(words, train=train, test=test)
    best = result.rows[0]
    assert (result.per, best["name"], best["record_accuracy"]) == ("word", "bigram", 0)
    assert (best["accuracy"], best["log_loss"], best["ruled_out"]) == (2 / 3, None, 12)
    assert result.rows[1]["p_value"] == pytest.approx(3 * 2 / 2**12)
    assert pp.compare(words, train=train, test=test, per="position").rows[0]["accuracy"] == 1


def test_the_recogniser_keeps_its_spaces_beside_a_model_that_spells(words):
    line = pp.Lattice([[(c, 1.0)] for c in "we read boks"], truth="we read books", unit="character")
    result = pp.compare({"english": pp.load("english")}, test=[line])
    assert by_name(result)["recogniser alone"]["accuracy"] == 2 / 3
    result = pp.compare(words, train=["we read"], test=[line])
    assert by_name(result)["unigram"]["accuracy"] == 2 / 3


def test_a_structure_that_fails_is_named_and_the_rest_go_on(graphs, codes, scans):
    raising = pp.chain(7, order=0)
    raising.add_node("f", scope=(0,), log_potential=lambda digit: 1 / 0)
    faulty = {"odd": "zip", "raising": raising, "short": pp.compile(pp.chain(2, order=0))}
    result = pp.compare(faulty | graphs, train=codes, test=scans(9, 0))
    assert list(result.failed) == list(faulty) and "ZeroDivisionError" in result.failed["raising"]
    assert [*result.models] == [*graphs] and result.records == 9
    alone = pp.compare(graphs, train=codes, test=scans(9, 0))
    assert [row["log_loss"] for row in result] == [row["log_loss"] for row in alone]
    assert "Failed: structure 'short': no sound record" in str(result)


def test_frames_rank_a_model_of_characters_beside_one_of_words(words):
    frames = np.full((9, 5), 1e-4)
    frames[range(9), [1, 0, 4, 0, 2, 0, 1, 0, 3]] = 1  # "a bat"
    frames[4, 3] = 0.7
    test = pp.ctc(frames / frames.sum(1, keepdims=True), "abt ", blank=0, truth=["a tat"])
    letters = nx.DiGraph(repeat=True)
    letters.add_node("letter", states="abt ")
    models = {"letters": pp.compile(letters), "words": pp.fit(words["bigram"], ["a tat"] * 9)}
    result = pp.compare(models, test=test)
    shares = {row["name"]: row["accuracy"] for row in result}
    assert result.per == "character"
    assert shares == {"words": 1, "letters": 0.75, "recogniser alone": 0.75}


def test_the_recogniser_is_not_blamed_for_the_marks_that_a_model_skips():
    graph = nx.DiGraph(repeat=True)
    graph.add_node("digit", states="12", skip="-")
    test = pp.ctc(np.eye(4)[[1, 3, 2]], "12-", blank=0, truth=["1-2"])
    assert [row["accuracy"] for row in pp.compare({"digits": graph}, test=test)] == [1, 1]
    assert evaluate(pp.compile(graph), test).records.before == 1


def test_pages_are_read_beside_their_truth_and_aligned_by_edits(tmp_path):
    (tmp_path / "a.txt").write_text("The ferry leaves at noon betore dark\n")
    (tmp_path / "a.gt.txt").write_text("So The ferry leaves at noon before\n")
    rows = by_name(pp.compare({"english": pp.load("english")}, test=tmp_path))
    assert rows["english"]["accuracy"] == 5 / 7 and rows["recogniser alone"]["accuracy"] == 4 / 7


def test_a_record_is_left_out_only_if_it_is_bad_for_all(graphs, codes, scans):
    sound, other = scans(2, 0)
    short = replace(other, positions=other.positions[:2], truth=other.truth[:2])
    test = [sound, short, BadRecord("line 3: cut short"), replace(sound, truth=None)]
    result = pp.compare(graphs, train=codes, test=test)
    assert (result.records, result.left_out.bad, result.left_out.no_truth) == (1, 2, 1)
    assert "2 bad, 1 without truth" in str(result)

    any_length = nx.DiGraph(repeat=True)
    any_length.add_node("digit", states="0123")
    result = pp.compare(graphs | {"any length": any_length}, train=codes, test=test)
    assert (result.records, result.scored, by_name(result)["chain"]["no_reading"]) == (2, 1, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"graphs": {}}, "by name"),
        ({"graphs": {"recogniser alone": pp.chain(3)}}, "name of its own"),
        ({"graphs": {"odd": "zip"}}, "structure 'odd': expected a networkx graph"),
        ({"graphs": {"a": pp.chain(3), "b": pp.chain(3, ["to", "be"])}}, "a model of spaced"),
        ({"train": None}, "structure 'chain': edge 0 -> 1 has no table"),
        ({"train": None, "weights": [1]}, "`weights` belong"),
        ({"test": []}, "no sound record"),
        ({"test": ["012"]}, "expected lattices"),
        ({"folds": 1}, "from 2 to the number of test records, 4"),
        ({"folds": 5}, "not 5"),
        ({"per": "units"}, "did you mean 'unit'"),
        ({"per": "position", "test": [pp.Lattice([[("0", 1)]] * 3, truth="000")]}, "none that"),
        ({"top": 0}, "top must be"),
    ],
)
def test_bad_arguments(graphs, codes, scans, arguments, message):
    with pytest.raises(pp.Error, match=message):
        pp.compare(**{"graphs": graphs, "train": codes, "test": scans(4, 0)} | arguments)


def test_the_chain_rule_is_first_on_zip_codes(data, request):
    names = "order1", "backward_forward", "equation15", "chain_rule"
    folder = request.config.rootpath / "graphs"
    result = pp.compare(
        {name: pp.read_graph(folder / f"zip_{name}.py") for name in names},
        train=data / "zip/directory.csv",
        calibration=data / "zip/knn-calibration.jsonl.gz",
        test=islice(pp.read(data / "zip/knn-test.jsonl.gz"), 3000),
    )
    assert result.rows[0]["name"] == "chain_rule"
    assert max(row["p_value"] for row in result.rows[1:]) < 0.001
