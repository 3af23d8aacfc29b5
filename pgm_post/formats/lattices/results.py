"""Readings as JSON Lines, CSV or text. Each record is encoded by itself, so results stream."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

import orjson

from pgm_post.formats.text.spreadsheet import safe_cell
from pgm_post.lattice import Reading, Readings, Token

RESULT_FORMATS = ("jsonl", "csv", "text")
_COLUMNS = ("id", "rank", "text", "probability", "accepted", "reason")


def header(format: str, fields: Sequence[Any] = ()) -> bytes:
    """What a file of results begins with. In CSV, each of a form's `fields` has a column."""
    names = [f"values.{name}" if name in _COLUMNS else safe_cell(str(name)) for name in fields]
    return csv_row([*_COLUMNS, *names]).encode() if format == "csv" else b""


def accepted(readings: Readings, reject_below: float) -> bool:
    return bool(readings) and not readings.reason and readings[0].probability >= reject_below


def encode(
    format: str,
    id: str | int | None,
    readings: Readings,
    accepted: bool,
    extra: Mapping[str, Any] | None = None,
    fields: Sequence[Any] = (),
) -> bytes:
    """One record's result in UTF-8, with its line end. Only JSON Lines holds tokens and `extra`."""
    if format == "csv":
        return _csv_rows(id, readings, accepted, fields).encode()
    if format == "text":  # One line a record, so that line numbers match the input's.
        text = readings[0].text if readings and accepted else ""
        return " ".join(text.splitlines()).encode() + b"\n"
    record = {"id": id, "readings": [_reading(each) for each in readings], "accepted": accepted}
    if readings.reason:
        record["reason"] = readings.reason
    if extra:
        record.update(extra)
    return orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY)


def _reading(reading: Reading) -> dict[str, Any]:
    fields = {"text": reading.text, "probability": reading.probability}
    if reading.values:
        fields["values"] = {str(name): value for name, value in reading.values.items()}
    if reading.tokens:
        fields["tokens"] = [_token(token) for token in reading.tokens]
    return fields


def _token(token: Token) -> dict[str, Any]:
    fields = {name: getattr(token, name) for name in ("text", "start", "end", "probability")}
    return {**fields, "tags": dict(token.tags)} if token.tags else fields


def _csv_rows(
    id: str | int | None, readings: Readings, accepted: bool, fields: Sequence[Any]
) -> str:
    name = safe_cell("" if id is None else str(id))
    verdict = [str(accepted).lower(), safe_cell(readings.reason or "")]
    rows: list[list[Any]] = [
        [
            name,
            rank,
            safe_cell(reading.text),
            float(reading.probability),
            *verdict,
            *map(safe_cell, (reading.values or {}).values()),
        ]
        for rank, reading in enumerate(readings, 1)
    ]
    return "".join(map(csv_row, rows)) or csv_row([name, "", "", "", *verdict, *[""] * len(fields)])


def csv_row(cells: list[Any]) -> str:
    """One row of CSV. Pass users' text through `safe_cell` first."""
    stream = io.StringIO()
    csv.writer(stream).writerow(cells)  # Its own line end makes it quote both "\r" and "\n".
    return stream.getvalue().removesuffix("\r\n") + "\n"
