"""Words by their spelling and by their beginnings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from pgm_post.candidates.spelling.search_tables import Words
from pgm_post.candidates.trie import Trie
from pgm_post.engine.jit import kernel


@dataclass(frozen=True, eq=False)
class Lexicon:
    """Log frequencies of folded words. By trie node: `whole` of its word, `best` of any below.

    Node -1 is for the beginnings that no word has.
    """

    frequencies: Mapping[str, float]
    trie: Trie
    whole: np.ndarray
    best: np.ndarray
    mask: np.ndarray

    @classmethod
    def of(cls, frequencies: Mapping[str, float]) -> Self:
        trie = Trie.of(list(frequencies))
        values = np.append(np.fromiter(frequencies.values(), float), -np.inf).astype(np.float32)
        whole = values[np.append(trie.word, -1)]
        return cls(frequencies, trie, whole, *_below(trie.first, trie.letter, whole))

    @property
    def arrays(self) -> Words:
        trie = self.trie
        return Words(trie.first, trie.letter, trie.word, self.whole, self.best, self.mask)


@kernel
def _below(first: np.ndarray, letter: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, ...]:
    """The best word under each node, and a bit for each of its children's letters, modulo 64."""
    best, mask = whole.copy(), np.zeros(len(whole), np.int64)
    for node in range(len(letter) - 1, -1, -1):
        for child in range(first[node], first[node + 1]):
            best[node] = max(best[node], best[child])
            mask[node] |= 1 << (letter[child] & 63)
    return best, mask
