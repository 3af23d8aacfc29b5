"""The user's own tables, checked against their nodes."""

import math
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.tables import Factor
from pgm_post.errors import Error
from pgm_post.graph.labelled_tables import by_labels, is_labelled, level_names

Scope = tuple[tuple[Hashable, int], ...]

_TABLES = ("log_potential", "start", "end")
_LARGEST_SPARSE = 1 << 27


@dataclass(frozen=True, eq=False)
class GivenTable:
    """A tensor inside a border of zeros, which is where a template has its boundary.

    `key` names it in a call's `tables`. A `live` tensor stays the user's own: gradients reach it,
    and each call reads it anew. A `turned` one has the last axis first.
    """

    source: Tensor
    shape: tuple[int, ...]
    key: Hashable
    live: bool
    turned: bool = False
    name: str | None = None

    @property
    def parameters(self) -> int:
        return self.source.numel()

    @property
    def is_end(self) -> bool:
        """Whether it scores a start or an end, and so is the boundary's row."""
        return self.source.ndim < len(self.shape)

    def oriented(self, values: Tensor) -> Tensor:
        """The source, or `values` of its shape after any leading axes, in the scope's order."""
        return values.movedim(-self.source.ndim, -1) if self.turned else values

    def lookup(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        return (self._bordered() if self.live else self._values)[tuple(cells)]

    @cached_property
    def _values(self) -> np.ndarray:
        return self._bordered()

    def _bordered(self) -> np.ndarray:
        table, values = np.zeros(self.shape), self.oriented(self.source).detach().cpu().double()
        (table[-1] if self.is_end else table)[tuple(map(slice, values.shape))] = values.numpy()
        return table


@dataclass(frozen=True)
class Potentials:
    """Makes factors for one graph."""

    states: Mapping[Hashable, tuple[str, ...] | None]
    repeat: bool

    def read(
        self, place: str, options: dict[str, Any], name: str, nodes: Sequence[Hashable]
    ) -> Tensor:
        """The table `options[name]` over `nodes`. It is left there in a form that can be saved."""
        if is_labelled(options[name]):
            states = self._states(place, nodes)
            options[name] = by_labels(place, options[name], nodes, states)
        values = options[name] = _log_scores(place, options[name])
        table = values if isinstance(values, Tensor) else _as_tensor(place, values)
        if not (table < math.inf).all():
            raise Error(f"{place}: the table holds NaN or infinity; only minus infinity is allowed")
        return table if _is_live(table) else table.to("cpu", torch.float64)

    def read_edge(
        self, place: str, options: dict[str, Any], ends: tuple[Hashable, Hashable], directed: bool
    ) -> Tensor:
        """As `read`. Labels that fit an undirected edge one way round only give it its `axes`."""
        values, nodes = options["log_potential"], list(options.get("axes", ends))
        if is_labelled(values):
            names, ways = level_names(values), []
            for way in () if directed or "axes" in options else (ends, ends[::-1]):
                with suppress(Error):
                    by_labels(place, values, way, self._states(place, way))
                    ways.append(way)
            if len(ways) == 1 or (ways and set(names) == set(ends)):
                options["axes"], nodes = ways[0], list(ways[0])
            past = nodes.index(ends[0]) if directed else 0
            nodes[past : past + 1] *= max(1, len(names) - 1) if self.repeat else 1
        return self.read(place, options, "log_potential", nodes)

    def factor(
        self,
        place: str,
        key: Hashable,
        scope: Scope,
        table: Tensor,
        weight: float = 1.0,
        turned: bool = False,
    ) -> Factor:
        nodes = [node for node, _ in scope]
        sizes = self._fitting(place, nodes, table.movedim(0, -1) if turned else table)
        shape = tuple(size + self.repeat for size in sizes)
        return Factor(scope, GivenTable(table, shape, key, _is_live(table), turned), float(weight))

    def at_boundary(self, place: str, node: Hashable, side: str, options: dict[str, Any]) -> Factor:
        """Scores for a template's first state ("start") or its last ("end")."""
        place = f"{place}, `{side}`"
        table = self.read(place, options, side, [node])
        (size,) = self._fitting(place, [node], table)
        scope = ((node, 1), (node, 0)) if side == "start" else ((node, 0), (node, 1))
        return Factor(scope, GivenTable(table, (size + 1, size + 1), (node, side), _is_live(table)))

    def _states(self, place: str, nodes: Sequence[Hashable]) -> list[tuple[str, ...]]:
        if missing := [node for node in nodes if self.states[node] is None]:
            raise Error(f"{place}: a table needs `states` on node {missing[0]!r}")
        return [self.states[node] or () for node in nodes]

    def _fitting(self, place: str, nodes: Sequence[Hashable], table: Tensor) -> tuple[int, ...]:
        shape = tuple(map(len, self._states(place, nodes)))
        if table.shape != shape:
            raise Error(
                f"{place}: the table has shape {tuple(table.shape)}, but the states of "
                f"{', '.join(map(repr, nodes))} call for {shape}"
            )
        return shape


def own_copy(graph: nx.Graph) -> nx.Graph:
    """A copy that later changes to the user's tables do not reach, but for those under training."""
    graph = graph.copy()
    for *_, options in (*graph.nodes(data=True), *graph.edges(data=True)):
        for name in options.keys() & _TABLES:
            value = options[name]
            if not _is_live(value) and not callable(value):
                options[name] = value.clone() if isinstance(value, Tensor) else deepcopy(value)
    return graph


def as_scores(place: str, values: Any) -> Tensor:
    """A table without labels as a dense tensor of log scores."""
    values = _log_scores(place, values)
    return values if isinstance(values, Tensor) else _as_tensor(place, values)


def _is_live(values: Any) -> bool:
    return isinstance(values, torch.nn.Parameter) or getattr(values, "requires_grad", False)


def _as_tensor(place: str, values: Any) -> Tensor:
    try:
        return torch.from_numpy(np.array(values, float))
    except (TypeError, ValueError):
        raise Error(f"{place}: the table is not an array of numbers") from None


def _log_scores(place: str, values: Any) -> Any:
    """Sparse tables made dense, and booleans as 0 and minus infinity. All else stays as it is."""
    is_tensor = isinstance(values, Tensor)
    if (is_tensor and values.layout != torch.strided) or hasattr(values, "toarray"):
        if _is_live(values):
            raise Error(f"{place}: a sparse table cannot be trained; use its `to_dense()`")
        if (cells := math.prod(values.shape)) > _LARGEST_SPARSE:
            raise Error(f"{place}: a sparse table of {cells:,} cells is too large to make dense")
        values = values.to_dense() if is_tensor else values.toarray()
    if is_tensor:
        return values.float().log() if values.dtype == torch.bool else values
    with suppress(TypeError, ValueError):
        if (array := np.asarray(values)).dtype == bool:
            return np.where(array, 0, -np.inf)
    return values
