import io
import itertools
import warnings
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from matplotlib.image import imread

import pgm_post as pp
from pgm_post.drawing.picture import render
from pgm_post.drawing.placement import NODE_COLOURS, _trace, lay_out
from pgm_post.drawing.sketch import unroll
from pgm_post.drawing.strength import strengths
from pgm_post.graph.builders import chain, chain_rule

AWKWARD = ["<b>", '"', "=1+1", "a\\", "&amp;", "$\\x$"]


def elements(svg, tag):
    return ElementTree.fromstring(svg).findall(f".//{{*}}{tag}")


def tagger():
    graph = nx.MultiDiGraph(repeat=True)
    graph.add_node("word")
    graph.add_node("tag", hidden=True)
    graph.add_node("genre", context=True)
    graph.add_edges_from([("tag", "word"), ("genre", "word")])
    graph.add_edge("tag", "tag", lag=(1, 2))
    graph.add_edge("word", "word", lag=3, trigger=True)
    return graph


def every_kind():
    graph = chain_rule(4, "01")
    graph.add_node("h", states="ab")
    graph.add_node("place", context=True)
    graph.add_node("f", scope=(0, 3, "h"), log_potential=np.zeros((2, 2, 2)))
    graph.add_node("r", pattern="0.*")
    graph.add_edges_from([("place", 1), ("h", 1), (1, 0)])
    return graph


def grid(rows=4, columns=6):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns))
    nx.set_node_attributes(graph, "01", "states")
    return graph


def form():
    graph = nx.gn_graph(15, seed=1)
    graph = nx.relabel_nodes(graph, {node: f"FIELD {node}" for node in graph})
    nx.set_node_attributes(graph, True, "field")
    graph.add_node("FIELD 0", pattern="[0-9]+")
    return graph


def awkward():
    graph = chain(2)
    graph.name = "</title><script>\0"
    graph.add_nodes_from(AWKWARD, context=True)
    graph.add_edges_from((name, 0) for name in AWKWARD)
    return graph


def test_an_edge_is_as_wide_as_it_is_strong():
    copied_and_free = ["".join((a, a, b)) for a, b in itertools.product("01", repeat=2)]
    model = pp.fit(chain(3, "01"), copied_and_free, weights=[1000] * 4)
    assert strengths(model.factors) == pytest.approx({(0, 1, 0): 1, (1, 2, 0): 0}, abs=0.02)
    strong, weak = (float(path.get("stroke-width")) for path in elements(pp.draw(model), "path"))
    assert strong > 4 * weak
    assert len({path.get("stroke-width") for path in elements(pp.draw(model.graph), "path")}) == 1


def test_a_template_is_unrolled():
    unrolled = unroll(tagger(), [])
    assert sorted(node.name for node in unrolled.nodes) == ["genre"] + ["tag"] * 5 + ["word"] * 5
    tags = [(k.source.column, k.target.column) for k in unrolled.links if k.target.name == "tag"]
    assert sorted(tags) == [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (2, 4), (3, 4)]
    assert "stroke-dasharray" in pp.draw(tagger())


def test_a_factor_of_a_template_is_tied_to_each_lag():
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", states="ab")
    graph.add_node("f", scope=(("x", 2), "x"), log_potential=np.eye(2))
    lags = {link.target.column - link.source.column for link in unroll(graph, []).links}
    assert lags == {0, 2}
    assert len(elements(pp.draw(graph), "text")) == 2 * (4 + 2) + 2


def test_kinds_of_node_are_told_apart():
    svg = pp.draw(every_kind())
    assert {text.text for text in elements(svg, "text")} >= set(NODE_COLOURS) - {"field"}
    assert len({box.get("stroke") for box in elements(svg, "rect")[1:]}) == 5
    assert sum(link.kind == "rule" for link in unroll(every_kind(), []).links) == 4


