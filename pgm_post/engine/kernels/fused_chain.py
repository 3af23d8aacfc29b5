"""A chain, one item at a time, with a vector of target states in each register."""

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.jit import in_threads, kernel
from pgm_post.engine.kernels.chain_sums import sums
from pgm_post.engine.kernels.k_best import best_option, extend
from pgm_post.engine.kernels.narrow_chain import MOST_STATES, best_across
from pgm_post.engine.kernels.rows import add_evidence, add_rows, max_plus
from pgm_post.engine.kernels.simd import (
    LANES,
    load,
    store,
)
from pgm_post.engine.semirings import Best


class FusedChain:
    """Tables are padded to whole vectors with impossible states, and flattened."""

    def __init__(self, start: Tensor, step: Tensor, end: Tensor) -> None:
        spare = -len(start) % LANES
        self.start, padded, self.end = (
            np.pad(table.numpy(force=True), (0, spare), constant_values=-np.inf)
            for table in (start, step, end)
        )
        self.onward, self.back = _Links(padded), _Links(padded.T)

    def best(self, evidence: Tensor, lengths: Tensor, top: int) -> Best:
        scores, counts = evidence.contiguous().numpy(force=True), lengths.contiguous().numpy()
        paths = np.empty((len(scores), top, scores.shape[1]), np.int64)
        totals = np.empty((len(scores), top), scores.dtype)
        search, tables = _best, [self.start, self.onward.logs, self.back.logs, self.end]
        if top == 1 and scores.shape[2] <= MOST_STATES and len(scores) >= LANES:
            search, tables = best_across, [self.start, self.back.logs, self.end]

        def run(first: int, last: int) -> None:
            share = slice(first, last)
            search(*tables, scores[share], counts[share], paths[share], totals[share])

        in_threads(run, len(scores), scores.size * len(self.end), torch.get_num_threads())
        return Best(torch.from_numpy(paths), torch.from_numpy(totals))

    def sums(self, evidence: Tensor, lengths: Tensor, marginals: bool) -> tuple[Tensor, Tensor]:
        """The log partitions and, if asked for, the marginals."""
        scores, counts = evidence.contiguous().numpy(force=True), lengths.contiguous().numpy()
        totals = np.empty(len(scores), scores.dtype)
        shares = np.zeros(scores.shape if marginals else (len(scores), 0, 0), scores.dtype)
        tables = self.start, self.onward.arrays, self.back.arrays, self.end

        def run(first: int, last: int) -> None:
            share = slice(first, last)
            sums(*tables, scores[share], counts[share], totals[share], shares[share])

        in_threads(run, len(scores), scores.size * len(self.end), torch.get_num_threads())
        return torch.from_numpy(totals), torch.from_numpy(shares)


class _Links:
    """A table [source, target] as logs, and as plain numbers over each target's largest entry."""

    def __init__(self, table: np.ndarray) -> None:
        peaks = table.max(0)
        unreachable = peaks == -np.inf
        plain = np.exp(table - np.where(unreachable, 0, peaks))
        plain[:, unreachable] = 1  # their peak makes them impossible; a 0 would look like underflow
        self.logs = _on_cache_line(table)
        strips = plain.reshape(len(plain), -1, LANES).swapaxes(0, 1)
        self.arrays = self.logs, _on_cache_line(strips), peaks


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
