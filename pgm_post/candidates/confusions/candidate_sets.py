"""The candidate sets of Li, Tan, Ding and Liu (2004), with their logistic confidences."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pgm_post.candidates.confusions.confusion_matrix import DEPTH, Confusions, Fold
from pgm_post.candidates.confusions.ranked_lists import Lists
from pgm_post.evidence.logit import fit_logit
from pgm_post.stored import stored

SETS = ("original", "similar", "expanded", "combined")

_CORE = 10  # the originals that the similar and expanded sets start from
_EXPANDED = 100
_UNSEEN = 3e-4  # P(offered | true) where the matrix has no entry


@stored("confidences")
@dataclass(frozen=True, eq=False)
class Confidences:
    """Logistic regressions from a list's scores to P(the candidate at this rank is right).

    The first candidate's reads the first three scores; any other's, the first score and its own.
    Ranks 2, 3 to 4, 5 to 8 and so on each share a row of `weights`: late ranks are seldom right.
    """

    centre: float
    scale: float
    weights: np.ndarray

    @classmethod
    def fit(cls, lists: Lists, truth: np.ndarray) -> Self:
        blank = cls(
            float(lists.reported.mean()), float(lists.reported.std()) / 3 or 1.0, np.zeros(0)
        )
        features, band = blank._features(lists), _band(lists.rank)
        right = lists.label == truth[lists.owner]
        weights = [_regress(features[band == n], right[band == n]) for n in range(band.max() + 1)]
        return cls(blank.centre, blank.scale, np.array(weights, np.float32))

    def of(self, lists: Lists) -> np.ndarray:
        """The log confidence of each candidate."""
        weights = self.weights[np.minimum(_band(lists.rank), len(self.weights) - 1)]
        return -np.logaddexp(0, -(self._features(lists) * weights).sum(axis=1))

    def _features(self, lists: Lists) -> np.ndarray:
        scores = (lists.reported - self.centre) / self.scale
        start, last = lists.starts[lists.owner], (lists.sizes - 1)[lists.owner]
        rival = scores[start + np.minimum(np.maximum(lists.rank, 1), last)]
        third = np.where(lists.rank == 0, scores[start + np.minimum(2, last)], 0)
        return np.stack([np.ones_like(scores), scores[start], rival, third], 1)


@stored("candidate-sets")
@dataclass(frozen=True, eq=False)
class CandidateSets:
    """Builds the one of `SETS` that is named, with `size` candidates."""

    confusions: Confusions
    name: str
    size: int
    originals: Confidences
    expansions: Confidences

    @classmethod
    def fit(cls, confusions: Confusions, folds: Sequence[Fold], name: str, size: int) -> Self:
        truth = np.concatenate([fold.truth for fold in folds])
        originals = Lists.joined([fold.lists for fold in folds])
        expansions = []
        for fold in folds:
            gains = _gains(fold.confusions)
            expansions += [_expanded(fold.lists.take(b), gains) for b in fold.lists.blocks()]
        fitted = (Confidences.fit(lists, truth) for lists in (originals, Lists.joined(expansions)))
        return cls(confusions, name, size, *fitted)

    def scores(self, lists: Lists) -> np.ndarray:
        """[list, label] log confidence; minus infinity outside the set."""
        scores = np.full((len(lists), lists.alphabet), -np.inf, np.float32)
        own = self.originals.of(lists)
        core = {"original": self.size, "combined": lists.alphabet}.get(self.name, _CORE)
        kept = lists.rank < core
        scores[lists.owner[kept], lists.label[kept]] = own[kept]
        if self.name == "similar":
            rows = np.flatnonzero(kept & (lists.label < len(self.confusions.labels)))
            labels = self._nearest[lists.label[rows]]
            last = lists.starts + np.minimum(lists.sizes, _CORE) - 1
            owners = lists.owner[rows, None]
            np.maximum.at(scores, (owners, labels), own[last][owners])
        elif self.name != "original":
            more = self.expanded(lists)
            kept = more.rank < (_EXPANDED if self.name == "combined" else self.size - _CORE)
            cells = more.owner[kept], more.label[kept]
            scores[cells] = np.maximum(scores[cells], self.expansions.of(more)[kept])
        return scores

    def expanded(self, lists: Lists) -> Lists:
        return _expanded(lists, self._gains)

    @cached_property
    def _gains(self) -> Any:
        return _gains(self.confusions)

    @cached_property
    def _nearest(self) -> np.ndarray:
        """[label, n]: the labels most often mistaken for each, padded with the label itself."""
        labels = np.arange(len(self.confusions.labels))
        count = max(self.size - _CORE, 0) // _CORE
        offered, similar, log_probability = self.confusions.similar(labels)
        order = np.lexsort((-log_probability, offered))
        offered, similar = offered[order], similar[order]
        rank = np.arange(len(offered)) - np.searchsorted(offered, offered)
        nearest = np.repeat(labels[:, None], count, axis=1)
        nearest[offered[rank < count], rank[rank < count]] = similar[rank < count]
        return nearest


def _regress(features: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A logistic regression is a choice between the candidate and a rival with no features."""
    choices = np.stack([features, np.zeros_like(features)], axis=1).reshape(-1, features.shape[1])
    group, chosen = np.arange(len(choices)) // 2, np.stack([right, ~right], axis=1).ravel()
    return fit_logit(choices, group, chosen, np.zeros(features.shape[1]))


def _band(rank: np.ndarray) -> np.ndarray:
    return np.ceil(np.log2(rank + 1)).astype(np.int64)


def _gains(confusions: Confusions) -> Any:
    gains = confusions.likelihoods.copy()
    gains.data = np.log1p(gains.data / _UNSEEN)
    return gains


def _expanded(lists: Lists, gains: Any) -> Lists:
    """The labels with the highest product of P(candidate | label), reported as their log share."""
    products = lists.spread(gains, np.ones(DEPTH))
    count = min(_EXPANDED, gains.shape[0])
    labels = np.argpartition(-products[:, : gains.shape[0]], count - 1, axis=1)[:, :count]
    values = np.take_along_axis(products, labels, 1)
    order = np.argsort(-values, axis=1, kind="stable")
    labels, values = np.take_along_axis(labels, order, 1), np.take_along_axis(values, order, 1)
    score = values - values[:, :1]
    share = score - np.log(np.exp(score).sum(axis=1, keepdims=True))
    related = values > 0
    related[:, 0] = True
    sizes = related.sum(axis=1)
    return Lists(sizes, labels[related], score[related], share[related], lists.alphabet)
