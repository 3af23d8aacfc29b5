"""Plain text as a page: no scores, and no choices."""

import re
from dataclasses import replace
from functools import partial

from pgm_post.formats.file_format import Format
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Sheet, Span
from pgm_post.formats.text.files import composed, plain
from pgm_post.formats.text.markup import Edit
from pgm_post.formats.text.parts import Part

_LINE = re.compile(r"[^\n\f]+")


def parse_text(part: Part) -> Page:
    """It is written back with its layout, but in UTF-8 like every result: it declares no other."""
    text = plain(part.text)
    source = composed(text if text.endswith("\n") or not text else text + "\n")
    sheet, done = Sheet(replace(part, text=source, encoding="utf-8")), 0
    for line in _LINE.finditer(source):
        if line[0].strip():
            sheet.end_line()
            if source[done : line.start()] != "\n":
                sheet.end_block()
            sheet.add(Span(line[0], partial(_splice, line)))
            done = line.end()
    return sheet.page("text")


def _splice(line: re.Match[str], text: str, _: float) -> list[Edit]:
    return [(*line.span(), text)]


def _starts(text: str) -> list[int]:
    """Paragraphs, or else lines."""
    ends = [*re.finditer(r"\n\r?\n", text)] or re.finditer(r"\n|\r(?=[^\n])", text)
    return [0, *(found.end() for found in ends)]


FORMAT = Format("text", (".txt",), lambda _: True, page=parse_text, starts=_starts, rank=9)
