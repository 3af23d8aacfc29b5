import itertools

import networkx as nx
import numpy as np
import pytest
import torch

import pgm_post as pp
from pgm_post.engine.smoothing import METHODS, fit_conditional


def joint(model, states="ab"):
    """The probability of every string, with no evidence."""
    length = len(model.structure.observed)
    lattice = pp.Lattice([[(state, 1) for state in states]] * length)
    (readings,) = model.decode([lattice], top=len(states) ** length)
    return {reading.text: reading.probability for reading in readings}


def test_the_chain_rule_learns_the_weights():
    model = pp.fit(pp.chain_rule(3, "ab"), ["aab", "bba", "abb"], weights=[5000, 3000, 2000])
    shares = joint(model)
    assert [shares[text] for text in ("aab", "bba", "abb")] == pytest.approx(
        [0.5, 0.3, 0.2], abs=2e-3
    )
    assert len(shares) == 8


def test_a_weight_counts_as_repeats():
    weighted = pp.fit(pp.chain(2, "ab"), ["ab", "bb", "aa"], weights=[3, 1, 0])
    assert joint(weighted) == joint(pp.fit(pp.chain(2, "ab"), {"ab": 3, "bb": 1}))
    assert joint(weighted) == pytest.approx(joint(pp.fit(pp.chain(2, "ab"), ["ab"] * 3 + ["bb"])))


def test_one_more_edge_changes_the_result():
    graph, codes = pp.chain(3, "ab"), ["aaa", "bab"] * 50
    assert joint(pp.fit(graph, codes))["aab"] == pytest.approx(0.25, abs=0.02)
    graph.add_edge(0, 2)
    assert joint(pp.fit(graph, codes))["aab"] < 0.02


def test_a_cycle_is_a_product_of_conditionals():
    graph = pp.ring(2, "ab")
    shares = joint(pp.fit(graph, ["aa", "ab", "bb"], weights=[2e5, 1e5, 1e5]))
    products = np.array([2 / 3 * 1, 1 / 3 * 1 / 2, 1 * 1 / 2])
    assert [shares[text] for text in ("aa", "ab", "bb")] == pytest.approx(
        products / products.sum(), abs=5e-3
    )


def test_a_field_matches_the_data_on_every_edge():
    graph = pp.ring(4, "ab").to_undirected()
    graph.graph["drift"] = 0
    texts = ["".join(letters) for letters in itertools.product("ab", repeat=4)]
    weights = np.random.default_rng(0).dirichlet(np.ones(16))
    shares = joint(pp.fit(graph, texts, weights))
    assert [shares[text] for text in texts] != pytest.approx(weights, abs=1e-3)
    for (u, v), (a, b) in itertools.product(graph.edges, itertools.product("ab", repeat=2)):
        matching = np.array([(text[u], text[v]) == (a, b) for text in texts])
        assert sum(shares[text] for text in np.array(texts)[matching]) == pytest.approx(
            weights[matching].sum(), abs=1e-4
        )


@pytest.mark.parametrize("smoothing", METHODS)
def test_every_row_is_a_distribution_without_zeros(smoothing):
    rng = np.random.default_rng(0)
    table = fit_conditional(
        rng.integers(0, 4, (60, 3)), rng.choice([0.5, 1, 7], 60), (5, 5, 5), smoothing
    )
    rows = np.exp(table.lookup(np.indices((5, 5, 5))))
    assert rows.sum(2) == pytest.approx(np.ones((5, 5)), abs=1e-5)
    assert rows.min() > 0


@pytest.mark.parametrize(
    ("smoothing", "expected"),
    [
        ("witten-bell", (3 + 2 * (5 + 2 / 3) / 8) / 6),
        ("kneser-ney", (3 - 0.75) / 4 + 1.5 / 4 * ((2 - 0.75) / 3 + 1.5 / 3 / 3)),
    ],
)
def test_smoothing_by_hand(smoothing, expected):
    table = fit_conditional(
        np.array([[0, 1], [0, 2], [1, 1]]), np.array([3.0, 1, 2]), (3, 3), smoothing
    )
    assert np.exp(table.lookup([np.array([0]), np.array([1])])) == pytest.approx([expected])


