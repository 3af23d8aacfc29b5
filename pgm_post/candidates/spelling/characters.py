"""An n-gram model of characters."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pgm_post.candidates.spelling.glyphs import straight
from pgm_post.candidates.trie import code_points
from pgm_post.engine.tables import Table
from pgm_post.learn.smoothing import fit_conditional
from pgm_post.stored import stored

_ALPHABET = 400
_TWINS = dict.fromkeys("123456789", "0") | {"\n": " ", "—": "-", "–": "-"}
_TWINS |= {curly: straight(curly) for curly in "‘’“”"}


@stored("characters")
@dataclass(frozen=True, eq=False)
class CharacterModel:
    """Symbol n + 1 is `alphabet[n]`, and 0 is any other. All digits count as one."""

    alphabet: str
    table: Table

    @classmethod
    def fit(cls, texts: Sequence[str], order: int) -> Self:
        text = " " * order + " ".join(texts).translate(str.maketrans(_TWINS)) + " "
        alphabet = "".join(sorted(dict(Counter(text).most_common(_ALPHABET))))
        symbols = _symbols(_numbers(alphabet), code_points(text))
        rows = np.lib.stride_tricks.sliding_window_view(symbols, order)
        shape = (len(alphabet) + 1,) * order
        return cls(alphabet, fit_conditional(rows, np.ones(len(rows)), shape, "kneser-ney"))

    @property
    def context(self) -> int:
        return len(self.table.shape) - 1

    def symbols(self, codes: np.ndarray) -> np.ndarray:
        return _symbols(self._numbers, codes)

    def score(self, texts: Sequence[str]) -> np.ndarray:
        """The log probability of each text, after spaces."""
        distinct = {text: number for number, text in enumerate(dict.fromkeys(texts))}
        lead = " " * self.context
        symbols = self.symbols(code_points("".join(lead + text for text in distinct)))
        lengths = np.fromiter(map(len, distinct), np.int64, len(distinct))
        owner = np.repeat(np.arange(len(distinct)), lengths)
        at = np.arange(len(owner)) + (owner + 1) * self.context
        scores = self.table.lookup([symbols[at - lag] for lag in range(self.context, -1, -1)])
        return np.bincount(owner, scores, len(distinct))[[distinct[text] for text in texts]]

    @cached_property
    def _numbers(self) -> np.ndarray:
        return _numbers(self.alphabet)


def _numbers(alphabet: str) -> np.ndarray:
    """The symbol of each code point. The last entry stands for all higher ones."""
    numbers = np.zeros(max(map(ord, [*alphabet, *_TWINS])) + 2, np.int64)
    numbers[code_points(alphabet)] = np.arange(1, len(alphabet) + 1)
    numbers[code_points("".join(_TWINS))] = numbers[code_points("".join(_TWINS.values()))]
    return numbers


def _symbols(numbers: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return numbers[np.minimum(codes, len(numbers) - 1)]
