"""Reading and writing a graph, whichever format its file is in."""

import json
import os
import re
from pathlib import Path

import networkx as nx

from pgm_post.errors import Error
from pgm_post.formats.graphs.bif import format_bif, is_bif, parse_bif
from pgm_post.formats.graphs.graph_python import format_python, run_python
from pgm_post.formats.graphs.graphml import format_graphml, parse_graphml
from pgm_post.formats.graphs.node_link import from_node_link, to_node_link
from pgm_post.formats.graphs.uai import format_uai, parse_uai, without_comments
from pgm_post.formats.lattices.jsonl import parse_json
from pgm_post.formats.text.files import name_of, read_text, suffix_of
from pgm_post.formats.text.output import atomic
from pgm_post.graph.networks import Tabled

NETWORKS = {".bif": format_bif, ".uai": format_uai}  # the formats that hold a model's tables
GRAPH_SUFFIXES = (".py", ".json", ".graphml", ".xml", *NETWORKS)


def read_graph(path: str | os.PathLike[str], encoding: str | None = None) -> nx.Graph:
    """Only a file named `.py` is run. The other formats are told by their content."""
    text, name = read_text(path, encoding), name_of(path)
    if suffix_of(path) == ".py":
        return run_python(text, Path(path), name)
    start = without_comments(text[:10_000]).lstrip()[:6].upper()
    if start.startswith(("MARKOV", "BAYES")) or suffix_of(path) == ".uai":
        return parse_uai(text, name)
    if re.search(r"<BIF\b", text[:10_000]):
        raise Error(f"{name}: XMLBIF is not read; save the network as plain BIF")
    if is_bif(text) or suffix_of(path) == ".bif":
        return parse_bif(text, name)
    try:
        if start.startswith("<"):
            return parse_graphml(text)
        if start.startswith("{"):
            return from_node_link(parse_json(text))
    except Error as error:
        raise Error(f"{name}: {error}") from None
    raise Error(f"{name}: not a graph in Python (.py), GraphML, node-link JSON, BIF or UAI")


def write_graph(graph: nx.Graph, path: str | os.PathLike[str] | None) -> None:
    """The name's extension picks the format. Standard output gets Python."""
    suffix = ".py" if path is None or path == "-" else suffix_of(path)
    writers = {".py": format_python, ".json": _format_json, ".graphml": format_graphml}
    if suffix not in writers:
        raise Error(f"{name_of(path or '')}: name a graph file .py, .json or .graphml")
    text = writers[suffix](graph)
    with atomic(path) as stream:
        stream.write(text)


def write_network(model: Tabled, path: str | os.PathLike[str]) -> None:
    try:
        text = NETWORKS[suffix_of(path)](model)
    except Error as error:
        raise Error(f"{name_of(path)}: {error}") from None
    with atomic(path) as stream:
        stream.write(text)


def _format_json(graph: nx.Graph) -> str:
    """One node or edge a line."""
    fields = []
    for key, value in to_node_link(graph).items():
        text = json.dumps(value, ensure_ascii=False)
        if isinstance(value, list) and value:
            items = ",\n    ".join(json.dumps(item, ensure_ascii=False) for item in value)
            text = f"[\n    {items}\n  ]"
        fields.append(f'  "{key}": {text}')
    return "{\n" + ",\n".join(fields) + "\n}\n"
