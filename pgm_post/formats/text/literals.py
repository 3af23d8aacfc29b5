"""JSON, and the values that Python prints, as a tree that remembers where its texts stand.

Nothing is evaluated. What lies between the values, such as the prefixes of a log, is passed over.
"""

import ast
import json
import re
import warnings
from collections.abc import Iterator
from typing import Any

from pgm_post.errors import Error
from pgm_post.formats.text import limits
from pgm_post.formats.text.markup import Edit
from pgm_post.formats.text.parts import Part

_TOKEN = re.compile(
    r"""\x1b\[[\d;]*m|([\[({])|([\])}])|("(?:[^"\\\n]++|\\.)*+"|'(?:[^'\\\n]++|\\.)*+')(\s*+:)?"""
    r"|(-?[0-9]{1,18}+(?:\.[0-9]*+)?+(?:[eE][-+]?[0-9]{1,2}+)?+)|\w++"
)


class Text(str):
    __slots__ = ("end", "start")
    start: int
    end: int


class Whole(float):
    __slots__ = ("end", "start")
    start: int
    end: int


class Record(dict[str, Any]):
    """Keys are in lower case and without underscores, as SDKs respell them."""

    def records(self, key: str) -> list["Record"]:
        value = self.get(key)
        return [
            each for each in (value if type(value) is list else [value]) if type(each) is Record
        ]

    def text(self, key: str) -> Text | None:
        return value if type(value := self.get(key)) is Text else None

    def number(self, key: str) -> float | None:
        return value if isinstance(value := self.get(key), float) else None


def parse_literals(part: Part) -> list[Any]:
    """The outermost values. Tuples are lists; true, null and all other names are left out."""
    source = part.text
    stack: list[tuple[Any, str | None, int]] = []
    values: Any = []
    key = None
    for token in _TOKEN.finditer(source):
        opens, closes, quoted, colon, number = token.groups()
        if opens:
            stack.append((values, key, token.start()))
            values, key = Record() if opens == "{" else [], None
            if len(stack) > limits.NESTING:
                cause = f"nested deeper than the limit of {limits.NESTING}"
                raise Error(f"{part.place(token.start())}: {cause}")
            continue
        if not stack:
            continue
        if closes:
            value, (values, key, start) = values, stack.pop()
            if source[start] + closes not in ("[]", "()", "{}"):
                raise Error(f"{part.place(token.start())}: {closes} does not close {source[start]}")
            if closes == ")" and len(value) == 1 and source[start - 1].isalnum():
                value = value[0]  # np.float64(0.5), array([1, 2])
            if not stack and re.match(r'\{\s*"', source[start : start + 80]):
                _check_json(part, start, token.end())
        elif colon:
            key = quoted[1:-1].lower().replace("_", "")
            continue
        elif quoted:
            value = Text(_unquoted(quoted, part, token.start()))
            value.start, value.end = token.span(3)
        elif number and number.isdigit():
            value = Whole(number)
            value.start, value.end = token.span()
        elif number:
            value = float(number)
        else:
            continue
        if type(values) is list:
            values.append(value)
        elif key is not None:
            values[key], key = value, None
    if stack:
        start = stack[-1][2]
        raise Error(f"{part.place(start)}: cut short: {source[start]} is never closed")
    return values


def records_in(value: Any, *keys: str) -> Iterator[Record]:
    """The outermost records that have one of the keys, or with no keys, all records."""
    if type(value) is Record and (not keys or not value.keys().isdisjoint(keys)):
        yield value
        if keys:
            return
    if isinstance(value, list | Record):
        for inner in value.values() if isinstance(value, Record) else value:
            if not isinstance(inner, str | float):
                yield from records_in(inner, *keys)


def with_text(part: Part, old: Text, new: str, _: float = 0) -> list[Edit]:
    """The edit that replaces a text, quoted and escaped as it was."""
    was = part.text[old.start : old.end]
    escapes = not part.encoding.startswith(("utf", "gb")) or (was.isascii() and not old.isascii())
    if was[0] == '"':
        return [(old.start, old.end, json.dumps(new, ensure_ascii=escapes))]
    # With a double quote in it, repr chooses single ones.
    return [(old.start, old.end, "'" + (ascii if escapes else repr)('"' + new)[2:])]


def document_starts(text: str) -> list[int]:
    """Where each of several JSON documents in one file begins."""
    return [0, *(found.end() for found in re.finditer(r"\}\r?\n(?=\{)", text))]


def _unquoted(quoted: str, part: Part, offset: int) -> str:
    if "\\" not in quoted:
        return quoted[1:-1]
    try:
        try:
            text = json.loads(quoted)
        except ValueError:
            with warnings.catch_warnings(action="ignore"):
                text = ast.literal_eval(quoted)
        text.encode()  # Refuses half a surrogate pair.
    except (ValueError, SyntaxError):
        raise Error(f"{part.place(offset)}: a quoted text has a broken escape") from None
    return text


def _check_json(part: Part, start: int, end: int) -> None:
    """A lost quotation mark would turn keys into text."""
    try:
        json.loads(part.text[start:end], object_pairs_hook=len, parse_int=len, strict=False)
    except json.JSONDecodeError as error:
        raise Error(f"{part.place(start + error.pos)}: broken JSON: {error.msg.lower()}") from None
