"""Read a networkx graph: what each node is, which tables are given and which are to be learned."""

import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx

from pgm_post.engine.batches import MEMORY
from pgm_post.engine.tables import Factor
from pgm_post.errors import Error
from pgm_post.graph import attributes
from pgm_post.graph.attributes import check, is_whole
from pgm_post.graph.functions import Function, Written, symmetric, takes_two
from pgm_post.graph.potentials import Potentials, Scope, own_copy
from pgm_post.graph.rules import RULES, check_rule, rule
from pgm_post.lattice import FIELD_SEPARATOR

States = Mapping[Hashable, tuple[str, ...] | None]


class Edge(NamedTuple):
    source: Hashable
    target: Hashable
    lags: tuple[int, ...]
    options: dict[str, Any]

    def __str__(self) -> str:
        return f"edge {self.source!r} -> {self.target!r}"


@dataclass(frozen=True, eq=False)
class Structure:
    """A graph that has passed every check. `states` is None where training data is to give them."""

    graph: nx.Graph
    repeat: bool
    observed: tuple[Hashable, ...]
    hidden: tuple[Hashable, ...]
    context: tuple[Hashable, ...]
    states: States
    given: list[Factor]
    learned: list[Edge]
    rules: list[tuple[Hashable, tuple[Hashable, ...]]]
    functions: list[Factor]  # those that have no table, and are called on the candidates in play

    def options(self, node: Hashable) -> Mapping[str, Any]:
        return self.graph.nodes[node]

    @cached_property
    def acceptors(self) -> dict[Hashable, Any]:
        """Each rule by its node, in the form that reads one character at a time."""
        return {node: rule(self.options(node)) for node, _ in self.rules}

    @cached_property
    def fields(self) -> tuple[Hashable, ...]:
        return self.observed if self.options(self.observed[0]).get("field") else ()

    @cached_property
    def recurrence(self) -> float:
        """The weight of the edge with lag="any", or 0. It has no table."""
        edges = self.graph.edges(data=True)
        return sum(each.get("weight", 1.0) for *_, each in edges if each.get("lag") == "any")

    @property
    def memory(self) -> int:
        return int(self.graph.graph.get("memory", MEMORY))

    @cached_property
    def unit(self) -> str:
        """What a state of the observed nodes is: "character" or "word"."""
        if self.fields:
            return "word"
        for node in self.observed:
            if "unit" in self.options(node):
                return self.options(node)["unit"]
            if self.options(node).get("segment") or (self.repeat and self.states[node] is None):
                return "word"
        states = (state for node in self.observed for state in self.states[node] or ())
        return "word" if any(len(state) > 1 for state in states) else "character"

    @cached_property
    def separator(self) -> str:
        spaced = self.unit == "word" and not self.options(self.observed[0]).get("segment")
        return FIELD_SEPARATOR if self.fields else " " if spaced else ""


def parse(graph: nx.Graph) -> Structure:
    if not isinstance(graph, nx.Graph):
        raise Error(f"expected a networkx graph, not {type(graph).__name__}")
    graph = nx.freeze(own_copy(graph))
    repeat = _check_attributes(graph)
    rules = [node for node, options in graph.nodes(data=True) if any(r in options for r in RULES)]
    factors = [
        node for node, options in graph.nodes(data=True) if "scope" in options and node not in rules
    ]
    others = {*rules, *factors}
    variables = [node for node in graph if graph.nodes[node].get("field") or node not in others]
    states = {node: _states(node, graph.nodes[node]) for node in variables}
    observed, hidden, context = _roles(graph, variables, repeat)

    potentials = Potentials(states, repeat)
    given = [*_node_tables(graph, potentials), *(_factor(graph, n, potentials) for n in factors)]
    learned = []
    for edge in _edges(graph, states, repeat):
        if callable(edge.options.get("log_potential")) and (called := _edge_functions(graph, edge)):
            given += called
        elif "log_potential" in edge.options:
            given += _edge_tables(edge, graph.is_directed(), potentials)
        else:
            learned.append(edge)
    functions = [factor for factor in given if isinstance(factor.table, Function)]
    given = [factor for factor in given if not isinstance(factor.table, Function)]
    scopes = [(node, _rule_scope(graph, node, observed)) for node in rules]
    return Structure(
        graph, repeat, observed, hidden, context, states, given, learned, scopes, functions
    )


