"""Graphs and tables as users declare them."""

import itertools
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch

import pgm_post as pp


def test_a_rule_keeps_the_gradient_of_a_table():
    table = torch.zeros(2, 2, requires_grad=True)
    g = nx.DiGraph()
    g.add_nodes_from(range(2), states="ab")
    g.add_edge(0, 1, log_potential=table)
    g.add_node("rule", pattern="aa|ab|bb")
    pp.compile(g).log_partition(torch.zeros(1, 2, 2, requires_grad=True)).sum().backward()
    assert table.grad is not None
    assert torch.allclose(table.grad, torch.tensor([[1, 1], [0, 1]]) / 3)


def test_a_table_that_was_trained_and_then_frozen_is_the_one_used():
    table = torch.zeros(2, 2, requires_grad=True)
    g = nx.DiGraph(repeat=True)
    g.add_node("x", states="ab")
    g.add_edge("x", "x", lag=1, log_potential=table)
    model, evidence = pp.compile(g), torch.zeros(1, 2, 2)
    table.requires_grad_(False)
    model.best(evidence)
    table[1, 0] = 5  # as load_state_dict does
    assert model.best(evidence).states.flatten().tolist() == [1, 0]


def test_a_data_frame_is_read_by_its_labels():
    g = nx.DiGraph()
    g.add_nodes_from(range(2), states="ab")
    g.add_edge(
        0, 1, log_potential=pd.DataFrame([[5.0, 0], [0, 0]], index=list("ba"), columns=list("ab"))
    )
    assert pp.compile(g).best(torch.zeros(1, 2, 2)).states.flatten().tolist() == [1, 0]


def test_a_boolean_table_allows_and_forbids():
    g = nx.DiGraph()
    g.add_nodes_from(range(2), states="ab")
    g.add_edge(0, 1, log_potential=torch.eye(2, dtype=torch.bool))
    assert pp.compile(g).best(torch.tensor([[[3.0, 0], [0, 4]]])).states.flatten().tolist() == [
        1,
        1,
    ]


def test_a_written_sum_with_hidden_carries():
    """Three numbers of four digits, a + b = c. The treewidth is 4."""
    g, allowed = nx.DiGraph(), torch.full((10, 10, 2, 10, 2), -torch.inf)
    for a, b, carry in itertools.product(range(10), range(10), range(2)):
        allowed[a, b, carry, (a + b + carry) % 10, (a + b + carry) // 10] = 0
    g.add_nodes_from(range(12), states="0123456789")
    for column in range(5):
        ends = {"log_potential": torch.tensor([0, -torch.inf])} if column in (0, 4) else {}
        g.add_node(f"carry{column}", states=[0, 1], **ends)
    for column in range(4):
        scope = (column, 4 + column, f"carry{column + 1}", 8 + column, f"carry{column}")
        g.add_node(f"sum{column}", scope=scope, log_potential=allowed)
    positions = [[(digit, 0.99)] for digit in "127835494827"]
    positions[10] = [("7", 0.6), ("2", 0.4)]
    assert next(pp.compile(g).decode([pp.Lattice(positions)]))[0].text == "127835494827"


def test_a_tree_with_a_pattern():
    """A code written twice. Each character is tied to its twin, so the treewidth is 1."""
    g, states = nx.DiGraph(), "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
    g.add_nodes_from(range(12), states=states)
    g.add_edges_from(((i, i + 6) for i in range(6)), log_potential=4 * torch.eye(36))
    g.add_node("form", pattern=r"([A-Z]{2}\d{4}){2}")
    positions = [[(character, 0.9)] for character in "KX2041KX2041"]
    positions[3] = [("O", 0.7), ("0", 0.3)]
    assert next(pp.compile(g).decode([pp.Lattice(positions)]))[0].text == "KX2041KX2041"


def test_a_binary_grid_gets_an_order_near_its_treewidth():
    g = nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20))
    nx.set_node_attributes(g, "01", "states")
    nx.set_edge_attributes(g, {edge: torch.eye(2) for edge in g.edges}, "log_potential")
    assert pp.compile(g).plan().treewidth <= 22


SCORES = np.array([[0.0, 1, 2], [3, 4, 5]])
FRAME = pd.DataFrame(SCORES, index=list("ab"), columns=list("xyz"))
ALLOWED = np.array([[True, False, False], [False, True, True]])


def pair(table, kind=nx.DiGraph, **edge):
    g = kind()
    g.add_nodes_from([(0, {"states": "ab"}), (1, {"states": "xyz"})])
    g.add_edge(0, 1, log_potential=table, **edge)
    return g


