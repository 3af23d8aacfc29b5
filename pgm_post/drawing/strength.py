"""How much each edge matters, read from the tables."""

from collections.abc import Hashable, Iterable

import numpy as np

from pgm_post.engine.tables import Factor

_CELLS = 1 << 20


def strengths(factors: Iterable[Factor]) -> dict[tuple[Hashable, Hashable, int], float]:
    """Bits by (source, target, lag): what an axis says about its table's last, given the others.

    That is their conditional mutual information when the table is scaled to sum to one. A table
    that is too large is cut to the first states of each axis.
    """
    bits: dict[tuple[Hashable, Hashable, int], float] = {}
    for factor in factors:
        *sources, (target, target_lag) = factor.scope
        if not sources:
            continue
        shape = [min(size, int(_CELLS ** (1 / len(factor.scope)))) for size in factor.table.shape]
        values = np.asarray(factor.lookup(np.indices(shape, sparse=True)), np.float64)
        if not np.isfinite(values.max()):
            continue
        joint = np.exp(values - values.max())
        joint /= joint.sum()
        for axis, (source, lag) in enumerate(sources):
            shared = _entropy(joint.sum(axis)) + _entropy(joint.sum(-1))
            shared -= _entropy(joint) + _entropy(joint.sum((axis, -1)))
            key = (source, target, abs(lag - target_lag))
            bits[key] = max(bits.get(key, 0.0), shared)
    return bits


def _entropy(probabilities: np.ndarray) -> float:
    positive = probabilities[probabilities > 0]
    return float(-positive @ np.log2(positive))
