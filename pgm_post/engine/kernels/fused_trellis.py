"""An arc list, with one batch row in each lane. Items with arcs of their own are one row."""

import heapq
import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.arcs import Arcs
from pgm_post.engine.jit import in_threads, inlined, kernel
from pgm_post.engine.kernels.simd import (
    LANES,
    Vector,
    above,
    exp,
    filled,
    load,
    log,
    maximum,
    store,
)
from pgm_post.engine.semirings import Best


def best(arcs: Arcs, evidence: Tensor, top: int) -> Best:
    shape = (len(evidence), len(arcs.finals), top)
    paths = np.full((*shape, len(arcs.levels) - 2), -1, np.int64)
    totals = np.full(shape, -np.inf)

    def run(block: slice, lanes: np.ndarray, reached: np.ndarray) -> None:
        (_forward if len(evidence) > 1 else _forward_alone)(arcs, lanes, reached, False)
        _walk_back(arcs, lanes, reached, paths[block], totals[block])

    _in_blocks(run, arcs, evidence)
    return Best(torch.from_numpy(paths).flatten(0, 1), torch.from_numpy(totals).flatten(0, 1))


def sums(arcs: Arcs, evidence: Tensor, marginals: bool) -> tuple[Tensor, Tensor]:
    """The log partitions and, if asked for, each slot's marginal."""
    totals = np.empty((len(evidence), len(arcs.finals)))
    shares = np.empty(evidence.shape if marginals else (0, 0))
    forward, backward = (
        (_forward, _backward) if len(evidence) > 1 else (_forward_alone, _backward_alone)
    )

    def run(block: slice, lanes: np.ndarray, reached: np.ndarray) -> None:
        used = len(totals[block])
        forward(arcs, lanes, reached, True)
        totals[block] = reached[arcs.finals, :used].T
        if marginals:
            shares[block] = backward(arcs, lanes, reached)[1:, :used].T

    _in_blocks(run, arcs, evidence)
    return torch.from_numpy(totals).flatten(), torch.from_numpy(shares)


def _in_blocks(
    run: Callable[[slice, np.ndarray, np.ndarray], None], arcs: Arcs, evidence: Tensor
) -> None:
    """Call `run` with each block of rows, its evidence [1 + slot, lane] and room [node, lane]."""
    scores = evidence.numpy(force=True)
    width = LANES if len(scores) > 1 else 1

    def share(first: int, last: int) -> None:
        lanes = torch.zeros(1 + scores.shape[1], width, dtype=torch.float64).numpy()
        reached = torch.empty(len(arcs.first) - 1, width, dtype=torch.float64).numpy()
        for row in range(first * LANES, last * LANES, LANES):
            block = slice(row, row + LANES)
            lanes[1:, : len(scores[block])] = scores[block].T
            run(block, lanes, reached)

    work = len(scores) * len(arcs.source)
    in_threads(share, math.ceil(len(scores) / LANES), work, torch.get_num_threads())


@inlined
def _arriving(arcs: Arcs, evidence: np.ndarray, reached: np.ndarray, arc: int) -> Vector:
    at = np.uint64(arc)
    before = load(reached, arcs.source[at] * LANES) + load(evidence, (arcs.slot[at] + 1) * LANES)
    return before + arcs.weight[at]


@kernel
def _forward(arcs: Arcs, evidence: np.ndarray, reached: np.ndarray, sums: bool) -> None:
    store(reached, 0, 0.0)
    for node in range(1, len(reached)):
        value = filled(reached, -np.inf)
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            value = maximum(_arriving(arcs, evidence, reached, arc), value)
        if sums and above(value, -np.inf):
            mass = filled(reached, 0)
            for arc in range(arcs.first[node], arcs.first[node + 1]):
                mass = mass + exp(_arriving(arcs, evidence, reached, arc) - value)
            value = value + log(mass)
        store(reached, node * LANES, value)


