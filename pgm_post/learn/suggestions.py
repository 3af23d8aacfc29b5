"""Propose a graph for a corpus, and rank the edges that a graph lacks."""

import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from pgm_post.arguments import as_corpus
from pgm_post.corpus import Corpus
from pgm_post.errors import Error
from pgm_post.graph.attributes import is_whole
from pgm_post.graph.structure import Structure, parse
from pgm_post.graph.unroll import unroll
from pgm_post.learn.columns import tabulate, whole_number
from pgm_post.learn.lag_search import lag_gains
from pgm_post.learn.structure_search import Sample, search

_MAX_PARENTS = 3
_MAX_OPERATIONS = 10**7  # to decode one record


class Trigger(NamedTuple):
    """An edge to add. `gain` is in bits an example, net of the penalty for its `parameters`.

    In a template it is in bits a step, and a `source` that lags behind is `(node, lag)`.
    """

    source: Hashable
    target: Hashable
    gain: float
    parameters: int


class Suggestion(NamedTuple):
    """`triggers`, best first, would be added to the graph that was given, or else to `graph`."""

    graph: nx.Graph
    triggers: list[Trigger]


def suggest(
    examples: Any,
    weights: Sequence[float] | None = None,
    *,
    graph: nx.Graph | None = None,
    method: str | None = None,
    max_parents: int | None = None,
) -> Suggestion:
    """Learn a graph from examples of one length, or add to `graph` the edge that helps it most.

    `examples` and `weights` are those of `fit`. `method` is "exact", "chow-liu" or by default
    "greedy". The result has the `graph`, and the `triggers` ranked.
    """
    if graph is None:
        return learn_graph(as_corpus(examples, weights), method, max_parents)
    if method is not None:
        raise Error("a method learns a new graph; give a method or a graph, not both")
    return extend_graph(graph, as_corpus(examples, weights, graph), max_parents)


def learn_graph(corpus: Corpus, method: str | None, max_parents: int | None) -> Suggestion:
    _check_limit(max_parents)
    graph = _positions(corpus)
    vocabularies, columns, weights = tabulate(parse(graph), corpus)
    for node, vocabulary in vocabularies.items():
        characters = all(len(state) == 1 for state in vocabulary.states)
        graph.nodes[node]["states"] = ("".join if characters else list)(vocabulary.states)
    sample = _sample(columns, weights)
    graph.add_edges_from(search(sample, method or "greedy", max_parents or _MAX_PARENTS))
    _thin(graph, sample)
    return Suggestion(graph, _triggers(parse(graph), list(columns), sample, None))


def extend_graph(graph: nx.Graph, corpus: Corpus, max_parents: int | None) -> Suggestion:
    """A copy of `graph` with its best trigger, if that one gains anything."""
    _check_limit(max_parents)
    structure = parse(graph)
    if structure.repeat:
        return _extend_template(graph, structure, corpus, max_parents)
    _, columns, weights = tabulate(structure, corpus)
    triggers = _triggers(structure, list(columns), _sample(columns, weights), max_parents)
    extended = graph.copy()
    if triggers and triggers[0].gain > 0:
        extended.add_edge(triggers[0].source, triggers[0].target)
    return Suggestion(extended, triggers)


def _extend_template(
    graph: nx.Graph, structure: Structure, corpus: Corpus, max_parents: int | None
) -> Suggestion:
    gains = sorted(lag_gains(structure, corpus, max_parents), key=lambda found: -found[3])
    extended = graph.copy()
    if gains and gains[0][3] > 0:
        source, lag, target, *_ = gains[0]
        ordered = graph.is_directed() or source == target
        old = None if graph.is_multigraph() else extended.get_edge_data(source, target)
        if old is not None and ordered and not old.keys() & {"log_potential", "trigger"}:
            old["lag"] = tuple(sorted({lag, *np.ravel(old.get("lag", 0)).tolist()}))
        else:
            if old is not None:
                extended = (nx.MultiDiGraph if graph.is_directed() else nx.MultiGraph)(extended)
            axes = {} if ordered else {"axes": (source, target)}
            extended.add_edge(source, target, lag=lag, **axes)
    triggers = [Trigger(found[:2] if found[1] else found[0], *found[2:]) for found in gains]
    return Suggestion(extended, triggers)


