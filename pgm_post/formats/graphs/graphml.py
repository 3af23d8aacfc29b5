"""Graphs as GraphML. It has only scalar attributes, so lists and tables are JSON text."""

import io
import json
import re
import warnings
from contextlib import suppress
from typing import Any, cast
from xml.etree import ElementTree

import networkx as nx

from pgm_post.errors import Error
from pgm_post.formats.graphs.node_link import plain, restore_attributes
from pgm_post.formats.lattices.jsonl import parse_json
from pgm_post.graph.attributes import EDGE, GRAPH, NODE

_JSON_START = ("[", "{", '"')
_KNOWN = {"graph": GRAPH, "node": NODE, "edge": EDGE}
_TYPES: dict[str, Any] = {"int": int, "long": int, "integer": int, "float": float, "double": float}
_TYPES["boolean"] = lambda text: text.strip().lower() in ("true", "1")
_DRAWING = ("id", "label", "x", "y", "shape_type", "description")  # what graph editors add


def parse_graphml(text: str) -> nx.Graph:
    """Node ids that are whole numbers become integers, which read positions."""
    if "<!ENTITY" in text:
        raise Error("XML that declares entities is not read")
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = nx.parse_graphml(text.lstrip(), node_type=cast(Any, _node))
        defaults = _defaults(text)
    except (
        SyntaxError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        nx.NetworkXException,
    ) as error:
        raise Error(f"broken GraphML: {error}") from None
    del graph.graph["node_default"], graph.graph["edge_default"]
    for what, attributes in _attributes(graph):
        merged = {**defaults[what], **attributes}
        attributes.clear()
        attributes.update({k: _value(k, v) for k, v in merged.items() if k not in _DRAWING})
    return restore_attributes(graph)


def format_graphml(graph: nx.Graph) -> str:
    flat = graph.copy()
    for _, attributes in _attributes(flat):
        attributes.update({key: _scalar(key, plain(value)) for key, value in attributes.items()})
    names = {node: _node_id(node) for node in flat}
    stream = io.BytesIO()
    nx.write_graphml_xml(nx.relabel_nodes(flat, names), stream, named_key_ids=False)
    return stream.getvalue().decode()


def _defaults(text: str) -> dict[str, dict[str, Any]]:
    """A key for "all", which is also what no `for` means, serves whatever can have it."""
    defaults: dict[str, dict[str, Any]] = {what: {} for what in _KNOWN}
    for key in ElementTree.fromstring(text.lstrip()).iterfind("{*}key"):
        name, value, scope = key.get("attr.name"), key.findtext("{*}default"), key.get("for", "all")
        if name and value:
            owners = [what for what, known in _KNOWN.items() if name in known] or ["node"]
            for what in owners if scope == "all" else {scope} & _KNOWN.keys():
                defaults[what][name] = _TYPES.get(key.get("attr.type", ""), str)(value)
    return defaults


def _attributes(graph: nx.Graph) -> list[tuple[str, dict[str, Any]]]:
    nodes = [("node", attributes) for _, attributes in graph.nodes(data=True)]
    return [("graph", graph.graph), *nodes, *(("edge", e[2]) for e in graph.edges(data=True))]


def _node_id(node: Any) -> str:
    return node if isinstance(node, str) and _node(node) == node else json.dumps(plain(node))


def _node(name: str) -> Any:
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", name):
        return int(name)
    value = _value("id", name)
    return tuple(value) if isinstance(value, list) else value


def _scalar(key: str, value: Any) -> str | int | float:
    if isinstance(value, int | float):
        return value
    if isinstance(value, str) and value.isprintable() and value and _value(key, value) == value:
        return value
    return json.dumps(value, ensure_ascii=False)


def _value(key: str, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # The pattern [1] is a character class, not a list.
    if value.lstrip().startswith('"' if key == "pattern" else _JSON_START) or value == "null":
        with suppress(Error):
            return parse_json(value)
    return value
