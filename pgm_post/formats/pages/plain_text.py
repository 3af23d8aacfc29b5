"""Plain text as a page: no scores, and no choices."""

import re
from functools import partial

from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Sheet, Span
from pgm_post.formats.text.files import composed
from pgm_post.formats.text.markup import Edit

_LINE = re.compile(r"[^\n\f]+")


def parse_text(text: str, name: str) -> Page:
    """It is written back with its layout, but in UTF-8 like every result: it declares no other."""
    source = composed(text if text.endswith("\n") or not text else text + "\n")
    sheet, done = Sheet(source, "utf-8", name), 0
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
