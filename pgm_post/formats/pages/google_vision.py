"""The JSON of Google Cloud Vision, which has each text as symbols, as words and as a whole."""

from functools import partial
from itertools import accumulate, pairwise

from rapidfuzz.distance import Levenshtein

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Key, Sheet, Span, Writer, quoted_span, spread, unwritten
from pgm_post.formats.text.literals import (
    Record,
    Text,
    document_starts,
    parse_literals,
    records_in,
    with_text,
)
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
        keys = _add_symbols(sheet, part, pages)
        if wholes and not keys:
            keys = sheet.add_lines(Span(str(wholes[0])))
        _follow_words(sheet, part, keys, words)
        for whole in wholes:
            sheet.follow(keys, whole, partial(with_text, part, whole))
    return sheet.page("google-vision")


def _add_symbols(sheet: Sheet, part: Part, pages: list[Record]) -> list[Key]:
    keys = []
    for paragraph in records_in(pages, "words"):
        sheet.end_block()
        words = paragraph.records("words")
        run: list[Span] = []
        breaks = [_break(word) for word in words]
        for word, after in zip(words, breaks, strict=True):
            run.append(_span(part, word))
            run += [Span("-")] * (after == "-\n" and not run[-1].text.endswith("-"))
            if after or word is words[-1] or not any(breaks):
                keys += sheet.add(*run)
                run = []
            if after.endswith("\n"):
                sheet.end_line()
    return keys


def _span(part: Part, word: Record) -> Span:
    symbols = [
        quoted_span(part, text, symbol.number("confidence"))
        for symbol in word.records("symbols")
        if (text := symbol.text("text")) is not None
    ]
    spelling = "".join(symbol.text for symbol in symbols)
    write = spread([(symbol.text, symbol.write) for symbol in symbols])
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


def _follow_words(sheet: Sheet, part: Part, keys: list[Key], texts: list[Text]) -> None:
    """The list of words parts punctuation in its own way, so both are cut where they agree."""
    ours = [sheet.spelling([key], {}) for key in keys]
    our_ends, their_ends = (
        {end: at for at, end in enumerate(accumulate(map(len, each), initial=0))}
        for each in (ours, texts)
    )
    cuts = [(0, 0)]
    for a, b, size in Levenshtein.opcodes("".join(ours), "".join(texts)).as_matching_blocks():
        both = (n for n in range(size + 1) if a + n in our_ends and b + n in their_ends)
        cuts += [(our_ends[a + n], their_ends[b + n]) for n in both]
    for (first, start), (last, end) in pairwise(cuts):
        pieces: list[tuple[str, Writer]] = [
            (t, partial(with_text, part, t)) for t in texts[start:end]
        ]
        if pieces and "".join(ours[first:last]).endswith("-") and not texts[end - 1].endswith("-"):
            pieces.append(("-", unwritten))
        if pieces:
            sheet.follow(keys[first:last], "".join(text for text, _ in pieces), spread(pieces))


def _recognises(sample: Sample) -> object:
    keys = {key.replace("_", "").lower() for key in sample.keys}
    return keys & {"textannotations", "fulltextannotation"} or sample.keys == {"responses"}


FORMAT = Format(
    "google-vision", (".json",), _recognises, page=parse_google_vision, starts=document_starts
)
