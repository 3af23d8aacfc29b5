"""A lattice of characters as arrays, and the alignment of its truth."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from rapidfuzz.distance import Levenshtein

from pgm_post.errors import Error
from pgm_post.lattice import Lattice

RANKS = 6
NOTHING, ABSENT = 0, -1
NEWLINE, SPACE, HYPHEN = map(ord, "\n -")
_STRAIGHT = str.maketrans("‘’“”", "''\"\"")


def straight(text: str) -> str:
    return text.translate(_STRAIGHT)


def decode(codes: np.ndarray) -> str:
    return codes.astype("<i4").tobytes().decode("utf-32-le", "surrogatepass")


@dataclass(frozen=True)
class Glyphs:
    """`codes` [position, rank] are code points, best first, with `scores` from 0 to 1.

    The scores are probabilities if `exact`; otherwise only the channel knows what they mean.
    `confidence` is that of each position's word, from 0 to 1, or NaN.
    """

    codes: np.ndarray
    scores: np.ndarray
    confidence: np.ndarray
    exact: bool

    @classmethod
    def of(cls, lattice: Lattice) -> Self:
        size = len(lattice.positions)
        codes = np.full((size, RANKS), ABSENT, np.int32)
        scores = np.full((size, RANKS), -np.inf)
        codes[:, 0], scores[:, 0] = NOTHING, 0
        sign = -1 if lattice.kind == "distance" else 1
        for at, position in enumerate(lattice.positions):
            ranked: dict[str, tuple[str, float]] = {}
            for cost, label in sorted((-sign * score, label) for label, score in position):
                if len(label) > 1:
                    place = f"{lattice.place or 'lattice'}: position {at}"
                    raise Error(f"{place}: {label!r} is not one character, as `unit` says")
                ranked.setdefault(straight(label), (label, -cost))
            for rank, (label, score) in zip(range(RANKS), ranked.values(), strict=False):
                codes[at, rank], scores[at, rank] = ord(label or "\0"), score
        if lattice.kind == "confidence":
            scores /= 100
        elif lattice.kind != "probability":
            scores = np.exp(scores - scores[:, :1].clip(min=-1e30))
            scores /= scores.sum(1, keepdims=True).clip(min=1)
        confidence = np.array(lattice.context.get("word_confidence", [None] * size), np.float32)
        exact = lattice.kind != "confidence"
        return cls(codes, scores.clip(0, 1).astype(np.float32), confidence / 100, exact)

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def text(self) -> str:
        """The recogniser's own reading: one character a position, NUL where it read nothing."""
        return decode(self.codes[:, 0])

    @property
    def has_choices(self) -> bool:
        """Whether alternatives are the rule, so that their absence says something."""
        return bool((self.codes[:, 1] != ABSENT).mean() > 0.2)

    def without_choices(self) -> Self:
        first = np.arange(RANKS) == 0
        codes = np.where(first, self.codes, ABSENT).astype(np.int32)
        return replace(self, codes=codes, scores=np.zeros_like(self.scores))

    def align(self, truth: str) -> tuple[list[str], list[str]]:
        """For each position, the true text missing before it and what it really is."""
        own = straight(self.text).replace("\n", " ")
        truth = " ".join(straight(truth).split()) + " " * own.endswith(" ")
        missing, really = [""] * (len(own) + 1), list(own)
        for edit in Levenshtein.editops(own, truth):
            if edit.tag == "insert":
                missing[edit.src_pos] += truth[edit.dest_pos]
            else:
                really[edit.src_pos] = truth[edit.dest_pos] if edit.tag == "replace" else "\0"
        return missing[:-1], really
