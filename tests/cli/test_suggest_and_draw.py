import itertools
from xml.etree import ElementTree

import pytest

import pgm_post as pp


@pytest.fixture(autouse=True)
def codes(tmp_path, monkeypatch):
    """The last character repeats the first."""
    monkeypatch.chdir(tmp_path)
    lines = [f"{a}{b}{a}\n" for a, b in itertools.product('<"=', "&1")]
    (tmp_path / "codes.txt").write_text("".join(lines * 30))
    (tmp_path / "chain.py").write_text("import pgm_post as pp\ngraph = pp.chain(3, '<\"=&1')\n")


@pytest.mark.parametrize("name", ["found.py", "found.json", "found.graphml"])
def test_a_suggested_graph_can_be_trained_and_drawn(name, tmp_path, command):
    assert command("suggest", "codes.txt", "-o", name)[0] == 0
    assert command("train", name, "codes.txt", "-o", "model.safetensors")[0] == 0
    assert list(pp.load("model.safetensors").graph.edges) == [(0, 2)]
    assert command("draw", "model.safetensors", "-o", "model.dot")[0] == 0
    assert "0 -> 2 [penwidth=4.50" in (tmp_path / "model.dot").read_text()


def test_without_a_file_the_graph_alone_is_on_standard_output(tmp_path, command):
    _, graph, ranking = command("suggest", "codes.txt", "--graph", "chain.py")
    (tmp_path / "more.py").write_text(graph)
    assert sorted(pp.read_graph("more.py").edges) == [(0, 1), (0, 2), (1, 2)]
    assert "0 -> 2" in ranking


def test_draw_prints_svg(command):
    assert "check" in ElementTree.fromstring(command("draw", "iban")[1]).itertext()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["suggest", "codes.txt", "--graph", "chain.py", "-o", "chain.py"], "also an input"),
        (["suggest", "codes.txt", "--graph", "date"], "codes.txt, line 1: '<' is not a state"),
        (["draw", "chain.py", "-o", "chain.pdf"], "chain.pdf: unknown picture format"),
    ],
)
def test_a_fault_is_one_line(arguments, message, command):
    status, _, error = command(*arguments)
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
