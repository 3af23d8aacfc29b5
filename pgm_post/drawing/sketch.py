"""What a picture shows: a graph's nodes and edges, with a template repeated a few times."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from pgm_post.drawing.strength import strengths
from pgm_post.engine.tables import Factor
from pgm_post.graph.attributes import SOURCES, is_whole
from pgm_post.graph.networks import conditional_name
from pgm_post.graph.rules import RULES, rule

KINDS = ("context", "hidden", "observed", "field", "factor", "rule")  # the rows, from the top

_LONGEST_LABEL = 28
_MANY = 20  # positions, past which they are drawn small; factors, past which they become edges
_FEW_SPOKES = 12


@dataclass(frozen=True, eq=False)
class Node:
    """`column` is the step of a template's copy; a node that stands once has none."""

    name: Hashable
    kind: str
    note: str
    column: int | None = None
    pos: tuple[float, float] | None = None
    small: bool = False

    @property
    def label(self) -> str:
        text = _printable(self.name)
        return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


@dataclass(frozen=True)
class Link:
    """`kind` is edge, trigger, rule or factor. `bits` is None where there is no table."""

    source: Node
    target: Node
    kind: str
    directed: bool = False
    bits: float | None = None


@dataclass(frozen=True)
class Unrolled:
    """`bars` are the rules and factors that are drawn as a bar under their members."""

    name: str
    nodes: list[Node]
    links: list[Link]
    bars: dict[Node, list[Node]]
    captions: list[str]

    def widths(self) -> list[float]:
        """Each link's width in pixels: the root of its strength, relative to the strongest."""
        most = max((link.bits or 0 for link in self.links), default=0)
        return [
            1.4 if link.bits is None or most < 1e-9 else 0.8 + 3.7 * (link.bits / most) ** 0.5
            for link in self.links
        ]


def unroll(graph: nx.Graph, factors: Iterable[Factor]) -> Unrolled:
    repeat = bool(graph.graph.get("repeat"))
    graph = graph if repeat else _with_plain_edges(graph)
    kinds = {name: _kind(name, options, repeat) for name, options in graph.nodes(data=True)}
    ties = list(_ties(graph, kinds))
    steps = max(4, 2 + max((lag for _, _, lag, _ in ties), default=0)) if repeat else 1
    crowded = list(kinds.values()).count("observed") > _MANY
    copies: dict[Hashable, list[Node]] = {}
    for name, kind in kinds.items():
        if repeat and kind in ("observed", "hidden", "factor"):
            copies[name] = [Node(name, kind, _step(steps - 1 - i), i) for i in range(steps)]
        else:
            options, small = graph.nodes[name], crowded and kind == "observed"
            copies[name] = [Node(name, kind, _note(options), None, _pos(options), small)] * steps
    bits = strengths(factors)
    links = [
        Link(
            copies[source][step - lag],
            copies[target][step],
            kind,
            graph.is_directed() and kind in ("edge", "trigger"),
            bits.get((source, target, lag), bits.get((target, source, lag))),
        )
        for source, target, lag, kind in ties
        for step in range(lag, steps)
    ]
    # The first copies of a factor would reach back past the picture's edge.
    cut = {copies[name][i] for _, name, lag, kind in ties if kind == "factor" for i in range(lag)}
    nodes = dict.fromkeys(node for row in copies.values() for node in row if node not in cut)
    links = list(dict.fromkeys(link for link in links if link.target not in cut))
    bars = {} if repeat else _bars(links)
    return Unrolled(_printable(graph.name), list(nodes), links, bars, list(_captions(graph)))


def _with_plain_edges(graph: nx.Graph) -> nx.Graph:
    """A conditional table becomes arrows, and each of many factors of one or two nodes an edge."""
    plain = graph.copy()
    factors = [name for name, own in graph.nodes(data=True) if _kind(name, own, False) == "factor"]
    for name in factors:
        *parents, child = graph.nodes[name]["scope"]
        is_pair = not graph.is_directed() and len(factors) > _MANY and len(parents) < 2
        if is_pair or name == conditional_name(parents, child):
            plain.remove_node(name)
            plain.add_edges_from((parent, child) for parent in parents)
    return plain


def _bars(links: list[Link]) -> dict[Node, list[Node]]:
    """Lines from each rule to each of its positions would hide each other, if there are many."""
    members = defaultdict(list)
    for link in links:
        if link.kind in ("rule", "factor"):
            members[link.target].append(link.source)
    bars = {
        node: own
        for node, own in members.items()
        if len(own) > 2 and all(member.kind == "observed" for member in own)
    }
    return bars if len(bars) <= _MANY and sum(map(len, bars.values())) > _FEW_SPOKES else {}


def _kind(name: Hashable, options: Mapping[str, Any], repeat: bool) -> str:
    if options.get("field"):
        return "field"
    if any(name in options for name in RULES):
        return "rule"
    if "scope" in options:
        return "factor"
    if options.get("context"):
        return "context"
    return "observed" if (repeat or is_whole(name)) and not options.get("hidden") else "hidden"


def _ties(
    graph: nx.Graph, kinds: Mapping[Hashable, str]
) -> Iterator[tuple[Hashable, Hashable, int, str]]:
    """(source, target, lag, kind) of each edge, and of each member of a node's scope."""
    for source, target, options in graph.edges(data=True):
        if kinds[source] in ("rule", "factor"):
            source, target = target, source
        if kinds[target] in ("rule", "factor"):
            yield source, target, 0, kinds[target]
        elif (lags := options.get("lag", 0)) != "any":
            for lag in lags if isinstance(lags, Iterable) else [lags]:
                yield source, target, lag, "trigger" if options.get("trigger") else "edge"
    read = [node for node in graph if kinds[node] in ("observed", "field")]
    for name, options in graph.nodes(data=True):
        for member in options.get("scope", ()):
            lagged = graph.graph.get("repeat") and isinstance(member, tuple | list)
            source, lag = member if lagged else (member, 0)
            yield source, name, lag, kinds[name]
        if kinds[name] == "rule" and "scope" not in options and not graph.degree(name):
            yield from ((node, name, 0, "rule") for node in read)


def _captions(graph: nx.Graph) -> Iterator[str]:
    """What decides a reading, and is no line between two nodes."""
    for name, options in graph.nodes(data=True):
        if sources := [key for key in options if key in SOURCES and options[key] is not False]:
            yield f"{_printable(name)}: {', '.join(sources)}"
    for source, target, lag in graph.edges(data="lag"):
        if lag == "any":
            yield f"{_printable(source)} triggers {_printable(target)} anywhere in its document"


def _printable(name: object) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))


def _step(back: int) -> str:
    return f"t−{back}" if back else "t"


def _note(options: Mapping[str, Any]) -> str:
    return rule(options).summary if any(name in options for name in RULES) else ""


def _pos(options: Mapping[str, Any]) -> tuple[float, float] | None:
    with suppress(KeyError, TypeError, ValueError):  # Other tools' forms of it are left to them.
        x, y = map(float, options["pos"])
        return (x, y) if np.isfinite(x + y) else None
    return None
