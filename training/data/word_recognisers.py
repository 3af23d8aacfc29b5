"""Simulated word recognisers: from true sentences to lattices."""

import string
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from pgm_post.candidates.word_shapes import outline
from pgm_post.lattice import Lattice, Position

_ALIKE = ("aoeuc", "bhlkf", "gqyjp", "ilt", "mnwu", "nrv", "svrz", "dbl", "xv")
_SPLITS = {
    "a": "ci", "b": "lo", "d": "cl", "g": "cj", "h": "li", "k": "lc",
    "m": "rn", "n": "ri", "u": "ii", "w": "vv", "y": "ij",
}  # fmt: skip
_MERGES = {pair: letter for letter, pair in _SPLITS.items()} | {"in": "m", "ni": "m", "ll": "u"}


def lattice(sentence: Sequence[str], positions: Sequence[Position]) -> Lattice:
    return Lattice(positions, truth=" ".join(sentence))


def _best(words: Sequence[str], scores: np.ndarray, count: int) -> Position:
    best = np.argsort(-scores, kind="stable")[:count]
    weights = np.exp(scores[best] - scores.max())
    return [(words[i], float(p)) for i, p in zip(best, weights / weights.sum(), strict=True)]


@dataclass
class NoisyNeighbours:
    """A word and its 25 nearest by edit distance, scored by distance plus noise; ten are kept."""

    lexicon: Sequence[str]
    random: np.random.Generator
    _nearest: dict[str, tuple[list[str], np.ndarray]] = field(default_factory=dict)

    def read(self, word: str) -> Position:
        if word not in self._nearest:
            near = process.extract(word, self.lexicon, scorer=Levenshtein.distance, limit=26)
            others = [(text, distance) for text, distance, _ in near if text != word][:25]
            texts, distances = zip((word, 0), *others, strict=True)
            self._nearest[word] = list(texts), np.array(distances)
        words, distance = self._nearest[word]
        return _best(words, -2.6 * distance + self.random.normal(0, 1.45, len(words)), 10)


@dataclass
class Handwriting:
    """Srihari's three stages: shape cuts the lexicon, letters are misread, strings are matched.

    At each letter an error has the probability `noise`: a substitution, a split or a merge. As in
    the paper's simulator, the first stage never loses a word that is in the lexicon.
    """

    lexicon: Sequence[str]
    random: np.random.Generator
    noise: float
    choices: int
    _reduced: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._shapes = [outline(word) for word in self.lexicon]
        self._known = set(self.lexicon)

    def read(self, word: str) -> Position:
        if word not in self._reduced:
            near = process.extract(
                outline(word), self._shapes, scorer=Levenshtein.distance, limit=200
            )
            words = {self.lexicon[number] for *_, number in near} | ({word} & self._known)
            self._reduced[word] = sorted(words)
        lexicon = self._reduced[word]
        strings = [self.misread(word) for _ in range(2)]
        distances = process.cdist(strings, lexicon, scorer=Levenshtein.distance).astype(float)
        if direct := [text for text in dict.fromkeys(strings) if text in lexicon]:
            return [(text, 1 / len(direct)) for text in direct]
        scores = -distances.sum(axis=0) + self.random.normal(0, 0.1, len(lexicon))
        return _best(lexicon, scores, min(self.choices, (scores > scores.max() - 1.1).sum()))

    def misread(self, word: str) -> str:
        letters, at = [], 0
        while at < len(word):
            letter, pair = word[at], word[at : at + 2]
            if self.random.random() < self.noise:
                error = self.random.random()
                if error < 0.2 and len(pair) == 2:
                    letter, at = _MERGES.get(pair) or self._substitute(letter), at + 1
                elif error < 0.4:
                    letter = _SPLITS.get(letter) or self._substitute(letter) + "i"
                else:
                    letter = self._substitute(letter)
            letters.append(letter)
            at += 1
        return "".join(letters)

    def _substitute(self, letter: str) -> str:
        alike = "".join(group for group in _ALIKE if letter in group).replace(letter, "")
        choices = alike if alike and self.random.random() < 0.7 else string.ascii_lowercase
        return choices[self.random.integers(len(choices))]
