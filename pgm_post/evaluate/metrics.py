"""What readings got right, and how far their probabilities can be trusted."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress
from operator import itemgetter

import numpy as np
from rapidfuzz.distance import Levenshtein

from pgm_post.evidence.raw_scores import units
from pgm_post.evidence.scores import of_arcs
from pgm_post.lattice import Lattice

LEVELS = ("record", "unit", "position")
REJECTS_PER_ERROR = 10

_STEPS = 10_000
_THRESHOLDS = [step / _STEPS for step in range(_STEPS + 1)]
_BINS = 10


@dataclass(frozen=True, slots=True)
class Marks:
    """Whether each item of a truth was read right, and how many items the reading added."""

    right: Sequence[bool]
    added: int = 0

    @property
    def errors(self) -> int:
        return len(self.right) - sum(self.right) + self.added


def unit_name(separator: str) -> str:
    return {"": "character", " ": "word"}.get(separator, "field")


def position_separator(lattice: Lattice, separator: str) -> str:
    """What stands between this lattice's labels, where `separator` joins a model's states."""
    return "" if lattice.unit == "character" else separator


def first_choice(lattice: Lattice, separator: str = "") -> str:
    """The recogniser's own reading. Of equal scores, the one listed first wins."""
    if lattice.frames:
        return "".join(text for text, _ in lattice.frames.greedy()).strip()
    if lattice.arcs:
        return position_separator(lattice, separator).join(filter(None, _best_path(lattice)))
    best = min if lattice.kind == "distance" else max
    labels = [
        best(position, key=itemgetter(1))[0] if position else "" for position in lattice.positions
    ]
    return position_separator(lattice, separator).join(
        labels if lattice.fields else filter(None, labels)
    )


def less(text: str, marks: Collection[str]) -> str:
    return "".join(sign for sign in text if sign not in marks) if marks else text


def _best_path(lattice: Lattice) -> tuple[str, ...]:
    arcs = sorted(lattice.arcs or (), key=itemgetter(0))
    best: dict[float, tuple[float, tuple[str, ...]]] = {arcs[0][0]: (0, ())}
    scores = of_arcs(np.array([arc[3] for arc in arcs]), lattice.kind)
    for (start, end, label, _), score in zip(arcs, scores, strict=True):
        if start in best and (end not in best or best[start][0] + score > best[end][0]):
            best[end] = best[start][0] + score, (*best[start][1], label)
    return best[max(best)][1]


def is_truth(lattice: Lattice, text: str, separator: str = "") -> bool:
    return units(text, separator) == units(lattice.truth or "", separator)


def mark(lattice: Lattice, text: str | None, separator: str = "") -> tuple[Marks, Marks, Marks]:
    """Hold a reading, or the lack of one, against the lattice's truth at each of `LEVELS`.

    Units are words if `separator` is a space, else characters. Positions count where they have
    more than one candidate, and only if the truth has one label for each position.
    """
    truth = lattice.truth or ""
    wanted, got = units(truth, separator), units(text or "", separator)
    record = Marks([text is not None and got == wanted])
    in_step = lattice.form == "positions" and lattice.unit != "character"
    parts = labels = _align(wanted, got, in_step)
    if (between := position_separator(lattice, separator)) != separator:
        labels = _align(units(truth, between), units(text or "", between), in_step)
    if len(labels.right) != len(lattice.positions):
        return record, parts, Marks([])
    doubtful = (len(position) > 1 for position in lattice.positions)
    return record, parts, Marks(list(compress(labels.right, doubtful)))


def _align(wanted: Sequence[str], got: Sequence[str], in_step: bool) -> Marks:
    """Running text can lose one unit and gain another, so there equal lengths say nothing."""
    if in_step and len(wanted) == len(got):
        return Marks([a == b for a, b in zip(wanted, got, strict=True)])
    right, added = [True] * len(wanted), 0
    for edit in Levenshtein.editops(wanted, got):
        if edit.tag == "insert":
            added += 1
        else:
            right[edit.src_pos] = False
    return Marks(right, added)


def share_right(errors: float, count: float) -> float | None:
    """Accuracy, or None with nothing to count. Added items cannot push it below zero."""
    return max(0.0, float((count - errors) / count)) if count else None


@dataclass(frozen=True)
class Rejection:
    """Rejecting readings whose probability is `below` a threshold (None: rejecting them all).

    Both rates are shares of all records. `cost` is 10E+R, with E and R in percent.
    """

    below: float | None
    error_rate: float
    reject_rate: float
    cost: float


class Reliability:
    """First readings by probability, in steps of 0.0001: memory does not grow with their number."""

    def __init__(self) -> None:
        self._counts = np.zeros(_STEPS + 1)
        self._right = np.zeros(_STEPS + 1)
        self._claimed = np.zeros(_STEPS + 1)
        self.unread = 0

    def add(self, probability: float | None, right: bool) -> None:
        """Count one record. With no reading it has no probability, and is always rejected."""
        if probability is None:
            self.unread += 1
            return
        step = bisect_right(_THRESHOLDS, probability) - 1
        self._counts[step] += 1
        self._right[step] += right
        self._claimed[step] += probability

    def bins(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Count, mean probability and accuracy in each of ten equal bins that is not empty."""
        starts = np.arange(0, _STEPS, _STEPS // _BINS)
        counts, claimed, right = np.add.reduceat(
            [self._counts, self._claimed, self._right], starts, axis=1
        )
        used = counts > 0
        return counts[used], claimed[used] / counts[used], right[used] / counts[used]

    def calibration_error(self) -> float | None:
        """The mean gap between probability and accuracy, each bin weighted by its count."""
        counts, claimed, right = self.bins()
        return float(np.average(abs(claimed - right), weights=counts)) if len(counts) else None

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Error rate and reject rate at each threshold, and last with every record rejected."""
        total = self._counts.sum() + self.unread
        errors = np.append(0, np.cumsum(self._counts - self._right))
        rejects = np.append(0, np.cumsum(self._counts)) + self.unread
        return (errors[-1] - errors) / total, rejects / total

    def best_rejection(self) -> Rejection:
        """The lowest threshold with the least 10E+R."""
        errors, rejects = self.curve()
        costs = np.round(100 * (REJECTS_PER_ERROR * errors + rejects), 9)
        step = int(costs.argmin())
        below = _THRESHOLDS[step] if step <= _STEPS else None
        return Rejection(below, float(errors[step]), float(rejects[step]), float(costs[step]))
