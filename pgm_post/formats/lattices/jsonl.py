"""Lattices as JSON Lines. Splitting and parsing are separate, so that they can run apart."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.lattices.records import to_lattice
from pgm_post.formats.text import limits
from pgm_post.formats.text.encodings import UNDECODABLE, Decoder
from pgm_post.formats.text.files import File, Hints, head, lines, name_of, place, text_blocks
from pgm_post.lattice import BadRecord, Lattice

# An array of records, or records indented over several lines.
_NOT_BY_LINE = re.compile(r'\s*(\[\s*(\{|\]\s*\Z)|\{[^\n}]*\n[ \t]*["\[](?!\s*\Z))')
_RECORD = re.compile(r'^[ \t]*+(?:\[\s*+)?\{\s*+"', re.MULTILINE)
_BETWEEN = re.compile(r"[\s,\x1a]*")
_ID = re.compile(r'\s*\{\s*"id"\s*:\s*("[^"\\]*"|\d{1,18})\s*,')


def raw_records(file: File, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """The unparsed text of each record, with the number of the line on which it begins."""
    if _NOT_BY_LINE.match(head(file, encoding)):
        return _split_values(file, encoding)
    return (line for line in lines(file, encoding, strict=False) if line[1].strip())


def parse_records(
    records: Iterable[tuple[int, str]], name: str, kind: str | None = None
) -> Iterator[Lattice | BadRecord]:
    """One Lattice or BadRecord for each of `raw_records`. `name` is the file's, for messages."""
    for line, text in records:
        where = place(name, line)
        try:
            if len(text) > limits.VALUES < text.count(","):  # Refused before it fills the memory.
                raise Error(f"holds more values than the limit of {limits.VALUES:,}")
            record = parse_json(text)
        except Error as error:
            yield BadRecord(f"{where}: {error}", _salvaged_id(text))
        else:
            yield to_lattice(record, where, kind)


def parse_json(text: str) -> Any:
    """A JSON value. NaN and Infinity, which Python's own writer emits, are let through."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        if UNDECODABLE in text:
            raise Error("not valid text; name the file's encoding with --encoding") from None
        line = f"line {error.lineno}, " if error.lineno > 1 else ""
        cause = "nested deeper than the limit" if "depth" in error.msg else error.msg
        fault = Error(f"broken JSON at {line}column {error.colno}: {cause}")
    try:
        value = json.loads(text)
        orjson.dumps(value)  # Refuses half a surrogate pair, deep nesting and huge integers.
    except (ValueError, TypeError, RecursionError):
        raise fault from None
    return value


def _salvaged_id(text: str) -> str | int | None:
    """The id of a broken record, where it is still legible."""
    try:
        return orjson.loads(match[1]) if (match := _ID.match(text)) else None
    except orjson.JSONDecodeError:
        return None


def _split_values(file: File, encoding: str | None) -> Iterator[tuple[int, str]]:
    """Stream the values of an array, or a run of values, whatever their line breaks."""
    name = name_of(file)
    blocks = text_blocks(file, Decoder(name, encoding))
    scan = json.JSONDecoder().raw_decode
    text, start, line, in_array, ended = "", 0, 1, False, False
    while True:
        stop = _BETWEEN.match(text, start).end()  # type: ignore[union-attr]
        line, start = line + text.count("\n", start, stop), stop
        if text.startswith("]" if in_array else "[", start):
            in_array, start = not in_array, start + 1
            continue
        try:
            stop = scan(text, start)[1]
        except RecursionError:
            raise Error(f"{place(name, line)}: JSON nested deeper than the limit") from None
        except ValueError as error:
            if ended and start == len(text) and not in_array:
                return
            cause = getattr(error, "msg", "a number is too long").lower()
            if ended:
                line += text.count("\n", start, getattr(error, "pos", start))
                raise Error(f"{place(name, line)}: JSON is broken or cut short: {cause}") from None
            if len(text) - start > limits.LINE or text.count(",", start) > limits.VALUES:
                cause = "a record is broken, or larger than the limit for one record"
                raise Error(f"{place(name, line)}: {cause}") from None
            text, ended = _doubled(text[start:], blocks)
            start = 0
        else:
            yield line, text[start:stop]
            line, start = line + text.count("\n", start, stop), stop


def _doubled(text: str, blocks: Iterator[str]) -> tuple[str, bool]:
    """The text with as much again, which keeps rescanning linear, and whether the file ended."""
    parts, added = [text], 0
    for block in blocks:
        parts.append(block)
        added += len(block)
        if added > len(text) or added + len(text) > limits.LINE:
            return "".join(parts), False
    return "".join(parts), True


def _recognises(sample: Sample) -> object:
    start = sample.text.strip()
    if sample.suffix in FORMAT.suffixes:
        return not start.startswith("<")
    if start in ("", "[]"):
        return sample.suffix not in (".txt", ".csv", ".md", ".xml", ".hocr", ".html", ".alto")
    return _RECORD.match(start) or (_RECORD.search(start) and '"positions"' in start)


def _read(file: File, hints: Hints) -> Iterator[Lattice | BadRecord]:
    return parse_records(raw_records(file, hints.encoding), name_of(file), hints.kind)


FORMAT = Format("jsonl", (".jsonl", ".ndjson", ".json"), _recognises, lattices=_read, rank=2)
