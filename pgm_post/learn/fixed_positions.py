"""Fit a graph over fixed positions. Every node or edge gets a table of its own."""

import math
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pgm_post.corpus import Corpus
from pgm_post.engine.smoothing import DRIFT, drifted, fit_conditional, normalised
from pgm_post.engine.tables import DenseTable, Factor
from pgm_post.errors import Error
from pgm_post.graph.structure import Structure
from pgm_post.graph.unroll import unroll
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.learn import em
from pgm_post.learn.columns import MISSING, tabulate
from pgm_post.learn.incomplete_rows import IncompleteRows
from pgm_post.learn.random_field import fit_field

Nodes = tuple[Hashable, ...]
Tables = list[np.ndarray]


def fit_static(
    structure: Structure, corpus: Corpus
) -> tuple[dict[Hashable, Vocabulary], list[Factor], dict[str, Any]]:
    """The vocabulary of every node, the factors that the graph does not give, and the card.

    The graph's `drift` is the share of future input taken to be unlike the training data: the
    tables are fitted to the data mixed with that much of the uniform distribution.
    """
    vocabularies, columns, weights = tabulate(structure, corpus)
    columns = {node: column[weights > 0] for node, column in columns.items()}
    families = dict((_families if structure.graph.is_directed() else _pairs)(structure, columns))
    sizes = {node: len(vocabulary) for node, vocabulary in vocabularies.items()}
    fitter = _Fitter(structure, list(families), sizes, columns, weights[weights > 0])
    tables, history = fitter.fit()
    factors = [
        Factor(tuple((node, 0) for node in family), DenseTable(table.astype(np.float32)), weight)
        for (family, weight), table in zip(families.items(), tables, strict=True)
    ]
    return vocabularies, factors, em.report(history)


class _Fitter:
    def __init__(
        self,
        structure: Structure,
        families: Sequence[Nodes],
        sizes: Mapping[Hashable, int],
        columns: Mapping[Hashable, np.ndarray],
        weights: np.ndarray,
    ) -> None:
        self.structure, self.families, self.sizes = structure, families, sizes
        self.columns, self.weights = columns, weights
        self.directed = structure.graph.is_directed()
        self.drift = structure.graph.graph.get("drift", DRIFT)
        scopes = [tuple((node, 0) for node in family) for family in families]
        self.scopes = [*scopes, *(factor.scope for factor in structure.given)]
        self.plan = unroll(structure, self.scopes, 0).plan(sizes)
        self.plan.check(structure.memory)
        self.given = [factor.dense() for factor in structure.given]

    def fit(self) -> tuple[Tables, list[float]]:
        counts = [self._counts(family) for family in self.families]
        lacking = {n for f in self.families for n in f if (self.columns[n] == MISSING).any()}
        if not lacking and not self.structure.hidden:
            return self._smoothed(counts), []
        rows = self._rows()

        def step(tables: Tables) -> tuple[Tables, float]:
            expected, likelihood, _ = rows.expect([*tables, *self.given])
            return self._likelier(expected[: len(tables)], tables), likelihood

        if lacking:
            tables, history = em.climb(step, self._starts(counts, lacking))
            tables = self._smoothed(rows.expect([*tables, *self.given])[0][: len(tables)], tables)
        else:
            tables, history = self._smoothed(counts), []
        _, likelihood, impossible = rows.expect([*tables, *self.given])
        if impossible:
            share = impossible / self.weights.sum()
            message = f"the graph's own tables forbid {share:.2%} of the training examples"
            warnings.warn(message, stacklevel=2)
        return tables, [*history, likelihood]

    def _counts(self, family: Nodes) -> np.ndarray:
        """Of the rows that have all of its values."""
        rows = np.stack([self.columns[node] for node in family])
        complete, shape = (rows != MISSING).all(0), [self.sizes[node] for node in family]
        cells = np.ravel_multi_index(tuple(rows[:, complete]), shape)
        return np.bincount(cells, self.weights[complete], math.prod(shape)).reshape(shape)

    def _rows(self) -> IncompleteRows:
        nodes, unknown = list(self.sizes), np.full(len(self.weights), MISSING)
        return IncompleteRows(
            np.stack([self.columns.get(node, unknown) for node in nodes], axis=1),
            self.weights,
            list(self.sizes.values()),
            [tuple(nodes.index(node) for node, _ in scope) for scope in self.scopes],
            len(self.families) * self.directed,
            self.structure.memory,
        )

    def _starts(self, counts: Tables, lacking: set[Hashable]) -> Iterator[Tables]:
        """Start from the labelled rows. Noise tells apart the states that no row has."""
        unseen = {n for n in lacking if len({*self.columns[n]} - {MISSING}) < self.sizes[n]}
        counts = [table + 1 / table.shape[-1] for table in counts]
        tables = self._likelier(counts, None)
        random = np.random.default_rng(0)
        for _ in range(em.STARTS if unseen else 1):
            noisy = [
                table + random.normal(size=table.shape) * (len(f) > 1 and not unseen.isdisjoint(f))
                for f, table in zip(self.families, tables, strict=True)
            ]
            yield [normalised(np.exp(table)) for table in noisy] if self.directed else noisy

    def _likelier(self, counts: Tables, tables: Tables | None) -> Tables:
        """The maximisation step. It does not smooth, since that would even out a faint start."""
        if self.directed:
            return [normalised(table + 1e-9) for table in counts]
        return fit_field(self.plan, self._targets(counts), self.given, tables, sweeps=1)

    def _smoothed(self, counts: Tables, start: Tables | None = None) -> Tables:
        if not self.directed:
            return fit_field(self.plan, self._targets(counts), self.given, start)
        if self.structure.graph.graph.get("directory"):
            return [drifted(table, self.drift) for table in counts]
        return [
            _conditional(table, self.structure.options(family[-1]), self.drift)
            for family, table in zip(self.families, counts, strict=True)
        ]

    def _targets(self, counts: Tables) -> Tables:
        if not all(table.any() for table in counts):
            raise Error("the graph's own tables forbid every training example")
        return [(1 - self.drift) * t / t.sum() + self.drift / t.size for t in counts]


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
            place = {one: at for at, one in enumerate(structure.observed)}
            parents.sort(key=lambda parent: -abs(place.get(parent, math.inf) - place[node]))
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


def _conditional(counts: np.ndarray, options: Mapping[str, Any], drift: float) -> np.ndarray:
    seen, method = counts > 1e-6, options.get("smoothing", "interpolated")
    if not seen.any():
        return drifted(counts, 1)
    smoothed = fit_conditional(np.argwhere(seen), counts[seen], counts.shape, method)
    familiar = np.exp(smoothed.lookup(np.indices(counts.shape, sparse=True)))
    # One more count leaves an unseen context of a small data set to its lower orders.
    context = (counts.sum(-1, keepdims=True) + 1) / (counts.sum() + 1)
    return normalised((1 - drift) * context * familiar + drift / familiar.size)
