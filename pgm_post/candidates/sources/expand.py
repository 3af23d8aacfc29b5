"""Recall the labels that a recogniser missed, from those that it offered instead."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain, repeat
from typing import Any, Self

import numpy as np

from pgm_post.candidates.confusions.candidate_sets import SETS, CandidateSets
from pgm_post.candidates.confusions.confusion_matrix import Confusions, held_out
from pgm_post.candidates.confusions.profiles import Profiles
from pgm_post.candidates.confusions.ranked_lists import Lists, leading_cells
from pgm_post.candidates.source import Candidates, Host, Source
from pgm_post.corpus import Corpus
from pgm_post.evidence.raw_scores import aligned_truth
from pgm_post.graph import attributes
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import Lattice
from pgm_post.stored import stored

_RAREST = -13.0  # the log frequency of any label that is rarer
_FEWEST = 10  # positions; fewer teach nothing
_METHODS = ("profile", *SETS)
_OPTIONS: dict[str, attributes.Check] = {
    "method": (lambda value: value in _METHODS, " or ".join(map(repr, _METHODS))),
    "keep": attributes.COUNT,
    "beam": attributes.NATS,
}


@stored("expand")
@dataclass(frozen=True, eq=False)
class Expand(Source):
    """Rescore each list with the confusions that `calibrate` learns, and add what it lacks.

    Calibrated or not, a position ends with its `keep` most promising candidates within `beam` nats
    of the best. The `scorer` serves only the `kinds` of score that it was learned from.
    """

    stage = 10

    method: str = "profile"
    keep: int = 60
    beam: float = 12.0
    log_frequencies: Mapping[str, float] = field(default_factory=dict)
    kinds: tuple[str, ...] = ()
    scorer: Profiles | CandidateSets | None = None

    @classmethod
    def fit(cls, options: Mapping[str, Any], host: Host, corpus: Corpus) -> Self:
        given = attributes.options(f"node {host.node!r}: expand", options, _OPTIONS)
        return cls(**given, log_frequencies=_label_frequencies(host))

    def inherit(self, old: Self) -> Self:
        if (old.method, old.keep) != (self.method, self.keep):
            return self
        return replace(self, kinds=old.kinds, scorer=old.scorer)

    def calibrate(self, labelled: Sequence[Lattice], host: Host) -> Self:
        found = host.offered(labelled)
        found = found.take(np.flatnonzero(in_doubt(labelled)[found.position]))
        if len(np.unique(found.position)) < _FEWEST:
            return self
        truths = _truths(found, labelled, host)
        labels = tuple(sorted({*found.text, *truths}))
        alphabet = Vocabulary(labels)
        lists, _ = Lists.of(found, alphabet.index(found.text), len(labels), labelled)
        truth = alphabet.index(truths)
        folds = held_out(labels, lists, truth)
        confusions = Confusions.count(labels, lists, truth)
        scorer = (
            Profiles.fit(confusions, folds, self._prior(labels, host))
            if self.method == "profile"
            else CandidateSets.fit(confusions, folds, self.method, self.keep)
        )
        kinds = tuple(sorted({labelled[item].kind for item in np.unique(found.item)}))
        return replace(self, kinds=kinds, scorer=scorer)

    def apply(self, found: Candidates, lattices: Sequence[Lattice], host: Host) -> Candidates:
        served = self.serves(lattices)[found.position]
        rest = found.take(np.flatnonzero(~served))
        merit = rest.score + self._promise(rest.text, host)
        rest = rest.take(rest.leading(merit, self.keep, self.beam))
        if not self.scorer or not served.any():
            return rest
        doubtful = found.take(np.flatnonzero(served))
        return rest.joined(self._rescored(self.scorer, doubtful, lattices, host))

    def serves(self, lattices: Sequence[Lattice]) -> np.ndarray:
        """For each position: whether the confusions have anything to say about it."""
        familiar = np.array([lattice.kind in self.kinds for lattice in lattices], bool)
        return in_doubt(lattices) & familiar.repeat([len(one.positions) for one in lattices])

    def _rescored(
        self,
        scorer: Profiles | CandidateSets,
        found: Candidates,
        lattices: Sequence[Lattice],
        host: Host,
    ) -> Candidates:
        confusions = scorer.confusions
        label = confusions.index(found.text)
        unknown, extra = np.unique(found.text[label < 0], return_inverse=True)
        label[label < 0] = len(confusions.labels) + extra
        texts = np.concatenate([confusions.texts, unknown])
        lists, best = Lists.of(
            found, label, len(texts), () if self.method == "profile" else lattices
        )
        promise = self._promise(texts, host)
        chosen = []
        for block in lists.blocks():
            part = lists.take(block)
            scores = scorer.scores(part)
            # The matrix would hold it against a first choice that calibration never met it.
            new = part.label[part.starts] >= len(confusions.labels)
            rows = new[part.owner]
            scores[new] = -np.inf
            scores[part.owner[rows], part.label[rows]] = part.score[rows]

            owner, label = leading_cells(scores + promise, self.keep, self.beam)
            chosen.append((block[owner], label, scores[owner, label] - scores.max(axis=1)[owner]))
        owner, label, score = map(np.concatenate, zip(*chosen, strict=True))
        rescored, unresolved = found.take(best[owner]), np.full(len(label), -1)
        return replace(rescored, text=texts[label], score=score.astype(float), state=unresolved)

    def _promise(self, texts: np.ndarray, host: Host) -> np.ndarray:
        """Context seldom rescues a rare label, so a common one has more claim to a place."""
        if self.method != "profile":
            return np.zeros(len(texts), np.float32)
        return self._prior(texts.tolist(), host)

    def _prior(self, texts: Sequence[str], host: Host) -> np.ndarray:
        key, frequency = host.vocabulary.key, self.log_frequencies.get
        priors = np.fromiter(map(frequency, texts, repeat(np.nan)), np.float32, len(texts))
        unfolded = np.flatnonzero(np.isnan(priors))
        priors[unfolded] = [frequency(key(texts[row]), _RAREST) for row in unfolded.tolist()]
        return priors


def in_doubt(lattices: Sequence[Lattice]) -> np.ndarray:
    """For each position of the batch: whether the recogniser listed more than one candidate."""
    positions = chain.from_iterable(lattice.positions for lattice in lattices)
    return np.fromiter(map(len, positions), np.int64) > 1


def _truths(found: Candidates, labelled: Sequence[Lattice], host: Host) -> np.ndarray:
    """Each list's true label, as the recogniser spells it if the vocabulary folds the two."""
    truths = np.array(aligned_truth(labelled, host.separator), object)
    position, key = found.position, cache(host.vocabulary.key)
    keys = np.array([list(map(key, texts)) for texts in (found.text, truths[position])], object)
    twins = np.flatnonzero(keys[0] == keys[1])
    twins = twins[np.argsort(found.score[twins])]
    truths[position[twins]] = found.text[twins]
    return truths[np.unique(position)]


def _label_frequencies(host: Host) -> dict[str, float]:
    """How common each label is in the model's text: its words, or else their characters."""
    vocabulary = host.vocabulary
    frequencies = np.exp(vocabulary.log_frequencies[: vocabulary.known]).tolist()
    totals: dict[str, float] = {}
    for word, frequency in zip(vocabulary.states, frequencies, strict=False):
        for label in (word,) if host.separator else word:
            totals[label] = totals.get(label, 0.0) + frequency
    least = math.exp(_RAREST)
    return {label: round(math.log(max(total, least)), 1) for label, total in totals.items()}
