"""What each position really holds, and what is missing before it, given what the recogniser saw."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from pgm_post.candidates.spelling.glyphs import (
    ABSENT,
    NEWLINE,
    RANKS,
    Glyphs,
    straight,
)
from pgm_post.candidates.spelling.network import Choices, Network, log_softmax
from pgm_post.candidates.trie import code_points
from pgm_post.stored import stored

# The channel proposes these where they are not listed, and can tell a few more apart.
_PROPOSED = code_points("\0" + "".join(map(chr, range(32, 127))) + "—")
_COLUMNS = {code: n for n, code in enumerate([*_PROPOSED.tolist(), *map(ord, "\n‘’“”")])}
_LETTER, _SIGN, _NO_COLUMN, _WIDTH = range(len(_COLUMNS), len(_COLUMNS) + 4)
_INPUTS = 6 * _WIDTH + 6 * RANKS + 13
_OUTPUTS = RANKS + _WIDTH + len(_PROPOSED)
_DOUBT = 0.05  # the channel's share where the recogniser gives probabilities of its own
OPTIONS = 14


@dataclass(frozen=True)
class Options:
    """Two steps for each position: what is missing before it, then what it is.

    Both arrays are [step, option]. Option 0 leaves the recogniser's reading as it is.
    """

    codes: np.ndarray
    scores: np.ndarray

    def probability(self, code: int) -> np.ndarray:
        return np.where(self.codes == code, np.exp(self.scores), 0).sum(1)


@stored("channel")
@dataclass(frozen=True, eq=False)
class Channel:
    """A network reads a position, its two neighbours and their word's confidence.

    A listed character's logit is one output for its rank plus one for its identity, so letters that
    no training page held are still judged by their rank and score.
    """

    network: Network

    @classmethod
    def untrained(cls) -> Self:
        return cls(Network.random(_INPUTS, 128, _OUTPUTS))

    def options(self, glyphs: Glyphs, letters: str) -> Options:
        """The likeliest options of each step. `letters` are the language's own, beyond ASCII."""
        view = _View.of(glyphs)
        really, missing = map(log_softmax, view.logits(self.network))
        if glyphs.exact:
            really = _trust_recogniser(glyphs, really)
        codes = view.options
        if letters:
            codes = np.hstack([codes, np.tile(code_points(letters), (len(codes), 1))])
            really = np.hstack([really, _own_letters(glyphs, really, code_points(letters))])
        really[glyphs.codes[:, 0] == NEWLINE] = [0] + [-np.inf] * (really.shape[1] - 1)
        steps = (
            _likeliest(np.broadcast_to(_PROPOSED, missing.shape), missing),
            _likeliest(codes, really),
        )
        return Options(
            *(np.stack(pair, 1).reshape(-1, OPTIONS) for pair in zip(*steps, strict=True))
        )

    def trained(self, pages: Sequence[tuple[Glyphs, str]], epochs: int, rate: float) -> Self:
        """Learn from pages and their truth."""
        return type(self)(self.network.trained(*_examples(pages), epochs, rate))

    def adapted(self, pages: Sequence[tuple[Glyphs, str]]) -> Self:
        """Learn as much from a few pages as they bear out."""
        return type(self)(self.network.adapted(*_examples(pages)))


@dataclass(frozen=True)
class _View:
    """What the network sees. `codes` and `scores` are [position, before | here | after, rank]."""

    codes: np.ndarray
    scores: np.ndarray
    summary: np.ndarray

    @classmethod
    def of(cls, glyphs: Glyphs) -> Self:
        listed = glyphs.has_choices and not glyphs.exact
        seen = glyphs if listed else glyphs.without_choices()
        near = np.add.outer(np.arange(len(glyphs)), [-1, 0, 1]).clip(0, len(glyphs) - 1)
        codes = glyphs.codes[near]
        codes[0, 0] = [NEWLINE] + [ABSENT] * (RANKS - 1)
        known = ~np.isnan(glyphs.confidence)
        doubt = np.where(known, 1 - glyphs.confidence, 0)
        around = _smoothed(doubt, 150)
        rivalry = _smoothed(seen.scores[:, 1], 150)
        summary = [1, listed, known, *(2 * doubt[near].T), np.log(doubt + 0.02) / 2 * known]
        summary += [4 * around, np.log(around + 0.02) / 2 * known, 4 * rivalry]
        summary += [*_letter_kinds(glyphs.codes[:, 0])]
        stacked = np.stack(np.broadcast_arrays(*summary), 1).astype(np.float32)
        return cls(codes, seen.scores[near], stacked)

    @property
    def options(self) -> np.ndarray:
        """The listed characters, then those that the channel proposes; ABSENT for a repeat."""
        listed = self.codes[:, 1]
        repeated = (_straight(listed)[:, :, None] == _PROPOSED).any(1)
        return np.hstack([listed, np.where(repeated, ABSENT, _PROPOSED)])

    def logits(self, run: Callable[[np.ndarray], Any]) -> tuple[Any, Any]:
        """Over `options`, and over what may be missing. `run` gives arrays or tensors."""
        size = len(self.codes)
        columns = _map(_column, self.codes)
        rows, sides = np.arange(size)[:, None], np.arange(3)
        shown = self.summary[:, 1, None, None] * (self.codes != ABSENT)
        bags = np.zeros((size, 2, 3, _WIDTH), np.float32)
        bags[rows, 0, sides, columns[:, :, 0]] = 1
        bags[rows[:, :, None], 1, sides[:, None], columns[:, :, 1:]] = (
            shown * (0.3 + self.scores)
        )[:, :, 1:]
        scores = self.scores.copy()
        scores[:, :, 0] = shown[:, :, 0] * np.log(1.01 - scores[:, :, 0]) / 2
        parts = bags, 2 * scores, shown, self.summary
        out = run(np.hstack([part.reshape(size, -1) for part in parts]))
        identity = np.hstack([columns[:, 1], np.tile(np.arange(len(_PROPOSED)), (size, 1))])
        really = out[rows, RANKS + identity]
        really[:, :RANKS] += out[:, :RANKS]
        really[self.options == ABSENT] = -np.inf
        return really, out[:, RANKS + _WIDTH :]


