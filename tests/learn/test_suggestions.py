import csv
import itertools

import networkx as nx
import numpy as np
import pytest

import pgm_post as pp
from pgm_post.graph.builders import chain
from pgm_post.graph.structure import parse

PLANTED = {1: [0], 2: [1], 3: [2], 4: [0, 3]}


def sample(parents, sizes, count=6000, seed=0):
    rng = np.random.default_rng(seed)
    rows = np.zeros((count, len(sizes)), int)
    for node, size in enumerate(sizes):
        given = parents.get(node, [])
        table = rng.dirichlet(np.full(size, 0.6 if given else 9), [sizes[p] for p in given])
        rows[:, node] = (table[tuple(rows[:, given].T)].cumsum(-1) < rng.random((count, 1))).sum(-1)
    return ["".join(map(str, row)) for row in rows]


def skeleton(edges):
    return sorted(tuple(sorted(edge)) for edge in edges)


def planted(parents):
    return skeleton((parent, child) for child, of in parents.items() for parent in of)


@pytest.mark.parametrize("method", ["exact", "greedy"])
def test_a_planted_structure_is_recovered(method):
    examples = sample(PLANTED, [4] * 5)
    graph, triggers = pp.suggest(examples, method=method)
    assert skeleton(graph.edges) == planted(PLANTED)
    assert all(trigger.gain < 0 for trigger in triggers)
    assert pp.fit(graph, examples).parameters > 0


def test_chow_liu_recovers_a_tree_whose_columns_differ_in_size():
    tree = {1: [0], 2: [0], 3: [2], 4: [2], 5: [1]}
    graph = pp.suggest(sample(tree, [3, 9, 4, 2, 7, 5]), method="chow-liu").graph
    assert skeleton(graph.edges) == planted(tree)


def test_a_long_field_is_searched_greedily():
    parents = {1: [0], 5: [4], 11: [1, 5]}
    examples = [f"{text}-" for text in sample(parents, [6] * 12)]
    assert skeleton(pp.suggest(examples).graph.edges) == planted(parents)
    with pytest.raises(pp.Error, match="12 positions of up to 6 states are too many for exact"):
        pp.suggest(examples, method="exact")


def test_a_graph_too_tangled_to_decode_is_thinned():
    examples = sample({}, [10] * 20, count=300)
    with pytest.warns(UserWarning, match="left out the weakest"):
        graph = pp.suggest(examples, [1e6] * 300).graph
    assert graph.size() > 19
    assert pp.fit(graph, examples).plan().operations <= 10**7


def test_greedy_search_does_not_pay_for_parent_combinations_that_never_occur():
    rng = np.random.default_rng(0)
    pairs = [(a, (a + b) % 10, (a + 5 * b) % 10) for a, b in rng.integers((10, 2), size=(400, 2))]
    examples = [f"{a}{b}{(c + rng.integers(2)) % 10}" for a, b, c in pairs]
    graph, triggers = pp.suggest(examples)
    assert graph.size() > pp.suggest(examples, method="exact").graph.size()
    assert not triggers


def test_weights_count_as_repeats_and_shares_as_counts():
    texts, counts = np.unique(sample(PLANTED, [3] * 5), return_counts=True)
    for weights in (counts, counts / counts.sum()):
        graph = pp.suggest(texts.tolist(), weights.tolist()).graph
        assert skeleton(graph.edges) == planted(PLANTED)


def test_independent_positions_get_no_edge_and_parents_are_limited():
    assert not pp.suggest(sample({}, [5] * 4)).graph.edges
    graph = pp.suggest(sample(PLANTED, [4] * 5), max_parents=1).graph
    assert max(degree for _, degree in graph.in_degree) == 1


@pytest.mark.parametrize("directed", [True, False])
def test_the_planted_trigger_ranks_first(directed):
    given = chain(5) if directed else chain(5).to_undirected()
    graph, triggers = pp.suggest(sample(PLANTED, [4] * 5), graph=given)
    assert skeleton([triggers[0][:2]]) == [(0, 4)]
    assert len(triggers) == 6
    assert skeleton(graph.edges) == planted(PLANTED)
    assert given.size() == 4


def test_a_gain_is_the_information_less_the_penalty():
    examples = [a + b + a for a, b in itertools.product("01", repeat=2)]
    (trigger,) = pp.suggest(examples, [256] * 4, graph=chain(3, "01")).triggers
    assert trigger == (0, 2, pytest.approx(1 - 2 * 10 / (2 * 1024)), 2)


def test_a_context_node_can_be_a_trigger():
    graph = chain(2)
    graph.add_node("side", context=True)
    examples = [{"text": a + b, "side": "lr"[int(b)]} for a, b in itertools.product("01", repeat=2)]
    assert pp.suggest(examples * 20, graph=graph).triggers[0][:2] == ("side", 1)


def test_tokens_are_states():
    graph = pp.suggest([["red", "wine"], ["green", "tea"]] * 20).graph
    assert graph.size() == 1
    assert graph.nodes[0]["states"] == ["green", "red", "tea", "wine"]


def test_one_example_gives_a_graph_without_edges():
    graph, triggers = pp.suggest(["123"])
    assert (len(graph), graph.size(), triggers) == (3, 0, [])


@pytest.mark.parametrize(
    ("examples", "options", "message"),
    [
        ([], {}, "no .*example"),
        (["1", "12", "13"], {}, "'1'.*has 1 characters and the graph reads 2"),
        (["12"], {"method": "chowliu"}, "did you mean 'chow-liu'"),
        (["12"], {"max_parents": 0}, "above 0"),
        (["12"], {"method": "exact", "graph": chain(2)}, "not both"),
    ],
)
def test_bad_requests_are_refused(examples, options, message):
    with pytest.raises(pp.Error, match=message):
        pp.suggest(examples, **options)


def test_the_zip_chain_gains_most_from_the_first_digit_to_the_third(data):
    with (data / "zip" / "directory.csv").open() as file:
        codes, weights = zip(
            *((r["zip"], float(r["weight"])) for r in csv.DictReader(file)), strict=True
        )
    assert pp.suggest(codes, weights, graph=chain(5)).triggers[0][:2] == (0, 2)


def test_most_codes_may_have_lost_a_leading_zero(tmp_path):
    (tmp_path / "codes.csv").write_text("zip,weight\n1001,5\n1002,5\n2101,5\n19701,5\n")
    assert len(pp.suggest(tmp_path / "codes.csv").graph) == 5


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph, nx.MultiDiGraph])
def test_a_template_gets_the_lag_that_it_lacks(kind):
    random = np.random.default_rng(0)
    texts = ["".join(random.choice(list("abc"), 4)) * 5 for _ in range(60)]
    graph = kind([("x", "x", {"lag": 1})], repeat=True)
    graph.add_node("x", states="abc")
    extended, triggers = pp.suggest(texts, graph=graph)
    assert triggers[0][:2] == (("x", 4), "x") and triggers[0].gain > 0.5
    assert [lag for edge in parse(extended).learned for lag in edge.lags] == [1, 4]
    assert list(graph.edges(data="lag")) == [("x", "x", 1)]


def test_the_lags_of_an_open_vocabulary_are_judged_on_held_out_text():
    words = np.random.default_rng(0).integers(40, size=(400, 2))
    graph = nx.DiGraph(repeat=True)
    graph.add_node("word")
    best, *_ = pp.suggest([f"a{i} b{j} c{i}" for i, j in words], graph=graph).triggers
    assert best.source == ("word", 2) and best.gain > 1
