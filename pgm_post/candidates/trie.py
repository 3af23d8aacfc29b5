"""A lexicon's trie, and the walk that extends many prefixes through it at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pgm_post.engine.jit import kernel

_CODE_POINTS = 0x110000


def code_points(text: str) -> np.ndarray:
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.int32)


@dataclass(frozen=True)
class Trie:
    """Node 0 is the root. The children of node n are `first[n]` to `first[n + 1]`, by `letter`.

    `letter` is the code point that leads to a node; `word` is the word that ends there, or -1.
    """

    first: np.ndarray
    letter: np.ndarray
    word: np.ndarray

    @classmethod
    def of(cls, words: Sequence[str]) -> Self:
        lengths = np.fromiter(map(len, words), np.int64, len(words))
        text = code_points("".join(words))
        starts = np.cumsum(lengths) - lengths
        reached = np.zeros(len(words), np.int64)
        growing = np.arange(len(words))
        levels, size = [np.array([-1])], 1
        for depth in range(lengths.max(initial=0)):
            growing = growing[lengths[growing] > depth]
            steps = reached[growing] * _CODE_POINTS + text[starts[growing] + depth]
            level, node = np.unique(steps, return_inverse=True)
            reached[growing] = size + node
            levels.append(level)
            size += len(level)
        parent, letter = np.divmod(np.concatenate(levels), _CODE_POINTS)
        word = np.full(size, -1)
        word[reached] = np.arange(len(words))
        return cls(np.searchsorted(parent, np.arange(size + 1)), letter.astype(np.int32), word)

    def extend(
        self, nodes: np.ndarray, begin: np.ndarray, end: np.ndarray, letters: np.ndarray
    ) -> np.ndarray:
        """Try `letters[begin[i]:end[i]]` after each `nodes[i]`.

        Returns three rows, with a column for each step that the trie has: i, the index into
        `letters`, and the node reached.
        """
        return _extend(self.first, self.letter, nodes, begin, end, letters).T


@kernel
def _extend(
    first: np.ndarray,
    letter: np.ndarray,
    nodes: np.ndarray,
    begin: np.ndarray,
    end: np.ndarray,
    letters: np.ndarray,
) -> np.ndarray:
    steps = np.empty((1024, 3), np.int64)
    count = 0
    for i, node in enumerate(nodes):
        while count + end[i] - begin[i] > len(steps):
            steps = np.concatenate((steps, steps))
        for row in range(begin[i], end[i]):
            child, children = first[node], first[node + 1] - first[node]
            while children > 1:
                half = children >> 1
                child += half * (letter[child + half] <= letters[row])
                children -= half
            if children and letter[child] == letters[row]:
                steps[count] = i, row, child
                count += 1
    return steps[:count]
