"""Evidence from score densities, P(score | class): the emissions of a hidden Markov model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pgm_post.errors import Error
from pgm_post.evidence.raw_scores import Listed
from pgm_post.evidence.scores import uncalibrated
from pgm_post.late_imports import import_pomegranate
from pgm_post.stored import stored

# A margin is asinh(log odds / _NATS), which gives the Gaussians heavy tails.
_NATS = 12.0
_GRID = np.linspace(-2.5, 2.5, 201)
_MIDDLE = len(_GRID) // 2
_FEWEST = 20
_MOST = 20_000
# A class's densities lean on those of all classes as if on this many margins of its own.
_POOLED = 100
_NARROWEST = 0.02


@stored("densities")
@dataclass(frozen=True, eq=False)
class Densities:
    """log P(margin | class) - log P(margin), where a margin is a score's lead over its best rival.

    `tables` holds it along `_GRID`, for each class or once for all. `unlisted` is the most that a
    state gets where it is not listed.
    """

    tables: np.ndarray
    unlisted: float

    @classmethod
    def fit(cls, listed: Listed, kind: str, truth: np.ndarray, by_class: bool) -> Self:
        margins, right = _margins(listed, kind), listed.code == truth[listed.position]
        usable = (listed.total() > 1)[listed.position] & (listed.raw > -np.inf)
        sides = usable & right, usable & ~right
        if (count := min(side.sum() for side in sides)) < _FEWEST:
            raise Error(
                f"score densities need {_FEWEST} positions that list the truth and another "
                f"candidate, and the {kind} lattices have {count}; use the logistic method"
            )
        pooled = [_density(margins[side]) for side in sides]
        classes = len(listed.texts)
        groups = [listed.code == code for code in range(classes)] if by_class else [usable]
        tables = [
            _log_posterior([margins[side & group] for side in sides], pooled) for group in groups
        ]
        seen = np.bincount(truth[truth >= 0], minlength=classes) + 1
        priors = seen / seen.sum() if by_class else np.full(1, 1 / classes)

        filled = listed.total() > 0
        missed = (filled & (listed.total(right) == 0)).sum()
        spare = np.maximum(classes - listed.total()[filled], 1).sum()
        unlisted = np.log((missed + 1) / (spare + 1) * classes)
        return cls(np.array(tables) - np.log(priors)[:, None], float(unlisted))

    def evidence(self, listed: Listed, kind: str) -> tuple[np.ndarray, np.ndarray]:
        place = np.interp(_margins(listed, kind), _GRID, np.arange(len(_GRID)))
        below = np.minimum(place.astype(int), len(_GRID) - 2)
        row = listed.code if len(self.tables) > 1 else 0
        # A label that is nothing, or several states, counts as an average state.
        tables = np.vstack([self.tables, self.tables.mean(0)])
        row = np.minimum(row, len(self.tables))
        low, high = tables[row, below], tables[row, below + 1]
        scores = low + (place - below) * (high - low)
        worst = -listed.largest(-scores)
        scores[listed.raw == -np.inf] = -np.inf
        return scores, np.minimum(worst, self.unlisted)


def _margins(listed: Listed, kind: str) -> np.ndarray:
    odds = np.maximum(uncalibrated(listed, kind) / _NATS, -np.sinh(_GRID[-1]))
    best = odds == 0
    runner_up = np.where(listed.total(best) > 1, 0, listed.largest(np.where(best, -np.inf, odds)))
    return np.arcsinh(np.where(best, -runner_up[listed.position], odds)).clip(max=_GRID[-1])


def _log_posterior(margins: list[np.ndarray], pooled: list[np.ndarray]) -> np.ndarray:
    """log P(right | margin) along the grid, from the margins of right and of wrong candidates."""
    masses = []
    for sample, shared in zip(margins, pooled, strict=True):
        count, density = len(sample), shared
        if count >= _FEWEST:
            density = (count * _density(sample) + _POOLED * shared) / (count + _POOLED)
        masses.append((count + 1) * density)
    posterior = np.log(masses[0] / (masses[0] + masses[1]))
    # Where data is thin the tails can cross again, but a better score must never count for less.
    posterior[_MIDDLE:] = np.maximum.accumulate(posterior[_MIDDLE:])
    posterior[_MIDDLE::-1] = np.minimum.accumulate(posterior[_MIDDLE::-1])
    return posterior


def _density(sample: np.ndarray) -> np.ndarray:
    """A mixture of two Gaussians, fitted to `sample` and read along the grid."""
    import torch

    normal = import_pomegranate("distributions").Normal
    mixture = import_pomegranate("gmm").GeneralMixtureModel
    sample = np.sort(sample)[:: 1 + len(sample) // _MOST]
    # pomegranate breaks on constant data, so each value is spread a little to either side.
    spread = torch.from_numpy(np.concatenate([sample - _NARROWEST, sample + _NARROWEST]))[:, None]
    mean, variance = spread.mean(0), spread.var(0)
    parts = [normal(mean.clone(), share * variance, covariance_type="diag") for share in (0.5, 2)]
    fitted = mixture(
        parts, priors=torch.full((2,), 0.5).double(), max_iter=30, tol=1e-3 * len(sample)
    ).fit(spread)
    logs = fitted.log_probability(torch.from_numpy(_GRID)[:, None]).numpy()
    return np.exp(logs.clip(min=-100))
