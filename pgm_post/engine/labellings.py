"""The most probable texts of an arc list, where many paths may spell the same one.

Maximising a sum over paths is NP-hard. So texts are taken in the order of their best single paths
and each is summed exactly, until those left out cannot change the answer or the pool is full.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.arcs import Arcs
from pgm_post.engine.composition import targets, with_room
from pgm_post.engine.jit import inlined, kernel
from pgm_post.engine.semirings import Best
from pgm_post.engine.trellis import Trellis

# The pool holds `_POOL` texts, or as many as make up `_POOL_SYMBOLS`, and at least twice `top`.
_POOL, _POOL_SYMBOLS = 16, 512
_ODD = 0x2545F4914F6CDD1D


class Spelling(NamedTuple):
    """Slot s spells `symbols[first[s] : first[s + 1]]`, which may be nothing."""

    first: np.ndarray
    symbols: np.ndarray

    @classmethod
    def one_each(cls, symbol: np.ndarray) -> "Spelling":
        """From one symbol for each slot, or -1 for none."""
        return cls(np.append(0, np.cumsum(symbol >= 0)), symbol[symbol >= 0].astype(np.int64))


class _Onward(NamedTuple):
    """The arcs out of node n are `arc[first[n] : first[n + 1]]`. `item` is each node's."""

    first: np.ndarray
    arc: np.ndarray
    target: np.ndarray
    item: np.ndarray


def best_labellings(
    trellis: Trellis, evidence: Tensor, spelling: Spelling, top: int, totals: Tensor | None = None
) -> Best:
    """Each text's best path as slots, with the log of the sum over all its paths as its score.

    The log partitions, `totals`, come from the device; the search runs on the host.
    """
    arcs, totals = trellis.arcs, trellis.log_partition(evidence) if totals is None else totals
    shape = (len(evidence), len(arcs.finals), top)
    paths, sums = np.full((*shape, len(arcs.levels) - 2), -1), np.full(shape, -np.inf)
    onward = _Onward(*_turned(arcs, targets(arcs)))
    rows = evidence.numpy(force=True).astype(float), totals.numpy(force=True).reshape(shape[:2])
    for row, (scores, total) in enumerate(zip(*rows, strict=True)):
        score = arcs.weight + np.append(scores, 0)[arcs.slot]
        _search(arcs, onward, score, total.astype(float), spelling, paths[row], sums[row])
    return Best(torch.from_numpy(paths).flatten(0, 1), torch.from_numpy(sums).flatten(0, 1))


@kernel
def _turned(arcs: Arcs, target: np.ndarray) -> tuple[np.ndarray, ...]:
    first, item = np.zeros(len(arcs.first) + 1, np.int64), np.full(len(arcs.first), -1)
    for number, final in enumerate(arcs.finals):
        item[final] = number
    for arc in range(len(target) - 1, -1, -1):
        first[arcs.source[arc] + 2] += 1
        item[arcs.source[arc]] = max(item[arcs.source[arc]], item[target[arc]])
    for node in range(1, len(first)):
        first[node] += first[node - 1]
    order = np.empty(len(target), np.int64)
    for arc in range(len(target)):
        order[first[arcs.source[arc] + 1]] = arc
        first[arcs.source[arc] + 1] += 1
    return first, order, target, item


@inlined
def _span(spelling: Spelling, slot: int) -> tuple[int, int]:
    return spelling.first[max(slot, 0)], spelling.first[slot + 1]


@inlined
def _next_arc(
    arcs: Arcs, score: np.ndarray, reached: np.ndarray, node: int, last: int, limit: float
) -> tuple[int, float]:
    """The arc into `node` that ranks after arc `last`, which scored `limit`; and its score."""
    found, best = -1, -np.inf
    for arc in range(arcs.first[node], arcs.first[node + 1]):
        value = reached[arcs.source[arc]] + score[arc]
        if value > best and (value < limit or (value == limit and arc > last)):
            found, best = arc, value
    return found, best