@kernel
def _backward(arcs: Arcs, evidence: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """Hand each node's probability back along its arcs, and add up what each slot carries."""
    visits, marginals = np.zeros_like(reached), np.zeros_like(evidence)
    for final in arcs.finals:
        store(visits, final * LANES, 1.0)
    for node in range(len(reached) - 1, 0, -1):
        value, visit = load(reached, node * LANES), load(visits, node * LANES)
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            share = visit * exp(_arriving(arcs, evidence, reached, arc) - value)
            source, slot = arcs.source[arc] * LANES, (arcs.slot[arc] + 1) * LANES
            store(visits, source, load(visits, source) + share)
            store(marginals, slot, load(marginals, slot) + share)
    return marginals


@inlined
def _arriving_alone(arcs: Arcs, evidence: np.ndarray, reached: np.ndarray, arc: int) -> float:
    return reached[arcs.source[arc], 0] + evidence[arcs.slot[arc] + 1, 0] + arcs.weight[arc]


@kernel
def _forward_alone(arcs: Arcs, evidence: np.ndarray, reached: np.ndarray, sums: bool) -> None:
    reached[0, 0] = 0
    for node in range(1, len(reached)):
        first, last, value = arcs.first[node], arcs.first[node + 1], -np.inf
        for arc in range(first, last):
            value = max(value, _arriving_alone(arcs, evidence, reached, arc))
        if sums and last > first + 1 and value > -np.inf:
            mass = 0.0
            for arc in range(first, last):
                mass += math.exp(_arriving_alone(arcs, evidence, reached, arc) - value)
            value += math.log(mass)
        reached[node, 0] = value


@kernel
def _backward_alone(arcs: Arcs, evidence: np.ndarray, reached: np.ndarray) -> np.ndarray:
    visits, marginals = np.zeros(len(reached)), np.zeros_like(evidence)
    for final in arcs.finals:
        visits[final] = reached[final, 0] > -np.inf
    for node in range(len(reached) - 1, 0, -1):
        for arc in range(arcs.first[node], arcs.first[node + 1] if visits[node] else 0):
            share = math.exp(_arriving_alone(arcs, evidence, reached, arc) - reached[node, 0])
            visits[arcs.source[arc]] += visits[node] * share
            marginals[arcs.slot[arc] + 1, 0] += visits[node] * share
    return marginals


@inlined
def _next_arc(
    arcs: Arcs,
    evidence: np.ndarray,
    reached: np.ndarray,
    lane: int,
    node: int,
    last: int,
    limit: float,
) -> tuple[int, float]:
    """The arc into `node` that ranks after arc `last`, which scored `limit`; and its score."""
    found, best = -1, -np.inf
    for arc in range(arcs.first[node], arcs.first[node + 1]):
        score = reached[arcs.source[arc], lane] + evidence[arcs.slot[arc] + 1, lane]
        score += arcs.weight[arc]
        if score > best and (score < limit or (score == limit and arc > last)):
            found, best = arc, score
    return found, best


@kernel
def _walk_back(
    arcs: Arcs, evidence: np.ndarray, reached: np.ndarray, paths: np.ndarray, totals: np.ndarray
) -> None:
    """Follow the best arcs back from each final, then take detours in order of their regret."""
    top = totals.shape[2]
    for lane, item in np.ndindex(totals.shape[:2]):
        final = arcs.finals[item]
        if reached[final, lane] == -np.inf:
            continue
        taken = [(np.int64(-1), -1)]  # (slot, the entry for the arc after it)
        arc, score = _next_arc(arcs, evidence, reached, lane, final, -1, np.inf)
        # (regret, age, node, arc, the arc's score, regret at the node, entry)
        detours = [(0.0, 0, final, arc, score, 0.0, 0)]
        for rank in range(top):
            if not detours:
                break
            regret, _, node, arc, score, before, entry = heapq.heappop(detours)
            while node > 0:
                if top > 1:
                    other, lower = _next_arc(arcs, evidence, reached, lane, node, arc, score)
                    if other >= 0:
                        cost = max(regret, before + (reached[node, lane] - lower))
                        heapq.heappush(
                            detours, (cost, len(taken), node, other, lower, before, entry)
                        )
                taken.append((np.int64(arcs.slot[arc]), entry))
                node, before, entry = np.int64(arcs.source[arc]), regret, len(taken) - 1
                arc, score = _next_arc(arcs, evidence, reached, lane, node, -1, np.inf)
            totals[lane, item, rank], place = reached[final, lane] - regret, 0
            while entry:
                paths[lane, item, rank, place], entry = taken[entry]
                place += 1
