"""Collocations: pairs of words that stand together, at a steady distance, more than chance says."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from pgm_post.engine.smoothing import summed
from pgm_post.engine.tables import SparseTable
from pgm_post.errors import Error, did_you_mean
from pgm_post.learn.counts import Text

_WINDOW = 5


@dataclass(frozen=True)
class Trigger:
    """What makes a pair a collocation: the options of a `trigger` edge.

    A pair is seen `count` times or more at its lag, and the standard deviation of its separation
    is at most `spread`. Its mutual information is at least `information` nats, or else one word
    predicts the other with a probability of at least `one_sided` ("offended by").
    """

    count: float = 3
    spread: float = 1.5
    information: float = 1.5
    one_sided: float = 0.15

    @classmethod
    def of(cls, options: Mapping[str, Any] | bool, place: str) -> Self:
        given = {} if isinstance(options, bool) else options
        names = [field.name for field in fields(cls)]
        for name, value in given.items():
            if name not in names:
                raise Error(
                    f"{place}: unknown trigger option {name!r}; {did_you_mean(name, names)}"
                )
            if not isinstance(value, int | float) or not value >= 0:
                raise Error(f"{place}: trigger option {name!r} must be a number, 0 or more")
        return cls(**given)


@dataclass(frozen=True)
class Pairs:
    """Every pair within the window, by flat index, with its count at each separation from 0 up."""

    shape: tuple[int, ...]
    keys: np.ndarray
    counts: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.counts @ np.arange(self.counts.shape[1]) / self.counts.sum(axis=1)

    @property
    def variance(self) -> np.ndarray:
        squares = self.counts @ np.arange(self.counts.shape[1]) ** 2 / self.counts.sum(axis=1)
        return np.maximum(squares - self.mean**2, 0)


def count_pairs(text: Text, source: Hashable, target: Hashable, window: int) -> Pairs:
    shape = text.shape(((source, 0), (target, 0)))
    found = []
    for lag in range(source == target, window + 1):
        rows = text.windows(((source, lag), (target, 0)), text.states)
        inside = ((rows >= 0) & (rows < np.array(shape) - 1)).all(axis=1) & (text.weight > 0)
        found.append((lag, *summed((rows[inside], text.weight[inside]), shape)))
    keys = np.unique(np.concatenate([keys for _, keys, _ in found]))
    counts = np.zeros((len(keys), window + 1), np.float32)
    for lag, pairs, weights in found:
        counts[np.searchsorted(keys, pairs), lag] = weights
    return Pairs(shape, keys, counts)


def fit_collocations(
    text: Text, source: Hashable, target: Hashable, lags: Sequence[int], trigger: Trigger
) -> list[SparseTable]:
    """For each lag, the mutual information of its collocations, and 0 for all other pairs."""
    pairs = count_pairs(text, source, target, max(_WINDOW, *lags))
    first, second = np.unravel_index(pairs.keys, pairs.shape)
    steady = pairs.variance <= trigger.spread**2
    tables = []
    for lag in lags:
        count = pairs.counts[:, lag].astype(np.float64)
        chosen = np.flatnonzero(steady & (count >= trigger.count) & (count > 0))
        before, after = (np.bincount(word, count)[word[chosen]] for word in (first, second))
        # Discounting keeps chance meetings of rare words from looking strong.
        kept = count[chosen] - 0.75 * np.minimum(count[chosen], 1)
        information = np.log(kept * count.sum() / (before * after))
        predicts = kept / np.minimum(before, after) >= trigger.one_sided
        strong = (information >= trigger.information) | (predicts & (information > 0))
        values = information[strong].astype(np.float32)
        tables.append(SparseTable(pairs.shape, pairs.keys[chosen[strong]], values))
    return tables
