"""The list of changes that `--changes` writes: as CSV, or as a page to review them in."""

import hashlib
import json
from base64 import b64encode
from collections.abc import Iterable, Iterator
from importlib.resources import files
from typing import IO, Any, NamedTuple

from pgm_post.formats.lattices.results import csv_row
from pgm_post.formats.pages.page import Page
from pgm_post.formats.text.spreadsheet import safe_cell
from pgm_post.pages.corrected import Change
from pgm_post.review.decisions import FORMAT, places_of

Entry = dict[str, Any]  # a change's fields, and the text to its `left` and `right`

_COLUMNS = ("line", "word", "id", "before", "after", "probability")
_CONTEXT = 50  # characters on each side


class Listing(NamedTuple):
    """One file's changes. By `sha256`, which a pipe lacks, decisions find their original again."""

    name: str
    sha256: str | None
    entries: Iterable[Entry]


def entries(page: Page, changes: Iterable[Change]) -> Iterator[Entry]:
    for change in changes:
        first = change.line - 1, change.word - 1
        last = (places_of(page, *first, change.before) or [first])[-1]
        yield {name: getattr(change, name) for name in _COLUMNS} | {
            "line": page.first_line + change.line,
            "probability": float(change.probability),
            "rivals": [(text, float(p)) for text, p in getattr(change, "rivals", ())],
            "left": _beside(page, *first, -1),
            "right": _beside(page, *last, 1),
        }


def _beside(page: Page, row: int, index: int, way: int) -> str:
    """The words as read before or after a word, on its line and the nearest of its stream."""
    own = page.lines[row]
    words = own.words[index + 1 :] if way > 0 else own.words[:index][::-1]
    near = page.lines[row + 1 : row + 4] if way > 0 else page.lines[max(row - 3, 0) : row][::-1]
    words += [word for line in near if line.stream == own.stream for word in line.words[::way]]
    taken: list[str] = []
    for word in words:
        if sum(map(len, taken)) + len(taken) >= _CONTEXT:
            break
        taken.append(word.text[::way][:_CONTEXT][::way])
    return " ".join(taken[::way])


def write_csv(stream: IO[str], listings: Iterable[Listing]) -> None:
    stream.write(csv_row(["file", *_COLUMNS]))
    for name, _, listed in listings:
        for entry in listed:
            texts = (safe_cell(entry[key] or "") for key in ("id", "before", "after"))
            place = safe_cell(name), entry["line"], entry["word"]
            stream.write(csv_row([*place, *texts, f"{entry['probability']:.4f}"]))


def write_html(stream: IO[str], listings: Iterable[Listing]) -> None:
    """One page that loads nothing, and may run only its own script."""
    originals: list[dict[str, Any]] = []
    changes: list[Entry] = []
    for name, sha256, listed in listings:
        changes += (entry | {"file": len(originals)} for entry in listed)
        originals.append({"name": name, "sha256": sha256})
    data: dict[str, Any] = {"format": FORMAT, "files": originals, "changes": changes}
    data["id"] = hashlib.sha256(json.dumps(data).encode()).hexdigest()
    page, script = (
        files(__package__).joinpath(name).read_text("utf-8")
        for name in ("review.html", "review.js")
    )
    digest = b64encode(hashlib.sha256(script.encode()).digest()).decode()
    text = json.dumps(data, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")
    stream.write(
        page.replace("@DIGEST@", digest).replace("@SCRIPT@", script).replace("@DATA@", text)
    )
