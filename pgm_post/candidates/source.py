"""The candidates of a batch of lattices, and the sources that add to them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pgm_post.corpus import Corpus
from pgm_post.engine.tables import Factor
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import Lattice

_COLUMNS = ("item", "start", "end", "text", "score", "state")


@dataclass(frozen=True)
class Candidates:
    """One row per candidate. A reading is a run of rows that covers its item without a gap.

    A row covers positions `start` to `end` (excluded) of `item`. `score` is its log evidence.
    `text` (an array of str objects) is what a reading shows; `state` is its index in the node's
    vocabulary, or -1 to have it looked up from the text. `lengths` has one entry per item.
    """

    lengths: np.ndarray
    item: np.ndarray
    start: np.ndarray
    end: np.ndarray
    text: np.ndarray
    score: np.ndarray
    state: np.ndarray

    def __len__(self) -> int:
        return len(self.item)

    @property
    def position(self) -> np.ndarray:
        """Each row's first position, counted through the whole batch."""
        return (np.cumsum(self.lengths) - self.lengths)[self.item] + self.start

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    def leading(
        self, merit: np.ndarray, keep: int | None = None, beam: float = np.inf
    ) -> np.ndarray:
        """The rows among the `keep` best of their span by `merit`, and within `beam` of it."""
        span = self.position * (self.lengths.max(initial=0) + 1) + self.end
        order = np.lexsort((-merit, span))
        first = np.searchsorted(span[order], span[order])
        good = merit[order] >= merit[order[first]] - beam
        if keep is not None:
            good &= np.arange(len(order)) - first < keep
        return np.sort(order[good])

    def joined(self, other: Self) -> Self:
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _COLUMNS
        }
        return replace(self, **columns)


@dataclass(frozen=True)
class Tables:
    """What a source may know of its model.

    `node` reads the positions, and `offered` gives the recogniser's own candidates, scored.
    """

    node: Any
    vocabulary: Vocabulary
    factors: Sequence[Factor]
    separator: str
    sources: Mapping[str, "Source"]
    offered: Callable[[Sequence[Lattice]], Candidates]


class Source:
    """One way for a node to get candidates, declared by one attribute of that node.

    A subclass is a frozen, stored dataclass. The attribute's value is True or a dict of options.
    """

    @classmethod
    def fit(cls, options: Mapping[str, Any], tables: Tables, corpus: Corpus) -> Self:
        """Learn what training text can teach. An unknown option raises `Error`."""
        raise NotImplementedError

    def inherit(self, old: Self) -> Self:
        """Take over from the source of a retrained model whatever does not depend on the text."""
        return self

    def calibrate(self, labelled: Sequence[Lattice], tables: Tables) -> Self:
        """Learn what a recogniser's lattices, with their truth, can teach."""
        return self

    def apply(self, found: Candidates, lattices: Sequence[Lattice], tables: Tables) -> Candidates:
        """The candidates after this source. No text may stand twice over one span."""
        raise NotImplementedError
