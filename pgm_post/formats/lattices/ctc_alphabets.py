"""What each column of a CTC matrix spells, and which is the blank."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from pgm_post.errors import Error
from pgm_post.formats.lattices.jsonl import parse_json
from pgm_post.formats.text.files import composed, read_text

_BLANKS = (
    re.compile(r"|[<[](blank|blk|ctc|eps|epsilon)[>\]]|blank", re.IGNORECASE),
    re.compile(r"[<[]pad[>\]]", re.IGNORECASE),
)
_STANDS_FOR_BLANK = ("-", "_", "*", "∅", "ε")
_SPACE = re.compile(r"\s|[<[](space|sp)[>\]]", re.IGNORECASE)
_SPECIAL = re.compile(r"[<[](unk|/?s|sos|eos|bos|cls|sep|mask)[>\]]", re.IGNORECASE)


def listed_labels(given: Any, encoding: str | None = None) -> list[str]:
    """From a list, a vocabulary of columns, the characters, or a file that holds one of these."""
    if isinstance(given, str | os.PathLike):
        is_file = os.path.isfile(given)  # noqa: PTH113 - the characters may be too long for a path
        if not is_file and isinstance(given, os.PathLike):
            raise Error(f"{given}: no such file")
        text = read_text(given, encoding) if is_file else os.fspath(given)
        rows = [row for row in text.split("\n") if row]
        given = (
            [row.strip() or row[0] for row in rows] if rows[1:] else list(composed("".join(rows)))
        )
        with suppress(Error):
            if isinstance(parsed := parse_json(text), dict | list) and parsed:
                return listed_labels(parsed)
    if isinstance(given, dict) and {type(column) for column in given.values()} == {int}:
        given = sorted(given, key=given.__getitem__)
    if not hasattr(given, "__iter__") or not all(isinstance(label, str) for label in given):
        raise Error("`alphabet` must be a string, a list of strings or a file")
    return list(given)


def widths_for(labels: Sequence[str]) -> range:
    """A dictionary may lack the blank, and PaddleOCR's lacks the space as well."""
    return range(max(len(labels), 2), len(labels) + 2 + (" " not in labels))


def columns_of(
    labels: Sequence[str],
    width: int | None,
    blank: Any,
    best: np.ndarray,
    highest: int,
    option: str,
) -> tuple[tuple[str, ...], int]:
    """Each column's text, and the blank's column. `best` is each frame's likeliest column.

    Without a `width`, `highest` is the highest column in use. `option` is the blank's argument.
    """
    named = _named(tuple(labels))
    if width is None:
        whole = named is not None or {labels[0], labels[-1]} & {*_STANDS_FOR_BLANK}
        width = max(len(labels) + (not whole), highest + 1)
    last = width - 1
    if blank is not None:
        said = {"first": "0", "last": str(last), "-1": str(last)}.get(str(blank), str(blank))
        if not said.isdecimal() or int(said) > last:
            raise Error(f"{option} must be first, last or a column from 0 to {last}")
        column = int(said)
    elif width == len(labels) + 2:
        column = 0
    elif named is not None and width == len(labels):
        column = named
    else:
        # A CTC network returns to the blank between most characters, and to a space far less often.
        visits = np.bincount(best[np.diff(best, prepend=-1) != 0], minlength=width)
        column = 0 if visits[0] > visits[last] else last
        if visits[column] < max(1.2 * visits[last - column], visits.max() / 2, 1):
            raise Error(f"cannot tell which column is the blank; pass {option} first or last")
    return _spelt(tuple(labels), width, column), column


@lru_cache(maxsize=8)
def _named(labels: tuple[str, ...]) -> int | None:
    found = (at for name in _BLANKS for at, label in enumerate(labels) if name.fullmatch(label))
    return next(found, None)


@lru_cache(maxsize=8)
def _spelt(labels: tuple[str, ...], width: int, blank: int) -> tuple[str, ...]:
    """The same object for the same alphabet, so that its lattices share a batch."""
    columns = [*labels, " "] if width == len(labels) + 2 else list(labels)
    columns[blank : blank + (width == len(labels))] = [""]
    texts = [_text(label) for label in columns]
    if any(text.startswith("##") and text[2:] for text in texts):
        return tuple(
            t[2:] if t.startswith("##") and t[2:] else t.strip() and f" {t}" for t in texts
        )
    if " " in texts:
        return tuple(texts)
    if any(text.startswith(("▁", "Ġ")) for text in texts):
        return tuple(re.sub("^[▁Ġ]", " ", text) for text in texts)
    return tuple(" " if text == "|" else text for text in texts)


def _text(label: str) -> str:
    if _SPECIAL.fullmatch(label) or any(name.fullmatch(label) for name in _BLANKS):
        return ""
    return " " if _SPACE.fullmatch(label) else composed(label).replace("\0", "")
