"""What a recogniser saw, and what we make of it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from numbers import Real
from operator import itemgetter
from typing import Any, Self

from pgm_post.errors import Error, did_you_mean

KINDS = ("probability", "log_probability", "distance", "confidence")

ROUNDED_ONE = 1.001  # the largest score that passes for a probability

FIELD_SEPARATOR = "\t"
Position = Sequence[tuple[str, float]]
Arc = tuple[float, float, str, float]  # start, end, label, score


@dataclass(frozen=True, eq=False)
class Frames:
    """A CTC network's output for one line: columns `label` [frame, entry] with their log `score`.

    `alphabet` has what each column spells. With `prune`, faint labels may be passed over.
    """

    label: Any
    score: Any
    alphabet: tuple[str, ...] = field(repr=False)
    blank: int
    prune: bool

    def greedy(self) -> list[tuple[str, float]]:
        """The likeliest label of each frame, without repeats and blanks, with its probability."""
        best = zip(
            self.label[range(len(self.label)), self.score.argmax(1)], self.score.max(1), strict=True
        )
        runs = (
            (self.alphabet[column], max(run)[1]) for column, run in groupby(best, itemgetter(0))
        )
        return [(text, math.exp(score)) for text, score in runs if text]


@dataclass(slots=True)
class Lattice:
    """One record from a recogniser: for each position, `(label, score)` candidates.

    `kind` says what the scores are. `context` gives context nodes a value or candidates.
    `unit` is "character" where the positions spell out text, spaces included, for a model of words.
    `place` is where the record came from, for messages. A form has `fields` by name in place of
    positions, and its `truth` is a dict. `from_arcs` and `ctc` make the other forms.
    """

    positions: Sequence[Position] = ()
    kind: str = "probability"
    id: str | int | None = None
    truth: Any = None
    context: Mapping[str, Any] = field(default_factory=dict)
    unit: str | None = None
    place: str = field(default="", compare=False, repr=False)
    arcs: Sequence[Arc] | None = field(default=None, kw_only=True)
    frames: Frames | None = field(default=None, kw_only=True)
    fields: Mapping[Any, Position] | None = field(default=None, kw_only=True)

    @classmethod
    def from_arcs(cls, arcs: Iterable[Arc], kind: str = "probability", **record: Any) -> Self:
        """A reading is a path from the lowest start to the highest end. Only these arcs count.

        `record` is the other arguments of `Lattice`.
        """
        named = cls(id=record.get("id"), place=record.get("place", ""))
        try:
            checked = _checked_arcs(arcs, kind)
        except Error as error:
            raise Error(named.placed(str(error))) from None
        return cls((), kind, arcs=checked, **record)

    @property
    def form(self) -> str:
        return "frames" if self.frames else "positions" if self.arcs is None else "arcs"

    @property
    def kin(self) -> tuple:
        """Equal for the lattices that can share a batch."""
        frames = self.frames and (id(self.frames.alphabet), self.frames.prune)
        return self.form, self.unit == "character", frames

    @property
    def size(self) -> int:
        """How many candidates it lists."""
        if self.frames:
            return 10 * len(self.frames.label)
        listed = self.fields.values() if self.fields else self.positions
        return len(self.arcs) if self.arcs else sum(map(len, listed))

    def placed(self, problem: str) -> str:
        """A message that names this record."""
        place = self.place or (self.id is not None and f"lattice {self.id!r}")
        return f"{place}: {problem}" if place else problem

    def __post_init__(self) -> None:
        self.context = self.context or {}
        if isinstance(self.truth, int):
            self.truth = str(self.truth)
        elif isinstance(self.truth, list | tuple):
            listed = [[arc[2:] for arc in self.arcs]] if self.arcs else self.positions
            self.truth = joined(list(map(str, self.truth)), listed)


def _checked_arcs(arcs: Iterable[Any], kind: str) -> list[Arc]:
    if kind not in KINDS:
        raise Error(f"unknown kind {kind!r}; {did_you_mean(kind, KINDS)}")
    checked: list[Arc] = []
    for number, arc in enumerate(arcs):
        try:
            start, end, label, score = (x.item() if hasattr(x, "item") else x for x in arc)
        except (TypeError, ValueError):
            raise Error(f"arc {number} must be (start, end, label, score)") from None
        if not all(isinstance(node, Real) and math.isfinite(node) for node in (start, end)):
            raise Error(f"arc {number}: its start and end must be numbers")
        if start >= end:
            fault = "is a cycle" if start == end else "runs backwards, so paths could form a cycle"
            raise Error(
                f"arc {number}, from {start} to {end}, {fault}; an arc ends after it starts"
            )
        low, high = (0, ROUNDED_ONE) if kind == "probability" else (-1e300, 1e300)
        if not isinstance(score, int | float) or not (
            low <= score <= high or (score, kind) == (-math.inf, "log_probability")
        ):
            raise Error(f"arc {number}: {score!r:.40} is no {kind}")
        checked.append((start, end, str(label), float(score)))
    if not checked:
        raise Error("there is no arc, and so no path")
    first, last = min(arc[0] for arc in checked), max(arc[1] for arc in checked)
    reached = {first}
    for start, end, *_ in sorted(checked):
        reached |= {end} if start in reached else set()
    if last not in reached:
        raise Error(f"no path leads from {first} to {last}; the arcs break off at {max(reached)}")
    return checked


def joined(truth: Sequence[str], positions: Iterable[Position]) -> str:
    """A list of true labels as text: with spaces, unless it and the candidates are characters."""
    labels = [*truth, *(str(label) for position in positions for label, _ in position)]
    return ("" if all(len(label) <= 1 for label in labels) else " ").join(truth)


@dataclass(slots=True)
class BadRecord:
    """Stands in a stream of lattices for one that could not be read."""

    reason: str
    id: str | int | None = None


@dataclass(frozen=True, slots=True)
class Token:
    """One word or character of a reading, over the positions `start` to `end`, end excluded."""

    text: str
    start: int
    end: int
    probability: float
    tags: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Reading:
    """One answer and its probability. `tokens` is filled on request, and `values` for a form."""

    text: str
    probability: float
    tokens: tuple[Token, ...] = ()
    values: Mapping[Any, str] | None = field(default=None, hash=False)


class Readings(list[Reading]):
    """A lattice's readings, best first. If there is none, or none to accept, `reason` says why.

    `malformed` tells a faulty record from a sound one that no reading fits.
    """

    __slots__ = ("malformed", "reason")

    def __init__(
        self, readings: Iterable[Reading] = (), reason: str | None = None, malformed: bool = False
    ) -> None:
        super().__init__(readings)
        self.reason = reason
        self.malformed = malformed
