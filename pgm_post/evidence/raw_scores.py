"""A batch of lattices as flat arrays: all that the recogniser listed, once each, checked."""

import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import Self

import numpy as np

from pgm_post.errors import did_you_mean
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import KINDS, ROUNDED_ONE, Lattice

_ANY = -sys.float_info.max, sys.float_info.max
_LIMITS = {"probability": (0, ROUNDED_ONE), "log_probability": (-np.inf, _ANY[1])}


@dataclass(frozen=True)
class Listed:
    """Row r offers `texts[code[r]]` with score `raw[r]` at `position[r]` of the whole batch.

    Rows are sorted by position and code, so the order in the lattice does not matter. An item with
    an entry in `problems` has no rows. The first `classes` texts are states; each of the others is
    nothing or several states.
    """

    lengths: np.ndarray
    kinds: np.ndarray
    texts: Sequence[str]
    position: np.ndarray
    code: np.ndarray
    raw: np.ndarray
    problems: dict[int, str]
    classes: int

    @classmethod
    def of(
        cls,
        lattices: Sequence[Lattice],
        alphabet: Vocabulary | None,
        separator: str,
        problems: dict[int, str],
    ) -> "Listed":
        """With an `alphabet`, labels that are not made of its states are passed over."""
        lengths = np.array([len(lattice.positions) for lattice in lattices], np.int64)
        kinds = np.array([lattice.kind for lattice in lattices], str)
        positions = list(chain.from_iterable(lattice.positions for lattice in lattices))
        pairs = list(chain.from_iterable(positions))
        position = np.arange(len(positions)).repeat(np.fromiter(map(len, positions), np.int64))
        labels = list(map(itemgetter(0), pairs))
        raw = np.fromiter(map(itemgetter(1), pairs), float, len(pairs))

        distinct = set(labels)
        states = alphabet or Vocabulary(tuple(sorted(set(map(_text, distinct)))))
        code_of = dict(zip(distinct, states.index(map(_text, distinct)).tolist(), strict=True))
        others: dict[str, int] = {}
        for label in sorted((label for label in distinct if code_of[label] < 0), key=_text):
            pieces = states.pieces(_text(label), separator)
            if (states.index(pieces) >= 0).all():
                code_of[label] = len(states) + others.setdefault(
                    separator.join(pieces), len(others)
                )
        texts = (*states.states, *others) if others else states.states
        code = np.fromiter(map(code_of.__getitem__, labels), np.int64, len(labels))
        listed = cls(lengths, kinds, texts, position, code, raw, problems, len(states))
        return listed._checked()._once_each()

    @cached_property
    def item(self) -> np.ndarray:
        """Of each position."""
        return np.arange(len(self.lengths)).repeat(self.lengths)

    @cached_property
    def offset(self) -> np.ndarray:
        """Of each position within its item."""
        return np.arange(len(self.item)) - (self.lengths.cumsum() - self.lengths)[self.item]

    @cached_property
    def uneven(self) -> np.ndarray:
        """For each item: whether some label of it is nothing or several states."""
        items = self.item[self.position[self.code >= self.classes]]
        return np.bincount(items, minlength=len(self.lengths)) > 0

    def is_kind(self, kind: str) -> np.ndarray:
        """For each position."""
        return (self.kinds == kind)[self.item]

    def take(self, rows: np.ndarray) -> Self:
        taken = self.position[rows], self.code[rows], self.raw[rows]
        return type(self)(self.lengths, self.kinds, self.texts, *taken, self.problems, self.classes)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """Each position's largest of `values`, which has one for each row."""
        peaks = np.full(len(self.item), -np.inf)
        np.maximum.at(peaks, self.position, values)
        return peaks

    def total(self, values: np.ndarray | None = None) -> np.ndarray:
        """Each position's sum of `values`, or its number of rows."""
        return np.bincount(self.position, values, len(self.item))

    def _checked(self) -> Self:
        problems = self.problems
        kinds = self.kinds.tolist()
        for item, kind in enumerate(kinds if set(kinds) - set(KINDS) else ()):
            if kind not in KINDS:
                problems[item] = f"unknown kind {kind!r}; {did_you_mean(kind, KINDS)}"
        limits = np.array([_LIMITS.get(kind, _ANY) for kind in kinds]).reshape(-1, 2)
        lowest, highest = limits.T.take(self.item[self.position], 1)
        for row in (~((self.raw >= lowest) & (self.raw <= highest))).nonzero()[0]:
            position = self.position[row]
            item, score = int(self.item[position]), str(self.raw[row]).replace("nan", "NaN")
            problems.setdefault(
                item, f"position {self.offset[position]}: {score} is no {self.kinds[item]}"
            )
        if (
            "confidence" in kinds
            and (self.is_kind("confidence")[self.position] & (self.raw > 100)).any()
        ):
            warnings.warn("confidences above 100 count as 100", stacklevel=2)
        keep = self.code >= 0
        if len(keep) > 1 and not keep.any():
            warnings.warn(
                "no candidate is a state of the model; context alone decides", stacklevel=2
            )
        if problems:
            keep &= ~np.isin(self.item, list(problems))[self.position]
        return self if keep.all() else self.take(keep)

    def _once_each(self) -> Self:
        """Of a repeated candidate, the better score."""
        key = self.position * len(self.texts) + self.code
        order = key.argsort(kind="stable")
        if ((ordered := key[order])[1:] == ordered[:-1]).any():
            order = np.lexsort(
                (np.where(self.is_kind("distance")[self.position], self.raw, -self.raw), key)
            )
            order = order[np.diff(key[order], prepend=-1) != 0]
        return self.take(order)


def _text(label: object) -> str:
    """A row of a float array writes the label 1 as 1.0."""
    return label if isinstance(label, str) else str(label).removesuffix(".0")


def without(lattice: Lattice, marks: set[str]) -> Lattice:
    """`lattice` less the positions where one of the `marks` beats every other candidate."""
    sign = -1 if lattice.kind == "distance" else 1
    positions = [
        p
        for p in lattice.positions
        if not p or max((sign * (score or 0), label not in marks) for label, score in p)[1]
    ]
    truth = lattice.truth and "".join(mark for mark in lattice.truth if mark not in marks)
    return replace(lattice, positions=positions, truth=truth)


def as_arcs_if_uneven(lattice: Lattice) -> Lattice:
    """As arcs, if a label holds several characters. A faulty lattice is left to `Listed`."""
    with suppress(TypeError, ValueError):
        labels = (label for position in lattice.positions for label, _ in position)
        if not lattice.frames and any(len(label) > 1 for label in labels):
            filled = enumerate(filter(None, lattice.positions))
            arcs = ((at, at + 1, *candidate) for at, position in filled for candidate in position)
            return replace(lattice, positions=(), arcs=Lattice.from_arcs(arcs, lattice.kind).arcs)
    return lattice


def units(text: str, separator: str) -> Sequence[str]:
    """A reading's text, position by position."""
    return text.split(None if separator == " " else separator) if separator else text


def aligned_truth(lattices: Sequence[Lattice], separator: str) -> list[str | None]:
    """The true label of each position of the batch; None where a truth does not line up."""
    labels: list[str | None] = []
    for lattice in lattices:
        truth, length = units(lattice.truth or "", separator), len(lattice.positions)
        labels += truth if len(truth) == length else [None] * length
    return labels
