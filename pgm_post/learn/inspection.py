"""What was learned, in the form in which a graph declares it."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.tables import Factor
from pgm_post.errors import Error, did_you_mean
from pgm_post.model_parts import Parts


class NodeTable(NamedTuple):
    """Log scores, with an axis for each of `axes`: a node, or in a template `(node, lag)`.

    `states` names the indices of each axis. A template's table with a lag also has the scores of
    the first state in `start`, and those of ending after the other axes' states in `end`.
    """

    values: Tensor
    axes: tuple[Hashable, ...]
    states: tuple[tuple[str, ...], ...]
    start: Tensor | None = None
    end: Tensor | None = None


def table_of(parts: Parts, name: Any) -> NodeTable:
    """The sum of the tables of a node, or of an edge `(source, target)`."""
    factors = _factors(parts, name)
    if not factors:
        raise Error(f"{name!r} has no table")
    last = (name, 0) if name in parts.sizes else factors[-1].scope[-1]
    members = dict.fromkeys(axis for factor in factors for axis in factor.scope)
    scope = sorted(members, key=lambda axis: axis == last)
    repeat = parts.structure.repeat
    shape = [parts.sizes[node] + repeat for node, _ in scope]
    if 8 * math.prod(shape) > parts.structure.memory:
        raise Error(f"the table of {name!r} has {math.prod(shape):,} entries, too many to list")
    grid = dict(zip(scope, np.indices(shape, sparse=True), strict=True))
    values = torch.zeros(shape)
    for factor in factors:
        values += torch.as_tensor(factor.lookup([grid[axis] for axis in factor.scope]))
    states = tuple(parts.vocabularies[node].states for node, _ in scope)
    axes = tuple((node, lag) if lag else node for node, lag in scope)
    if not repeat:
        return NodeTable(values, axes, states)
    inner = (slice(-1),) * len(scope)
    if not any(lag for _, lag in scope):
        return NodeTable(values[inner], axes, states)
    start = values[tuple(-1 if lag else slice(-1) for _, lag in scope)]
    if name in parts.structure.context and len(scope) == 2:  # It never changes.
        return NodeTable(start, axes[1:], states[1:])
    end = values[tuple(slice(-1) if lag else -1 for _, lag in scope)]
    return NodeTable(values[inner], axes, states, start, end)


def _factors(parts: Parts, name: Any) -> list[Factor]:
    graph, factors = parts.graph, [*parts.structure.given, *parts.learned]
    if name in graph and name not in parts.sizes:
        members = graph.nodes[name].get("scope", ())
        scope = tuple((m, 0) if m in graph else tuple(m) for m in members)
        return [factor for factor in parts.structure.given if factor.scope == scope]
    if name in graph:
        if not graph.is_directed() and not parts.structure.repeat:
            return [factor for factor in factors if name in dict(factor.scope)]
        return [factor for factor in factors if _child(factor) == name]
    if isinstance(name, tuple) and len(name) == 2 and graph.has_edge(*name):
        ends = {name} if graph.is_directed() else {name, name[::-1]}
        return [f for f in factors if any((node, _child(f)) in ends for node, _ in f.scope[:-1])]
    raise Error(f"{name!r} is no node or edge; {did_you_mean(str(name), map(str, graph))}")


def _child(factor: Factor) -> Hashable:
    return factor.scope[-1][0]
