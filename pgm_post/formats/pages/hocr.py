"""hOCR's layout: lines, reading order, floats, languages and drop capitals."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.pages.hocr_words import PLAIN_GROUP, UNPRINTED, from_costs, span_of
from pgm_post.formats.pages.marks import begins_word, language_code
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Sheet, Span, respell
from pgm_post.formats.text.markup import Edit, Element, parse_html, splice, unescaped
from pgm_post.formats.text.parts import Part, tag_starts

_WORDS = {"ocrx_word", "ocr_word"}
_IN_WORDS = {"ocrx_cinfo", "ocr_cinfo", "ocr_glyph", "ocr_glyphs", "ocr_symbol"}
_FORMULAS = {"ocr_math", "ocr_chem"}
_INLINE = {"ocr_dropcap", *_FORMULAS, *_IN_WORDS}
_FLOATS = {
    *("ocr_float", "ocr_textfloat", "ocr_textimage", "ocr_image", "ocr_linedrawing", "ocr_photo"),
    *("ocr_header", "ocr_footer", "ocr_pageno", "ocr_caption", "ocr_table", "ocr_noise"),
}
_LINES = {"ocr_line", "ocrx_line", "ocr_header", "ocr_footer", "ocr_caption", "ocr_textfloat"}
_LAYOUT = re.compile(
    r"<(?i:br|t[dh])\b|\blang\s*=|\bclass\s*=\s*[\"']?[\w -]*\bocrx?_(?!cinfo|glyph|symbol)"
)
_TAGS = re.compile("(?:<[^<>]*+>)*+")
_ORDER = re.compile(r"(?:^|;)\s*order\s+(-?[0-9]{1,9})")
_FLOW = re.compile(r"\bcflow\s+([^;]*[^;\s])")
_LANGUAGE = re.compile(r"""\blang\s+["']?([\w-]+)""")
_CLASS = re.compile(r"""class\s*=\s*["']?[\w ]*\bocrx?_""", re.IGNORECASE)
_PAGES = tag_starts(r"""\w[^<>]*?\bclass\s*=\s*["']?[\w ]*\bocr_page\b""")
_SPACE_AS_WORD = re.compile(r"ocrx_word[^<>]*> </")


@dataclass(slots=True)
class _Setting:
    """What text takes from the elements around it. Only within hOCR's own is it `printed`."""

    printed: bool = False
    stream: Hashable = None
    language: str | None = None
    formula: bool = False
    drop_capital: bool = False


@dataclass(slots=True)
class _Text:
    """`line` and `block` are equal where no break lies between. `place` is in the source."""

    span: Span
    setting: _Setting
    line: int
    block: int
    place: tuple[int, int]
    is_word: bool


_Ordered = list[tuple[int | None, list[_Text]]]  # runs of text, each with its `order` if it has one


def parse_hocr(part: Part) -> Page:
    document = parse_html(part, PLAIN_GROUP)
    if not _CLASS.search(part.text):
        raise Error(f"{part.name}: not hOCR: no element has a class such as ocr_page or ocr_line")
    sheet = Sheet(part, "confidence" if "lstm_choices" in part.text else "probability")
    reader = _Reader(sheet)
    runs: list[list[_Text]] = []
    before = None
    for text in _flat(reader.visit(document, _Setting())):
        if not text.span.text.strip():
            before = before if before and before.setting.drop_capital else None
        elif before and reader.touch(before, text):
            runs[-1].append(before := text)
        else:
            runs.append([before := text])
    line = block = None
    for run in runs:
        sheet.enter(run[-1].setting.stream)
        if block != (block := run[-1].block):
            sheet.end_block()
        if line != (line := run[-1].line):
            sheet.end_line()
        spans = [text.span for text in run]
        if len(spans) > 1 and not any(span.groups or span.alternatives for span in spans):
            sheet.add_running(spans)
        else:
            sheet.add(*spans)
    return sheet.page("hocr")


