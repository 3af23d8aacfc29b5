"""Products of an arc list with what a graph must remember along a path.

Only the states that some path reaches are made, so the cost follows the candidates in play and not
the size of the vocabulary. Too many arcs raise OverflowError.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from pgm_post.engine.arcs import Arcs, ranges
from pgm_post.engine.jit import kernel

# (states, slots) -> the state after each, or -1. An arc into a final must lead to 0 or -1.
Advance = Callable[[np.ndarray, np.ndarray], np.ndarray]


def targets(arcs: Arcs) -> np.ndarray:
    return np.repeat(np.arange(len(arcs.first) - 1), np.diff(arcs.first))


def trimmed(source: np.ndarray, target: np.ndarray, slot: np.ndarray, finals: np.ndarray) -> Arcs:
    """The arcs that lie on a path from node 0 to a final. Each runs to a higher number."""
    order = np.argsort(target, kind="stable")
    source, target, slot = source[order], target[order], slot[order]
    depth = _depths(source, target, np.ones(len(source), np.bool_), finals)
    kept = np.flatnonzero((depth[source] >= 0) & (depth[target] >= 0))
    depth[0], depth[finals] = 0, np.maximum(depth[finals], 1)
    nodes = np.flatnonzero(depth >= 0)
    nodes = nodes[np.argsort(depth[nodes], kind="stable")]
    number = np.zeros(len(depth), np.int64)
    number[nodes] = np.arange(len(nodes))
    kept = kept[np.argsort(number[target[kept]], kind="stable")]
    levels = np.searchsorted(depth[nodes], np.arange(depth.max() + 2))
    columns = number[target[kept]], number[source[kept]], slot[kept], np.zeros(len(kept))
    return Arcs.into(*columns, levels, number[finals])


def counted(arcs: Arcs, counts: np.ndarray) -> np.ndarray:
    """For each arc, the most arcs that `counts` marks on a path before it."""
    return _depths(arcs.source.astype(np.int64), targets(arcs), counts, arcs.finals)[arcs.source]


def restricted(arcs: Arcs, starts: int, advance: Advance, limit: int) -> Arcs:
    """The paths that an automaton accepts from one of its states 0 to `starts`."""
    target_of, nodes = targets(arcs), len(arcs.first) - 1
    first, count = np.zeros((2, nodes), np.int64)
    states, made = np.arange(starts), starts
    count[0] = starts
    parts = [np.zeros((3, 0), np.int64)]
    for low, high in pairwise(arcs.levels[1:].tolist()):
        sources = arcs.source[arcs.first[low] : arcs.first[high]]
        if (limit := limit - int(count[sources].sum())) < 0:
            raise OverflowError
        arc, source = ranges(first[sources], count[sources])
        arc += arcs.first[low]
        after = advance(states[source], arcs.slot[arc])
        arc, source, after = arc[after >= 0], source[after >= 0], after[after >= 0]
        width = after.max(initial=0) + 1
        keys, target = np.unique(target_of[arc] * width + after, return_inverse=True)
        bounds = np.searchsorted(keys, np.arange(low, high + 1) * width)
        first[low:high], count[low:high] = made + bounds[:-1], np.diff(bounds)
        if made + len(keys) > len(states):
            states = np.resize(states, 2 * (made + len(keys)))
        states[made : made + len(keys)] = keys % width
        parts.append(np.stack([source * (source >= starts), made + target, arcs.slot[arc]]))
        made += len(keys)
    unreached = made + np.arange(len(arcs.finals))
    finals = np.where(count[arcs.finals] > 0, first[arcs.finals], unreached)
    source, target, slot = np.hstack(parts)
    return trimmed(source, target, slot, finals)


def with_history(
    arcs: Arcs,
    values: np.ndarray,
    kind: np.ndarray,
    moves: np.ndarray,
    start: np.ndarray,
    limit: int,
) -> tuple[Arcs, np.ndarray]:
    """Split each node by the history that reaches it. Also returns each new node's history.

    A history is a row of numbers, `start` at first. Along slot s it becomes the entries
    `moves[kind[s]]` of the old history followed by `values[s]`.
    """
    base, history, first, source, slot = _split(arcs, values, kind, moves, start, limit)
    if not len(base):
        raise OverflowError
    weight = np.zeros(len(source))
    return Arcs(first, source, slot, weight, base[arcs.levels], base[arcs.finals]), history


@kernel
def _depths(
    source: np.ndarray, target: np.ndarray, counts: np.ndarray, finals: np.ndarray
) -> np.ndarray:
    """The longest way to each node, or -1 if it is on no whole path. Arcs come by target."""
    depth = np.full(max(finals.max(), target[-1] if len(target) else 0) + 1, -1)
    depth[0] = 0
    for arc in range(len(source)):
        if depth[source[arc]] >= 0:
            depth[target[arc]] = max(depth[target[arc]], depth[source[arc]] + counts[arc])
    useful = np.zeros(len(depth), np.bool_)
    for final in finals:
        useful[final] = True
    for arc in range(len(source) - 1, -1, -1):
        useful[source[arc]] |= useful[target[arc]]
    for node in range(len(depth)):
        depth[node] = depth[node] if useful[node] else -1
    return depth


@kernel
def with_room(array: np.ndarray, size: int) -> np.ndarray:
    """`array`, or a copy that has at least `size` entries."""
    if size <= len(array):
        return array
    larger = np.empty(2 * size, array.dtype)
    for at in range(len(array)):
        larger[at] = array[at]
    return larger


@kernel
def _split(
    arcs: Arcs,
    values: np.ndarray,
    kind: np.ndarray,
    moves: np.ndarray,
    start: np.ndarray,
    limit: int,
) -> tuple[np.ndarray, ...]:
    """Node n becomes the nodes `base[n]` to `base[n + 1]`. Past the `limit`, `base` is empty."""
    width, nodes = len(start), len(arcs.first) - 1
    base, first, history = np.zeros(nodes + 1, np.int64), np.zeros(2, np.int64), start.copy()
    source, slot = np.empty(0, np.int32), np.empty(0, np.int32)
    index, reached = np.zeros(16, np.int64), np.empty(0, np.int64)
    made, done, base[1] = 1, 0, 1
    for node in range(1, nodes):
        count = 0
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            count += base[arcs.source[arc] + 1] - base[arcs.source[arc]]
        if done + count > limit:
            return base[:0], history[:0].reshape(0, width), first, source, slot
        mask = 15
        while mask < 2 * count:
            mask = 2 * mask + 1
        if mask >= len(index):
            index = np.zeros(mask + 1, np.int64)
        source, slot = with_room(source, done + count), with_room(slot, done + count)
        reached, first = with_room(reached, count), with_room(first, made + count + 3)
        history = with_room(history, (made + count + 1) * width)
        own, at = made, 0
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            taken = arcs.slot[arc]
            for before in range(base[arcs.source[arc]], base[arcs.source[arc] + 1]):
                key = 0
                for column in range(width):
                    entry = moves[kind[taken], column]
                    value = (
                        values[taken, entry - width]
                        if entry >= width
                        else history[before * width + entry]
                    )
                    history[made * width + column] = value
                    key = (key + value + 1) * 0x2545F4914F6CDD1D
                place = (key >> 32) & mask
                # Entries under `own` are left from earlier nodes, and count as empty.
                while index[place] >= own:
                    same = True
                    for column in range(width):
                        same &= (
                            history[index[place] * width + column] == history[made * width + column]
                        )
                    if same:
                        break
                    place = (place + 1) & mask
                if index[place] < own:
                    index[place], first[made + 1] = made, 0
                    made += 1
                reached[at] = index[place]
                first[reached[at] + 1] += 1
                at += 1
        if made == own:  # a final that no path reaches
            first[made + 1] = 0
            made += 1
        # Sort the arcs by their new node: `first[n + 1]` counts up from n's first arc to its last.
        for new in range(own, made):
            first[new + 1], done = done, done + first[new + 1]
        at = 0
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            for before in range(base[arcs.source[arc]], base[arcs.source[arc] + 1]):
                place = first[reached[at] + 1]
                source[place], slot[place] = before, arcs.slot[arc]
                first[reached[at] + 1] += 1
                at += 1
        base[node + 1] = made
    rows = history[: made * width].reshape(made, width)
    return base, rows, first[: made + 1], source[:done], slot[:done]
