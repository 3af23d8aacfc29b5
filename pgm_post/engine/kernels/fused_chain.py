"""A chain, one item at a time, with a vector of target states in each register."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.jit import in_threads, kernel
from pgm_post.engine.kernels.chain_sums import sums
from pgm_post.engine.kernels.few_states import best_of_few, sums_of_few
from pgm_post.engine.kernels.k_best import best_option, extend
from pgm_post.engine.kernels.narrow_chain import MOST_STATES, best_across
from pgm_post.engine.kernels.rows import add_evidence, add_rows, max_plus
from pgm_post.engine.kernels.simd import (
    LANES,
    TRUSTED_SUM,
    load,
    store,
)
from pgm_post.engine.semirings import Backward, Best

_FEW, _WORTH_COMPILING = 8, 2048
_ROWS_IN_A_SUM = 4096  # past which float32 loses digits of a table's gradient
_LONGEST_ACROSS = 1000  # positions, past which sixteen items no longer share the cache


class FusedChain:
    """Tables are padded to whole vectors with impossible states, and flattened."""

    def __init__(self, start: Tensor, step: Tensor, end: Tensor) -> None:
        size, width = len(start), len(start) + -len(start) % LANES
        rows = np.full((width + 2, width), -np.inf, start.numpy(force=True).dtype)
        padded, self.start, self.end = rows[:-2], rows[-2], rows[-1]
        padded[:size, :size], self.start[:size], self.end[:size] = (
            table.numpy(force=True) for table in (step, start, end)
        )
        self.size = size
        self.onward, self.back = _Links(padded), _Links(padded.T)

    def best(self, evidence: Tensor, lengths: Tensor, top: int) -> Best:
        scores, counts = evidence.contiguous().numpy(force=True), lengths.contiguous().numpy()
        paths = np.empty((len(scores), top, scores.shape[1]), np.int64)
        totals = np.empty((len(scores), top), scores.dtype)
        search, tables = _best, [self.start, self.onward.logs, self.back.logs, self.end]
        across = len(scores) >= LANES and scores.shape[1] <= _LONGEST_ACROSS
        if top == 1 and self._few(scores) and not across:
            start, step, *_, end = self._small
            search, tables = best_of_few, [start, step, end]
        elif top == 1 and self.size <= MOST_STATES and across:
            search, tables = best_across, [self.start, self.back.logs, self.end]

        def run(first: int, last: int) -> None:
            share = slice(first, last)
            search(*tables, scores[share], counts[share], paths[share], totals[share])

        in_threads(run, len(scores), scores.size * len(self.end), torch.get_num_threads())
        return Best(torch.from_numpy(paths), torch.from_numpy(totals))

    def sums(self, evidence: Tensor, lengths: Tensor, depth: int) -> list[np.ndarray]:
        """The log partitions; at `depth` 1 the marginals too, and at 2 the forward messages."""
        scores, counts = evidence.contiguous().numpy(force=True), lengths.contiguous().numpy()
        shapes = (scores.shape if depth > level else (len(scores), 0, 0) for level in range(2))
        found = [np.zeros(shape, scores.dtype) for shape in (len(scores), *shapes)]
        tables = self.start, self.onward.arrays, self.back.arrays, self.end

        def run(first: int, last: int) -> None:
            share = [array[first:last] for array in (scores, counts, *found)]
            if not (self._few(scores) and sums_of_few(self._small[0], *self._small[2:], *share)):
                sums(*tables, *share)

        in_threads(run, len(scores), scores.size * len(self.end), torch.get_num_threads())
        return found[: depth + 1]

    def with_gradients(
        self, evidence: Tensor, lengths: Tensor, states: Tensor | None
    ) -> tuple[Tensor, Backward]:
        """The log partitions, or the log probabilities of `states`; and their gradients."""
        totals, shares, reached = self.sums(evidence, lengths, depth=2)
        size, counts = evidence.shape[2], lengths.numpy()
        if states is not None:
            path, scores = states.contiguous().numpy(), evidence.contiguous().numpy(force=True)
            _compare(self.start, self.onward.logs, self.end, scores, counts, path, totals)

        def backward(given: Tensor) -> list[Tensor] | None:
            weights = np.where((totals > -np.inf) & (counts > 0), given.numpy(), 0)
            by_slot = shares * (weights if states is None else -weights)[:, None, None]
            # A pair's share is its target's marginal, split as the sources added up to its message.
            links, before = map(
                torch.from_numpy, (self.onward.plain[:size, :size], reached[:, :-1])
            )
            before = before.flatten(0, 1)
            mass = (before @ links).numpy().reshape(len(shares), -1, size)
            if ((mass < TRUSTED_SUM) & (shares[:, 1:] > 0)).any():
                return None
            ratios = by_slot[:, 1:] / np.maximum(mass, TRUSTED_SUM, out=mass)
            after = torch.from_numpy(ratios).flatten(0, 1)
            blocks = zip(before.split(_ROWS_IN_A_SUM), after.split(_ROWS_IN_A_SUM), strict=True)
            pairs = sum((left.T @ right * links).numpy().astype(float) for left, right in blocks)
            if states is not None:
                _count(counts, path, weights, by_slot, pairs)
            ends = by_slot[np.arange(len(counts)), counts - 1].sum(0)
            found = by_slot, by_slot[:, 0].sum(0), np.asarray(pairs, shares.dtype), ends
            return list(map(torch.from_numpy, found))

        return torch.from_numpy(totals), backward

    def _few(self, scores: np.ndarray) -> bool:
        """Whether the scalar kernels pay. Each size is compiled apart, so not for small work."""
        return scores.size >= _WORTH_COMPILING and self.size <= _FEW

    @cached_property
    def _small(self) -> tuple:
        """In float64: the start, the steps, their plain shares, their peaks and the end."""
        size = self.size
        step = self.onward.logs.reshape(len(self.end), -1)[:size, :size].astype(float)
        start, end, links = self.start[:size].tolist(), self.end[:size].astype(float), _plain(step)
        return tuple(start), step, *links, end


@kernel
def _compare(
    start: np.ndarray,
    step: np.ndarray,
    end: np.ndarray,
    evidence: np.ndarray,
    lengths: np.ndarray,
    states: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Turn each log partition into the log probability of the item's `states`."""
    for item, path in enumerate(states):
        score = 0.0
        for at in range(lengths[item]):
            score += step[path[at - 1] * len(end) + path[at]] if at else start[path[0]]
            score += evidence[item, at, path[at]]
        score += end[path[lengths[item] - 1]] if lengths[item] else 0
        totals[item] = score - totals[item] if score > -np.inf else score


