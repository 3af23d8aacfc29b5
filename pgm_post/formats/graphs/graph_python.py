"""Graphs as Python files that define `graph`. Reading one runs it."""

import keyword
import math
import sys
import traceback
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import networkx as nx

from pgm_post.errors import Error
from pgm_post.formats.graphs.node_link import plain
from pgm_post.formats.text.files import place


def run_python(source: str, path: Path, name: str) -> nx.Graph:
    """As when Python runs a script, the file can import its neighbours."""
    namespace: dict[str, Any] = {"__name__": "graph_file", "__file__": str(path)}
    folder = str(path.resolve().parent)
    sys.path.append(folder)
    try:
        with redirect_stdout(sys.stderr):  # Standard output is for results.
            exec(compile(source, name, "exec"), namespace)
    except SyntaxError as error:
        raise Error(f"{place(error.filename or name, error.lineno or 1)}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        own = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == name]
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise Error(f"{place(name, own[-1] or 1) if own else name}: {cause}") from error
    finally:
        sys.path.remove(folder)
    if not isinstance(namespace.get("graph"), nx.Graph):
        raise Error(f"{name}: a graph file must define `graph`, a networkx graph")
    return namespace["graph"]


def format_python(graph: nx.Graph) -> str:
    """A script that builds the graph, one node or edge a line."""
    lines: list[str] = []
    _declare(graph, "graph", lines)
    return "\n".join(["import networkx as nx", "", *lines, ""])


def _declare(graph: nx.Graph, variable: str, lines: list[str]) -> None:
    """Append the graph's statements, after those of any graph among its attributes."""

    def literal(value: Any) -> str:
        if isinstance(value, nx.Graph):
            inner = f"{variable}_{len(lines)}"
            _declare(value, inner, lines)
            return inner
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{literal(k)}: {literal(v)}" for k, v in value.items()) + "}"
        if isinstance(value, tuple):
            return "(" + ", ".join(map(literal, value)) + ("," if len(value) == 1 else "") + ")"
        if hasattr(value, "tolist"):
            return literal(value.tolist())
        if isinstance(value, list):
            return "[" + ", ".join(map(literal, value)) + "]"
        if isinstance(value, float) and not math.isfinite(value):
            return f'float("{value}")'
        return repr(value if isinstance(value, range) else plain(value))

    def call(function: str, names: tuple[Any, ...], attributes: Mapping[str, Any]) -> str:
        if all(str(key).isidentifier() and not keyword.iskeyword(key) for key in attributes):
            options = [f"{key}={literal(value)}" for key, value in attributes.items()]
        else:
            options = [f"**{literal(attributes)}"]
        return f"{function}({', '.join([*map(literal, names), *options])})"

    kind = ("Multi" if graph.is_multigraph() else "") + (
        "DiGraph" if graph.is_directed() else "Graph"
    )
    own = [call(f"{variable} = nx.{kind}", (), graph.graph)]
    own += [call(f"{variable}.add_node", (node,), data) for node, data in graph.nodes(data=True)]
    own += [call(f"{variable}.add_edge", (u, v), data) for u, v, data in graph.edges(data=True)]
    lines += own
