"""A lattice of characters as arrays."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import Self

import numpy as np

from pgm_post.candidates.trie import code_points
from pgm_post.lattice import Lattice

_STRAIGHT = str.maketrans("‘’“”", "''\"\"")
# A stretch ends after a space or a hyphen, if a word follows. Lone marks go with the word before.
_CUT = re.compile(r"(?<![^\W\d_][-¬‐⸗]\n)(?<=\s)(?=[^\s\w]*\w)|(?<=\w[-—])(?=\w\w)|(?<=\s)(?=\|)")


def straight(text: str) -> str:
    return text.translate(_STRAIGHT)


def decode(codes: np.ndarray) -> str:
    return codes.astype("<i4").tobytes().decode("utf-32-le", "surrogatepass")


@dataclass(frozen=True)
class Glyphs:
    """What was read, with a line end added. `codes` has 0 where the recogniser read nothing.

    `scores` run from 0 to 1, and are probabilities if `exact`. The recogniser's other choices are
    the `rivals` at the positions `rival_at`. `confidence` is that of each position's word, or NaN.
    A `fixed` position may not change.
    """

    codes: np.ndarray
    scores: np.ndarray
    rival_at: np.ndarray
    rivals: np.ndarray
    rival_scores: np.ndarray
    confidence: np.ndarray
    fixed: np.ndarray
    exact: bool

    @classmethod
    def of(cls, lattice: Lattice) -> Self:
        positions = [*(one or [("", 0)] for one in lattice.positions), [("\n", 1)]]
        size, pairs = len(positions), list(chain.from_iterable(positions))
        at = np.repeat(np.arange(size), np.fromiter(map(len, positions), np.int64, size))
        codes = code_points("".join([label or "\0" for label, _ in pairs]))
        scores = np.fromiter(map(itemgetter(1), pairs), float, len(pairs))
        scores *= -1 if lattice.kind == "distance" else 1
        if len(pairs) > size:
            order = np.lexsort((codes, -scores, at))
            codes, scores = codes[order], scores[order]
        own = np.diff(at, prepend=-1) > 0
        if lattice.kind == "confidence":
            scores /= 100
        elif lattice.kind != "probability":
            scores = np.exp(scores - scores[own][at].clip(min=-1e30))
            scores /= np.bincount(at, scores).clip(min=1)[at]
        scores, confidence, fixed = scores.clip(0, 1), np.full(size, np.nan), np.zeros(size, bool)
        confidence[:-1] = np.array(lattice.context.get("word_confidence", np.nan), float) / 100
        fixed[:-1], fixed[-1] = lattice.context.get("fixed", False), True
        rival = ~own & ~fixed[at] & (codes[own][at] != ord("\n")) & (codes != ord("\n"))
        listed = at[rival], codes[rival], scores[rival]
        exact = lattice.kind != "confidence"
        return cls(codes[own], scores[own], *listed, confidence.clip(0, 1), fixed, exact)

    @classmethod
    def plain(cls, text: str) -> Self:
        codes, none = code_points(text + "\n"), np.zeros(0, np.int32)
        size = len(codes)
        unknown, fixed = np.full(size, np.nan), np.arange(size) == size - 1
        return cls(codes, np.ones(size), none, none, np.zeros(0), unknown, fixed, True)

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def bare(self) -> bool:
        """Whether the recogniser gave neither choices nor confidences."""
        return not len(self.rivals) and bool(np.isnan(self.confidence).all())

    @cached_property
    def text(self) -> str:
        """One character a position, NUL where nothing was read."""
        return decode(self.codes)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Where the stretches start, and where the last one ends."""
        read = np.flatnonzero(self.codes)
        cuts = [cut.start() - 1 for cut in _CUT.finditer(self.text.replace("\0", ""))]
        return np.array([0, *(read[cuts] + 1), len(self)])