def _check_attributes(graph: nx.Graph) -> bool:
    check("the graph", graph.graph, attributes.GRAPH)
    repeat = graph.graph.get("repeat", False)
    parts = [
        (f"node {node!r}", options, attributes.NODE) for node, options in graph.nodes(data=True)
    ]
    parts += [
        (f"edge {u!r} -> {v!r}", options, attributes.EDGE)
        for u, v, options in graph.edges(data=True)
    ]
    for place, options, known in parts:
        check(place, options, known)
        for name in (*attributes.TEMPLATE_NODE, *attributes.TEMPLATE_EDGE):
            if name in options and not repeat:
                raise Error(f"{place}: `{name}` needs a template; set repeat=True on the graph")
    return repeat


def _states(node: Hashable, options: Mapping[str, Any]) -> tuple[str, ...] | None:
    if "states" not in options:
        return None
    states = tuple(unicodedata.normalize("NFC", str(s)) for s in _in_order(options["states"]))
    if len(set(states)) < len(states):
        raise Error(
            f"node {node!r}: state {Counter(states).most_common(1)[0][0]!r} is listed twice"
        )
    return states


def _in_order(declared: Any) -> list[Any]:
    if isinstance(declared, set | frozenset):
        return sorted(declared, key=lambda state: unicodedata.normalize("NFC", str(state)))
    if isinstance(declared, str):
        return list(unicodedata.normalize("NFC", declared))
    return declared.tolist() if hasattr(declared, "tolist") else list(declared)


def _roles(graph: nx.Graph, variables: list[Any], repeat: bool) -> tuple[tuple[Hashable, ...], ...]:
    context = [node for node in variables if graph.nodes[node].get("context")]
    fields = [node for node in variables if graph.nodes[node].get("field")]
    for node in variables if fields else ():
        unread = node in context or graph.nodes[node].get("hidden")
        if repeat or (unread if node in fields else is_whole(node) and not unread):
            cause = (
                "is no template, has no node for a position, and no field that is hidden or context"
            )
            raise Error(f"node {node!r}: a graph with fields {cause}")
    observed = fields or [
        node
        for node in variables
        if node not in context
        and not graph.nodes[node].get("hidden")
        and (repeat or is_whole(node))
    ]
    hidden = [node for node in variables if node not in observed and node not in context]
    if repeat and len(observed) != 1:
        raise Error(
            f"a template needs exactly one node that reads the positions, but has {observed}; "
            "mark the others hidden=True or context=True"
        )
    if not observed:
        raise Error(
            "no node reads a position; integer node i reads position i, and "
            "the string '0' is no integer; a field of a form has field=True"
        )
    if not repeat and not fields and (gaps := set(range(len(observed))) - set(observed)):
        raise Error(f"node {min(gaps)} is missing; the nodes that read positions count up from 0")
    for node in (*hidden, *context):
        for name in ("skip", *attributes.SOURCES):
            if name in graph.nodes[node]:
                raise Error(f"node {node!r}: `{name}` belongs on a node that reads positions")
    return tuple(fields or sorted(observed)), tuple(hidden), tuple(context)


def _node_tables(graph: nx.Graph, potentials: Potentials) -> Iterator[Factor]:
    for node in potentials.states:
        place, options = f"node {node!r}", graph.nodes[node]
        if called := _function(graph, place, None, options, ((node, 0),)):
            yield called
        elif "log_potential" in options:
            table = potentials.read(place, options, "log_potential", [node])
            yield potentials.factor(place, node, ((node, 0),), table)
        for side in ("start", "end"):
            if side in options:
                yield potentials.at_boundary(place, node, side, options)


def _factor(graph: nx.Graph, node: Hashable, potentials: Potentials) -> Factor:
    place, options = f"node {node!r}", graph.nodes[node]
    if "log_potential" not in options:
        raise Error(f"{place}: a node with a `scope` needs a `log_potential` or a rule")
    scope: Scope = ()
    for member in options["scope"]:
        lagged = potentials.repeat and isinstance(member, tuple | list) and len(member) == 2
        name, lag = member if lagged else (member, 0)
        if name not in graph or name not in potentials.states or not is_whole(lag) or lag < 0:
            raise Error(f"{place}: {member!r} in its `scope` is no variable of the graph")
        if (name, lag) in scope:
            raise Error(f"{place}: {member!r} stands twice in its `scope`")
        scope += ((name, lag),)
    if callable(options["log_potential"]):
        options.setdefault("label", str(node))
    if called := _function(graph, place, options.get("label"), options, scope):
        return called
    table = potentials.read(place, options, "log_potential", [name for name, _ in scope])
    factor = potentials.factor(place, node, scope, table)
    return replace(factor, table=replace(factor.table, name=options.get("label")))  # type: ignore[type-var]


