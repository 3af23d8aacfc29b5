"""From a recogniser's scores to log evidence: log P(scores | class), up to a constant."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from pgm_post.evidence.logit import fit_logit
from pgm_post.evidence.raw_scores import Listed
from pgm_post.stored import stored

# Up to this many states, every one is a candidate at every position, and has its own offsets.
SMALL_ALPHABET = 256
# A state that is not listed lies this many nats under the worst listed one, and under the best.
_UNDER_WORST, _UNDER_BEST = 2.0, 9.0
_LOWEST_CONFIDENCE = 0.1
# Nats for a distance twice the best one, before the tail is flattened. The digit and the Chinese
# calibration sets both ask for about this much.
_SHARPNESS, _TAIL = 20.0, 12.0
_FARTHEST = 50.0
_FEW = 400  # labelled positions; on fewer, the usual prior lets a fit do harm


class Calibration(Protocol):
    """What has been learned about one kind of score."""

    @classmethod
    def fit(cls, listed: Listed, kind: str, truth: np.ndarray, by_class: bool) -> Self:
        """`truth` has the code of each position's true label, or -1.

        With `by_class`, the codes are a small closed alphabet, and classes may be told apart.
        """

    def evidence(self, listed: Listed, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """The log evidence of each row, and of each position's unlisted states."""


def evidence(
    listed: Listed, calibrations: Mapping[str, Calibration]
) -> tuple[np.ndarray, np.ndarray]:
    """The log evidence of each row and of each position's unlisted states. The best is at 0."""
    scores, unlisted = np.zeros(len(listed.raw)), np.zeros(len(listed.item))
    filled = listed.total() > 0
    for kind in set(listed.kinds.tolist()):
        if not (positions := listed.is_kind(kind) & filled).any():
            continue
        rows = positions[listed.position]
        part = listed if rows.all() else listed.take(rows)
        own, others = calibrations.get(kind, _UNCALIBRATED).evidence(part, kind)
        peaks = part.largest(own)
        peaks[peaks == -np.inf] = 0
        scores[rows], unlisted[positions] = own - peaks[part.position], (others - peaks)[positions]
    return scores, unlisted


def of_arcs(scores: np.ndarray, kind: str) -> np.ndarray:
    """The log evidence of arcs. Along a path probabilities multiply, and distances add up."""
    if kind == "confidence":
        return np.log(np.clip(scores, _LOWEST_CONFIDENCE, 100) / 100)
    if kind == "probability":
        return np.log(scores, out=np.full_like(scores, -np.inf), where=scores > 0)
    return -scores if kind == "distance" else scores


def uncalibrated(listed: Listed, kind: str) -> np.ndarray:
    """Each row's log odds against the best of its position, taking the scores at their word."""
    if kind == "distance":
        gap = listed.raw + (nearest := listed.largest(-listed.raw))[listed.position]
        # Relative to the best distance, so that the unit does not matter; that may be near 0.
        mean_gap = listed.total(gap) / np.maximum(listed.total(), 1)
        scale = np.maximum(np.abs(nearest), mean_gap) + 1e-300
        return -_TAIL * np.log1p(_SHARPNESS / _TAIL * gap / scale[listed.position])
    logs = of_arcs(listed.raw, kind)
    logs = logs - np.nan_to_num(listed.largest(logs), neginf=0)[listed.position]
    if kind == "probability":  # a printed 0 is a rounded one
        return np.where(listed.raw > 0, logs, _below_all(listed, logs)[listed.position])
    return logs


def _gap(listed: Listed) -> np.ndarray:
    return listed.raw + listed.largest(-listed.raw)[listed.position]


def _below_all(listed: Listed, scores: np.ndarray) -> np.ndarray:
    worst = -listed.largest(np.where(scores > -np.inf, -scores, 0))
    return np.minimum(worst - _UNDER_WORST, -_UNDER_BEST)