@kernel
def _search(
    arcs: Arcs,
    onward: _Onward,
    score: np.ndarray,
    totals: np.ndarray,
    spelling: Spelling,
    paths: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Follow the best arcs back from each final, then take detours in order of their regret.

    A detour that meets a node with the same text behind it as before can only repeat a text.
    """
    reached, head = np.full(len(arcs.first) - 1, -np.inf), np.full(len(arcs.first), -1)
    reached[0], top = 0, sums.shape[1]
    for arc, target in enumerate(onward.target):
        reached[target] = max(reached[target], reached[arcs.source[arc]] + score[arc])
    path, text = np.empty(paths.shape[2], np.int64), np.empty(64, np.int64)
    for item, final in enumerate(arcs.finals):
        if reached[final] == -np.inf:
            continue
        taken = [(np.int64(-1), -1)]  # (slot, the entry for the arc after it)
        seen = {np.int64(-1)}
        arc, value = _next_arc(arcs, score, reached, final, -1, np.inf)
        # (regret, age, node, arc, the arc's value, regret at the node, hash of the text, entry)
        detours = [(0.0, 0, final, arc, value, 0.0, 0, 0)]
        left, found, spelt = 1.0, 0, 0
        while detours and (found < max(_POOL, 2 * top) or spelt < _POOL_SYMBOLS):
            if found >= top and left <= math.exp(sums[item, top - 1] - totals[item]):
                break
            regret, _, node, arc, value, before, trace, entry = heapq.heappop(detours)
            while node > 0:
                other, lower = _next_arc(arcs, score, reached, node, arc, value)
                if other >= 0:
                    cost = max(regret, before + (reached[node] - lower))
                    heapq.heappush(
                        detours, (cost, len(taken), node, other, lower, before, trace, entry)
                    )
                taken.append((np.int64(arcs.slot[arc]), entry))
                low, high = _span(spelling, arcs.slot[arc])
                for at in range(high - 1, low - 1, -1):
                    trace = (trace + spelling.symbols[at] + 1) * _ODD
                    trace ^= trace >> 29 & 0x7FFFFFFFF
                node, before, entry = np.int64(arcs.source[arc]), regret, len(taken) - 1
                if trace + node * _ODD in seen:
                    node = -1
                    break
                seen.add(trace + node * _ODD)
                arc, value = _next_arc(arcs, score, reached, node, -1, np.inf)
            if node < 0:
                continue
            steps = length = 0
            while entry:
                path[steps], entry = taken[entry]
                low, high = _span(spelling, path[steps])
                text = with_room(text, length + high - low)
                for at in range(low, high):
                    text[length + at - low] = spelling.symbols[at]
                steps, length = steps + 1, length + high - low
            total = _sum(arcs, onward, score, spelling, text[:length], item, head)
            left, found, spelt = (
                left - math.exp(total - totals[item]),
                found + 1,
                spelt + length + 1,
            )
            _keep(paths[item], sums[item], path[:steps], total)


@inlined
def _keep(paths: np.ndarray, sums: np.ndarray, path: np.ndarray, total: float) -> None:
    """Insert into the ranking. Of equal sums, the earlier stays ahead."""
    for rank in range(len(sums) - 1, -1, -1):
        if total <= sums[rank]:
            break
        for step in range(paths.shape[1]):
            if rank + 1 < len(sums):
                paths[rank + 1, step] = paths[rank, step]
            paths[rank, step] = path[step] if step < len(path) else -1
        if rank + 1 < len(sums):
            sums[rank + 1] = sums[rank]
        sums[rank] = total


@kernel
def _sum(
    arcs: Arcs,
    onward: _Onward,
    score: np.ndarray,
    spelling: Spelling,
    text: np.ndarray,
    item: int,
    head: np.ndarray,
) -> float:
    """The forward pass over the pairs (node, symbols spelt) that agree with `text`.

    `head` starts each node's list of pairs. It is all -1 before and after.
    """
    spelt, value, following, waiting, total = [0], [0.0], [-1], [np.int64(0)], -np.inf
    head[0] = 0
    while waiting:
        node = heapq.heappop(waiting)
        pair, head[node] = head[node], -1
        while pair >= 0:
            if node == arcs.finals[item] and spelt[pair] == len(text):
                total = value[pair]
            for out in range(onward.first[node], onward.first[node + 1]):
                arc = onward.arc[out]
                target, (low, high) = onward.target[arc], _span(spelling, arcs.slot[arc])
                end = spelt[pair] + high - low
                agrees = end <= len(text) and onward.item[target] == item and score[arc] > -np.inf
                for at in range(low, high):
                    agrees = agrees and spelling.symbols[at] == text[end - high + at]
                if not agrees:
                    continue
                twin = head[target]
                if twin < 0:
                    heapq.heappush(waiting, target)
                while twin >= 0 and spelt[twin] != end:
                    twin = following[twin]
                if twin < 0:
                    spelt.append(end)
                    value.append(value[pair] + score[arc])
                    following.append(head[target])
                    head[target] = len(spelt) - 1
                else:
                    value[twin] = np.logaddexp(value[twin], value[pair] + score[arc])
            pair = following[pair]
    return total
