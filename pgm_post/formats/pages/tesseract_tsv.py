"""Tesseract's TSV, with or without its header, and as pandas or a spreadsheet saves it again."""

import re
from functools import partial

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.pages.choices import score
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Sheet, Span
from pgm_post.formats.text.markup import Edit
from pgm_post.formats.text.parts import Part
from pgm_post.formats.text.spreadsheet import Cell, column_name, rows_in, table_in

_PLACE = ["page_num", "block_num", "par_num", "line_num"]
_COLUMNS = ["level", *_PLACE, "word_num", "left", "top", "width", "height", "conf", "text"]
_ROW = re.compile(r"^\ufeff?[1-5](?:\t-?\d+){9}\t-?[\d.,]+(?:\t|\r?$)", re.MULTILINE)
# Tesseract quotes nothing, so "so" is a word in quotation marks. Pandas doubles those inside.
_REQUOTED = r'"(?=[^\t\r\n]*"")(?:[^"\t\r\n]++|"")++"'


def parse_tesseract_tsv(part: Part) -> Page:
    table = table_in(part.text, ("page_num",))
    has_header = {"conf", "text"} <= set(table.header)
    header, delimiter = (table.header, table.delimiter) if has_header else (_COLUMNS, "\t")
    first_line = table.start if has_header else 1
    raw = delimiter == "\t" and '"text"' not in part.text[:2000]
    sheet, last = Sheet(part), [""]
    for cells in rows_in(part.text, delimiter, first_line, *[_REQUOTED] * raw):
        row = dict(zip(header, cells, strict=False))
        if cells[0].start < part.repeated or not any(cell.text.strip(" \x1a") for cell in cells):
            continue
        if "conf" not in row or any(cell.text.strip() for cell in cells[len(header) :]):
            cause = f"{len(cells)} cells, but Tesseract's rows have {len(header)}"
            raise Error(f"{part.place(cells[0].start)}: {cause}")
        place = [row[name].text for name in _PLACE if name in row]
        if place[:-1] != last[:-1]:
            sheet.end_block()
        elif place != last:
            sheet.end_line()
        last, sure = place, row["conf"].text.strip()
        if "text" in row and column_name(sure) != "conf":
            confidence = None if sure.startswith("-") else score(sure, 100)
            write = partial(_write, row["text"], None if raw else delimiter)
            sheet.add(Span(row["text"].text, write, confidence))
    return sheet.page("tsv")


def _write(cell: Cell, delimiter: str | None, text: str, _: float) -> list[Edit]:
    return cell.with_text(text, delimiter)


def _recognises(sample: Sample) -> object:
    if re.search(r"(?i)page.num", sample.text[:4000]) and not sample.keys:
        return {"page_num", "conf", "text"} <= set(table_in(sample.text, ("page_num",)).header)
    return _ROW.search(sample.text[:1000])


def _starts(text: str) -> list[int]:
    return [found.start() for found in re.finditer(r"^1\t\d+\t0\t0\t0\t0\t", text, re.MULTILINE)]


FORMAT = Format("tsv", (".tsv",), _recognises, page=parse_tesseract_tsv, starts=_starts)
