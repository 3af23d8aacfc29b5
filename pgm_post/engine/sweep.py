"""Join automata and tables into one arc list, which every item of a length shares."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pgm_post.engine.arcs import Arcs, ranges
from pgm_post.engine.automaton import Automaton, Layer
from pgm_post.engine.plan import Step

Lookup = Callable[[Sequence[np.ndarray]], np.ndarray]

BYTES_PER_ARC = 64  # while a list is being built


class Swept(NamedTuple):
    """Slot s of the `arcs` scores the sum of the evidence's `columns[s]`, where -1 is none.

    The first of these is a variable's state, as in `Elimination`. Without open tables that is all,
    and it is s itself.
    """

    arcs: Arcs
    columns: np.ndarray
    steps: tuple[Step, ...]


def sweep(
    sizes: Sequence[int],
    tables: Sequence[tuple[tuple[int, ...], Lookup | None]],
    automata: Sequence[tuple[tuple[int, ...], Automaton]],
    room: int,
    start: int = 0,
) -> Swept | None:
    """Take the variables by number, from `start` round to the one before. Automata do the same.

    A node is one reachable combination of what the future depends on: the state of each automaton
    under way, and of each variable that a table still needs. A table without a lookup is open: its
    cells follow the states in the evidence. None if that takes more than `room` arcs.
    """
    first_slot = [0, *accumulate(sizes)]
    closing: list[list[tuple[tuple[int, ...], Lookup | None, int]]] = [[] for _ in sizes]
    order_taken = [*range(start, len(sizes)), *range(start)]
    turn = np.argsort(order_taken).tolist()
    needed_until, cells = list(turn), first_slot[-1]
    for scope, lookup in tables:
        last = max(scope, key=turn.__getitem__)
        closing[last].append((scope, lookup, cells))
        cells += 0 if lookup else math.prod(sizes[member] for member in scope)
        for variable in scope:
            needed_until[variable] = max(needed_until[variable], turn[last])
    # An automaton's state is one more column of the frontier, numbered after the variables.
    reading: list[list[tuple[int, Layer]]] = [[] for _ in sizes]
    for scope, automaton in automata:
        for variable, layer in zip(scope, automaton.layers, strict=True):
            reading[variable].append((len(needed_until), layer))
        needed_until.append(max(turn[variable] for variable in scope))

    frontier: dict[int, np.ndarray] = {}
    levels, parts, steps = [0, 1], [], []
    depth = 1 + max(sum(lookup is None for _, lookup, _ in closed) for closed in closing)
    for variable in order_taken:
        columns = {_NODE: np.arange(levels[-2], levels[-1]), **frontier}
        try:
            columns = _branch(columns, variable, sizes[variable], reading[variable], room)
        except OverflowError:
            return None
        weight = np.zeros(len(columns[_NODE]))
        read = [first_slot[variable] + columns[variable]]
        for scope, lookup, first in closing[variable]:
            cell = [columns[member] for member in scope]
            if lookup:
                weight += lookup(cell)
            else:
                read.append(first + np.ravel_multi_index(cell, [sizes[at] for at in scope]))
        read += [np.full(len(weight), -1)] * (depth - len(read))
        kept = [key for key in columns if key != _NODE and needed_until[key] > turn[variable]]
        possible = np.flatnonzero(weight > -np.inf)
        order, target = _group([columns[key][possible] for key in kept], len(possible))
        order = possible[order]
        leaders = order[np.flatnonzero(np.diff(target, prepend=-1))]
        frontier = {key: columns[key][leaders] for key in kept}
        taken = (column[order] for column in (columns[_NODE], weight, *read))
        parts.append((levels[-1] + target, *taken))
        levels.append(levels[-1] + (len(leaders) if kept else 1))
        steps.append(Step(variable, tuple(kept), (), (), len(order)))
        room -= len(order)
    target, source, weight, *read = map(np.concatenate, zip(*parts, strict=True))
    slot, summed = read[0], np.arange(first_slot[-1])[:, None]
    if depth > 1:
        order, group = _group(read[::-1], len(slot))
        leaders = order[np.flatnonzero(np.diff(group, prepend=-1))]
        slot, summed = group[np.argsort(order)], np.stack([c[leaders] for c in read], 1)
    arcs = Arcs.into(target, source, slot, weight, np.array(levels), np.array([levels[-1] - 1]))
    return Swept(arcs, summed, tuple(steps))


_NODE = -1


def _branch(
    columns: dict[int, np.ndarray],
    variable: int,
    size: int,
    layers: list[tuple[int, Layer]],
    room: int,
) -> dict[int, np.ndarray]:
    """One row for each way that a row of the frontier can read `variable`."""
    every_state = Layer(np.zeros(size, int), np.arange(size), np.zeros(size, int))
    for key, layer in layers or [(variable, every_state)]:
        state = columns.get(key, np.zeros_like(columns[_NODE])).astype(np.int64) * size
        moves = layer.source.astype(np.int64) * size + layer.symbol
        order = np.argsort(moves, kind="stable")
        if variable in columns:
            low, high = state + columns[variable], state + columns[variable] + 1
        else:
            low, high = state, state + size
        first, last = np.searchsorted(moves[order], [low, high])
        if (last - first).sum() > room:
            raise OverflowError
        row, move = ranges(first, last - first)
        columns = {name: column[row] for name, column in columns.items()}
        columns[key] = layer.target[order[move]]
        columns[variable] = layer.symbol[order[move]]
    return columns


def _group(columns: list[np.ndarray], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """An order that brings equal rows together, and each sorted row's group."""
    order = np.lexsort(columns) if columns else np.arange(rows)
    changed = np.zeros(rows, bool)
    for column in columns:
        changed[1:] |= np.diff(column[order]) != 0
    return order, np.cumsum(changed)
