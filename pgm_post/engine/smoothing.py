"""Smoothed conditional tables from weighted counts.

Every method here has the form  P(x | context) = own(context, x) + spare(context) P(x | shorter),
so each only says how much of a count it keeps.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pgm_post.engine.tables import BackoffTable, DenseTable, SparseTable, Table, pack, unpack

# (count of each cell, its context's number, its probability one order down) -> the counts kept
Method = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

DRIFT = 0.001
_DENSE_CONTEXTS = 1 << 18


def fit_conditional(
    rows: np.ndarray,
    weights: np.ndarray,
    shape: Sequence[int],
    smoothing: str,
    lower: Table | None = None,
) -> Table:
    """log P(last column | other columns) from `rows` [n, axes]; the first column is dropped first.

    `lower`, over the last axes of `shape`, replaces the lower orders that would be counted here.
    """
    shape = tuple(map(int, shape))
    if lower is not None and len(lower.shape) == len(shape):
        return lower
    keys, counts = summed((rows, weights), shape)
    keys, counts = keys[counts > 0], counts[counts > 0]
    cells = np.stack(unpack(keys, shape), axis=1)

    if len(shape) == 1:
        contexts = context = np.zeros(len(keys), np.int64)
        below = np.full(len(keys), 1 / shape[0])
    else:
        contexts, context = by_history(keys, shape)
        # Kneser-Ney's lower orders count the contexts that a state follows, not its occurrences.
        passed_down = np.minimum(counts, 1) if smoothing == "kneser-ney" else counts
        lower = fit_conditional(cells[:, 1:], passed_down, shape[1:], smoothing, lower)
        below = np.exp(lower.lookup(tuple(cells[:, 1:].T)).astype(np.float64))

    totals = np.bincount(context, counts)
    own = METHODS[smoothing](counts, context, below) / totals[context]
    spare = np.maximum(1 - np.bincount(context, own), 1e-12)
    seen = np.log(own + spare[context] * below).astype(np.float32)
    if lower is None:
        values = np.full(shape, np.log(spare.prod() / shape[0]), np.float32)
        values[keys] = seen
        return DenseTable(values)
    backoff = by_context(shape[:-1], contexts, np.log(spare).astype(np.float32))
    return BackoffTable(SparseTable(shape, keys, seen, math.nan), backoff, lower)


def summed(
    counts: tuple[np.ndarray, np.ndarray], shape: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The sorted keys of the distinct rows, and the total weight of each."""
    rows, weights = counts
    keys, cell = np.unique(pack(list(rows.T), shape), return_inverse=True)
    return keys, np.bincount(cell, weights, len(keys))


def by_history(keys: np.ndarray, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys of some cells without their last axis, and each cell's number there."""
    return np.unique(pack(unpack(keys, shape)[:-1], shape[:-1]), return_inverse=True)


def drifted(counts: np.ndarray, drift: float) -> np.ndarray:
    """log P(last axis | other axes) in a whole list, mixed with `drift` of the uniform."""
    shares = (1 - drift) * counts / (counts.sum() or 1) + drift / counts.size
    return normalised(shares + ~shares.any(-1, keepdims=True))


def normalised(shares: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(shares / shares.sum(-1, keepdims=True))


def by_context(shape: tuple[int, ...], contexts: np.ndarray, values: np.ndarray) -> Table:
    if math.prod(shape) > _DENSE_CONTEXTS:
        return SparseTable(shape, contexts, values)
    dense = np.zeros(shape, np.float32)
    dense.flat[contexts] = values
    return DenseTable(dense)


def _witten_bell(counts: np.ndarray, context: np.ndarray, below: np.ndarray) -> np.ndarray:
    totals, kinds = np.bincount(context, counts), np.bincount(context, np.minimum(counts, 1))
    return counts * (totals / (totals + kinds))[context]


def _kneser_ney(counts: np.ndarray, context: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Chen and Goodman's three discounts, for counts of one, two, and three or more."""
    rounded = np.clip(np.ceil(counts), 1, 5).astype(int)
    times = np.bincount(rounded, minlength=6)[1:5]
    discounts = np.full(3, 0.75)
    if times.all():
        ratio = times[0] / (times[0] + 2 * times[1])
        count = np.arange(1, 4)
        estimate = count - (count + 1) * ratio * times[1:] / times[:-1]
        discounts = np.clip(estimate, 0.1, count - 0.05)
    step = np.minimum(rounded, 3)
    return counts * (1 - discounts[step - 1] / np.maximum(counts, step))


def _interpolated(counts: np.ndarray, context: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Jelinek-Mercer. The mixing weights best predict each observation, held out in turn.

    Contexts seen about equally often (within a factor of four) share a weight.
    """
    totals = np.bincount(context, counts)[context]
    held_out = np.minimum(counts, 1)
    rest = totals - held_out
    predicted = np.divide(counts - held_out, rest, out=np.zeros_like(rest), where=rest > 1e-9)
    group = (np.log2(np.maximum(totals, 1)) // 2).astype(int)
    # A context seen once predicts nothing about itself, so it gets no vote.
    votes = np.where(rest > 1e-9, counts, 0)
    low = 1 / (np.bincount(group, votes) + 2)  # neither side is ever ruled out
    high = 1 - low
    for _ in range(24):  # The held-out likelihood is concave, so bisect on its slope.
        trust = (low + high) / 2
        mixed = below + trust[group] * (predicted - below)
        rising = np.bincount(group, votes * (predicted - below) / mixed) > 0
        low, high = np.where(rising, trust, low), np.where(rising, high, trust)
    return counts * trust[group]


METHODS: dict[str, Method] = {
    "interpolated": _interpolated,
    "witten-bell": _witten_bell,
    "kneser-ney": _kneser_ney,
}