@stored("logistic")
@dataclass(frozen=True, eq=False)
class Logistic:
    """P(class | scores) / P(class): a softmax over rising functions of the score.

    `weights` are those of `_features`. For a small alphabet, `offsets[0]` has one for each class,
    and `offsets[1 + c]` adds to them as far as the recogniser believes in class c.
    """

    weights: np.ndarray
    offsets: np.ndarray | None = None
    unit: float = 1.0
    unlisted: float = 0.0

    @classmethod
    def fit(cls, listed: Listed, kind: str, truth: np.ndarray, by_class: bool) -> Self:
        from scipy import sparse

        unit = (float(_gap(listed).mean()) / 5 if kind == "distance" else 0) or 1.0
        features: Any = _features(listed, kind, unit)
        classes, shared = len(listed.texts), features.shape[1]
        prior = np.zeros(classes)
        if by_class:
            # The prior is part of the posterior that is fitted, and no part of the evidence.
            prior = np.log(np.bincount(truth[truth >= 0], minlength=classes) + 1)
            beliefs = sparse.csr_array(_beliefs(listed, features[:, 0]))[listed.position].tocoo()
            cells = (beliefs.row, beliefs.col * classes + listed.code[beliefs.row])
            offsets = sparse.csr_array(
                (beliefs.data, cells), (len(features), (classes + 1) * classes)
            )
            features = sparse.hstack([features, offsets], "csr")
        is_shared = np.arange(features.shape[1]) < shared
        scarcity = max(1, _FEW / max((truth >= 0).sum(), 1))
        fitted = fit_logit(
            features,
            listed.position,
            listed.code == truth[listed.position],
            start=np.pad(_UNCALIBRATED.weights, (0, features.shape[1] - shared)),
            base=prior[listed.code],
            lowest=np.where(is_shared, 0, -np.inf),
            ridge=np.where(is_shared, 1, _repeats(listed)) * scarcity,
        )
        learned = cls(
            fitted[:shared], fitted[shared:].reshape(-1, classes) if by_class else None, unit
        )
        return replace(learned, unlisted=learned._shift_of_unlisted(listed, kind, truth))

    def evidence(self, listed: Listed, kind: str) -> tuple[np.ndarray, np.ndarray]:
        if self is _UNCALIBRATED:
            scores = uncalibrated(listed, kind)
            return scores, _below_all(listed, scores)
        features = _features(listed, kind, self.unit)
        scores = np.where(listed.raw > -np.inf, features @ self.weights, -np.inf)
        unlisted = _below_all(listed, scores) + self.unlisted
        if self.offsets is not None:
            offsets = np.pad(self.offsets, (0, len(listed.texts) - listed.classes))
            scores += (_beliefs(listed, features[:, 0]) @ offsets)[listed.position, listed.code]
        return scores, unlisted

    def _shift_of_unlisted(self, listed: Listed, kind: str, truth: np.ndarray) -> float:
        """Make the truth as likely to be unlisted as it was seen to be."""
        scores, unlisted = self.evidence(listed, kind)
        known = (truth >= 0) & (listed.total() > 0)
        missed = known & (listed.total(listed.code == truth[listed.position]) == 0)
        odds = (
            (len(listed.texts) - listed.total())
            * np.exp(unlisted)
            / (listed.total(np.exp(scores)) + 1e-300)
        )
        return float(np.log((missed.sum() + 1) / (odds[known].sum() + 1)))


def _features(listed: Listed, kind: str, unit: float) -> np.ndarray:
    """The uncalibrated log odds, the same with a flat tail, and the plain gap in distance."""
    odds = np.maximum(uncalibrated(listed, kind), -_FARTHEST)
    gap = _gap(listed) / unit if kind == "distance" else np.zeros_like(odds)
    return np.stack([odds, -np.log1p(-odds), -gap], axis=1)


def _beliefs(listed: Listed, odds: np.ndarray) -> np.ndarray:
    """For each position a 1, then twice each class's softened probability, unless it is slight."""
    softened = np.exp(odds / 2)
    shares = softened / listed.total(softened)[listed.position]
    beliefs = np.zeros((len(listed.item), 1 + len(listed.texts)))
    beliefs[:, 0] = 1
    beliefs[listed.position, 1 + listed.code] = np.where(shares > 0.02, 2 * shares, 0)
    return beliefs


def _repeats(listed: Listed) -> float:
    """How often a position's scores recur, at most ten: an image seen again is no new evidence."""
    fingerprints = listed.total(listed.raw * np.sqrt(2 + listed.code))[listed.total() > 0]
    return min(10, len(fingerprints) / len(np.unique(fingerprints)))


_UNCALIBRATED = Logistic(np.array([1.0, 0, 0]))
