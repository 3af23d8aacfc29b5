"""Cut input files into tasks that need no file system, and decode one task."""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from pgm_post.decoding.filtering import filtered_line
from pgm_post.errors import Error
from pgm_post.formats.detect import PAGE_FORMATS
from pgm_post.formats.lattices.ctc_file import read_alphabet
from pgm_post.formats.lattices.jsonl import parse_records, raw_records
from pgm_post.formats.lattices.results import RESULT_FORMATS, accepted, encode
from pgm_post.formats.pages.page_file import page_parts, parse_part
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import Member, byte_blocks, name_of
from pgm_post.formats.text.parts import Part
from pgm_post.jobs.inputs import Reader
from pgm_post.lattice import BadRecord, Lattice
from pgm_post.model import Model

T = TypeVar("T")

_CHARACTERS_PER_TASK = 1 << 20
_POSITIONS_PER_TASK = 5000


@dataclass(frozen=True)
class Settings:
    reader: Reader = field(default_factory=Reader)
    to: str | None = None
    top: int = 1
    reject_below: float = 0.0
    tokens: bool = False
    keep_parses: int | None = None
    keep_above: float | None = None

    @property
    def filters(self) -> bool:
        return self.keep_parses is not None or self.keep_above is not None

    def output_format(self, format: str) -> str:
        """A page keeps its format, and a matrix gives text."""
        return self.to or (
            "jsonl" if format not in PAGE_FORMATS else "text" if format == "ctc" else format
        )


@dataclass(frozen=True)
class Task:
    """A `page` (a part of a book, or a matrix), or lattices: `lines` of JSON, or `records`."""

    name: str
    format: str
    page: Part | bytes | None = None
    alphabet: str | None = None
    lines: Sequence[tuple[int, str]] = ()
    records: Sequence[Lattice | BadRecord] = ()


@dataclass
class Outcome:
    """`failure` is a fault of the whole file; `faults` are those of single records."""

    output: bytes = b""
    changes: list[dict[str, Any]] = field(default_factory=list)
    records: int = 0
    unfit: int = 0
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None


def split(model: Model, settings: Settings, file: str, format: str) -> Iterator[Task]:
    """The same tasks whoever runs them, so that a cluster writes what one process would."""
    reader, task = settings.reader, Task(name_of(file), format)
    if format in PAGE_FORMATS:
        if settings.filters or settings.tokens:
            raise Error(f"{task.name}: --tokens and the --keep flags are for lattices, not pages")
        if format != "ctc":
            yield from (replace(task, page=part) for part in page_parts(file, format, reader.hints))
            return
        alphabet = json.dumps(read_alphabet(file, reader.alphabet, reader.encoding))
        yield replace(
            task, page=b"".join(byte_blocks(file, limit=limits.DOCUMENT)), alphabet=alphabet
        )
    elif settings.output_format(format) not in RESULT_FORMATS:
        raise Error(
            f"{task.name}: lattices can be written as {', '.join(RESULT_FORMATS)}, "
            f"not {settings.to}"
        )
    elif format == "jsonl":
        for lines in _runs(
            raw_records(file, reader.encoding), lambda line: len(line[1]), _CHARACTERS_PER_TASK
        ):
            yield replace(task, lines=lines)
    else:
        records = reader.records(file, model)
        for run in _runs(
            records, lambda one: 1 + len(getattr(one, "positions", ())), _POSITIONS_PER_TASK
        ):
            yield replace(task, records=run)


def _runs(values: Iterable[T], size: Callable[[T], int], room: int) -> Iterator[list[T]]:
    run: list[T] = []
    filled = 0
    for value in values:
        run.append(value)
        filled += size(value)
        if filled >= room:
            yield run
            run, filled = [], 0
    if run:
        yield run


def perform(model: Model, settings: Settings, task: Task) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            outcome = (_decode_records if task.page is None else _correct_page)(
                model, settings, task
            )
        except Error as error:
            named = str(error).startswith(task.name)
            outcome = Outcome(failure=str(error) if named else f"{task.name}: {error}")
    outcome.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
    return outcome


def _decode_records(model: Model, settings: Settings, task: Task) -> Outcome:
    records = task.records or list(parse_records(task.lines, task.name, settings.reader.kind))
    answers: list[Any]
    if settings.filters:
        answers = list(model.filter(records, settings.keep_parses, settings.keep_above))
        lines = list(map(filtered_line, records, answers))
    else:
        answers = list(model.decode(records, settings.top, settings.tokens))
        format, bound = settings.output_format(task.format), settings.reject_below
        lines = [
            encode(
                format,
                record.id,
                readings,
                accepted(readings, bound),
                fields=model.structure.fields,
            )
            for record, readings in zip(records, answers, strict=True)
        ]
    faults = [answer.reason for answer in answers if answer.malformed]
    unfit = sum(answer.reason is not None for answer in answers) - len(faults)
    return Outcome(b"".join(lines), records=len(records), unfit=unfit, faults=faults)


def _correct_page(model: Model, settings: Settings, task: Task) -> Outcome:
    from pgm_post.pages.correction import correct
    from pgm_post.review.changes import entries

    if isinstance(task.page, Part):
        page = parse_part(task.page, task.format)
    else:
        reader = replace(settings.reader, alphabet=task.alphabet)
        page = reader.page(Member(task.name, task.page or b""), task.format)
    done = correct(model, page, settings.top, settings.reject_below)
    return Outcome(done.to_bytes(settings.to), list(entries(page, done.changes)), records=1)
