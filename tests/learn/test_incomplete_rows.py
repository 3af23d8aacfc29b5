import itertools

import networkx as nx
import numpy as np
import pytest
import torch

import pgm_post as pp
from pgm_post.learn.incomplete_rows import IncompleteRows


@pytest.mark.parametrize("seed", range(12))
def test_expected_counts_agree_with_enumeration(seed):
    random = np.random.default_rng(seed)
    sizes = random.integers(2, 4, 5).tolist()
    scopes = [tuple(random.permutation(5)[: random.integers(1, 4)].tolist()) for _ in range(5)]
    tables = [random.normal(size=[sizes[column] for column in scope]) for scope in scopes]
    rows = np.where(random.random((9, 5)) < 0.5, -1, random.integers(sizes, size=(9, 5)))
    weights = random.random(9)
    found, likelihood, _ = IncompleteRows(rows, weights, sizes, scopes, 0, 1 << 20).expect(tables)

    every = np.array(list(itertools.product(*map(range, sizes))))
    cells = [tuple(every[:, scope].T) for scope in scopes]
    joint = np.exp(sum(table[at] for table, at in zip(tables, cells, strict=True)))
    fitting = ((rows[:, None] == every) | (rows[:, None] < 0)).all(2) * joint / joint.sum()
    assert likelihood == pytest.approx(np.average(np.log(fitting.sum(1)), weights=weights))
    for counts, at in zip(found, cells, strict=True):
        expected = np.zeros(counts.shape)
        np.add.at(expected, at, weights / fitting.sum(1) @ fitting)
        np.testing.assert_allclose(counts, expected, atol=1e-9)


def star(kind, length=2, **options):
    graph = kind()
    graph.add_nodes_from(range(length), states="ab")
    graph.add_node("kind", **options)
    graph.add_edges_from(("kind", position) for position in range(length))
    return graph


def template(**options):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", states="ab")
    graph.add_node("kind", **options)
    graph.add_edge("kind", "x")
    return graph


def share(model, text):
    (readings,) = model.decode([pp.Lattice([[("a", 1), ("b", 1)]] * len(text))], top=2 ** len(text))
    return sum(reading.probability for reading in readings if reading.text == text)


@pytest.mark.parametrize(
    "graph",
    [
        star(nx.DiGraph, states="pq"),
        star(nx.DiGraph, context=True),
        star(nx.Graph),
        star(nx.Graph, context=True),
        template(hidden=True),
        template(context=True),
    ],
)
def test_rows_without_the_value_still_count(graph):
    examples = [{"text": "aa", "kind": "p"}, {"text": "bb", "kind": "q"}, "bb"]
    assert share(pp.fit(graph, examples, [6, 2, 900]), "bb") > 0.9


@pytest.mark.parametrize("gap", ["", "_", None, np.nan])
def test_a_token_may_lack_its_label(gap):
    model = pp.fit(template(hidden=True), [{"text": "aba", "kind": ["p", "q", gap]}] * 9)
    assert model.vocabularies["kind"].states == ("p", "q")


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
def test_a_node_without_any_label_is_induced(kind):
    model = pp.fit(star(kind, 3, states="pq"), {"aaa": 700, "bbb": 300})
    assert [share(model, "aaa"), share(model, "bbb")] == pytest.approx([0.7, 0.3], abs=0.02)


def test_the_shares_of_known_components_are_learned():
    graph = star(nx.DiGraph, states="pq")
    nx.set_edge_attributes(graph, torch.eye(2).log(), "log_potential")
    with pytest.warns(UserWarning, match="forbid 1.00% of the training examples"):
        model = pp.fit(graph, {"aa": 890, "bb": 100, "ab": 10})
    assert share(model, "aa") == pytest.approx(0.9, abs=0.01)


def test_a_row_says_nothing_about_a_missing_leaf():
    graph = nx.DiGraph([(0, "kind")])
    labelled = [{"text": "a", "kind": "p"}, {"text": "b", "kind": "q"}] * 3
    few, many = (pp.fit(graph, labelled + ["a"] * more).factors[-1].dense() for more in (0, 50))
    np.testing.assert_allclose(few, many, atol=1e-6)


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
def test_the_likelihood_rises_and_is_the_models_own(kind):
    counts = {"aaa": 500, "aab": 100, "bbb": 300, "bab": 100}
    model = pp.fit(star(kind, 3, states="pq"), counts)
    assert (np.diff(model.card["log likelihood by round"]) > -1e-4).all()
    own = sum(count * np.log(share(model, text)) for text, count in counts.items()) / 1000
    assert model.card["log likelihood"] == pytest.approx(own, abs=1e-4)