class _Reader:
    def __init__(self, sheet: Sheet) -> None:
        self.source = sheet.source
        self.top = 100.0 if sheet.kind == "confidence" else 1.0
        # Kraken writes spaces as words, so there two words in a row are one.
        self.joins = "kraken" in sheet.source[:2000] and bool(_SPACE_AS_WORD.search(sheet.source))
        self.line = self.block = 0
        self.body: dict[str, Hashable] = {}  # the first flow of each kind is the body

    def visit(self, element: Element, outer: _Setting, parent: Element | None = None) -> _Ordered:
        names, title = set((element.get("class") or "").split()), element.get("title") or ""
        classes = {name for name in names if name.startswith(("ocr_", "ocrx_"))} - _INLINE
        setting = self.setting(element, names, title, outer, parent)
        setting.printed |= bool(classes)
        place, is_word = (element.start, element.end), bool(classes & _WORDS)
        self.part(element, classes)
        found: _Ordered = []
        if setting.drop_capital and (
            images := [element] * (element.tag == "img") + element.all("img")
        ):
            span = Span(images[0].get("alt") or "", partial(_set_alt, images[0]))
            found = [(None, [self.text(span, setting, place, False)])]
        elif is_word or (setting.printed and not _has_layout(element)):
            found = [
                (None, [self.text(span_of(element, is_word, self.top), setting, place, is_word)])
            ]
        elif _is_choice(element):
            found = [(None, self.alternatives(element, setting))]
        else:
            groups: list[_Ordered] = []
            for gap, child in zip(element.gaps(), [*element.children, None], strict=True):
                if setting.printed and (bare := unescaped(self.source[slice(*gap)])).strip():
                    span = Span(bare, partial(splice, gap))
                    groups.append([(None, [self.text(span, setting, gap, False)])])
                if child and child.tag not in UNPRINTED:
                    groups.append(self.visit(child, setting, element))
            found = _in_order(groups)
        self.part(element, classes)
        order = _ORDER.search(title)
        return [(order and int(order[1]), _flat(found))] if order or "ocr_page" in names else found

    def setting(
        self, element: Element, names: set[str], title: str, outer: _Setting, parent: Element | None
    ) -> _Setting:
        setting = replace(outer)
        setting.formula |= bool(names & _FORMULAS)
        setting.drop_capital |= "ocr_dropcap" in names
        if "lang" in self.source[element.start : element.opened]:
            found = _LANGUAGE.search(title)
            mark = element.get("lang") or element.get("xml:lang") or (found and found[1])
            # Producers put lang="en" on the root whatever they have read.
            if mark and (element.tag, mark) != ("html", "en"):
                setting.language = language_code(mark)
        flow = _FLOW.search(title)
        if floats := frozenset(names & _FLOATS):
            # Tesseract marks each line of a float, not its paragraph.
            by_line = parent and "ocr_par" in (parent.get("class") or "")
            setting.stream = (parent, floats) if by_line else element
        elif element.tag in ("td", "th") and outer.printed:
            setting.stream = element
        elif flow or "ocr_linear" in names:
            kind, name = ("cflow", flow[1]) if flow else ("linear", element)
            setting.stream = outer.stream if self.body.setdefault(kind, name) == name else name
        return setting

    def part(self, element: Element, classes: set[str]) -> None:
        if classes & _LINES or element.tag == "br":
            self.line += 1
        elif (classes or element.tag in ("p", "div")) and not classes & _WORDS:
            self.line, self.block = self.line + 1, self.block + 1

    def text(self, span: Span, setting: _Setting, place: tuple[int, int], is_word: bool) -> _Text:
        span.fixed, span.language = setting.formula, setting.language
        return _Text(span, setting, self.line, self.block, place, is_word)

    def touch(self, left: _Text, right: _Text) -> bool:
        """Whether no space lies between. Words are apart even where the markup has none."""
        first, second = left.span.text, right.span.text
        adjacent = left.line == right.line and bool(
            _TAGS.fullmatch(self.source, left.place[1], right.place[0])
        )
        if left.setting.drop_capital and not right.setting.drop_capital:
            # Where words too follow each other with no space, the lack of one says nothing.
            spaced = not (right.is_word and self.source.startswith("<span", right.place[1]))
            return (adjacent and spaced) or begins_word(first, second, right.setting.language)
        if left.is_word and right.is_word:
            return self.joins and left.line == right.line
        return adjacent

    def alternatives(self, element: Element, setting: _Setting) -> list[_Text]:
        """The words of an `ins`, each with what stands in its place in each `del`."""
        texts = _flat(self.visit(element.all("ins")[0], setting, element))
        spans, breaks = [text.span for text in texts], (self.line, self.block)
        for other in element.all("del") if spans else ():
            rivals = (text.span.text for text in _flat(self.visit(other, setting)))
            words = " ".join(rivals).split()
            if len(words) != len(spans):
                words = respell([span.text + " " for span in spans], " ".join(words) + " ")
            percent = min(from_costs(other.get("title") or ""), default=None)
            for span, word in zip(spans, words, strict=True):
                span.alternatives.append((word, percent and percent * self.top / 100))
        self.line, self.block = breaks
        return texts


def _in_order(groups: list[_Ordered]) -> _Ordered:
    """The children's runs, of which those with an `order` change places among themselves.

    Numbers that start again in each child order only that child's own.
    """
    runs = [run for group in groups for run in group]
    numbers = [order for order, _ in runs if order is not None]
    if len(set(numbers)) < len(numbers):
        runs = [(group[0][0] if len(group) == 1 else None, _flat(group)) for group in groups]
    ranked = iter(sorted((run for run in runs if run[0] is not None), key=itemgetter(0)))
    return [run if run[0] is None else next(ranked) for run in runs]


def _flat(runs: _Ordered) -> list[_Text]:
    return [text for _, texts in runs for text in texts]


def _is_choice(element: Element) -> bool:
    tags = {child.tag for child in element.children} - {"!"}
    return tags == {"ins", "del"} and len(element.all("ins")) == 1 and not element.text.strip()


def _has_layout(element: Element) -> bool:
    """Whether anything within has a setting or a line of its own."""
    return any(
        _LAYOUT.search(child.source, child.start, child.opened) or _has_layout(child)
        for child in element.children
        if child.tag != "!"
    )


def _set_alt(image: Element, text: str, _: float) -> list[Edit]:
    return image.with_attribute("alt", text)


def _recognises(sample: Sample) -> object:
    return sample.root.lower() == "html" or (sample.root and _CLASS.search(sample.text))


def _starts(text: str) -> Sequence[int]:
    """Text before the first page would be read again with each part, so such a file is not cut."""
    pages = _PAGES(text)
    return (
        []
        if pages and re.search(r"<[^<>]*\bclass[^<>]*ocrx?_(line|word)", text[: pages[0]])
        else pages
    )


FORMAT = Format(
    "hocr",
    (".hocr", ".html", ".htm", ".xhtml"),
    _recognises,
    page=parse_hocr,
    starts=_starts,
    rank=1,
)