@kernel
def _count(
    lengths: np.ndarray,
    states: np.ndarray,
    weights: np.ndarray,
    slots: np.ndarray,
    pairs: np.ndarray,
) -> None:
    for item, path in enumerate(states):
        for at in range(lengths[item]):
            slots[item, at, path[at]] += weights[item]
            if at:
                pairs[path[at - 1], path[at]] += weights[item]


class _Links:
    """A table [source, target] as logs, and as plain numbers over each target's largest entry."""

    def __init__(self, table: np.ndarray) -> None:
        plain, peaks = _plain(table)
        self.plain, self.logs = plain, _on_cache_line(table)
        strips = plain.reshape(len(plain), -1, LANES).swapaxes(0, 1)
        self.arrays = self.logs, _on_cache_line(strips), peaks


def _plain(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    peaks = table.max(0)
    unreachable = peaks == -np.inf
    plain = np.exp(table - np.where(unreachable, 0, peaks))
    plain[:, unreachable] = 1  # their peak makes them impossible; a 0 would look like underflow
    return plain, peaks


def _on_cache_line(table: np.ndarray) -> np.ndarray:
    """A flat copy whose vectors do not straddle cache lines; torch aligns what it allocates."""
    return torch.from_numpy(table.ravel()).clone().numpy()


@kernel
def _best(
    start: np.ndarray,
    onward: np.ndarray,
    back: np.ndarray,
    end: np.ndarray,
    evidence: np.ndarray,
    lengths: np.ndarray,
    paths: np.ndarray,
    totals: np.ndarray,
) -> None:
    items, positions, states = evidence.shape
    width, top = len(start), totals.shape[1]
    rows = np.empty(positions * width, evidence.dtype)
    options = np.empty(top * width, evidence.dtype)
    regrets = np.empty((3, top), evidence.dtype)
    parents, choices = np.empty((positions, top), np.int64), np.empty((positions, top), np.int64)
    for item in range(items):
        length, score, alive = lengths[item], 0.0, 1
        for position in range(length):
            row = position * width
            for at in range(0, width, LANES):
                if position:
                    store(rows, row + at, max_plus(rows, row - width, onward, at, states, width))
                else:
                    store(rows, at, load(start, at))
            first = (item * positions + position) * states
            score += add_evidence(rows, row, evidence, first, states, width)
        state = 0
        if length:
            add_rows(options, 0, rows, (length - 1) * width, end, 0, width)
            peak, state = best_option(options, 0, width)
            score += peak
        regrets[0, 0] = 0
        if score == -np.inf:
            alive = 0
        elif top == 1:
            for position in range(length - 1, -1, -1):
                paths[item, 0, position] = state
                if position:
                    add_rows(options, 0, rows, (position - 1) * width, back, state * width, width)
                    state = best_option(options, 0, width)[1]
        else:
            for position in range(length - 1, -1, -1):
                for rank in range(alive if position < length - 1 else 0):
                    following = choices[position + 1, rank] * width
                    add_rows(options, rank * width, rows, position * width, back, following, width)
                alive = extend(options, width, alive, regrets, parents[position], choices[position])
            for rank in range(alive):
                ancestor = rank
                for position in range(length):
                    paths[item, rank, position] = choices[position, ancestor]
                    ancestor = parents[position, ancestor]
        for rank in range(top):
            totals[item, rank] = score + regrets[0, rank] if rank < alive else -np.inf
            for position in range(length if rank < alive else 0, positions):
                paths[item, rank, position] = -1
