"""Candidate lists as flat arrays of label numbers, best first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pgm_post.candidates.source import Candidates
from pgm_post.engine.jit import kernel
from pgm_post.lattice import Lattice

_BLOCK_CELLS = 1 << 17
_FARTHEST = 100.0  # nats; a regression cannot take minus infinity


@dataclass(frozen=True)
class Lists:
    """Candidate lists end to end, each best first. A `label` is a number below `alphabet`.

    `score` is log evidence less that of the list's best. `reported` is the recogniser's own.
    """

    sizes: np.ndarray
    label: np.ndarray
    score: np.ndarray
    reported: np.ndarray
    alphabet: int

    @classmethod
    def of(
        cls, found: Candidates, label: np.ndarray, alphabet: int, lattices: Sequence[Lattice]
    ) -> tuple[Self, np.ndarray]:
        """From rows sorted by position. Also returns the row of each list's best candidate.

        The reported scores are looked up only if the `lattices` are given.
        """
        starts = np.flatnonzero(np.diff(found.position, prepend=-1))
        sizes = np.diff(starts, append=len(found))
        score = np.maximum(found.score, -_FARTHEST)
        order = _best_first(score, starts, sizes)
        score = score[order] - score[order[starts]].repeat(sizes)
        reported = _reported(found.take(order), starts, lattices) if lattices else score
        return cls(sizes, label[order], score, reported, alphabet), order[starts]

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def owner(self) -> np.ndarray:
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def rank(self) -> np.ndarray:
        return np.arange(len(self.label)) - self.starts[self.owner]

    @property
    def worst(self) -> np.ndarray:
        return self.score[self.starts + self.sizes - 1]

    @classmethod
    def joined(cls, parts: Sequence["Lists"]) -> Self:
        columns = zip(*((p.sizes, p.label, p.score, p.reported) for p in parts), strict=True)
        sizes, label, score, reported = map(np.concatenate, columns)
        return cls(sizes, label, score, reported, parts[0].alphabet)

    def take(self, chosen: np.ndarray) -> "Lists":
        sizes = self.sizes[chosen]
        shifts = self.starts[chosen] - (np.cumsum(sizes) - sizes)
        rows = np.repeat(shifts, sizes) + np.arange(sizes.sum())
        return Lists(sizes, self.label[rows], self.score[rows], self.reported[rows], self.alphabet)

    def blocks(self) -> Iterator[np.ndarray]:
        """Runs of lists so short that an array [list, label] fits the cache."""
        step = max(_BLOCK_CELLS // self.alphabet, 1)
        for start in range(0, len(self), step):
            yield np.arange(start, min(start + step, len(self)))

    def spread(self, matrix: Any, weights: np.ndarray) -> np.ndarray:
        """[list, label]: the sum of `weights[rank]` times each candidate's row of a CSR matrix."""
        totals = np.zeros((len(self), self.alphabet), np.float32)
        rows = np.flatnonzero((self.rank < len(weights)) & (self.label < matrix.shape[0]))
        terms = self.owner[rows], self.label[rows], weights[self.rank[rows]].astype(np.float32)
        _add_rows(totals, *terms, matrix.indptr, matrix.indices, matrix.data)
        return totals


def leading_cells(merit: np.ndarray, keep: int, beam: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of each row's `keep` highest cells within `beam` of its highest."""
    lowest = np.maximum(merit.max(axis=1) - beam, np.finfo(merit.dtype).min)
    row, column = np.divmod(np.flatnonzero(merit >= lowest[:, None]), merit.shape[1])
    sizes = np.bincount(row, minlength=len(merit))
    starts = np.cumsum(sizes) - sizes
    order = _best_first(merit[row, column].astype(np.float64), starts, sizes)
    kept = order[np.arange(len(row)) - starts[row] < keep]
    return row[kept], column[kept]


def _reported(found: Candidates, starts: np.ndarray, lattices: Sequence[Lattice]) -> np.ndarray:
    """A state that was not listed, or was ruled out, is reported like the last one that was not."""
    reported: list[float] = []
    for row, texts in zip(starts.tolist(), np.split(found.text, starts[1:]), strict=True):
        position = lattices[found.item[row]].positions[found.start[row]]
        given = {str(text): score for text, score in position}
        reported += [given.get(text, np.nan) for text in texts]
    values = np.array(reported, np.float64)
    usable = np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))
    return np.nan_to_num(values[usable], neginf=0)


@kernel
def _best_first(score: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The order that sorts each run by itself. Ties keep their order."""
    order = np.empty(len(score), np.int64)
    for run, start in enumerate(starts):
        end = start + sizes[run]
        order[start:end] = start + np.argsort(-score[start:end], kind="mergesort")
    return order


@kernel
def _add_rows(
    totals: np.ndarray,
    owners: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    for term, row in enumerate(rows):
        total, weight = totals[owners[term]], weights[term]
        for cell in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total[np.uint32(columns[cell])] += weight * values[cell]
