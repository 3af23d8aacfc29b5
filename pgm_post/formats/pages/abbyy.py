"""ABBYY FineReader's XML, versions 6 to 12, with its variants of characters and of words."""

import re
from functools import partial
from statistics import fmean

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.pages.marks import is_aside, language_named
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Sheet, Span
from pgm_post.formats.text.markup import Element, parse_xml, splice, unescaped
from pgm_post.formats.text.parts import Part, tag_starts

_CORE = re.compile(r"\w.*\w|\w")


def parse_abbyy(part: Part) -> Page:
    root = parse_xml(part)
    if root.tag != "document":
        raise Error(f"{part.name}: not ABBYY's XML: its root element is <{root.tag}>")
    sheet = Sheet(part, "confidence")
    roles = [
        each for each in root.descendants("paragraphStyle", "stream") if is_aside(each.get("role"))
    ]
    aside = {each.get("id") for role in roles for each in (role, *role.all("elemId"))} - {None}
    for block in root.descendants("block"):
        kind = block.get("blockType")
        for text in block.descendants("text"):
            apart = kind not in (None, "Text") or aside & {block.get("pageElemId"), text.get("id")}
            for paragraph in text.all("par"):
                sheet.enter(
                    text if apart else paragraph if paragraph.get("style") in aside else None
                )
                sheet.end_block()
                for line in paragraph.all("line"):
                    sheet.end_line()
                    _add_line(sheet, line, fixed=kind == "Barcode")
    return sheet.page("abbyy")


def _add_line(sheet: Sheet, line: Element, fixed: bool) -> None:
    pieces: list[Span] = []
    variants: list[tuple[int, list[str]]] = []  # They come before the characters of their word.
    for formatting in line.all("formatting"):
        count = len(pieces)
        for gap, child in zip(formatting.gaps(), [*formatting.children, None], strict=True):
            text = unescaped(line.source[slice(*gap)])
            if text.strip() or (text and not formatting.children):
                pieces.append(Span(text, partial(splice, gap)))
            if child and child.tag == "charParams":
                pieces.append(_character(child))
            elif child and child.tag == "wordRecVariants":
                before = "".join(piece.text for piece in pieces) + "x"
                variants.append(
                    (len(before.split()) - 1, list(map(_variant, child.descendants("variantText"))))
                )
        language = language_named(formatting.get("lang"))
        for piece in pieces[count:]:
            piece.fixed, piece.language = fixed, language
    words = [sheet.word(key) for key in sheet.add_running(pieces)]
    for word in words:
        if word.choices and word.confidence is not None:  # Right words have low minimums here.
            word.confidence = fmean(group[0][1] for group in word.choices)
    for word, texts in ((words[at], texts) for at, texts in variants if at < len(words)):
        # A variant may leave the word's punctuation out.
        own = max((text for text in texts if text in word.text), key=len, default="")
        own = own or next(iter(_CORE.findall(word.text)), word.text)
        others = dict.fromkeys(word.text.replace(own, text, 1) for text in texts if text)
        word.alternatives = [(text, None) for text in others if text != word.text]


def _character(element: Element) -> Span:
    """Tools that tidy XML leave a space as <charParams/>. An emptied character is written apart."""
    source, gaps = element.source, element.gaps()
    gap = next((gap for gap in gaps if source[slice(*gap)].strip()), gaps[-1])
    raw = source[slice(*gap)]
    if element.opened == element.end or (raw.isspace() and not (element.children and "\n" in raw)):
        text = " "
    elif "\n" not in raw:
        text = unescaped(raw)
    else:
        start = gap[0] + len(raw) - len(raw.lstrip())
        text, gap = unescaped(raw.strip()), (start, start + len(raw.strip()))
    write = partial(splice, gap) if element.children else lambda new, _: element.with_text(new)
    sure = _confidence(element)
    listed = [
        (each.text.strip(), _confidence(each)) for each in element.descendants("charRecVariant")
    ]
    sure = next((p for label, p in listed if label == text), None) if sure is None else sure
    rivals = [(label, p or 0.0) for label, p in listed if label != text]
    known = text.strip() and (rivals or sure is not None)
    return Span(
        text, write, sure, [[(text, 100.0 if sure is None else sure), *rivals]] if known else []
    )


def _confidence(element: Element) -> float | None:
    """Both -1 and 255 mean that there is none."""
    value = (element.get("charConfidence") or "").strip()
    return float(value) if value.isdecimal() and float(value) <= 100 else None


def _variant(element: Element) -> str:
    return element.text.strip() or "".join(each.text.strip() for each in element.all("charParams"))


def _recognises(sample: Sample) -> object:
    signs = "abbyy.com/FineReader|<charParams|<formatting"
    return sample.root == "document" and re.search(signs, sample.text)


FORMAT = Format(
    "abbyy", (".xml",), _recognises, page=parse_abbyy, starts=tag_starts(r"(?:[\w.-]+:)?page[\s>]")
)
