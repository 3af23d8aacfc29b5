"""What a picture shows: a graph's nodes and edges, with a template repeated a few times."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx

from pgm_post.drawing.strength import strengths
from pgm_post.engine.tables import Factor
from pgm_post.graph.attributes import is_whole
from pgm_post.graph.rules import RULES, rule

_LONGEST_LABEL = 28


@dataclass(frozen=True, eq=False)
class Node:
    """`column` is the step of a template's copy; a node that stands once has none."""

    name: Hashable
    kind: str
    note: str
    column: int | None = None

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
    name: str
    nodes: list[Node]
    links: list[Link]

    def widths(self) -> list[float]:
        """Each link's width in pixels: the root of its strength, relative to the strongest."""
        most = max((link.bits or 0 for link in self.links), default=0)
        return [
            1.4 if link.bits is None or most < 1e-9 else 0.8 + 3.7 * (link.bits / most) ** 0.5
            for link in self.links
        ]


def unroll(graph: nx.Graph, factors: Iterable[Factor]) -> Unrolled:
    repeat = bool(graph.graph.get("repeat"))
    kinds = {name: _kind(name, options, repeat) for name, options in graph.nodes(data=True)}
    ties = list(_ties(graph, kinds))
    steps = max(4, 2 + max((lag for _, _, lag, _ in ties), default=0)) if repeat else 1
    copies: dict[Hashable, list[Node]] = {}
    for name, kind in kinds.items():
        if repeat and kind in ("observed", "hidden", "factor"):
            copies[name] = [Node(name, kind, _step(steps - 1 - i), i) for i in range(steps)]
        else:
            copies[name] = [Node(name, kind, _note(graph.nodes[name]))] * steps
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
    links = [link for link in links if link.target not in cut]
    return Unrolled(_printable(graph.name), list(nodes), list(dict.fromkeys(links)))


def _kind(name: Hashable, options: Mapping[str, Any], repeat: bool) -> str:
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
        else:
            lags = options.get("lag", 0)
            lags = (1, 2, 3) if lags == "any" else lags  # every pair in the picture
            for lag in lags if isinstance(lags, Iterable) else [lags]:
                yield source, target, lag, "trigger" if options.get("trigger") else "edge"
    for name, options in graph.nodes(data=True):
        for member in options.get("scope", ()):
            lagged = graph.graph.get("repeat") and isinstance(member, tuple | list)
            source, lag = member if lagged else (member, 0)
            yield source, name, lag, kinds[name]
        if kinds[name] == "rule" and "scope" not in options and not graph.degree(name):
            yield from ((node, name, 0, "rule") for node in graph if kinds[node] == "observed")


def _printable(name: object) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))


def _step(back: int) -> str:
    return f"t−{back}" if back else "t"


def _note(options: Mapping[str, Any]) -> str:
    return rule(options).summary if any(name in options for name in RULES) else ""
