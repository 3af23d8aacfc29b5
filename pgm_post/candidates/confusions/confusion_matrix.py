"""Which labels a recogniser offers when it is shown each label. Sparse, so any alphabet will do."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any, Self

import numpy as np

from pgm_post.candidates.confusions.ranked_lists import Lists
from pgm_post.stored import stored

DEPTH = 15  # how many candidates of a list the matrix counts
_SAMPLE = 6000
_FOLDS = 5


def rank_weights(depth: int) -> np.ndarray:
    """How much each rank of a list says about the truth. Their squares sum to 1."""
    weights = np.log((depth + 3) / np.arange(1, depth + 1))
    return (weights / np.linalg.norm(weights)).astype(np.float32)


@stored("confusions")
@dataclass(frozen=True, eq=False)
class Confusions:
    """A square CSR matrix over `labels`: how strongly the column is offered when the row is true.

    Every one of a list's first `DEPTH` candidates counts, by its rank. First choices alone would
    leave most rows empty unless each label came with hundreds of samples.
    """

    labels: tuple[str, ...]
    starts: np.ndarray
    offered: np.ndarray
    strength: np.ndarray

    @classmethod
    def count(cls, labels: tuple[str, ...], lists: Lists, truth: np.ndarray) -> Self:
        from scipy.sparse import csr_array

        rows = np.flatnonzero(lists.rank < DEPTH)
        shown = truth[lists.owner[rows]]
        values = rank_weights(DEPTH)[lists.rank[rows]] / np.bincount(truth)[shown]
        matrix = csr_array((values, (shown, lists.label[rows])), (len(labels), len(labels)))
        starts, offered = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        return cls(labels, starts, offered, matrix.data.astype(np.float32))

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {label: number for number, label in enumerate(self.labels)}

    @cached_property
    def texts(self) -> np.ndarray:
        return np.array(self.labels, object)

    @cached_property
    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.strength, self.offered, self.starts), (len(self.labels),) * 2)

    @cached_property
    def likelihoods(self) -> Any:
        """CSR [offered, true]: the probability of the offer, given the truth."""
        totals = np.maximum(self.matrix.sum(axis=1), 1e-30)
        return (self.matrix / totals[:, None]).T.tocsr().astype(np.float32)

    def index(self, texts: Iterable[str]) -> np.ndarray:
        """The number of each text, or -1."""
        return np.fromiter(map(self.numbers.get, texts, repeat(-1)), np.int64)

    def similar(self, offered: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The other labels that each may be a mistake for: (index into `offered`, label, log P)."""
        cells = self.likelihoods[offered].tocoo()
        other = cells.col != offered[cells.row]
        return cells.row[other], cells.col[other], np.log(cells.data[other])


@dataclass(frozen=True)
class Fold:
    """Lists with their truth, and a matrix that was counted without them."""

    lists: Lists
    truth: np.ndarray
    confusions: Confusions


def held_out(labels: tuple[str, ...], lists: Lists, truth: np.ndarray) -> list[Fold]:
    """A sample of the lists, in folds. Long lists are preferred: they are what gets decoded.

    Lists are dealt by a hash of their content, so the order of the data has no effect, and in
    pairs, so that a file given twice cannot vouch for itself.
    """
    cells = (lists.label * 131 + lists.rank + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    cells ^= np.asarray(lists.reported, np.float32).view(np.uint32)
    cells = (cells ^ cells >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = np.add.reduceat(cells, lists.starts)
    long = lists.sizes > DEPTH
    eligible = np.flatnonzero(long) if long.sum() >= _SAMPLE / 6 else np.arange(len(lists))
    sample = eligible[np.lexsort((truth[eligible], keys[eligible]))[:_SAMPLE]]
    fold = np.full(len(lists), -1)
    fold[sample] = np.arange(len(sample)) // 2 % _FOLDS
    folds = []
    for number in range(_FOLDS):
        held, rest = np.flatnonzero(fold == number), np.flatnonzero(fold != number)
        if len(held):
            confusions = Confusions.count(labels, lists.take(rest), truth[rest])
            folds.append(Fold(lists.take(held), truth[held], confusions))
    return folds
