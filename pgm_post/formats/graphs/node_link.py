"""Graphs as networkx's node-link JSON, and the JSON form of attribute values."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np

from pgm_post.errors import Error
from pgm_post.graph.attributes import EDGE, GRAPH, NODE, SOURCES

_TUPLES = ("scope", "axes")
_CHECKS = GRAPH | NODE | EDGE
_LAGS = re.compile(r"[\[(' ]*\d{1,9}(\.0)?([ ,']+\d{1,9}(\.0)?)*[\])', ]*")


def to_node_link(graph: nx.Graph) -> dict[str, Any]:
    return plain(nx.node_link_data(graph, edges="edges"))


def from_node_link(data: Any) -> nx.Graph:
    """Edges may be under "edges" or, as older networkx wrote them, "links"."""
    if not isinstance(data, dict) or not isinstance(data.get("nodes"), list):
        raise Error('a node-link graph is an object with a list of "nodes"')
    if not data.keys() & {"edges", "links"}:
        raise Error('a node-link graph needs a list of "edges" or "links", even an empty one')
    edges: Any = data.get("edges", data.get("links"))
    for what, items, keys in (
        ("node", data["nodes"], {"id"}),
        ("edge", edges, {"source", "target"}),
    ):
        if not isinstance(items, list) or not all(
            isinstance(i, dict) and keys <= {*i} for i in items
        ):
            raise Error(f"each {what} must be an object with {' and '.join(sorted(keys))}")
    try:
        listed = {**data, "edges": edges, "graph": dict(data.get("graph", {}))}
        graph = nx.node_link_graph(listed, multigraph=False, edges="edges")
    except (TypeError, ValueError, nx.NetworkXException) as error:
        raise Error(f"not a node-link graph: {error}") from None
    if graph.number_of_edges() < len(edges):
        raise Error('an edge is listed twice; parallel edges need "multigraph": true')
    return restore_attributes(graph)


def plain(value: Any) -> Any:
    """The value in JSON's types. JSON has no infinity, so that becomes the text "-inf"."""
    if isinstance(value, nx.Graph):
        return to_node_link(value)
    if hasattr(value, "tolist"):  # an array, a tensor or one of their scalars
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        value = sorted(value)
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    raise Error(f"a graph file cannot hold a value of type {type(value).__name__}")


def restore_attributes(graph: nx.Graph) -> nx.Graph:
    """Turn JSON's lists and objects back into tables, tuples and graphs, in place."""
    owners = [("the graph", graph.graph)]
    owners += [(f"node {node!r}", attributes) for node, attributes in graph.nodes(data=True)]
    owners += [(f"edge {u!r} to {v!r}", attributes) for u, v, attributes in graph.edges(data=True)]
    for owner, attributes in owners:
        for key, value in attributes.items():
            if key == "log_potential":
                attributes[key] = _table(value, owner)
            elif key in _TUPLES and isinstance(value, list):
                attributes[key] = tuple(tuple(v) if isinstance(v, list) else v for v in value)
            elif isinstance(value, dict) and isinstance(value.get("graph"), dict):
                attributes[key] = {**value, "graph": from_node_link(value["graph"])}
            else:
                attributes[key] = _typed(key, value)
    return graph


def _typed(key: str, value: Any) -> Any:
    """Graph editors save numbers and switches as text."""
    if key == "lag" and _LAGS.fullmatch(text := str(value)):
        lags = tuple(map(int, re.findall(r"\d+", text.replace(".0", ""))))
        return lags if isinstance(value, list) or "," in text else lags[0]
    if isinstance(value, str) and key in _CHECKS and (key in SOURCES or not _CHECKS[key][0](value)):
        with suppress(ValueError):
            return float(value)
        return {"true": True, "false": False}.get(value.strip().lower(), value)
    return value


def _table(value: Any, owner: str) -> np.ndarray:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise Error(f"{owner}: log_potential must be a rectangular table of numbers") from None
