"""Decode files: hand out their tasks, and write the outcomes in order."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Any

from pgm_post.errors import Error
from pgm_post.formats.lattices.results import header
from pgm_post.formats.text.output import atomic
from pgm_post.jobs.journal import Journal
from pgm_post.jobs.outputs import Route
from pgm_post.jobs.tasks import Outcome, Settings, Task, perform, split
from pgm_post.model import Model

# Starts a task, and returns a function that waits for its outcome.
Submit = Callable[[Task], Callable[[], Outcome]]


@dataclass
class Tally:
    """`on_fault` hears of each faulty file and record, and `on_progress` of finished records."""

    on_fault: Callable[[str, bool], None]
    on_progress: Callable[[int], Any]
    journal: Journal | None = None
    records: int = 0
    unfit: int = 0
    faulty: int = 0
    failed: set[str] = field(default_factory=set)

    def count(self, route: Route, outcome: Outcome) -> None:
        for message in outcome.warnings:
            warnings.warn(message, stacklevel=2)
        for fault in outcome.faults:
            self.faulty += 1
            self.on_fault(fault, False)
        if outcome.failure and route.file not in self.failed:
            self.failed.add(route.file)
            self.on_fault(outcome.failure, True)
        if self.journal:
            self.journal.add(route.file, outcome.changes)
        self.records += outcome.records
        self.unfit += outcome.unfit
        self.on_progress(outcome.records)


class _NotWholeError(Exception):
    """Leaves an output unwritten, because a file that feeds it has failed."""


def decode_files(
    model: Model,
    settings: Settings,
    routes: Sequence[Route],
    tally: Tally,
    submit: Submit | None = None,
    ahead: int = 0,
) -> None:
    """Tasks run here, or through `submit` with `ahead` of them under way at a time."""

    def run_here(task: Task) -> Callable[[], Outcome]:
        return lambda: perform(model, settings, task)

    started = _ahead(_start(model, settings, routes, submit or run_here, tally.journal), ahead)
    for target, outcomes in groupby(started, lambda pair: pair[0].target):
        with suppress(_NotWholeError), atomic(target, binary=True) as stream:
            files, heading = set(), header(settings.to or "", model.structure.fields)
            for route, wait in outcomes:
                outcome = wait()
                tally.count(route, outcome)
                files.add(route.file)
                if not outcome.failure:
                    stream.write(heading + outcome.output)
                    heading = b""
            if files & tally.failed:
                if target not in (None, "-") and len(files) > 1:
                    warnings.warn(
                        f"{target} was not written; give -o a folder to keep the rest", stacklevel=2
                    )
                raise _NotWholeError
        if tally.journal:
            tally.journal.close_output(target, target in (None, "-") or not files & tally.failed)


def _start(
    model: Model,
    settings: Settings,
    routes: Sequence[Route],
    submit: Submit,
    journal: Journal | None,
) -> Iterator[tuple[Route, Callable[[], Outcome]]]:
    """Each file ends with an outcome of its own, so that an empty one is written too."""
    for route in routes:
        failure = route.failure
        if journal:
            journal.read(route.file)
        try:
            for task in () if failure else split(model, settings, route.file, route.format):
                yield route, submit(task)
        except Error as error:
            failure = str(error)
        yield route, partial(Outcome, failure=failure)


def _ahead(values: Iterable[Any], count: int) -> Iterator[Any]:
    waiting: deque[Any] = deque()
    for value in values:
        waiting.append(value)
        if len(waiting) > count:
            yield waiting.popleft()
    yield from waiting
