"""A table, such as CSV, of which one column is text. Each cell of it is read by itself."""

from dataclasses import replace
from functools import partial

from pgm_post.errors import Error, did_you_mean
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Sheet, Span
from pgm_post.formats.text.files import Hints
from pgm_post.formats.text.markup import Edit
from pgm_post.formats.text.parts import Part
from pgm_post.formats.text.spreadsheet import Cell, Table, column_name, rows_in, safe_cell, table_in

_NAMES = ("text", "ocr", "ocr_text", "extracted_text", "raw_text", "full_text", "transcription")
_SUFFIXES = (".csv", ".tsv")
_HEADING = 30  # rows that each part of a long table repeats, so that its header is found again


def parse_text_column(part: Part) -> Page:
    table, sheet = _table(part.text, part.hints), Sheet(part)
    index, delimiter = _column(table, part), table.delimiter
    for row in rows_in(part.text, delimiter, table.start):
        if len(table.header) == 1 < len(row):  # A lone column is often written without quotes.
            end = row[-1].start + len(row[-1].source)
            row = [Cell(row[0].start, part.text[row[0].start : end], False)]
        if index >= len(row) or (cell := row[index]).start < part.repeated:
            continue
        if cell.source.startswith('"') and cell.source.count('"') == 1:
            raise Error(f"{part.place(cell.start)}: broken CSV: a quotation mark is never closed")
        if [column_name(each.text) for each in row] != table.header:
            sheet.enter(cell.start + 1)
            lone = len(table.header) == 1 and delimiter in cell.source
            write = partial(_write, cell, None if lone else delimiter)
            sheet.add_lines(Span(cell.text, write, fixed=cell.text.startswith("=")))
    return sheet.page("table")


def _write(cell: Cell, delimiter: str | None, text: str, _: float) -> list[Edit]:
    was_safe = safe_cell(cell.text) == cell.text
    return cell.with_text(safe_cell(text) if was_safe else text, delimiter)


def _names(hints: Hints) -> tuple[str, ...]:
    return (column_name(hints.column),) if hints.column else _NAMES


def _table(text: str, hints: Hints) -> Table:
    """Where a column goes by number, a first row with several words in it is text, not a header."""
    table, given = table_in(text, _names(hints)), hints.column or ""
    if given.isdecimal() and table.header and given not in table.header:
        cells = next(rows_in(text, table.delimiter, table.start - 1))[int(given[:9]) - 1 :][:1]
        if any(
            len(cell.text.split()) > 1 and column_name(cell.text) not in _NAMES for cell in cells
        ):
            return replace(table, header=[], start=table.start - 1)
    return table


def _column(table: Table, part: Part) -> int:
    header, given = table.header, part.hints.column
    if names := [name for name in _names(part.hints) if name in header]:
        return header.index(names[0])
    if given and given.isdecimal() and 0 < int(given[:9]) <= (len(header) or 999):
        return int(given) - 1
    hint = did_you_mean(given or "text", header) if header else "give its number, from 1"
    raise Error(f"{part.name}: no column {given or 'text'!r} for --column; {hint}")


def _recognises(sample: Sample) -> bool:
    header, given = _table(sample.text, sample.hints).header, sample.hints.column
    if sample.root or ("position" in header and not {"label", "score"}.isdisjoint(header)):
        return False
    if given or set(header).isdisjoint(_NAMES):
        return bool(given)
    # A line of prose may have such a word between commas too.
    is_header = len(header) > 1 and ", " not in sample.text.partition("\n")[0]
    return sample.suffix in _SUFFIXES or (is_header and all(len(name) < 25 for name in header))


def _starts(text: str) -> list[int]:
    """The last rows may lie in a quoted cell that is not yet whole."""
    starts = []
    for row in rows_in(text, table_in(text, _NAMES).delimiter):
        starts.append(row[0].start)
        if any(
            cell.source.startswith('"')
            and not cell.quoted
            and '"' not in cell.source[1:].replace('""', "")
            for cell in row
        ):
            return starts[_HEADING:]
    return starts[_HEADING:-2]


FORMAT = Format("table", _SUFFIXES, _recognises, page=parse_text_column, starts=_starts, rank=3)
