"""The arcs that the search found in one document, and what the document says of its own errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pgm_post.candidates.spelling.channel import Rules
from pgm_post.candidates.spelling.glyphs import decode
from pgm_post.candidates.spelling.old_spelling import old_spellings
from pgm_post.engine.jit import kernel

# How many errors the channel's own rate counts for, and each of its confusions.
_RATE_WEIGHT, _RULE_WEIGHT = 0.5, 0.4
_ODD_WEIGHT = 0.3  # likewise for the writer's own spellings
# By the share of old spellings: the chance of one; the rise in unknown words, and in oddities.
_OLD, _NEW_WORDS, _ODD_WORDS, _RARE = 3.0, 60, 1000, -10
_ROUNDS = 4
_STRANGE, _FOREIGN, _NEAR = -12.0, -6.0, 12  # log frequency; prior log odds; words on each side

Revised = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Spellings:
    """`arcs` are the search's, sorted by start, with their `text` and main `word`.

    Edit n is row `rule[n]` of the options, in the arc `owner[n]`.
    """

    arcs: np.ndarray
    text: np.ndarray
    word: np.ndarray
    owner: np.ndarray
    rule: np.ndarray

    @classmethod
    def of(cls, arcs: np.ndarray, texts: np.ndarray, words: np.ndarray, edits: np.ndarray) -> Self:
        text, word = (np.array(decode(codes).split("\0")[:-1], object) for codes in (texts, words))
        return cls(arcs, text, word, edits[:, 0], edits[:, 1])

    def distinct(self) -> Self:
        """Each text once over a span, by its likeliest way."""
        arcs = self.arcs
        order = np.lexsort((-arcs["channel"] - arcs["language"], arcs["hash"], arcs["start"]))
        first = np.flatnonzero(np.diff(arcs["hash"][order], prepend=0))
        found = self.take(order[first])
        found.arcs["own"] = np.logical_or.reduceat(arcs["own"][order], first)
        return found

    def take(self, rows: np.ndarray) -> Self:
        number = np.full(len(self.arcs), -1)
        number[rows] = np.arange(len(rows))
        kept = number[self.owner] >= 0
        edits = {"owner": number[self.owner[kept]], "rule": self.rule[kept]}
        return replace(
            self, arcs=self.arcs[rows], text=self.text[rows], word=self.word[rows], **edits
        )

    def shares(self, scores: np.ndarray) -> np.ndarray:
        """The probability of each arc, were there nothing but these scores."""
        return _shares(self.arcs["start"].copy(), self.arcs["end"].copy(), scores)

    def revising(self, posterior: np.ndarray) -> Revised:
        """About what the graph's `posterior` would be after a change to the arcs' scores."""
        steps = self.steps(posterior)
        return lambda change: self.shares(steps + change)

    def steps(self, posterior: np.ndarray) -> np.ndarray:
        """The log probability of each arc, once its start is reached."""
        start, posterior = self.arcs["start"], posterior + 1e-30
        return np.log(posterior / np.bincount(start, posterior)[start])

    def grant_old_spellings(self, frequencies: Mapping[str, float]) -> float:
        """Raise the words as read by what the document shows of its writer's own spellings.

        Returns how many times likelier than usual all such spellings are.
        """
        own = np.flatnonzero(self.arcs["own"] & (self.arcs["word"] < 0))
        word = self.arcs["word"][own]
        modern, share = old_spellings(self.word[own], word, frequencies)
        unknown = np.log1p(_NEW_WORDS * share) * (word < _RARE)
        with np.errstate(divide="ignore"):
            self.arcs["channel"][own] += np.logaddexp(unknown, np.log(_OLD * share) + modern - word)
        return 1 + _ODD_WORDS * share.max(initial=0)

    def habits(
        self, revised: Revised, rules: Rules, shift: np.ndarray, read: np.ndarray, odd: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit the channel to this document, by EM: what is misread, and what is the writer's.

        Returns each arc's gain, and the chance that the writer meant what was read in its place.
        `read` numbers what was read there: no word is its own witness, however often it stands.
        """
        size, confusion = len(self.arcs), self.rule < len(rules.score)
        owner, rule = self.owner[confusion], self.rule[confusion]
        _, witness = np.unique(read[owner] * len(rules.score) + rule, return_inverse=True)
        chance, doubt = np.exp(rules.score), np.exp(shift).clip(max=10)
        exposure = doubt.sum() * rules.often, len(doubt) * rules.often
        errors, variants = exposure[0] @ chance, exposure[1] @ rules.variant
        here = chance[rule] * doubt[self.arcs["start"][owner]] + 1e-30
        gain, meant, noise, oddity = np.zeros(size), np.zeros(len(rule)), 1.0, odd

        def elsewhere(counts: np.ndarray) -> np.ndarray:
            return counts.sum() - np.bincount(read[owner], counts)[read[owner]]

        for _ in range(_ROUNDS):
            meant = oddity * rules.variant[rule] / (oddity * rules.variant[rule] + noise * here)
            counts = revised(gain)[owner]
            noise = (elsewhere(counts * (1 - meant)) + _RATE_WEIGHT) / (errors + _RATE_WEIGHT)
            oddity = (elsewhere(counts * meant) + odd * _ODD_WEIGHT) / (variants + _ODD_WEIGHT)
            others = np.bincount(rule, counts)[rule] - np.bincount(witness, counts)[witness]
            expected = noise * exposure[0][rule] * chance[rule]
            expected += oddity * exposure[1][rule] * rules.variant[rule]
            ratio = (others + _RULE_WEIGHT) / (expected + _RULE_WEIGHT)
            scale = ratio * (noise + oddity * rules.variant[rule] / here)
            gain = np.bincount(owner, np.log(scale), size).astype(float)
        logs = np.bincount(owner, np.log(meant + 1e-30), size)
        listed = np.bincount(self.owner[~confusion], minlength=size) > 0
        return gain, np.exp(logs) * (self.arcs["edited"] & ~listed)

    def as_meant(self, posterior: np.ndarray, meant: np.ndarray) -> np.ndarray:
        """The gains that give each arc's `meant` share to what was read where it starts."""
        arcs = self.arcs
        moved = np.bincount(arcs["start"], posterior * meant)[arcs["start"]]
        kept = np.log1p(moved / (posterior + 1e-30))
        return np.where(arcs["own"], kept, np.log1p(-meant.clip(max=1 - 1e-9)))

    def foreignness(self, posterior: np.ndarray, unknown: float) -> np.ndarray:
        """For each stretch, the log odds that the words around it are of another language.

        Most of those stay strange even after their best edits. Names are strange in any language.
        """
        arcs = self.arcs
        small = np.array([text[:1].islower() for text in self.text]) & (arcs["word"] < 0)
        ours, theirs = 0.04 + unknown, 0.6 + 0.4 * unknown
        odds = np.where(
            arcs["word"] + arcs["channel"].clip(0) < _STRANGE,
            theirs / ours,
            (1 - theirs) / (1 - ours),
        )
        each = np.bincount(arcs["stretch"], posterior * small * np.log(odds))
        return np.convolve(each, np.ones(2 * _NEAR + 1))[_NEAR:-_NEAR] + _FOREIGN


@kernel
def _shares(start: np.ndarray, end: np.ndarray, scores: np.ndarray) -> np.ndarray:
    before, after = np.full(end.max() + 1, -np.inf), np.full(end.max() + 1, -np.inf)
    before[0] = after[-1] = 0
    for arc in range(len(start)):
        before[end[arc]] = np.logaddexp(before[end[arc]], before[start[arc]] + scores[arc])
    for arc in range(len(start) - 1, -1, -1):
        after[start[arc]] = np.logaddexp(after[start[arc]], after[end[arc]] + scores[arc])
    shares = np.empty(len(start))
    for arc in range(len(start)):
        shares[arc] = np.exp(before[start[arc]] + scores[arc] + after[end[arc]] - after[0])
    return shares