def scores_of(model, shape):
    """Each text's score, at its states."""
    best = model.best(torch.zeros(1, len(shape), max(shape)), top=math.prod(shape))
    table, found = np.full(shape, -np.inf), best.scores[0].isfinite()
    table[tuple(best.states[0, found].T)] = best.scores[0, found]
    return table


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        (pair(FRAME.iloc[::-1, [2, 0, 1]]), SCORES),
        (pair(FRAME.stack().iloc[::-1]), SCORES),
        (pair(FRAME.T, axes=(1, 0)), SCORES),
        (pair(FRAME.T, nx.Graph), SCORES),
        (pair(FRAME.rename_axis(index=0, columns=1).T), SCORES),
        (pair(pd.DataFrame(SCORES)), SCORES),
        (pair(scipy.sparse.csr_array(SCORES)), SCORES),
        (pair(torch.tensor(SCORES).to_sparse()), SCORES),
        *(
            (pair(table), np.where(ALLOWED, 0, -np.inf))
            for table in (
                ALLOWED.tolist(),
                scipy.sparse.coo_matrix(ALLOWED),
                torch.tensor(ALLOWED).to_sparse(),
                pd.DataFrame(ALLOWED, FRAME.index, FRAME.columns).astype("boolean"),
                pd.Series({("b", "z"): True, ("a", "x"): True, ("b", "y"): True}),
            )
        ),
    ],
)
def test_each_form_of_table_is_read_and_saved(graph, expected, tmp_path):
    pp.compile(graph).save(tmp_path / "model")
    for model in (pp.compile(graph), pp.load(tmp_path / "model")):
        assert (scores_of(model, (2, 3)) == expected).all()


def test_a_template_reads_series_and_several_lags_by_their_labels():
    g = nx.DiGraph(repeat=True)
    g.add_node("x", states=[1, 0], start=pd.Series([10, 0]), end=pd.Series({"1": 100, "0": 0}))
    triples = pd.Series(range(8), pd.MultiIndex.from_product([[0, 1]] * 3))
    g.add_edge("x", "x", lag=(1, 2), log_potential=triples)
    expected = np.arange(8).reshape(2, 2, 2) + np.array([10, 0])[:, None, None] + [0, 100]
    assert (scores_of(pp.compile(g), (2, 2, 2)) == np.flip(expected)).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FRAME.rename(index={"b": "q"}), "label 'q' is no state of node 0"),
        (FRAME[["x", "y"]], "no value for 'a', 'z'"),
        (FRAME.loc[["a", "a", "b"]], "the label 'a' twice"),
        (FRAME["x"], "1 level.* one for each of 0, 1"),
        (FRAME.replace(4, np.nan), "holds NaN"),
        (FRAME.astype(str) + "!", "not an array of numbers"),
        (torch.eye(2, 3).to_sparse().requires_grad_(), "sparse table cannot be trained"),
        (scipy.sparse.coo_array((10**5, 10**5)), "sparse table .* too large"),
    ],
)
def test_a_wrong_table_is_named(table, message):
    with pytest.raises(pp.Error, match=f"edge 0 -> 1: .*{message}"):
        pp.compile(pair(table))


@pytest.mark.parametrize("rule", [{"pattern": ".."}, {"words": ["ax", "az", "by"]}])
def test_a_parameter_is_followed_by_every_call(rule):
    table = torch.nn.Parameter(torch.zeros(3, 2), requires_grad=False)
    g = pair(table, axes=(1, 0))
    g.add_node("rule", **rule)
    model = pp.compile(g)
    lattice = pp.Lattice([[("a", 1), ("b", 1)], [("x", 1), ("y", 1), ("z", 1)]])
    for cell, text in (((1, 1), "by"), ((2, 0), "az")):
        table.data = torch.zeros(3, 2)
        table.data[cell] = 50
        assert next(model.decode([lattice]))[0].text == text
    table.requires_grad_()
    model.log_partition(torch.zeros(1, 2, 3)).backward()
    assert table.grad[2, 0] == pytest.approx(1)
    table.data[0, 0] = math.nan
    with pytest.raises(pp.Error, match=r"table of \(1, 0\) now holds NaN"):
        model.best(torch.zeros(1, 2, 3))


def test_the_plan_shows_what_runs():
    g = pp.chain(6, "0123456789", order=0)
    g.add_node("mask", pattern=r"[1-9]\d*")
    assert (pp.compile(g).plan().treewidth, pp.compile(g).plan().operations) == (0, 60)
    g.add_node("check", checksum="luhn")
    plan = pp.compile(g).plan()
    assert plan.sparse and plan.operations < 500 and "check" in str(plan)
    assert len(pp.load("card-number").plan().steps) == 13


def test_a_mirrored_code_with_a_check_digit():
    g = pp.chain(16, "0123456789", order=0)
    g.add_edges_from(((i, 15 - i) for i in range(8)), log_potential=3 * np.eye(10))
    g.add_node("check", checksum="luhn")
    positions = [[(digit, 0.9)] for digit in "1234567117654321"]
    positions[7] = [("7", 0.6), ("1", 0.4)]
    model = pp.compile(g)
    assert model.plan().treewidth <= 4
    assert next(model.decode([pp.Lattice(positions)]))[0].text == "1234567117654321"


@pytest.mark.parametrize(
    ("graph", "width"),
    [
        (nx.grid_2d_graph(12, 60), 13),
        (nx.strong_product(nx.path_graph(14), nx.path_graph(14)), 17),
        (nx.disjoint_union(nx.grid_2d_graph(15, 15), nx.grid_2d_graph(14, 16)), 16),
    ],
)
def test_grids_get_a_narrow_order_however_they_are_numbered(graph, width):
    numbers = np.random.default_rng(0).permutation(len(graph)).tolist()
    g = nx.relabel_nodes(graph, dict(zip(graph, numbers, strict=True)))
    nx.set_node_attributes(g, "01", "states")
    nx.set_edge_attributes(g, np.eye(2), "log_potential")
    assert pp.compile(g).plan().treewidth <= width
