"""The JSON of Google Cloud Vision, which has each text as symbols, as words and as a whole."""

import re
from collections import defaultdict, deque
from dataclasses import replace
from functools import partial

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Key, Sheet, Span, quoted_span, spread, unwritten
from pgm_post.formats.text.literals import (
    Record,
    Text,
    document_starts,
    parse_literals,
    records_in,
    with_text,
)
from pgm_post.formats.text.markup import Edit
from pgm_post.formats.text.parts import Part

# What follows a symbol, by the name and by the number of its break. A hyphen has no symbol.
_BREAKS: dict[object, str] = {"SPACE": " ", "SURE_SPACE": " ", "EOL_SURE_SPACE": "\n"}
_BREAKS |= {"HYPHEN": "-\n", "LINE_BREAK": "\n", 1: " ", 2: " ", 3: "\n", 4: "-\n", 5: "\n"}


def parse_google_vision(part: Part) -> Page:
    sheet, values = Sheet(part), parse_literals(part)
    responses = list(records_in(values, "textannotations", "fulltextannotation"))
    if not responses and not any(records_in(values, "responses")):
        raise Error(f'{part.name}: not Google Vision\'s JSON: it has no "textAnnotations"')
    for response in responses:
        texts = [each.text("description") for each in response.records("textannotations")]
        full = response.records("fulltextannotation")
        wholes = [text for text in (*texts[:1], *(each.text("text") for each in full)) if text]
        words = [text for text in texts[1:] if text]
        pages = [page for each in full for page in each.records("pages")]
        sheet.end_block()
        keys = _add_symbols(sheet, part, pages, words)
        if wholes and not keys:
            keys = _add_words(sheet, part, wholes[0], words)
        for whole in wholes:
            sheet.follow(keys, whole, partial(with_text, part, whole))
    return sheet.page("google-vision")


def _add_symbols(sheet: Sheet, part: Part, pages: list[Record], texts: list[Text]) -> list[Key]:
    """Each word also changes the next of `texts` that spells it."""
    waiting: dict[str, deque[Text]] = defaultdict(deque)
    for text in texts:
        waiting[text].append(text)
    keys = []
    for paragraph in records_in(pages, "words"):
        sheet.end_block()
        words = paragraph.records("words")
        run: list[Span] = []
        breaks = [_break(word) for word in words]
        for word, after in zip(words, breaks, strict=True):
            run.append(_span(part, word, waiting))
            run += [Span("-")] * (after == "-\n" and not run[-1].text.endswith("-"))
            if after or word is words[-1] or not any(breaks):
                keys += sheet.add(*run)
                run = []
            if after.endswith("\n"):
                sheet.end_line()
    return keys


def _span(part: Part, word: Record, waiting: dict[str, deque[Text]]) -> Span:
    symbols = [
        quoted_span(part, text, symbol.number("confidence"))
        for symbol in word.records("symbols")
        if (text := symbol.text("text")) is not None
    ]
    spelling = "".join(symbol.text for symbol in symbols)
    twins = [waiting[spelling].popleft()] if waiting[spelling] else []
    write_symbols = spread([(symbol.text, symbol.write) for symbol in symbols])

    def write(new: str, probability: float) -> list[Edit]:
        edits = [edit for twin in twins for edit in with_text(part, twin, new)]
        return [*edits, *write_symbols(new, probability)]

    groups = [
        [(s.text, s.confidence / 100)] for s in symbols if s.text and s.confidence is not None
    ]
    sure = word.number("confidence")
    return Span(spelling, write, sure and 100 * min(max(sure, 0), 1), groups)


def _break(word: Record) -> str:
    for holder in records_in(
        [*word.records("symbols")[-1:], *word.records("property")], "detectedbreak"
    ):
        for found in holder.records("detectedbreak"):
            return _BREAKS.get(found.text("type") or found.number("type"), "")
    return ""


def _add_words(sheet: Sheet, part: Part, whole: Text, words: list[Text]) -> list[Key]:
    """Only the whole text shows where spaces and line ends lie."""
    pieces, done = [], 0
    for word in words:
        if (start := whole.find(word, done, done + len(word) + 80)) >= 0:
            pieces += [Span(whole[done:start]), quoted_span(part, word)]
            done = start + len(word)
    keys: list[Key] = []
    run: list[Span] = []
    for piece in [*pieces, Span(whole[done:] + "\n")]:
        for bit in re.split(r"(\s)", piece.text) if piece.write is unwritten else [piece.text]:
            if not bit.isspace():
                run += [replace(piece, text=bit)] if bit else []
            elif run:
                keys += sheet.add(*run)
                run = []
            if bit == "\n":
                sheet.end_line()
    return keys


def _recognises(sample: Sample) -> object:
    keys = {key.replace("_", "").lower() for key in sample.keys}
    return keys & {"textannotations", "fulltextannotation"} or sample.keys == {"responses"}


FORMAT = Format(
    "google-vision", (".json",), _recognises, page=parse_google_vision, starts=document_starts
)