def _function(
    graph: nx.Graph,
    place: str,
    name: str | None,
    options: dict[str, Any],
    scope: Scope,
    call: Any = None,
) -> Factor | None:
    """The factor of a function in `options`, unless it can be left there as a table instead."""
    if not callable(call := call or options.get("log_potential")):
        return None
    declared = [graph.nodes[node].get("states") for node, _ in scope]
    states = [own if own is None else _in_order(own) for own in declared]
    function = Function(place, name, call, [node for node, _ in scope], states)
    if function.is_small:
        options["log_potential"] = function.tabulated()
        return None
    pairs = zip(scope, states, strict=True)
    axes = tuple((Written(node) if own is None else node, lag) for (node, lag), own in pairs)
    return Factor(axes, function, float(options.get("weight", 1)))


def _edge_functions(graph: nx.Graph, edge: Edge) -> list[Factor]:
    """A function of two states is applied at each lag, as a table of two axes is."""
    ends, call = (edge.source, edge.target), edge.options["log_potential"]
    source, target = ends if graph.is_directed() else _axes(edge)
    past = [(source, lag) for lag in reversed(edge.lags)]
    groups = [[axis] for axis in past] if takes_two(call) else [past]
    if not graph.is_directed() and "axes" not in edge.options and source != target:
        call = symmetric(call)
    factors = []
    for group in groups:
        scope = (*group, (target, 0))
        scope = scope if _axes(edge) == (source, target) else (scope[-1], *scope[:-1])
        if called := _function(graph, str(edge), None, edge.options, scope, call):
            factors.append(called)
    return factors


def _axes(edge: Edge) -> tuple[Hashable, ...]:
    ends = edge.source, edge.target
    if (axes := tuple(edge.options.get("axes", ends))) not in (ends, ends[::-1]):
        raise Error(f"{edge}: `axes` must be {ends} or {ends[::-1]}, not {axes}")
    return axes


def _edges(graph: nx.Graph, states: States, repeat: bool) -> Iterator[Edge]:
    """The edges between variables. Those of factor and rule nodes only show a scope."""
    for source, target, options in graph.edges(data=True):
        lag = options.get("lag", 0)
        if isinstance(lag, str):
            roles = map(graph.nodes[source].get, ("hidden", "context"))
            if source != target or any(roles) or not options.get("trigger"):
                raise Error(
                    f"edge {source!r} -> {target!r}: lag='any' needs trigger=True, "
                    "and runs from the node that reads positions to itself"
                )
            if "log_potential" in options or options["trigger"] is not True:
                raise Error(f"edge {source!r} -> {target!r}: lag='any' takes only a `weight`")
            continue
        edge = Edge(source, target, (int(lag),) if is_whole(lag) else tuple(sorted(lag)), options)
        if source not in states or target not in states:
            if "log_potential" in options:
                raise Error(f"{edge}: an edge of a factor or rule node takes no table")
        elif source == target and 0 in edge.lags:
            raise Error(
                f"{edge}: a node cannot depend on itself" + "; give the edge a `lag`" * repeat
            )
        else:
            yield edge


def _edge_tables(edge: Edge, directed: bool, potentials: Potentials) -> list[Factor]:
    place, turned = str(edge), False
    source, target = ends = edge.source, edge.target
    axes = _axes(edge)
    table = potentials.read_edge(place, edge.options, ends, directed)
    if "axes" in edge.options:
        axes = tuple(edge.options["axes"])
        source, target = ends if directed else axes
        turned = directed and axes != ends
    elif not directed and source != target and table.ndim == 2:
        symmetric = table.shape[0] == table.shape[1] and table.allclose(table.T)
        if not symmetric or any(edge.lags):
            raise Error(
                f"{place}: an undirected edge forgets which end came first; "
                f"say which the table's rows stand for with axes={ends} or axes={ends[::-1]}"
            )
    past = [(source, lag) for lag in reversed(edge.lags)]
    groups = [[axis] for axis in past] if table.ndim == 2 else [past]
    weight = edge.options.get("weight", 1)
    scopes = [(*group, (target, 0)) for group in groups]
    return [potentials.factor(place, axes, scope, table, weight, turned) for scope in scopes]


def _rule_scope(
    graph: nx.Graph, node: Hashable, observed: tuple[Hashable, ...]
) -> tuple[Hashable, ...]:
    check_rule(node, graph.nodes[node])
    neighbours = {node} if node in observed else set(nx.all_neighbors(graph, node))
    members = list(graph.nodes[node].get("scope", neighbours or observed))
    if strangers := [member for member in members if member not in observed]:
        raise Error(f"node {node!r}: a rule reads positions, and {strangers[0]!r} is none")
    scope = tuple(member for member in observed if member in members)
    if "scope" in graph.nodes[node] and tuple(members) != scope:
        raise Error(f"node {node!r}: a rule's `scope` lists each position once, in rising order")
    return scope