def _examples(pages: Sequence[tuple[Glyphs, str]]) -> tuple[Choices, int]:
    lessons = [_lesson(glyphs, truth) for glyphs, truth in pages]
    *columns, really, missing = map(np.concatenate, zip(*lessons, strict=True))

    def choices(run: Callable[..., Any], rows: np.ndarray) -> list[tuple[Any, np.ndarray]]:
        view = _View(*(column[rows] for column in columns))
        right = _straight(view.options) == really[rows, None], missing[rows, None] == _PROPOSED
        return list(zip(view.logits(run), right, strict=True))

    return choices, len(really)


def _lesson(glyphs: Glyphs, truth: str) -> list[np.ndarray]:
    """The view and the right answers, at the positions that can teach something."""
    view = _View.of(glyphs.without_choices() if glyphs.exact else glyphs)
    before, itself = glyphs.align(truth)
    really = code_points("".join(itself))
    missing = code_points("".join(text[-1:] or "\0" for text in before))
    really = np.where(glyphs.codes[:, 0] == NEWLINE, NEWLINE, really)
    errors = (really != _straight(glyphs.codes[:, 0])) + np.fromiter(map(len, before), float)
    possible = (_straight(view.options) == really[:, None]).any(1) & np.isin(missing, _PROPOSED)
    # Where most characters are wrong, the truth is of other text or the alignment is chance.
    kept = possible & (_smoothed(errors, 10) < 0.6)
    return [column[kept] for column in (view.codes, view.scores, view.summary, really, missing)]


def _trust_recogniser(glyphs: Glyphs, really: np.ndarray) -> np.ndarray:
    given = np.zeros_like(really)
    given[:, :RANKS] = glyphs.scores
    listed = np.zeros(really.shape, bool)
    listed[:, 1:RANKS] = glyphs.codes[:, 1:] != ABSENT
    with np.errstate(divide="ignore"):
        mixed = np.log((1 - _DOUBT) * given + _DOUBT * np.exp(really))
    return np.where(listed.any(1, keepdims=True), mixed, really)


def _own_letters(glyphs: Glyphs, really: np.ndarray, letters: np.ndarray) -> np.ndarray:
    """A share of each position's doubt, larger for the same letter with another accent."""
    doubt = np.log1p(1e-3 - np.exp(really[:, :1]))
    columns = _map(_column, letters)
    alike = (_map(_column, glyphs.codes[:, :1]) == columns) & (columns != _LETTER)
    listed = (glyphs.codes[:, :, None] == letters).any(1)
    return np.where(listed, -np.inf, doubt - np.where(alike, 1, 5))


def _likeliest(codes: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    others = 1 + np.argpartition(-scores[:, 1:], OPTIONS - 1)[:, : OPTIONS - 1]
    kept = np.pad(others, ((0, 0), (1, 0)))
    return np.take_along_axis(codes, kept, 1), np.take_along_axis(scores, kept, 1)


def _smoothed(values: np.ndarray, reach: int) -> np.ndarray:
    """The mean over `reach` positions on either side."""
    totals, at = np.append(0, np.cumsum(values)), np.arange(len(values))
    low, high = np.maximum(at - reach, 0), np.minimum(at + reach + 1, len(values))
    return (totals[high] - totals[low]) / (high - low)


def _letter_kinds(codes: np.ndarray) -> list[np.ndarray]:
    """The share of capitals, small letters and digits close by, and so what kind of word it is."""
    tests = (str.isupper, str.islower, str.isdigit)
    return [_smoothed(_map(lambda code, test=test: test(chr(code)), codes), 3) for test in tests]


def _map(function: Callable[..., Any], codes: np.ndarray) -> np.ndarray:
    distinct, inverse = np.unique(codes, return_inverse=True)
    return np.array([function(code) for code in distinct.tolist()])[inverse].reshape(codes.shape)


def _straight(codes: np.ndarray) -> np.ndarray:
    result = codes.copy()
    curly = codes > 0x2000
    result[curly] = [ord(straight(chr(code))) for code in codes[curly].tolist()]
    return result


@cache
def _column(code: int) -> int:
    if code == ABSENT:
        return _NO_COLUMN
    if not chr(code).isalpha():
        return _COLUMNS.get(code, _SIGN)
    return _COLUMNS.get(ord(unicodedata.normalize("NFD", chr(code))[0]), _LETTER)