def _check_limit(max_parents: int | None) -> None:
    if max_parents is not None and not (is_whole(max_parents) and max_parents > 0):
        raise Error(f"the limit on parents must be a whole number above 0, not {max_parents!r}")


def _positions(corpus: Corpus) -> nx.DiGraph:
    """A node for each position of the commonest length, so that an odd example gets the blame."""
    entries = corpus.entries()
    numbers = [whole_number(entry) for entry in entries]
    texts = [*filter(None, numbers)] if all(numbers) else [entry.text for entry in entries]
    lengths = Counter(len(text) for text in texts if text)
    if not lengths:
        raise Error("there is no example to learn a graph from")
    words = any(len(unit) > 1 for text in texts for unit in text)
    graph: nx.DiGraph = nx.DiGraph()
    length = lengths.most_common(1)[0][0]
    if all(numbers):
        # Most codes may have lost a leading zero or two.
        length = max(
            n for n in (length, length + 1, length + 2) if lengths[n] > lengths[length] / 20
        )
    graph.add_nodes_from(range(length), **({"unit": "word"} if words else {}))
    return graph


def _thin(graph: nx.DiGraph, sample: Sample) -> None:
    """Drop the weakest edges until decoding is quick. A limit on parents does not ensure that."""
    structure, found = parse(graph), graph.size()
    sizes = {node: len(states or ()) for node, states in structure.states.items()}
    while graph.size():
        families = [tuple((member, 0) for member in (*graph.pred[n], n)) for n in graph]
        if unroll(structure, families, 0).plan(sizes).operations <= _MAX_OPERATIONS:
            break
        gains = {(u, v): sample.gain(u, v, set(graph.pred[v]) - {u}) for u, v in graph.edges}
        graph.remove_edge(*min(gains, key=gains.__getitem__))
    if dropped := found - graph.size():
        message = f"left out the weakest {dropped} of {found} edges, to keep decoding quick"
        warnings.warn(message, stacklevel=4)


def _sample(columns: Mapping[Hashable, np.ndarray], weights: np.ndarray) -> Sample:
    return Sample.of(np.stack(list(columns.values()), axis=1), weights)


def _triggers(
    structure: Structure, nodes: list[Hashable], sample: Sample, max_parents: int | None
) -> list[Trigger]:
    """Each pair not yet joined, in its better direction. An acyclic graph stays acyclic."""
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_nodes_from(range(len(nodes)))
    ties = [(edge.source, edge.target) for edge in structure.learned]
    ties += [(node, f.scope[-1][0]) for f in structure.given for node, _ in f.scope[:-1]]
    graph.add_edges_from((nodes.index(u), nodes.index(v)) for u, v in ties if {u, v} <= {*nodes})
    if not structure.graph.is_directed():
        graph.add_edges_from(list(graph.reverse().edges))
    acyclic = nx.is_directed_acyclic_graph(graph)
    fitted = set(structure.observed) - {factor.scope[-1][0] for factor in structure.given}

    triggers = []
    for pair in combinations(np.flatnonzero(sample.sizes > 1).tolist(), 2):
        ways = [
            Trigger(nodes[source], nodes[target], *sample.gain(source, target, graph.pred[target]))
            for source, target in (pair, pair[::-1])
            if nodes[target] in fitted
            and not (graph.has_edge(source, target) or graph.has_edge(target, source))
            and not (acyclic and nx.has_path(graph, target, source))
            and graph.in_degree(target) < (max_parents or len(nodes))
        ]
        triggers += sorted(ways, key=lambda trigger: -trigger.gain)[:1]
    return sorted(triggers, key=lambda trigger: -trigger.gain)
