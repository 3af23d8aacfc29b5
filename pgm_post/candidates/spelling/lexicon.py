"""The words of a vocabulary, by their spelling and by their beginnings."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from pgm_post.candidates.trie import Trie
from pgm_post.graph.vocabulary import Vocabulary, folded

_JOINED = -4.0
_RARE = -13.0  # a large lexicon has misspellings and foreign words too, but as rare ones
_LETTERS = r"(?:[^\W\d_]|[\u0300-\u036f\u0900-\u0963])+"
WORD = re.compile(rf"{_LETTERS}(?:['’]{_LETTERS})*")
_BROKEN = re.compile(rf"({WORD.pattern})-\n({WORD.pattern})")


@dataclass(frozen=True, eq=False)
class Lexicon:
    """Log frequencies of folded words. By trie node: `whole` of its word, `best` of any below."""

    frequencies: dict[str, float]
    trie: Trie
    whole: np.ndarray
    best: np.ndarray

    @classmethod
    @lru_cache(maxsize=4)
    def of(cls, vocabulary: Vocabulary) -> Self:
        known = vocabulary.known
        given = vocabulary.log_frequencies[:known]
        values = given if len(given) else np.full(known, -np.log(max(known, 1)))
        order = np.argsort(values, kind="stable").tolist()  # of two twins, the commoner is kept
        keys = vocabulary.states if vocabulary.fold else list(map(folded, vocabulary.states))
        frequencies = dict(zip([keys[n] for n in order], values[order].tolist(), strict=True))
        trie = Trie.of(list(frequencies))
        whole = np.append(list(frequencies.values()), -np.inf)[trie.word]
        best = whole.copy()
        parents = np.repeat(np.arange(len(whole)), np.diff(trie.first))
        levels = [1]
        while levels[-1] < len(whole):
            levels.append(trie.first[levels[-1]])
        for low, high in zip(levels[-2::-1], levels[:0:-1], strict=True):
            np.maximum.at(best, parents[low - 1 : high - 1], best[low:high])
        # Node -1 is for the beginnings that no word has.
        return cls(frequencies, trie, np.append(whole, -np.inf), np.append(best, -np.inf))

    def frequency(self, word: str) -> float:
        """The log frequency of a folded word. "l'abri" and "ng's" are known if their parts are."""
        if (found := self.frequencies.get(word)) is not None or "'" not in word:
            return -math.inf if found is None else found
        return min(self.frequencies.get(part, -math.inf) for part in word.split("'")) + _JOINED

    def is_strange(self, word: str) -> bool:
        """Whether a folded word is unknown, or as good as."""
        return self.frequency(word) < _RARE

    def __contains__(self, word: str) -> bool:
        return self.frequency(word) > -math.inf

    def unbroken(self, text: str) -> str:
        """Join a word broken over two lines. Its hyphen stays if the halves make better words."""
        return _BROKEN.sub(self._join, text) if "-\n" in text else text

    def _join(self, match: re.Match[str]) -> str:
        head, tail = match.groups()
        first, second, whole = (
            max(self.frequency(folded(w)), -30) for w in (head, tail, head + tail)
        )
        compound = first + second - 2 > whole or (head[-1].islower() and tail[0].isupper())
        return head + "-" * compound + tail

    def step(self, nodes: np.ndarray, letters: np.ndarray) -> np.ndarray:
        """The node after each letter, or -1."""
        inside = np.flatnonzero(nodes >= 0)
        _, rows, children = self.trie.extend(nodes[inside], inside, inside + 1, letters)
        reached = np.full(len(nodes), -1)
        reached[rows] = children
        return reached
