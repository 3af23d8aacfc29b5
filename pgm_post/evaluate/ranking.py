"""From each structure's outcomes to the rows of a comparison."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from pgm_post.errors import Error
from pgm_post.evaluate import report
from pgm_post.evaluate.evaluation import LeftOut, note_bad, nothing_to_measure
from pgm_post.evaluate.metrics import LEVELS, Reliability, share_right, unit_name
from pgm_post.evaluate.significance import against_first, interval
from pgm_post.evaluate.text_table import printable, table
from pgm_post.evaluate.trial import Outcome, Trial
from pgm_post.formats.text.output import atomic
from pgm_post.model import Model

RECOGNISER = "recogniser alone"


@dataclass(frozen=True, repr=False)
class Comparison:
    """`rows` are plain dicts, best first. `models` holds each structure, fitted and calibrated.

    Accuracy and log loss are `per` "record", "word", "character" or "position". Log loss covers
    the `scored` records, of all `records`, whose truth every structure can read. `failed` says
    why each structure that has no row dropped out.
    """

    rows: list[dict[str, Any]]
    models: dict[str, Model]
    per: str
    top: int
    records: int
    scored: int
    left_out: LeftOut
    _curves: dict[str, Reliability]
    failed: dict[str, str] = field(default_factory=dict)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __repr__(self) -> str:
        return "\n".join([table(report.cells(self.rows, self.top)), "", *self._notes()])

    def _repr_html_(self) -> str:
        return report.html_table(report.cells(self.rows, self.top), self._notes())

    def to_dict(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        names = ("rows", "per", "top", "records", "scored", "failed")
        return {name: getattr(self, name) for name in names} | {"left_out": asdict(self.left_out)}

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """One self-contained page with the table, charts and pictures, also written to `path`."""
        page = report.page(self._repr_html_(), self._curves, self.models)
        if path is not None:
            with atomic(path) as stream:
                stream.write(page)
        return page

    def _notes(self) -> list[str]:
        notes = [
            f"Test records: {self.records:,}. Accuracy and log loss are per {self.per}"
            + ("." if self.per == "record" else f"; top {self.top}, ECE and 10E+R are per record."),
            "p: paired test against the best, corrected for all pairs. ECE: calibration error.",
        ]
        if self.scored < self.records:
            notes.append(
                f"Log loss covers the truths that no structure rules out: {self.scored:,}."
            )
        notes += (f"Failed: {printable(failure)}" for failure in failures(self.failed))
        return [*notes, str(self.left_out)] if str(self.left_out) else notes


def failures(failed: Mapping[str, str]) -> list[str]:
    return [f"structure {name!r}: {cause}" for name, cause in failed.items()]


def rank(
    trials: Mapping[str, Trial], models: dict[str, Model], level: str, left_out: LeftOut
) -> Comparison:
    """A record is left out only if it is bad for every structure; else it counts as their error."""
    sound = []
    for number in sorted(trials[RECOGNISER].outcomes):
        faults = [trials[name].outcomes[number].fault for name in models]
        if all(faults):
            note_bad(left_out, faults[0])
        else:
            sound.append(number)
    if not sound:
        raise nothing_to_measure(left_out)
    outcomes = {name: [trial.outcomes[n] for n in sound] for name, trial in trials.items()}
    scored = np.logical_and.reduce(
        np.isfinite([[o.log_truth for o in outcomes[name]] for name in models])
    )
    curves = {name: _reliability(found) for name, found in outcomes.items()}
    column = LEVELS.index(level)
    first = trials[RECOGNISER]
    per = unit_name(first.separator) if level == "unit" else level
    if not all(any(o.counts[column] for o in found) for found in outcomes.values()):
        raise Error(f"accuracy cannot be per {per}: the test records have none that counts")

    rows: list[dict[str, Any]] = []
    for name, found in outcomes.items():
        model = models.get(name)
        size = {
            "parameters": model.parameters if model else 0,
            "treewidth": model.plan().treewidth if model else 0,
            "seconds": trials[name].seconds if model else None,
        }
        rows.append({"name": name} | _figures(found, column, scored, curves[name]) | size)
    rows.sort(key=lambda row: (-row["accuracy"], row["parameters"]))
    errors = [np.array([o.errors[column] for o in outcomes[row["name"]]]) for row in rows]
    for row, p_value in zip(rows, against_first(errors), strict=True):
        row["p_value"] = p_value
    curves = {row["name"]: curves[row["name"]] for row in rows}
    return Comparison(rows, models, per, first.top, len(sound), int(scored.sum()), left_out, curves)


def _reliability(outcomes: Sequence[Outcome]) -> Reliability:
    reliability = Reliability()
    for outcome in outcomes:
        reliability.add(outcome.probability, not outcome.errors[0])
    return reliability


def _figures(
    outcomes: Sequence[Outcome], column: int, scored: np.ndarray, reliability: Reliability
) -> dict[str, Any]:
    counts = np.array([outcome.counts for outcome in outcomes]).T
    errors = np.array([outcome.errors for outcome in outcomes]).T
    shares = list(map(share_right, errors.sum(1), counts.sum(1)))
    low, high = interval(errors[column], counts[column])
    logs = np.array([outcome.log_truth for outcome in outcomes])
    loss = abs(logs[scored].sum())
    items = counts[column, scored].sum()
    rejection = reliability.best_rejection()
    return {
        "accuracy": shares[column],
        "accuracy_low": low,
        "accuracy_high": high,
        "p_value": None,
        "top_k": float(np.mean([outcome.in_top for outcome in outcomes])),
        "log_loss": float(loss / items) if items and np.isfinite(loss) else None,
        "calibration_error": reliability.calibration_error(),
        "cost": rejection.cost,
        "reject_below": rejection.below,
        "error_rate": rejection.error_rate,
        "reject_rate": rejection.reject_rate,
        **{f"{level}_accuracy": share for level, share in zip(LEVELS, shares, strict=True)},
        "ruled_out": int(np.isinf(logs).sum()),
        "no_reading": reliability.unread,
    }
