"""A graph or a model as SVG, PNG or DOT."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import networkx as nx

from pgm_post.drawing.placement import lay_out
from pgm_post.drawing.sketch import unroll
from pgm_post.drawing.writers import as_dot, as_png, as_svg
from pgm_post.engine.tables import Factor
from pgm_post.errors import Error
from pgm_post.formats.text.output import atomic
from pgm_post.graph.structure import parse
from pgm_post.model import Model


class Svg(str):
    """Text that a notebook shows as a picture."""

    def _repr_svg_(self) -> str:
        return str(self)


def draw(subject: nx.Graph | Model, path: str | PathLike[str] | None = None) -> str:
    """The SVG picture of a graph or model. It is also written to a .svg, .png or .dot `path`."""
    if isinstance(subject, Model):
        structure, factors = subject.structure, subject.factors
    else:
        structure = parse(subject)
        factors = structure.given
    if path is not None:
        content = render(structure.graph, factors, path)
        with atomic(path, binary=True) as stream:
            stream.write(content)
    return Svg(svg(structure.graph, factors))


def svg(graph: nx.Graph, factors: Iterable[Factor] = ()) -> str:
    """One `<svg>` element. With a model's factors, an edge is as wide as it is strong."""
    return as_svg(lay_out(unroll(graph, factors)))


def render(graph: nx.Graph, factors: Iterable[Factor], path: str | PathLike[str]) -> bytes:
    """The content of a picture file, in the format that its extension names."""
    suffix = Path(path).suffix.lower()
    if suffix == ".svg":
        return svg(graph, factors).encode()
    if suffix == ".png":
        return as_png(lay_out(unroll(graph, factors)))
    if suffix == ".dot":
        return as_dot(unroll(graph, factors)).encode()
    raise Error(f"{path}: unknown picture format; end the name in .svg, .png or .dot")
