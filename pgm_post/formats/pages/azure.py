"""The JSON of Azure: Document Intelligence, and the Read, OCR and Image Analysis of its Vision."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from functools import partial
from itertools import accumulate

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.pages.marks import is_aside
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Key, Sheet, quoted_span
from pgm_post.formats.text.literals import (
    Record,
    Text,
    Whole,
    document_starts,
    parse_literals,
    records_in,
    with_text,
)
from pgm_post.formats.text.markup import Edit
from pgm_post.formats.text.parts import Part

_KEYS = {"analyzeresult", "readresult", "readresults", "recognitionresult", "recognitionresults"}


def parse_azure(part: Part) -> Page:
    sheet, values = Sheet(part), parse_literals(part)
    results = list(records_in(values, "pages", "readresults", "lines"))
    if not results and not any(records_in(values, "blocks", "regions")):
        raise Error(f'{part.name}: not a finished result of Azure: it has no "pages" or "lines"')
    for result in results:
        sheet.end_block()
        if "pages" in result:
            _Document(sheet, part, result)
        else:
            _add_lines(sheet, part, result)
    return sheet.page("azure")


def _add_lines(sheet: Sheet, part: Part, result: Record) -> None:
    """The older form, in which lines hold their words, and cells point at them."""
    known: dict[str, list[Key]] = {}
    for at, page in enumerate(records_in(result, "lines")):
        for row, line in enumerate(page.records("lines")):
            sheet.end_line()
            keys, words = [], line.records("words")
            for index, word in enumerate(words or [line]):
                if text := word.text("text"):
                    added = sheet.add(quoted_span(part, text, word.number("confidence")))
                    keys += known.setdefault(f"{at}/{row}/{index}", added)
            if words and (text := line.text("text")):
                sheet.follow(keys, text, partial(with_text, part, text))
    for cell in records_in(result, "elements"):
        if (text := cell.text("text")) and type(cell["elements"]) is list:
            places = ("/".join(re.findall(r"\d+", str(each))) for each in cell["elements"])
            keys = [key for place in places for key in known.get(place, ())]
            sheet.follow(keys, text, partial(with_text, part, text))


class _Document:
    """The newer form: all else points into one `content`, so a change moves the spans after it."""

    def __init__(self, sheet: Sheet, part: Part, result: Record) -> None:
        self.sheet, self.part, self.result = sheet, part, result
        pages = result.records("pages")
        words = [word for page in pages for word in page.records("words") if word.text("content")]
        if not words and (result.text("content") or "").strip():
            raise Error(f'{part.name}: has "content" but no "words"; save the whole result')
        self.words = sorted(words, key=_offset)
        self.offsets = [_offset(word) for word in self.words]
        lines = self.owners([line for page in pages for line in page.records("lines")])
        paragraphs = self.owners(result.records("paragraphs"))
        cells = self.owners(
            [c for table in result.records("tables") for c in table.records("cells")]
        )
        self.keys: list[list[Key]] = []
        for at, word in enumerate(self.words):
            paragraph = paragraphs.get(at)
            aside = paragraph if paragraph and is_aside(paragraph.text("role")) else cells.get(at)
            sheet.enter(id(aside) if aside else None)
            if paragraph is not paragraphs.get(at - 1):
                sheet.end_block()
            elif lines.get(at) is not lines.get(at - 1):
                sheet.end_line()
            self.keys.append(
                sheet.add(quoted_span(part, word["content"], word.number("confidence")))
            )
        for record in records_in(result):
            if "spans" in record:
                keys = [key for at in self.within(record) for key in self.keys[at]]
                for text in filter(None, map(record.text, ("content", "valuestring"))):
                    sheet.follow(keys, text, partial(with_text, part, text))
        sheet.finishers.append(self.finish)

    def within(self, record: Record) -> list[int]:
        bounds = ((_offset(each), each.number("length") or 0) for each in record.records("spans"))
        find = partial(bisect_left, self.offsets)
        return [at for start, size in bounds for at in range(find(start), find(start + size))]

    def owners(self, records: list[Record]) -> dict[int, Record]:
        return {at: record for record in records for at in self.within(record)}

    def finish(self, changed: Mapping[Key, str]) -> list[Edit]:
        """Splice the changes into `content`, and move the spans to suit."""
        content = self.result.text("content") or Text()
        pieces, done, cursor, reached = [], 0, 0, 0.0
        moves: list[tuple[float, float, int]] = []  # a stretch's old start and end, and its growth
        for word, keys, offset in zip(self.words, self.keys, self.offsets, strict=True):
            # An offset may count UTF-16 units or graphemes, so it only says where to look.
            old, start = word["content"], cursor + int(offset - reached)
            if not content.startswith(old, start):
                start = content.find(old, cursor, start + len(old) + 64)
            if start < 0:
                continue
            size = next((each.number("length") for each in word.records("span")), None) or len(old)
            cursor, reached = start + len(old), offset + size
            if any(key in changed for key in keys):
                new = self.sheet.spelling(keys, changed)
                left = not new and start > done and content[start - 1] == " "
                right = not new and not left and content[cursor : cursor + 1] == " "
                pieces += [content[done : start - left], new]
                done = cursor + right
                moves.append((offset - left, reached + right, len(new) - len(old) - left - right))
        if not moves:
            return []
        edits = with_text(self.part, content, "".join([*pieces, content[done:]]))
        ends, shifts = [end for _, end, _ in moves], [0, *accumulate(move[2] for move in moves)]

        def moved(offset: float) -> int:
            at = bisect_right(ends, offset)
            if at < len(moves) and offset > moves[at][0]:
                offset = min(offset, moves[at][1] + moves[at][2])
            return int(offset + shifts[at])

        for span in records_in(self.result, "offset"):
            first, length = span["offset"], span.get("length")
            if type(first) is Whole and type(length) is Whole:
                news = moved(first), moved(first + length) - moved(first)
                edits += [
                    (o.start, o.end, str(n)) for o, n in zip((first, length), news, strict=True)
                ]
        return edits


def _offset(record: Record) -> float:
    return [*record.records("span"), record][0].number("offset") or 0


def _recognises(sample: Sample) -> object:
    keys = {key.replace("_", "").lower() for key in sample.keys}
    return keys & _KEYS or {"apiversion", "modelid"} <= keys or {"regions", "textangle"} <= keys


FORMAT = Format("azure", (".json",), _recognises, page=parse_azure, starts=document_starts)
