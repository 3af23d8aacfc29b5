import networkx as nx
import pytest
import torch

import pgm_post as pp


def test_a_conditional_has_its_node_last():
    table = pp.fit(pp.chain(2, "ab"), {"aa": 9000, "ab": 1000, "bb": 5000}).table(1)
    assert (table.axes, table.states) == ((0, 1), (("a", "b"),) * 2)
    assert table.values.exp().flatten().tolist() == pytest.approx([0.9, 0.1, 0, 1], abs=2e-3)


def test_a_template_has_a_start_and_an_end():
    graph = nx.DiGraph([("x", "x", {"lag": 1})], repeat=True)
    graph.add_node("x", states="ab")
    table = pp.fit(graph, {"aab": 5000}).table("x")
    assert table.axes == (("x", 1), "x")
    rows = torch.cat([table.start[None], table.values, table.end[None]]).exp()
    assert rows.flatten().tolist() == pytest.approx([1, 0, 0.5, 0.5, 0, 0, 0, 1], abs=2e-3)


def test_given_tables_come_back_by_edge_node_or_factor():
    one, two, three = torch.randn(2, 3), torch.randn(3, 2), torch.randn(2, 2)
    graph = nx.Graph()
    graph.add_nodes_from([(0, {"states": "ab"}), (1, {"states": "abc"}), (2, {"states": "ab"})])
    graph.add_edge(0, 1, log_potential=one, axes=(0, 1))
    graph.add_edge(1, 2, log_potential=two, axes=(1, 2))
    graph.add_node("ends", scope=(2, 0), log_potential=three)
    model = pp.compile(graph)
    assert model.table((1, 0)).axes == (0, 1) and model.table((1, 0)).values.allclose(one)
    assert model.table("ends").axes == (2, 0) and model.table("ends").values.allclose(three)
    assert model.table(1).axes == (0, 2, 1)
    assert model.table(1).values.allclose(one[:, None] + two.T)
    with pytest.raises(pp.Error, match=r"'end' is no node or edge.*ends"):
        model.table("end")


def test_a_table_too_large_to_list_is_refused():
    with pytest.raises(pp.Error, match="too many to list"):
        pp.load("english").table("word")
