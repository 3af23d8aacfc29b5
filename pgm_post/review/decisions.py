"""The decisions that the review page saves, and the corrections that they make to a page."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import PurePath
from typing import Any, NamedTuple

from pgm_post.errors import Error
from pgm_post.formats.lattices.jsonl import parse_json
from pgm_post.formats.pages.page import Corrections, Page
from pgm_post.formats.text.files import name_of, read_text
from pgm_post.pages.correction import _share_out

FORMAT = "pgm-post decisions 1"

Place = tuple[int, int]  # a line and a word, counted from 0


class Accepted(NamedTuple):
    line: int
    word: int
    before: str
    after: str
    probability: float


@dataclass(eq=False)
class Original:
    name: str
    sha256: str | None
    accepted: list[Accepted] = field(default_factory=list)


def read_decisions(path: str) -> list[Original]:
    text, name = read_text(path), name_of(path)
    data: Any = None
    if text.lstrip().startswith("{"):
        try:
            data = parse_json(text)
        except Error as error:
            raise Error(f"{name}: {error}") from None
    match data:
        case {"format": format, "files": list(files), "changes": list(changes)} if format == FORMAT:
            originals = [_original(name, file) for file in files]
        case _:
            raise Error(f'{name}: not the file that "Save decisions" on a review page writes')
    for number, change in enumerate(changes, 1):
        match change:
            case {
                "file": int(file), "line": int(line), "word": int(word),
                "before": str(before), "after": str(after),
                "probability": int(p) | float(p), "accepted": bool(accepted),
            } if 0 <= file < len(files) and min(line, word) > 0 and 0 <= p <= 1.001:  # fmt: skip
                if accepted:
                    originals[file].accepted.append(Accepted(line, word, before, after, p))
            case _:
                raise Error(f"{name}, change {number}: a field is missing, or has a wrong value")
    return originals


def _original(name: str, file: Any) -> Original:
    match file:
        case {"name": str(), "sha256": str() | None}:
            return Original(file["name"], file["sha256"])
    raise Error(f'{name}: each of its "files" needs a "name" and a "sha256"')


def original_for(file: str, sha256: str | None, originals: Sequence[Original]) -> Original:
    """By content, so that files may have moved. Among equal ones, by the end of the path."""
    found = [one for one in originals if one.sha256 == sha256]
    found = found or [one for one in originals if None in (one.sha256, sha256)]
    if not found:
        raise Error(f"{name_of(file)}: was not in the review, or has changed since")
    parts = PurePath(name_of(file)).parts[::-1]
    return max(
        found,
        key=lambda one: [
            a == b for a, b in zip(parts, PurePath(one.name).parts[::-1], strict=False)
        ],
    )


def decided(pages: Iterable[Page], original: Original) -> Iterator[tuple[Page, Corrections]]:
    """Each part of a file, with the corrections accepted in it."""
    waiting = sorted(original.accepted, reverse=True)
    for page in pages:
        corrections: dict[Place, tuple[str, float]] = {}
        while waiting and waiting[-1].line <= page.first_line + len(page.lines):
            for place, new in _corrections(page, change := waiting.pop()):
                if place in corrections:
                    raise _fault(page.name, change, "two accepted changes overlap")
                corrections[place] = new, change.probability
        yield page, corrections
    if waiting:
        raise _fault(original.name, waiting[-1], "the file has no such line")


def _corrections(page: Page, change: Accepted) -> Iterator[tuple[Place, str]]:
    places = places_of(page, change.line - page.first_line - 1, change.word - 1, change.before)
    if not places:
        cause = f"{change.before!r:.60} is not there; give the flags that `decode` was given"
        raise _fault(page.name, change, cause)
    if change.after.count("\n") != change.before.count("\n"):
        raise _fault(page.name, change, "a change cannot add or remove a line end")
    if any(c < " " and c != "\n" for c in set(change.after) - set(change.before)):
        raise _fault(page.name, change, "the new text holds a control character")
    lines = (list(group) for _, group in groupby(places, lambda place: place[0]))
    for keys, text in zip(lines, change.after.split("\n"), strict=True):
        olds = [page.lines[row].words[index].text for row, index in keys]
        shared = zip(keys, olds, _share_out(text, olds), strict=True)
        yield from ((key, new) for key, old, new in shared if new != old)


def places_of(page: Page, row: int, index: int, text: str) -> list[Place]:
    """The words from there on that spell `text`, or none. It goes on within the line's stream."""
    places, stream = [], page.lines[row].stream
    rows = (at for at in range(row, len(page.lines)) if page.lines[at].stream == stream)
    for part in text.split("\n"):
        words = page.lines[row].words if (row := next(rows, -1)) >= 0 else []
        ends = range(index + 1, min(len(words), index + 1 + part.count(" ")) + 1)
        end = next((e for e in ends if " ".join(w.text for w in words[index:e]) == part), None)
        if end is None:
            return []
        places += [(row, at) for at in range(index, end)]
        index = 0
    return places


def _fault(name: str, change: Accepted, cause: str) -> Error:
    return Error(f"{name}, line {change.line}, word {change.word}: {cause}")
