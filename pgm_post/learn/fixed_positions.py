"""Fit a graph over fixed positions. Every node or edge gets a table of its own."""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from pgm_post.corpus import Corpus
from pgm_post.engine.tables import DenseTable, Factor
from pgm_post.errors import Error
from pgm_post.graph.structure import Structure
from pgm_post.graph.unroll import unroll
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.learn.columns import MISSING, tabulate
from pgm_post.learn.random_field import fit_field
from pgm_post.learn.smoothing import fit_conditional

_DRIFT = 0.001

Nodes = tuple[Hashable, ...]


def fit_static(
    structure: Structure, corpus: Corpus
) -> tuple[dict[Hashable, Vocabulary], list[Factor]]:
    """The vocabulary of every node, and the factors that the graph does not give.

    The graph's `drift` is the share of future input taken to be unlike the training data: the
    tables are fitted to the data mixed with that much of the uniform distribution.
    """
    vocabularies, columns, weights = tabulate(structure, corpus)
    sizes = {node: len(vocabulary) for node, vocabulary in vocabularies.items()}
    directed = structure.graph.is_directed()
    families = dict((_families if directed else _pairs)(structure, columns))
    scopes = [tuple((node, 0) for node in family) for family in families]
    layout = unroll(structure, [*scopes, *(factor.scope for factor in structure.given)], 0)
    layout.plan(sizes).check(structure.memory)

    def observations(nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
        rows = np.stack([columns[node] for node in nodes], axis=1)
        complete = (rows != MISSING).all(1) & (weights > 0)
        if not complete.any():
            raise Error(f"no training example has a value for all of {', '.join(map(repr, nodes))}")
        return rows[complete], weights[complete]

    drift = structure.graph.graph.get("drift", _DRIFT)
    shapes = [tuple(sizes[node] for node in family) for family in families]
    if directed:
        tables = [
            _conditional(*observations(family), shape, structure.options(family[-1]), drift)
            for family, shape in zip(families, shapes, strict=True)
        ]
    else:
        rows, counts = observations(tuple(columns))
        targets = []
        for family, shape in zip(families, shapes, strict=True):
            shares = (
                _counts(rows[:, [list(columns).index(node) for node in family]], counts, shape)
                / counts.sum()
            )
            targets.append((1 - drift) * shares + drift / shares.size)
        tables = fit_field(
            layout.plan(sizes), targets, [factor.dense() for factor in structure.given]
        )
    fitted = zip(scopes, tables, families.values(), strict=True)
    return vocabularies, [
        Factor(scope, DenseTable(table.astype(np.float32)), weight)
        for scope, table, weight in fitted
    ]


def _families(
    structure: Structure, columns: Mapping[Any, np.ndarray]
) -> Iterator[tuple[Nodes, float]]:
    """Each node after its parents, which stand in the order in which smoothing drops them."""
    given = {factor.scope[-1][0] for factor in structure.given}
    for node in columns:
        edges = [
            edge for edge in structure.learned if edge.target == node and edge.source in columns
        ]
        weights = {edge.options["weight"] for edge in edges if "weight" in edge.options} or {1}
        if len(weights) > 1:
            raise Error(
                f"node {node!r}: its edges share one table, "
                f"so they need one weight, not {sorted(weights)}"
            )
        parents: list[Any] = list(dict.fromkeys(edge.source for edge in reversed(edges)))
        if node in structure.observed:
            parents.sort(
                key=lambda parent: (
                    -abs(parent - node) if parent in structure.observed else -math.inf
                )
            )
        if parents or node not in given:
            yield (*parents, node), float(weights.pop())


def _pairs(
    structure: Structure, columns: Mapping[Hashable, np.ndarray]
) -> Iterator[tuple[Nodes, float]]:
    edges = [
        edge for edge in structure.learned if edge.source in columns and edge.target in columns
    ]
    covered = {node for edge in edges for node in (edge.source, edge.target)}
    covered |= {node for factor in structure.given for node, _ in factor.scope}
    yield from (
        ((edge.source, edge.target), float(edge.options.get("weight", 1))) for edge in edges
    )
    yield from (((node,), 1.0) for node in columns if node not in covered)


def _counts(rows: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.bincount(
        np.ravel_multi_index(tuple(rows.T), shape), weights, math.prod(shape)
    ).reshape(shape)


def _conditional(
    rows: np.ndarray,
    weights: np.ndarray,
    shape: tuple[int, ...],
    options: Mapping[str, Any],
    drift: float,
) -> np.ndarray:
    smoothed = fit_conditional(rows, weights, shape, options.get("smoothing", "interpolated"))
    familiar = np.exp(smoothed.lookup(np.indices(shape, sparse=True)))
    # One more count leaves an unseen context of a small data set to its lower orders.
    context = (_counts(rows, weights, shape).sum(-1, keepdims=True) + 1) / (weights.sum() + 1)
    mixed = (1 - drift) * context * familiar + drift / familiar.size
    return np.log(mixed / mixed.sum(-1, keepdims=True))
