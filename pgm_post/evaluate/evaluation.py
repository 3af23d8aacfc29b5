"""One model against the truth: before and after."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import tee
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from pgm_post.errors import Error
from pgm_post.evaluate.metrics import (
    LEVELS,
    Marks,
    Rejection,
    Reliability,
    first_choice,
    is_truth,
    less,
    mark,
    share_right,
    unit_name,
)
from pgm_post.evaluate.significance import interval
from pgm_post.evaluate.text_table import figure, span, table
from pgm_post.jobs.inputs import read
from pgm_post.lattice import BadRecord, Lattice

if TYPE_CHECKING:
    from pgm_post.model import Model

Records = Iterable[Lattice | BadRecord] | str | PathLike[str]

_REASONS_KEPT = 10


@dataclass
class LeftOut:
    """The records that no figure counts. `reasons` tells what was wrong with the first bad ones."""

    bad: int = 0
    no_truth: int = 0
    reasons: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if not self.bad + self.no_truth:
            return ""
        return f"Records left out: {self.bad:,} bad, {self.no_truth:,} without truth."


def note_bad(left_out: LeftOut, reason: str | None) -> None:
    left_out.bad += 1
    if reason and len(left_out.reasons) < _REASONS_KEPT:
        left_out.reasons.append(reason)


def as_records(records: Records) -> Iterable[Lattice | BadRecord]:
    return read(records, strict=False) if isinstance(records, str | PathLike) else records


def labelled(
    records: Records, left_out: LeftOut, ignore_context: bool = False
) -> Iterator[Lattice]:
    """The lattices that have a truth. The other records are counted in `left_out`."""
    for record in as_records(records):
        if isinstance(record, BadRecord):
            note_bad(left_out, record.reason)
        elif not isinstance(record, Lattice):
            raise Error(f"expected lattices, as from pp.read(path), not {type(record).__name__}")
        elif record.truth is None:
            left_out.no_truth += 1
        else:
            yield replace(record, context={}) if ignore_context else record


def nothing_to_measure(left_out: LeftOut) -> Error:
    counts = f"{left_out.no_truth:,} without truth, {left_out.bad:,} bad"
    first = f"; the first: {left_out.reasons[0]}" if left_out.reasons else ""
    return Error(f"no sound record has a truth to measure against ({counts}{first})")


@dataclass(frozen=True)
class Accuracy:
    """The share of `count` items that was right `before` and `after`, and the errors that moved."""

    count: int
    before: float | None
    after: float | None
    fixed: int
    introduced: int


@dataclass(frozen=True)
class Evaluation:
    """Accuracy per record, per `unit` and per position with more than one candidate.

    The other figures are per record. One with `no_reading` counts as wrong, and as rejected.
    `intervals` has the 95% interval of each level's accuracy after.
    """

    records: Accuracy
    units: Accuracy
    positions: Accuracy
    unit: str
    top_2: float
    calibration_error: float | None
    rejection: Rejection
    no_reading: int
    left_out: LeftOut
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)

    def __str__(self) -> str:
        levels = {
            "records": self.records,
            f"{self.unit}s": self.units,
            "positions with a choice": self.positions,
        }
        rows = [["", "count", "before", "after", "fixed", "introduced"]]
        for name, level in levels.items():
            shares = figure(level.before, ".2%"), figure(level.after, ".2%")
            moved = f"{level.fixed:,}", f"{level.introduced:,}"
            rows.append([name, f"{level.count:,}", *shares, *moved])
        spans = (f"{span(*ends)} for {name}" for name, ends in self.intervals.items())
        best = self.rejection
        threshold = "everything" if best.below is None else f"below {best.below:g}"
        notes = [
            f"95% interval after: {', '.join(spans)}",
            f"Truth among the top 2: {self.top_2:.2%}",
            f"Calibration error: {figure(self.calibration_error, '.4f')}",
            f"Least 10E+R: {best.cost:.1f}, rejecting {threshold} "
            f"({best.error_rate:.2%} errors, {best.reject_rate:.2%} rejects)",
        ]
        if self.no_reading:
            notes.append(f"Records with no reading, counted as wrong: {self.no_reading:,}")
        return "\n".join([table(rows), "", *notes, str(self.left_out)]).rstrip()


@dataclass(slots=True)
class _Tally:
    count: int = 0
    errors_before: int = 0
    errors_after: int = 0
    fixed: int = 0
    records: Counter[tuple[int, int]] = field(default_factory=Counter)  # by errors and items

    def add(self, before: Marks, after: Marks) -> None:
        self.count += len(before.right)
        self.records[after.errors, len(before.right)] += 1
        self.errors_before += before.errors
        self.errors_after += after.errors
        self.fixed += sum(now > was for was, now in zip(before.right, after.right, strict=True))
        self.fixed += max(0, before.added - after.added)

    def interval(self) -> tuple[float, float]:
        return interval(*np.array([(*kind, repeats) for kind, repeats in self.records.items()]).T)

    def accuracy(self) -> Accuracy:
        return Accuracy(
            self.count,
            share_right(self.errors_before, self.count),
            share_right(self.errors_after, self.count),
            self.fixed,
            introduced=self.errors_after - self.errors_before + self.fixed,
        )


def evaluate(model: "Model", lattices: Records, *, ignore_context: bool = False) -> Evaluation:
    """Decode lattices and hold the readings, and the recogniser's own, against their truth.

    Streams: memory does not grow with the number of lattices. Bad records and those without a
    truth are counted in the result's `left_out`.
    """
    separator = model.structure.separator
    left_out, reliability, in_top_2 = LeftOut(), Reliability(), 0
    tallies = [_Tally() for _ in LEVELS]
    sound = labelled(lattices, left_out, ignore_context)
    ours, decoders = tee(map(model.decoder.prepared, sound))
    for lattice, readings in zip(ours, model.decode(decoders, top=2), strict=True):
        if readings.malformed:
            note_bad(left_out, readings.reason)
            continue
        first = less(first_choice(lattice, separator), model.decoder.skipped(lattice))
        before = mark(lattice, first, separator)
        after = mark(lattice, readings[0].text if readings else None, separator)
        for tally, was, now in zip(tallies, before, after, strict=True):
            tally.add(was, now)
        reliability.add(readings[0].probability if readings else None, not after[0].errors)
        in_top_2 += any(is_truth(lattice, reading.text, separator) for reading in readings)
    records, units, positions = (tally.accuracy() for tally in tallies)
    if not records.count:
        raise nothing_to_measure(left_out)
    return Evaluation(
        records,
        units,
        positions,
        unit=unit_name(separator),
        top_2=in_top_2 / records.count,
        calibration_error=reliability.calibration_error(),
        rejection=reliability.best_rejection(),
        no_reading=reliability.unread,
        left_out=left_out,
        intervals={f"{n}s": t.interval() for n, t in zip(LEVELS, tallies, strict=True) if t.count},
    )
