"""Lattices as CSV: one row per candidate, with the columns `id,position,label,score`.

A form has `field` in place of `position`.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.lattices.records import to_lattice
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import File, Hints, head, is_pipe, name_of, place
from pgm_post.formats.text.numbers import decimal_mark, number
from pgm_post.formats.text.spreadsheet import Row, Table, open_table
from pgm_post.lattice import BadRecord, Lattice

COLUMNS = ("id", "position", "label", "score")

_FLOAT = re.compile(r"[0-9]+([.,]0+|([.,][0-9]+)?[eE][-+][0-9]+)")


def read_lattice_csv(file: File, hints: Hints) -> Iterator[Lattice | BadRecord]:
    """Records in the order of their first rows. The rows may be in any order.

    The first pass counts each record's rows, so the second holds a record only until it is whole.
    """
    kind, encoding, decimal = hints.kind, hints.encoding, hints.decimal
    table, name = open_table(file, encoding, (*COLUMNS, "field")), name_of(file)
    if not head(file, encoding).strip():
        return
    needed = ("id", "field", "label") if _is_form(table.header) else COLUMNS[:3]
    if missing := [column for column in needed if column not in table.header]:
        raise Error(f"{name}: no column {missing[0]!r}; a lattice needs {','.join(COLUMNS)}")
    held = list(table.rows(limits.TRAINING)) if is_pipe(file) else None
    remaining: Counter[str] = Counter()

    def scores() -> Iterator[str]:
        index = table.header.index("score") if "score" in table.header else None
        for identifier, (_, cells) in _with_ids(table, held):
            remaining[identifier] += 1
            yield "" if index is None or decimal else cells[index]

    found = decimal_mark(scores(), table.delimiter, name)
    waiting: dict[str, list[Row]] = {}
    for identifier, row in _with_ids(table, held):
        waiting.setdefault(identifier, []).append(row)
        remaining[identifier] -= 1
        while waiting and not remaining[first := next(iter(waiting))]:
            yield _lattice(first, waiting.pop(first), table, kind, decimal or found)


def _with_ids(table: Table, held: Iterable[Row] | None) -> Iterator[tuple[str, Row]]:
    """Each row with its record's id. An empty cell, as merged cells leave, repeats the last."""
    index, identifier = table.header.index("id"), ""
    for row in table.rows() if held is None else held:
        if row[1][index].lower() == "id" and "label" in map(str.lower, row[1]):
            continue  # The header again, where files were joined.
        identifier = row[1][index].strip() or identifier
        yield identifier, row


def _lattice(
    identifier: str, rows: list[Row], table: Table, kind: str | None, decimal: str
) -> Lattice | BadRecord:
    name = name_of(table.file)
    positions: dict[Any, list[Any]] = {}
    truths: dict[str, str] = {}
    form = _is_form(table.header)
    others: dict[str, Any] = {}
    for line, cells in rows if form else _without_floats(rows, table.header):
        row = dict(zip(table.header, cells, strict=False))
        try:
            if "".join(cells[len(table.header) :]).strip():
                raise Error("more cells than the header has; quote any cell that holds a comma")
            score = [number(row["score"], decimal)] if row.get("score", "").strip() else []
            key = row.pop("field").strip() if form else _position(row["position"])
            if form and (true := row.pop("truth", "").strip()):
                truths[str(key)] = true
            positions.setdefault(key, []).append([row["label"], *score])
        except Error as error:
            return BadRecord(f"{place(name, line)}: {error}", identifier)
        others = {key: cell for key, cell in row.items() if key and cell.strip()} | others
    where = place(name, rows[0][0])
    if form:
        record = {key: others.pop(key, None) for key in ("kind", *COLUMNS) if key in others}
        record |= {"id": identifier, "fields": positions, "truth": truths, "context": others}
        return to_lattice(record, where, kind)
    order = range(int(min(1, *positions)), int(min(1, *positions)) + len(positions))
    if absent := [index for index in order if index not in positions]:
        return BadRecord(f"{where}: position {absent[0]} has no row", identifier)
    record = {key: others.pop(key, None) for key in ("kind", "unit", "truth", *COLUMNS)}
    truth = record["truth"]
    if truth and truth.isdecimal() and truth[0] != "0" and len(truth) < min(len(order), 19):
        record["truth"] = int(truth)  # As a number, it gets its leading zeros back.
    record |= {"id": identifier, "positions": [positions[i] for i in order], "context": others}
    return to_lattice(record, where, kind)


def _without_floats(rows: list[Row], header: list[str]) -> list[Row]:
    """Pandas writes whole numbers as 6.0. Among labels that are words, 2.0 is a word."""
    labels = [cells[header.index("label")] for _, cells in rows]
    if 2 * sum(_whole(label) != label for label in labels) <= len(labels):
        return rows
    kept = [at for at, name in enumerate(header) if name == "score"]
    return [
        (line, [cell if at in kept else _whole(cell) for at, cell in enumerate(cells)])
        for line, cells in rows
    ]


def _whole(cell: str) -> str:
    value = float(cell.replace(",", ".")) if _FLOAT.fullmatch(cell) else 0.5
    return str(int(value)) if value.is_integer() and value < 2**53 else cell


def _is_form(header: list[str]) -> bool:
    return "field" in header and "position" not in header


def _position(cell: str) -> float:
    value = number(cell.replace(",", ".")) if cell[:1].isdigit() else -1.0
    if value < 0 or not value.is_integer():
        raise Error(f"the position {cell[:40]!r} is not a whole number from 0 or 1")
    return value


def _recognises(sample: Sample) -> bool:
    header = open_table(sample.file, sample.hints.encoding, ("position", "field", "label")).header
    is_empty = sample.suffix == ".csv" and not sample.text.strip()
    return is_empty or ("label" in header and bool({"position", "field"} & set(header)))


FORMAT = Format("csv", (".csv",), _recognises, lattices=read_lattice_csv, rank=3)
