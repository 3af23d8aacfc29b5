"""ALTO, versions 1 to 4."""

import re
from collections.abc import Iterator
from functools import partial

from rapidfuzz.distance import Levenshtein

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format
from pgm_post.formats.pages.choices import Group, score
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Key, Sheet, Span, respell
from pgm_post.formats.text.markup import Edit, Element, escaped, parse_xml
from pgm_post.formats.text.parts import Part, tag_starts

_HYPHENS = ("-", "\xad", "¬", "‐", "⸗")


def parse_alto(part: Part) -> Page:
    root = parse_xml(part)
    if root.tag.lower() != "alto":
        raise Error(f"{part.name}: not ALTO: its root element is <{root.tag}>")
    sheet = Sheet(part)
    first_part: tuple[Element, Span, list[Key]] | None = None
    last_block = None
    for line, block in _lines(root).items():
        sheet.end_line()
        if block is not last_block:
            sheet.end_block()
            last_block = block
        strings = line.all("String")
        for string in strings:
            span = _span(string, line.all("HYP") if string is strings[-1] else [])
            keys = sheet.add(span)
            if string.get("SUBS_TYPE") == "HypPart2" and first_part:
                first, first_span, first_keys = first_part
                text = f"{first_span.text} {span.text}"
                sheet.follow(first_keys + keys, text, partial(_rejoin, (first, string), text))
            first_part = (string, span, keys) if string.get("SUBS_TYPE") == "HypPart1" else None
    return sheet.page("alto")


def _lines(root: Element) -> dict[Element, Element]:
    """Each line with its block: by ReadingOrder, then by chains of IDNEXT, then as in the file."""
    blocks = list(root.descendants("TextBlock"))
    owners = {line: block for block in blocks for line in block.descendants("TextLine")}
    named = {
        each.get("ID"): each for each in [*root.descendants("ComposedBlock"), *blocks, *owners]
    }
    named.pop(None, None)
    references = " ".join(each.get("REF") or "" for each in root.descendants("ElementRef"))
    ordered = dict.fromkeys(filter(None, map(named.get, references.split())))
    followers = {named.get(block.get("IDNEXT")) for block in blocks}
    block: Element | None
    for block in sorted(blocks, key=followers.__contains__):
        while block and block not in ordered:
            ordered[block] = None
            block = named.get(block.get("IDNEXT"))
    lines = (line for each in ordered for line in (each, *each.descendants("TextLine")))
    return {line: owners[line] for line in lines if line in owners}


def _span(string: Element, hyphens: list[Element]) -> Span:
    content = string.get("CONTENT") or ""
    broken = any(mark.get("CONTENT") for mark in hyphens) and content.strip()
    hyphen = "-" if broken and not content.endswith(_HYPHENS) else ""
    confidence = score(string.get("WC"), 1)
    sure = 1.0 if confidence is None else confidence
    groups = [_group(glyph, sure) for glyph in string.all("Glyph")]
    digits = _character_confidences(string)
    if not groups and len(digits) == len(content):  # 0 is sure and 9 unsure.
        groups = [[(c, 1 - int(digit) / 10)] for c, digit in zip(content, digits, strict=True)]

    def write(text: str, probability: float) -> Iterator[Edit]:
        if hyphens and not text.endswith(_HYPHENS):
            yield from hyphens[0].with_attribute("CONTENT", "")
        text = text.removesuffix(hyphen)
        yield from string.with_attribute("CONTENT", text)
        yield from string.with_attribute("WC", f"{probability:.4f}")
        separator = " " if " " in (string.get("CC") or "") else ""
        yield from string.with_attribute(
            "CC", separator.join([str(round(9 - 9 * probability))] * len(text))
        )
        yield from _respell_glyphs(string.all("Glyph"), "".join(text.split()), probability)

    alternatives = [(each.text.strip() + hyphen, None) for each in string.all("ALTERNATIVE")]
    percent = None if confidence is None else 100 * confidence
    return Span(content + hyphen, write, percent, groups, alternatives, string.get("ID"))  # type: ignore[arg-type]


def _character_confidences(string: Element) -> str:
    digits = "".join((string.get("CC") or "").split())
    return digits if re.fullmatch("[0-9]+", digits) else ""


def _group(glyph: Element, sure: float) -> Group:
    own = score(glyph.get("GC"), 1)
    variants = [
        (v.get("CONTENT") or "", score(v.get("VC"), 1) or 0.0) for v in glyph.all("Variant")
    ]
    return [(glyph.get("CONTENT") or "", sure if own is None else own), *variants]


def _respell_glyphs(glyphs: list[Element], text: str, probability: float) -> Iterator[Edit]:
    """A glyph holds exactly one character, so one is removed, or added without a box, at need."""
    if not glyphs:
        return
    tag = re.split(r"[\s/>]", glyphs[0].source[glyphs[0].start + 1 : glyphs[0].opened])[0]
    olds = [glyph.get("CONTENT") or "" for glyph in glyphs]
    for edit in Levenshtein.editops(olds, list(text)):
        old, new = edit.src_pos, edit.dest_pos
        if edit.tag == "replace":
            yield from glyphs[old].with_attribute("CONTENT", text[new])
            yield from glyphs[old].with_attribute("GC", f"{probability:.4f}")
        elif edit.tag == "delete":
            yield glyphs[old].start, glyphs[old].end, ""
        else:
            offset = glyphs[old].start if old < len(glyphs) else glyphs[-1].end
            content = escaped(text[new]).replace('"', "&quot;")
            yield offset, offset, f'<{tag} CONTENT="{content}"/>'


def _rejoin(parts: tuple[Element, Element], old: str, new: str, _: float) -> Iterator[Edit]:
    """Update the whole of a broken word. It may keep the hyphen, or leave punctuation out."""
    for part in parts:
        whole = part.get("SUBS_CONTENT") or ""
        joint = r"(?<=\S) " if old.replace(" ", "") == whole else f"[{''.join(_HYPHENS)}]? "
        before, found, after = re.sub(joint, "", old, count=1).partition(whole or "\0")
        joined = re.sub(joint, "", new, count=1)
        text = respell([before, found, after], joined)[1] if found else joined
        yield from part.with_attribute("SUBS_CONTENT", text)


FORMAT = Format(
    "alto",
    (".xml", ".alto"),
    lambda sample: sample.root.lower() == "alto",
    page=parse_alto,
    starts=tag_starts(r"(?:[\w.-]+:)?Page[\s>]"),
)
