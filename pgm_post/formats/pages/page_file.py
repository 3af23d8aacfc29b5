"""Reading a page, or a book part by part, whichever format it is in."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pgm_post.errors import Error
from pgm_post.formats.detect import detect, named
from pgm_post.formats.lattices.ctc_file import read_ctc
from pgm_post.formats.pages.page import Corrections, Line, Page
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import File, Hints, name_of
from pgm_post.formats.text.parts import Part, read_parts


def read_pages(path: File, *, format: str | None = None, **hints: Any) -> Iterator[Page]:
    """A file in flat memory: its parts, whose rewritten bytes add up to the rewritten file.

    `format` overrides detection, and `hints` are those of `Hints`.
    """
    given = Hints(**hints)
    format = format or detect(path, given.encoding, given.column)
    if format == "ctc":  # It may be binary, and has its alphabet in another file.
        yield read_ctc(path, given.alphabet, given.blank, given.encoding)
        return
    printed = 0
    for part in _parts(path, format, given):
        page = parse_part(replace(part, printed=printed), format)
        printed += len(page.lines)
        yield page


def read_page(path: File, *, format: str | None = None, **hints: Any) -> Page:
    """A whole file as one page. The markup of a long one is not kept, but read again to write."""
    given = Hints(**hints)
    format = format or detect(path, given.encoding, given.column)
    if format == "ctc":
        return next(read_pages(path, format=format, **hints))
    lines: list[Line] = []
    parts: list[tuple[Part, range]] = []
    words, kinds = 0, set()
    for part in _parts(path, format, given):
        page = parse_part(part, format)
        if part.last and not parts:
            return page
        if (words := words + sum(1 for _ in page.words)) > limits.BOOK:
            raise Error(f"{page.name}: has more words than the limit of {limits.BOOK:,}")
        parts.append((part, range(len(lines), len(lines) + len(page.lines))))
        blocks = lines[-1].block + 1 if lines else 0
        streams = max((line.stream for line in lines), default=0)
        for line in page.lines:
            line.block, line.stream = line.block + blocks, line.stream and line.stream + streams
        lines += page.lines
        kinds |= {page.kind} if page.lines else set()

    def write(corrections: Corrections) -> bytes:
        return b"".join(
            parse_part(part, format).rewrite(
                {
                    (row - rows.start, at): new
                    for (row, at), new in corrections.items()
                    if row in rows
                }
            )
            for part, rows in parts
        )

    return Page(lines, format, min(kinds, default=page.kind), page.name, write)


def page_parts(path: File, format: str, hints: Hints) -> Iterator[Part]:
    """The parts, for `parse_part`. One that is sent away is parsed here too, for its count."""
    printed = 0
    for part in _parts(path, format, hints):
        yield (part := replace(part, printed=printed))
        if not part.last:
            printed += part.counted[0] if part.counted else len(parse_part(part, format).lines)


def parse_part(part: Part, format: str) -> Page:
    parse = named(format).page
    assert parse
    page = replace(parse(part), first_line=part.printed)
    part.counted[:] = [len(page.lines)]
    return page


def _parts(path: File, format: str, hints: Hints) -> Iterator[Part]:
    if not named(format).page:
        raise Error(f"{name_of(path)}: holds lattices ({format}), not a page")
    return read_parts(path, hints, named(format).starts)
