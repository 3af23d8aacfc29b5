"""An n-gram model of characters."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pgm_post.candidates.spelling.glyphs import straight
from pgm_post.candidates.trie import code_points
from pgm_post.engine.smoothing import fit_conditional
from pgm_post.engine.tables import Table
from pgm_post.stored import stored

_ALPHABET = 400
_TWINS = dict.fromkeys("123456789", "0") | {"\n": " "}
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

    def dense(self, signs: str) -> np.ndarray:
        """log P(each of `signs` | those before it), with a row for each run of them."""
        symbols = _symbols(_numbers(self.alphabet), code_points(signs))
        cells = np.ix_(*[symbols] * len(self.table.shape))
        return self.table.lookup(cells).astype(np.float32).reshape(-1, len(signs))


def _numbers(alphabet: str) -> np.ndarray:
    """The symbol of each code point. The last entry stands for all higher ones."""
    numbers = np.zeros(max(map(ord, [*alphabet, *_TWINS])) + 2, np.int64)
    numbers[code_points(alphabet)] = np.arange(1, len(alphabet) + 1)
    numbers[code_points("".join(_TWINS))] = numbers[code_points("".join(_TWINS.values()))]
    return numbers


def _symbols(numbers: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return numbers[np.minimum(codes, len(numbers) - 1)]
