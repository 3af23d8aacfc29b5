"""Score every label by how well a whole list matches what that label usually draws.

A list is a vector of rank weights over labels, and so is a row of the confusion matrix. Their
product says whether the list looks like one made from that label, whether or not it is listed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pgm_post.candidates.confusions.confusion_matrix import DEPTH, Confusions, Fold, rank_weights
from pgm_post.candidates.confusions.ranked_lists import Lists
from pgm_post.engine.jit import kernel
from pgm_post.evidence.logit import fit_logit
from pgm_post.stored import stored

_POWERS = (0, 1)  # that a label was ever offered, and how strongly
_DEEPEST = 100  # candidates of a list that are matched
_RIVALS = 128  # unlisted labels that each list is fitted against
_START = (1.0, -2.0, 0.5)  # the weights of the evidence, of being unlisted and of the prior
_LENGTH = 10  # of a label's profile, so that its weight is near 1


@stored("profiles")
@dataclass(frozen=True, eq=False)
class Profiles:
    """The weights of a conditional logit, which reads the first `depth` candidates of a list.

    `trust` weighs the recogniser's evidence. An unlisted label has that of the last one listed,
    plus `unlisted`. `matches` weigh the `_views`, and `biases` the `_traits`.
    """

    confusions: Confusions
    depth: int
    trust: float
    unlisted: float
    matches: np.ndarray
    biases: np.ndarray

    @classmethod
    def fit(cls, confusions: Confusions, folds: Sequence[Fold], log_prior: np.ndarray) -> Self:
        """The labels' prior is fitted and then dropped: it is for the graph to supply."""
        depth = min(max(int(fold.lists.sizes.max()) for fold in folds), _DEEPEST)
        parts = [part for fold in folds for part in _examples(fold, depth, log_prior)]
        features, right, sizes = map(np.concatenate, zip(*parts, strict=True))
        start = np.pad(_START, (0, features.shape[1] - len(_START)))
        group = np.arange(len(sizes)).repeat(sizes)
        weights = fit_logit(features, group, right, start)
        plain = np.zeros_like(start)
        plain[: len(_START)] = fit_logit(features[:, : len(_START)], group, right, np.array(_START))
        plain[1] = min(plain[1], start[1])  # only the confusions can vouch for an unlisted label
        gain = _log_likelihood(features @ weights, group, right)
        gain -= _log_likelihood(features @ plain, group, right)
        # The confusions must earn their weights (by BIC), or the evidence stays as it was.
        earned = gain > (len(start) - len(_START)) * np.log(len(sizes)) / 2
        trust, unlisted, _, *rest = (weights if earned else start).tolist()
        matches, biases = np.split(np.array(rest, np.float32), [2 * len(_POWERS)])
        return cls(confusions, depth, trust, unlisted, matches, biases)

    def scores(self, lists: Lists) -> np.ndarray:
        """[list, label] log evidence; minus infinity where nothing points to a label."""
        matrix, bias = self._combined
        scores = lists.spread(matrix, rank_weights(self.depth))
        listed = scores[lists.owner, lists.label] + self.trust * lists.score
        _shift_unless_zero(scores, (self.trust * lists.worst + self.unlisted).astype(np.float32))
        scores[lists.owner, lists.label] = listed
        scores[:, : len(bias)] += bias
        return scores

    @cached_property
    def _combined(self) -> tuple[Any, np.ndarray]:
        views = _views(self.confusions)
        matrix = sum(view * weight for view, weight in zip(views, self.matches, strict=True))
        return matrix, _traits(self.confusions, views) @ self.biases


@kernel
def _shift_unless_zero(scores: np.ndarray, shifts: np.ndarray) -> None:
    """Add each row's shift; cells that nothing matched become minus infinity."""
    for number, shift in enumerate(shifts):
        row = scores[number]
        for column in range(len(row)):
            row[column] = row[column] + shift if row[column] != 0 else np.float32(-np.inf)


def _log_likelihood(logits: np.ndarray, group: np.ndarray, right: np.ndarray) -> float:
    totals = np.logaddexp.reduceat(logits, np.flatnonzero(np.diff(group, prepend=-1)))
    return float((logits[right] - totals[group[right]]).sum())


def _views(confusions: Confusions) -> list[Any]:
    """CSR [offered, label] with columns of one length: what a label draws, and what draws it."""
    others = confusions.matrix.tocoo(copy=True)
    others.data[others.row == others.col] = 0
    others.eliminate_zeros()
    views = []
    for power in _POWERS:
        for view in (others.T.copy(), others.copy()):
            view.data **= power
            lengths = np.sqrt(np.bincount(view.col, view.data**2))
            view.data *= _LENGTH / lengths[view.col]
            views.append(view.tocsr())
    return views


def _traits(confusions: Confusions, views: Sequence[Any]) -> np.ndarray:
    """[label, trait]: how readily a label is offered, and how well it matches an average list."""
    offered = confusions.matrix.sum(axis=0)
    average = offered / offered.sum() * DEPTH
    offered /= offered.mean()
    traits = np.stack([np.log(offered + 0.05), *(average @ view for view in views)], axis=1)
    return (traits - traits.mean(axis=0)).astype(np.float32)


def _examples(
    fold: Fold, depth: int, log_prior: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Features of each list's likeliest labels, which are right, and how many each list has."""
    views = _views(fold.confusions)
    traits = _traits(fold.confusions, views)
    examples = []
    for block in fold.lists.blocks():
        lists = fold.lists.take(block)
        matches = [lists.spread(view, rank_weights(depth)) for view in views]
        unlisted = np.ones_like(matches[0])
        unlisted[lists.owner, lists.label] = 0
        score = unlisted * lists.worst[:, None].astype(np.float32)
        score[lists.owner, lists.label] = lists.score

        promise = matches[0] + matches[1] / 4 + (1 - unlisted) * 1e3
        count = min(depth + _RIVALS, lists.alphabet)
        rivals = np.argpartition(-promise, count - 1, axis=1)[:, :count]
        is_truth = rivals == fold.truth[block, None]
        valid = np.take_along_axis(promise, rivals, 1) > 0
        own = [np.take_along_axis(values, rivals, 1) for values in (score, unlisted, *matches)]
        features = np.dstack(
            [*own[:2], log_prior[rivals] - log_prior.mean(), *own[2:], traits[rivals]]
        )
        examples.append((features[valid], is_truth[valid], valid.sum(axis=1)))
    return examples
