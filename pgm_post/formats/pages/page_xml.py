"""PAGE XML, in which regions, lines, words and glyphs may each repeat the same text."""

import unicodedata
from collections.abc import Iterator
from functools import partial
from itertools import accumulate

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format
from pgm_post.formats.pages.choices import Group, score
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Key, Sheet, Span, spread
from pgm_post.formats.text.markup import Edit, Element, parse_xml
from pgm_post.formats.text.parts import Part


def parse_page_xml(part: Part) -> Page:
    root = parse_xml(part)
    if root.tag != "PcGts":
        raise Error(f"{part.name}: not PAGE XML: its root element is <{root.tag}>")
    sheet = Sheet(part)
    keys: dict[Element, list[Key]] = {}
    for region in _regions(root):
        sheet.end_block()
        keys[region] = []
        for line in _by_index(region.all("TextLine")):
            sheet.end_line()
            keys[region] += _add_line(sheet, line)
        inner = region.descendants("TextRegion")
        if not keys[region] and not any(map(_has_text, inner)):
            keys[region] = sheet.add_lines(_text(region), partial(_write, region, rescore=False))
    for region in keys:
        if any(map(_has_text, [*region.all("TextLine"), *region.descendants("TextRegion")])):
            within = [
                key for each in (region, *region.descendants("TextRegion")) for key in keys[each]
            ]
            sheet.follow(within, _text(region), partial(_write, region, rescore=False))
    return sheet.page("page")


def _regions(root: Element) -> list[Element]:
    """The text regions in reading order. Those that it leaves out come last."""
    named = {region.get("id"): region for region in root.descendants("TextRegion", "TableRegion")}

    def listed(group: Element) -> Iterator[Element]:
        for member in _by_index([child for child in group.children if child.tag != "!"]):
            if (identifier := member.get("regionRef")) and identifier in named:
                yield named[identifier]
                if not member.children:
                    yield from named[identifier].descendants("TextRegion")
            yield from listed(member)

    ordered = [region for order in root.descendants("ReadingOrder") for region in listed(order)]
    regions = dict.fromkeys([*ordered, *root.descendants("TextRegion")])
    return [region for region in regions if region.tag == "TextRegion"]


def _add_line(sheet: Sheet, line: Element) -> list[Key]:
    spans = [span for word in line.all("Word") if (span := _span(word)).text.strip()]
    if not spans:
        return sheet.add(_span(line))
    # Punctuation is often a Word of its own; only the line's text shows that no space precedes it.
    tokens, pieces = _text(line).split(), ["".join(span.text.split()) for span in spans]
    spaces = set(accumulate(map(len, tokens))) if "".join(tokens) == "".join(pieces) else None
    keys, run = [], []
    for span, end in zip(spans, accumulate(map(len, pieces)), strict=True):
        run.append(span)
        if spaces is None or end in spaces:
            keys += sheet.add(*run)
            run = []
    sheet.follow(keys, _text(line), partial(_write, line, rescore=False))
    return keys


def _span(element: Element) -> Span:
    readings = _readings(element)
    own, confidence = readings[0] if readings else ("", None)
    glyphs = [glyph for glyph in element.all("Glyph") if _readings(glyph)]
    write_glyphs = spread([(_text(glyph), partial(_write, glyph)) for glyph in glyphs])

    def write(text: str, probability: float) -> Iterator[Edit]:
        yield from _write(element, text, probability, rescore=element.tag == "Word")
        if glyphs:
            yield from write_glyphs(text, probability)

    return Span(
        own if own.strip() else "".join(map(_text, glyphs)),
        write,
        None if confidence is None else 100 * confidence,
        [_group(glyph, 1.0 if confidence is None else confidence) for glyph in glyphs],
        readings[1:],
        element.get("id"),
    )


def _group(glyph: Element, sure: float) -> Group:
    (own, confidence), *others = _readings(glyph)
    return [(own, sure if confidence is None else confidence), *((t, p or 0.0) for t, p in others)]


def _by_index(elements: list[Element]) -> list[Element]:
    """The lowest index first, whatever the order in the file; those without one come last."""

    def index(element: Element) -> float:
        value = (element.get("index") or "").strip()
        return float(value) if value.removeprefix("-").isdecimal() else float("inf")

    return sorted(elements, key=index)


def _readings(element: Element) -> list[tuple[str, float | None]]:
    return [
        (_content(equivalent), score(equivalent.get("conf"), 1))
        for equivalent in _by_index(element.all("TextEquiv"))
    ]


def _content(equivalent: Element) -> str:
    texts = (each.text for each in [*equivalent.all("Unicode"), *equivalent.all("PlainText")])
    return next(filter(None, texts), "")


def _text(element: Element) -> str:
    return next((_content(each) for each in _by_index(element.all("TextEquiv"))), "")


def _has_text(element: Element) -> bool:
    return any(_content(each).strip() for each in element.descendants("TextEquiv"))


def _write(element: Element, text: str, probability: float, rescore: bool = True) -> Iterator[Edit]:
    """Change the first reading. The recogniser's other readings stay as they are."""
    for equivalent in _by_index(element.all("TextEquiv"))[:1]:
        plain = [each for each in equivalent.all("PlainText") if each.text]
        for each in equivalent.all("Unicode"):
            yield from each.with_text(text)
        for each in plain:  # It spells ligatures out.
            yield from each.with_text(unicodedata.normalize("NFKC", text))
        if rescore:
            yield from equivalent.with_attribute("conf", f"{probability:.4f}")


FORMAT = Format(
    "page", (".xml",), lambda sample: sample.root.lower() == "pcgts", page=parse_page_xml
)
