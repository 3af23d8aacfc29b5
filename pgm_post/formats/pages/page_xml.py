"""PAGE XML, in which regions, lines, words and glyphs may each repeat the same text."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from functools import partial
from itertools import accumulate, permutations

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format
from pgm_post.formats.pages.choices import Group, score
from pgm_post.formats.pages.marks import begins_word, is_aside, language_code, language_named
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Key, Sheet, Span, spread, unwritten
from pgm_post.formats.text.markup import Edit, Element, parse_xml
from pgm_post.formats.text.parts import Part

_Setting = tuple[Element | None, str | None]  # a region's stream and language

_TEXT_REGIONS = ("TextRegion", "TableCell")  # The second is Transkribus's.
_INDEX = re.compile(r"readingOrder\s*\{[^}]*\bindex:\s*(\d+)")
_TYPE = re.compile(r"structure\s*\{[^}]*\btype:\s*([^;}]*)")


def parse_page_xml(part: Part) -> Page:
    root = parse_xml(part)
    if root.tag != "PcGts":
        raise Error(f"{part.name}: not PAGE XML: its root element is <{root.tag}>")
    sheet, settings = Sheet(part), dict(_settings(root, None, None))
    regions = _in_order(root, settings)
    capitals = _drop_capitals(root, regions, settings)
    keys: dict[Element, list[Key]] = {region: [] for region in regions}
    for region in (region for region in regions if region not in capitals.values()):
        stream, language = settings[region]
        sheet.enter(stream)
        sheet.end_block()
        lines = _lines(region)
        capital = [_capital(capitals[region])] if region in capitals else []
        for line in lines:
            sheet.end_line()
            first = capital if line is lines[0] else []
            keys[region] += _add_line(sheet, line, _language(line, language), first)
        if not lines and not any(map(_has_text, region.descendants(*_TEXT_REGIONS))):
            write = partial(_write, region, rescore=False)
            keys[region] = sheet.add_lines(Span(_text(region), write, language=language))
    for region in regions:
        inner = list(region.descendants(*_TEXT_REGIONS))
        if _lines(region) or any(map(_has_text, inner)):
            within = [key for each in (region, *inner) for key in keys[each]]
            _follow(sheet, within, region, _whole(capitals[region]) if region in capitals else "")
    return sheet.page("page")


def _settings(
    element: Element, stream: Element | None, language: str | None
) -> Iterator[tuple[Element, _Setting]]:
    """Each region with its stream and its language, in the order that the regions give."""
    for child in _by_index(element.children):
        if child.tag.endswith("Region") or child.tag in ("Page", *_TEXT_REGIONS):
            in_flow = child.tag == "Page" or (child.tag == "TextRegion" and not stream)
            own = (
                None if in_flow and not is_aside(_type(child)) else child,
                _language(child, language),
            )
            yield child, own
            yield from _settings(child, *own)


def _type(region: Element) -> str:
    found = _TYPE.search(region.get("custom") or "")
    return region.get("type") or (found[1] if found else "")


def _language(element: Element, outer: str | None) -> str | None:
    """Where two languages are named, a word may be in either."""
    name = element.get("primaryLanguage") or element.get("language")
    if element.get("secondaryLanguage") not in (None, name) or name == "other":
        return None
    return (language_named(name) or language_code(name) or name.lower()) if name else outer


def _in_order(root: Element, regions: Collection[Element]) -> list[Element]:
    """The text regions in reading order. Those that it leaves out come last."""
    named = {region.get("id"): region for region in regions}
    named.pop(None, None)

    def listed(group: Element) -> Iterator[Element]:
        for member in _by_index(group.children):
            own = [region] if (region := named.get(member.get("regionRef"))) else []
            yield from [*own, *listed(member)]
            for region in own:
                inner = (each for each, _ in _settings(region, None, None))
                yield from (each for each in inner if each.get("id") not in mentioned)

    orders = list(root.descendants("ReadingOrder"))
    references = ("RegionRef", "RegionRefIndexed")
    mentioned = {
        each.get("regionRef") for order in orders for each in order.descendants(*references)
    }
    ordered = dict.fromkeys([*(region for order in orders for region in listed(order)), *regions])
    return [region for region in ordered if region.tag in _TEXT_REGIONS]


def _drop_capitals(
    root: Element, regions: list[Element], settings: dict[Element, _Setting]
) -> dict[Element, Element]:
    """The paragraphs whose first word begins in a region of its own, each with that region."""
    named, found = {region.get("id"): region for region in regions}, {}
    relations = {}
    for relation in root.descendants("Relation"):
        ends = [named.get(each.get("regionRef") or "") for each in relation.children]
        for one, other in permutations([end for end in ends if end][:2], 2):
            relations[one] = other, relation.get("type")
    for region, after in zip(regions, [*regions[1:], None], strict=False):
        paragraph, kind = relations.get(region, (after, None))
        if _type(region) != "drop-capital" or not paragraph or _type(paragraph) == "drop-capital":
            continue
        if len(_whole(region).split()) == 1 and (lines := _lines(paragraph)):
            guess = begins_word(_whole(region), _whole(lines[0]), settings[paragraph][1])
            if kind == "join" or (guess and kind is None):
                found[paragraph] = region
    return found


def _capital(region: Element) -> Span:
    text = _whole(region).strip()
    levels = [region, *region.descendants("TextLine", "Word", "Glyph")]
    same = [level for level in levels if _text(level).strip() == text]
    return Span(text, lambda new, p: [edit for each in same for edit in _write(each, new, p)])


def _lines(region: Element) -> list[Element]:
    return [line for line in _by_index(region.all("TextLine")) if _has_text(line)]


def _whole(element: Element) -> str:
    """The text of the highest level that has any."""
    inner = (child for child in element.children if child.tag in ("TextLine", "Word", "Glyph"))
    return _text(element) or (" " * (element.tag != "Word")).join(map(_whole, inner))


def _add_line(sheet: Sheet, line: Element, language: str | None, capital: list[Span]) -> list[Key]:
    words = (_span(word, _language(word, language)) for word in _by_index(line.all("Word")))
    if not (spans := [span for span in words if span.text.strip()]):
        return sheet.add(*capital, _span(line, language))
    # Punctuation is often a Word of its own; only the line's text shows that no space precedes it.
    tokens, pieces = _text(line).split(), ["".join(span.text.split()) for span in spans]
    spaces = set(accumulate(map(len, tokens))) if "".join(tokens) == "".join(pieces) else None
    keys, run = [], [*capital]
    for span, end in zip(spans, accumulate(map(len, pieces)), strict=True):
        run.append(span)
        if spaces is None or end in spaces:
            keys += sheet.add(*run)
            run = []
    _follow(sheet, keys, line, "".join(span.text for span in capital))
    return keys


def _follow(sheet: Sheet, keys: list[Key], element: Element, capital: str) -> None:
    """Keep the element's text in step with its words, though it lacks their drop capital."""
    text, write = _text(element), partial(_write, element, rescore=False)
    sheet.follow(keys, capital + text, spread([(capital, unwritten), (text, write)]))


def _span(element: Element, language: str | None) -> Span:
    readings = _readings(element)
    own, confidence = readings[0] if readings else ("", None)
    glyphs = [glyph for glyph in _by_index(element.all("Glyph")) if _readings(glyph)]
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
        language=language,
    )


def _group(glyph: Element, sure: float) -> Group:
    (own, confidence), *others = _readings(glyph)
    return [(own, sure if confidence is None else confidence), *((t, p or 0.0) for t, p in others)]


def _by_index(elements: list[Element]) -> list[Element]:
    """The lowest index first, whatever the order in the file; those without one come last."""

    def index(element: Element) -> float:
        custom = _INDEX.search(element.get("custom") or "")
        value = (element.get("index") or (custom[1] if custom else "")).strip()
        return float(value) if value.removeprefix("-").isdecimal() else float("inf")

    return sorted(elements, key=index) if len(elements) > 1 else elements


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