def test_held_out_weights_trust_a_context_only_where_it_predicts():
    rng = np.random.default_rng(0)
    context = rng.integers(0, 50, 500)

    def unseen_share(target):
        table = fit_conditional(np.c_[context, target], np.ones(500), (50, 50), "interpolated")
        return np.exp(table.backoff.values).mean()

    assert unseen_share(context) < 0.05 and unseen_share(rng.integers(0, 50, 500)) > 0.8


def test_context_settles_a_tie_and_may_be_missing():
    graph = pp.chain(2, "ab")
    graph.add_node("town", context=True)
    graph.add_edges_from([("town", 0), ("town", 1)])
    examples = [{"text": "aa", "town": "Ayr"}, {"text": "bb", "town": "Bath"}]
    model = pp.fit(graph, examples, weights=[60, 40])
    contexts = [{}, {"town": "Bath"}, {"town": " bath"}, {"town": [["Ayr", 0.1], ["Bath", 0.9]]}]
    lattices = [pp.Lattice([[("a", 0.5), ("b", 0.5)]] * 2, context=context) for context in contexts]
    assert [readings[0].text for readings in model.decode(lattices)] == ["aa", "bb", "bb", "bb"]
    with pytest.warns(UserWarning, match="no column 'town'"):
        assert pp.fit(graph, ["bb"] * 5).best(torch.zeros(1, 2, 2)).states.tolist() == [[[1, 1]]]


def test_states_come_from_the_data_where_none_are_declared():
    assert joint(pp.fit(nx.path_graph(2, nx.DiGraph), ["xy"] * 90), "xy")["xy"] > 0.9


@pytest.mark.parametrize(
    ("examples", "weights", "message"),
    [
        (["12", "1x"], None, "example 1: cannot spell '1x': 'x' is no state of node 1"),
        (["123"], None, "example 0: .* it has 3 characters and the graph reads 2"),
        ([], None, "no training example"),
        (["12"], [1, 2], "1 examples but 2 weights"),
        (["12"], [float("nan")], "weight 0 is nan"),
    ],
)
def test_bad_training_data(examples, weights, message):
    with pytest.raises(pp.Error, match=message):
        pp.fit(pp.chain(2), examples, weights)


def test_states_learned_from_words_are_joined_by_spaces():
    graph = nx.path_graph(2, nx.DiGraph)
    model = pp.fit(graph, [["New", "York"], ["San", "Jose"]])
    assert next(model.decode([pp.Lattice([[("New", 1)], []])]))[0].text == "New York"
    with pytest.raises(pp.Error, match='unit="word"'):
        pp.fit(graph, ["New York"])


def repeated():
    graph = nx.DiGraph([("x", "x", {"lag": (1, 2)})], repeat=True)
    graph.add_node("x", states="ab")
    return graph


@pytest.mark.parametrize("graph", [pp.chain_rule(2, "ab"), repeated()])
def test_a_directory_has_no_unit_and_only_drift_covers_what_it_lacks(graph):
    def shares(drift, unit):
        graph.graph.update(directory=True, drift=drift)
        model = pp.fit(graph, {"aa": unit, "ab": unit, "bb": 2 * unit})
        (readings,) = model.decode([pp.Lattice([[("a", 1), ("b", 1)]] * 2)], top=4)
        return {reading.text: reading.probability for reading in readings}

    assert shares(0, 1) == pytest.approx({"aa": 0.25, "ab": 0.25, "bb": 0.5})
    assert shares(0.1, 1) == pytest.approx(shares(0.1, 100))
    assert 0 < shares(0.1, 1)["ba"] <= 0.1 / 4 + 1e-6


def test_codes_that_a_spreadsheet_wrote_as_floats(tmp_path):
    (path := tmp_path / "codes.csv").write_text("zip,count\n14201.0,3\n60614.0,5\n501.0,2\n")
    expected = pp.fit(pp.chain(5), {"14201": 3, "60614": 5, "00501": 2})
    assert pp.fit(pp.chain(5), path).table(2).values.equal(expected.table(2).values)
    assert len(pp.suggest(path).graph) == 5
