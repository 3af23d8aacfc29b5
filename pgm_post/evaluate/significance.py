"""Intervals and paired tests. The record is the sampling unit: errors within one go together."""

from collections.abc import Sequence
from itertools import combinations
from math import erfc, sqrt
from typing import Any

import numpy as np

_Z = 1.959963984540054
_EXACT_UP_TO = 10_000


def interval(errors: np.ndarray, counts: np.ndarray, repeats: Any = 1) -> tuple[float, float]:
    """A 95% interval for accuracy, from each record's errors among its `counts` items.

    Wilson's, at the sample size that independent items would need to vary as the records do. Few
    records tell that poorly, so the variance is the jackknife's, and the size shrinks by Student's
    t (Korn and Graubard 1998). `repeats` says how many records each entry stands for.
    """
    from scipy.special import stdtrit

    repeats = repeats * ((counts > 0) | (errors > 0))
    total, records = (repeats * counts).sum(), repeats.sum()
    rate = min(1.0, (repeats * errors).sum() / total)
    # The worst case, that each record is all right or all wrong. Long records count for more.
    size = total**2 / (repeats * counts.astype(float) ** 2).sum()
    if counts.max() < total and 0 < rate < 1:
        shifts = (errors - rate * counts) / (total - counts)
        variance = (repeats * shifts**2).sum() * (records - 1) / records
        if variance > 1e-18:  # Records that all fare alike say nothing of how errors cluster.
            shrink = (_Z / stdtrit(max(size - 1, 1), 0.975)) ** 2
            size = max(size, min(total, rate * (1 - rate) / variance) * shrink)
    centre = 1 - rate + _Z**2 / (2 * size)
    spread = _Z * sqrt(rate * (1 - rate) / size + _Z**2 / (4 * size**2))
    low, high = np.clip(np.array([centre - spread, centre + spread]) / (1 + _Z**2 / size), 0, 1)
    return float(min(low, 1 - rate)), float(max(high, 1 - rate))


def paired_test(differences: np.ndarray) -> float:
    """The two-sided p-value of whole-number differences, if each is as likely to have either sign.

    This is the permutation test, and McNemar's exact test where no difference exceeds 1. The sum's
    distribution is worked out in full, or taken as normal once that would be slow.
    """
    from scipy.stats import binom

    sizes, observed = abs(differences[differences != 0]), abs(int(differences.sum()))
    if observed == 0:
        return 1.0
    if sizes.sum() > _EXACT_UP_TO:
        return erfc(observed / sqrt(2 * (sizes.astype(float) ** 2).sum()))
    chances = np.ones(1)  # of each sum of the sizes that come out negative
    for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
        group = np.zeros(size * count + 1)
        group[::size] = binom.pmf(np.arange(count + 1), count, 0.5)
        chances = np.convolve(chances, group)
    return min(1.0, 2 * float(chances[: (sizes.sum() - observed) // 2 + 1].sum()))


def holm(p_values: Sequence[float]) -> np.ndarray:
    """P-values adjusted so that the chance of any false finding among them keeps its level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.maximum.accumulate(scaled).clip(max=1)
    return adjusted


def against_first(errors: Sequence[np.ndarray]) -> list[float]:
    """The adjusted p-value of each row of errors against the first, whose own is 1.

    The first row is the winner on the same records, so any pair could have been tested: the
    correction counts them all.
    """
    adjusted = holm([paired_test(a - b) for a, b in combinations(errors, 2)])
    return [1.0, *adjusted[: len(errors) - 1].tolist()]
