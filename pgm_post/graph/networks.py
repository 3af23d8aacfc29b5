"""A model as plain tables, and tables as a graph: what other tools exchange."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Protocol

import networkx as nx
import numpy as np

from pgm_post.engine.tables import Factor
from pgm_post.errors import Error
from pgm_post.graph.structure import Structure
from pgm_post.graph.vocabulary import Vocabulary

_MOST_CELLS = 1 << 26


class Tabled(Protocol):
    """A model."""

    @property
    def structure(self) -> Structure: ...

    @property
    def factors(self) -> Sequence[Factor]: ...

    @property
    def vocabularies(self) -> Mapping[Hashable, Vocabulary]: ...


def add_conditional(
    graph: nx.DiGraph, parents: Sequence[Hashable], node: Hashable, table: np.ndarray
) -> None:
    """`table` is log P(node | parents), with the node's axis last."""
    if not parents:
        graph.nodes[node]["log_potential"] = table
    elif len(parents) == 1:
        graph.add_edge(parents[0], node, log_potential=table)
    else:
        graph.add_node(conditional_name(parents, node), scope=(*parents, node), log_potential=table)


def conditional_name(parents: Sequence[Hashable], node: Hashable) -> str:
    return f"P({node}|{','.join(map(str, parents))})"


def states_of(model: Tabled) -> dict[Hashable, tuple[str, ...]]:
    """Of the positions or fields, then the hidden nodes, then the context nodes."""
    structure = model.structure
    if structure.repeat:
        raise Error("a template has no fixed set of variables to export")
    for node, _ in structure.rules:
        raise Error(f"node {node!r}: a hard rule has no table to export")
    if structure.functions:
        raise Error("a function that is called on the candidates has no table to export")
    nodes = (*structure.observed, *structure.hidden, *structure.context)
    for node in (node for node in nodes if model.vocabularies[node].open):
        raise Error(f"node {node!r}: it needs `states` to be exported")
    for factor in model.factors:
        check_size(factor.scope[-1][0], factor.table.shape)
    return {node: model.vocabularies[node].states for node in nodes}


def conditionals(model: Tabled) -> dict[Hashable, tuple[list[Hashable], np.ndarray]]:
    """Each node's parents, and its probabilities [parents..., node]."""
    found = {}
    for node, states in states_of(model).items():
        own = [factor for factor in model.factors if factor.scope[-1][0] == node]
        table = np.exp(own[0].dense()) if own else np.full(len(states), 1 / len(states))
        if len(own) > 1 or not np.allclose(table.sum(-1), 1, atol=0.02):
            raise Error(
                f"node {node!r}: a Bayesian network needs one conditional table for each node"
            )
        parents = [parent for factor in own for parent, _ in factor.scope[:-1]]
        found[node] = parents, table / table.sum(-1, keepdims=True)
    if not nx.is_directed_acyclic_graph(nx.DiGraph({n: own[0] for n, own in found.items()})):
        raise Error("the graph has a cycle, so it is no Bayesian network")
    return found


def check_size(node: Hashable, shape: Sequence[int]) -> None:
    if math.prod(shape) > _MOST_CELLS:
        raise Error(f"node {node!r}: a dense table of shape {tuple(shape)} is too large to export")