@pytest.mark.parametrize("graph", [tagger(), chain_rule(7), chain(1), every_kind(), grid(), form()])
def test_nothing_runs_through_a_node_or_out_of_the_picture(graph):
    picture = lay_out(unroll(graph, []))
    corner, size = picture.bounds()
    for one, other in itertools.permutations(picture.boxes, 2):
        assert not one.covers(other.outline(), 0).any()
    for curve in picture.curves:
        points = _trace(curve.points)
        assert ((corner < points) & (points < corner + size)).all()
        assert not any(box.covers(points[6:-6], -1).any() for box in picture.boxes)


def centres(graph):
    return np.array([box.centre for box in lay_out(unroll(graph, [])).boxes[: len(graph)]])


def test_a_grid_is_drawn_as_one_in_reading_order():
    x, y = centres(grid()).T.reshape(2, 4, 6)
    assert (np.diff(x, axis=1) > 40).all() and (np.diff(y, axis=0) > 40).all()
    assert np.ptp(x, axis=0).max() < 20 and np.ptp(y, axis=1).max() < 20


def test_pos_places_the_nodes():
    graph = chain(3)
    nx.set_node_attributes(graph, {0: (0, 0), 1: (0, 5), 2: (-5, 5)}, "pos")
    steps = np.diff(centres(graph), axis=0)
    assert (steps / abs(steps).max()).round(2).tolist() == [[0, -1], [-1, 0]]


def test_a_field_keeps_its_own_rule():
    first, *others = unroll(form(), []).nodes
    assert (first.kind, first.note, {node.kind for node in others}) == (
        "field",
        "pattern",
        {"field"},
    )


def test_wide_rules_are_bars_with_a_dot_under_each_member():
    graph = pp.load("mrz").graph
    picture = lay_out(unroll(graph, []))
    x = [box.centre[0] for box in picture.boxes[:44]]
    level = next(text.centre[1] for text in picture.texts if text.text == "birth") + 7
    dots = [s.start[0] for s in picture.strokes if s.width > 5 and s.start[1] == level]
    assert dots == x[13:20] and not picture.curves and picture.bounds()[1][0] < 1600


def test_a_notebook_shows_the_picture():
    assert elements(pp.draw(chain(2))._repr_svg_(), "path")


def test_a_png_finds_a_font_or_says_that_it_cannot(tmp_path, monkeypatch):
    from matplotlib import font_manager, get_data_path

    graph = nx.DiGraph()
    graph.add_node("⌖", field=True)  # DejaVu Sans lacks it, and matplotlib's STIX has it.
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    with pytest.warns(UserWarning, match="no installed font has ⌖") as caught:
        pp.draw(graph, tmp_path / "boxes.png")
    stix = f"{get_data_path()}/fonts/ttf/STIXGeneral.ttf"
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [stix])
    with warnings.catch_warnings(action="error", category=UserWarning):
        pp.draw(graph, tmp_path / "found.png")
    assert [one.category for one in caught].count(UserWarning) == 1
    assert (imread(tmp_path / "boxes.png") != imread(tmp_path / "found.png")).any()


def test_only_directed_edges_have_arrowheads():
    assert len(elements(pp.draw(chain(4)), "polygon")) == 3
    assert not elements(pp.draw(chain(4).to_undirected()), "polygon")


def test_names_stay_text():
    svg = pp.draw(awkward())
    assert {text.text for text in elements(svg, "text")} >= set(AWKWARD)
    assert not elements(svg, "script")
    dot = render(awkward(), [], "graph.dot").decode()
    for label in ('"<b>"', r'"\""', r'"a\\"', '"&amp;amp;"'):
        assert f"[label={label}," in dot


def test_a_png_shows_the_nodes(tmp_path):
    pp.draw(awkward(), tmp_path / "graph.PNG")
    pixels = imread(io.BytesIO((tmp_path / "graph.PNG").read_bytes()))[..., :3]
    colours = {
        bytes(pixel).hex() for pixel in (255 * pixels[::4, ::4]).round().astype("u1").reshape(-1, 3)
    }
    assert {NODE_COLOURS[kind][0][1:] for kind in ("observed", "context")} <= colours


def test_an_unknown_format_writes_nothing(tmp_path):
    with pytest.raises(pp.Error, match="unknown picture format"):
        pp.draw(chain(2), tmp_path / "graph.pdf")
    assert not list(tmp_path.iterdir())
