import json
import math

import networkx as nx
import numpy as np
import pytest

from pgm_post.errors import Error
from pgm_post.formats.graphs.graph_file import read_graph, write_graph
from pgm_post.formats.graphs.node_link import to_node_link
from pgm_post.formats.graphs.uai import read_evidence

UAI = "MARKOV\n2\n2 3\n2\n2 1 0\n0\n\n6\n 1 2 3 4 5 0\n1 2\n"


def everything():
    cheap = nx.DiGraph(repeat=True)
    cheap.add_edge("x", "x", lag=1)
    graph = nx.MultiDiGraph(repeat=True, name='<"é"> & co')
    graph.add_node(1, states="0123", prune={"graph": cheap, "keep": 10})
    graph.add_node(0, states=["a", "b"], hidden=True)
    graph.add_node("7", states="[]", pattern="[1]", words=["a\x01"])
    graph.add_node(("f", 1), scope=(0, 1), log_potential=np.array([[0.1, -np.inf], [1 / 3, 2]]))
    graph.add_edge(0, 1, lag=(1, 2), weight=0.5)
    graph.add_edge(0, 1, lag=3, axes=(1, 0))
    return graph


@pytest.mark.parametrize("suffix", ["py", "json", "graphml", "json.gz"])
def test_all_that_a_graph_says_survives(tmp_path, suffix):
    write_graph(everything(), tmp_path / f"g.{suffix}")
    graph = read_graph(tmp_path / f"g.{suffix}")
    assert type(graph) is nx.MultiDiGraph
    assert list(graph) == [1, 0, "7", ("f", 1)]
    assert to_node_link(graph) == to_node_link(everything())
    assert [graph[0][1][0]["lag"], graph.nodes["f", 1]["scope"]] == [(1, 2), (0, 1)]
    assert np.asarray(graph.nodes["f", 1]["log_potential"])[0, 1] == -np.inf
    assert isinstance(graph.nodes[1]["prune"]["graph"], nx.DiGraph)


def test_files_that_networkx_wrote_with_values_as_text(save):
    graph = nx.DiGraph(repeat="false")
    graph.add_edge(0, 1, lag="1, 2", weight="0.5")
    texts = [
        "".join(nx.generate_graphml(graph)),
        json.dumps(nx.node_link_data(graph, edges="links")),
    ]
    for text in texts:
        read = read_graph(save(text))
        assert read.graph == {"repeat": False}
        assert list(read.edges(data=True)) == [(0, 1, {"lag": (1, 2), "weight": 0.5})]


def test_python_imports_its_neighbours_and_keeps_off_standard_output(save, capsys):
    save("SIZE = 3", "graph_file_neighbour.py")
    source = (
        "import networkx, graph_file_neighbour as n\nprint(1)\ngraph = networkx.path_graph(n.SIZE)"
    )
    assert len(read_graph(save(source, "g.py"))) == 3
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("g.py", "x = 1\n1 / 0", "line 2: ZeroDivisionError"),
        ("g.py", "\ngraph = (", "line 2"),
        ("g.py", "raise SystemExit(0)", "SystemExit"),
        ("g.py", "graph = 3", "must define `graph`"),
        ("g.txt", "import os", "not a graph"),
        ("g", '{"nodes": [{"name": 1}], "edges": []}', "each node must"),
        ("g", '{"nodes": [{"id": 0}], "adjacency": [[]]}', 'needs a list of "edges"'),
        (
            "g",
            '{"nodes": [{"id": 1, "log_potential": [[1], [1, 2]]}], "links": []}',
            "node 1: log_potential",
        ),
        ("g", "<graphml><graph>", "broken GraphML"),
        ("g", '<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entities"),
        ("g", UAI.replace("\n6", "\n5"), "line 8: the size of table 0 must be 6"),
        ("g", UAI.replace("2 1 0", "2 1 2"), "line 5: a variable must be"),
        ("g", UAI.replace(" 5 ", " -5 "), "line 9: a table's entry"),
        ("g", UAI[:-3], "the file ends"),
        ("g", UAI + "9", "after the end"),
    ],
)
def test_faults_are_placed(save, name, text, cause):
    with pytest.raises(Error, match=f"{name}.*{cause}"):
        read_graph(save(text, name))


def test_in_uai_the_last_variable_changes_fastest(save):
    graph = read_graph(save("c a comment\n" + UAI))
    assert (graph.nodes[1]["states"], graph.nodes["f0"]["scope"]) == (["0", "1", "2"], (1, 0))
    np.testing.assert_allclose(np.exp(graph.nodes["f0"]["log_potential"]), [[1, 2], [3, 4], [5, 0]])
    np.testing.assert_allclose(np.exp(graph.nodes["f1"]["log_potential"]), [2, 2])


@pytest.mark.parametrize("text", ["1 0 1", "1\n1 0 1\n"])
def test_both_forms_of_uai_evidence(save, text):
    (lattice,) = read_evidence(save(text), ["01", "0"])
    assert lattice.positions == [[("0", -math.inf), ("1", 0)], [("0", 0)]]
    with pytest.raises(Error, match="state of variable 0"):
        read_evidence(save(text), ["0", "0"])


def test_real_networks_score_their_known_optima(data):
    folder = data / "formats/uai"
    for name, known in json.loads((folder / "map-solutions.json").read_text()).items():
        states = list(map(int, known["assignment"].split()))
        factors = [node for node in read_graph(folder / name).nodes.values() if "scope" in node]
        total = sum(f["log_potential"][tuple(states[v] for v in f["scope"])] for f in factors)
        assert total == pytest.approx(known["ln_product"], abs=1e-5)
