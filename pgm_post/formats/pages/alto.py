"""ALTO, versions 1 to 4."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from rapidfuzz.distance import Levenshtein

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format
from pgm_post.formats.pages.choices import Group, score
from pgm_post.formats.pages.marks import begins_word, is_aside, language_code
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Key, Sheet, Span, respell
from pgm_post.formats.text.markup import Edit, Element, escaped, parse_xml
from pgm_post.formats.text.parts import Part, tag_starts

_HYPHENS = ("-", "\xad", "¬", "‐", "⸗")


@dataclass(slots=True)
class _Setting:
    """What a String takes from the elements around it. `after` is a String that it touches."""

    block: Element | None = None
    line: Element | None = None
    stream: Element | None = None
    fixed: bool = False
    language: str | None = None
    drop_capital: bool = False
    after: Element | None = None
    hyphens: Sequence[Element] = ()


def parse_alto(part: Part) -> Page:
    root = parse_xml(part)
    if root.tag.lower() != "alto":
        raise Error(f"{part.name}: not ALTO: its root element is <{root.tag}>")
    labels = {
        tag.get("ID"): f"{tag.get('LABEL')} {tag.get('TYPE')}"
        for tag in root.descendants("LayoutTag", "StructureTag", "OtherTag")
    }
    settings = dict(_strings(root, _Setting(), labels))
    sheet, last = Sheet(part), _Setting()
    halves: dict[Element | None, tuple[Element, str, list[Key]]] = {}
    for run in _words(_in_order(root, settings), settings):
        setting = settings[run[-1]]
        sheet.enter(setting.stream)
        if setting.block is not last.block:
            sheet.end_block()
        elif setting.line is not last.line:
            sheet.end_line()
        last, spans = setting, [_span(string, settings[string]) for string in run]
        keys, text = sheet.add(*spans), "".join(span.text for span in spans)
        half = halves.pop(setting.stream, None)
        if half and run[0].get("SUBS_TYPE") == "HypPart2":
            whole = f"{half[1]} {text}"
            sheet.follow(half[2] + keys, whole, partial(_rejoin, (half[0], run[0]), whole))
        if run[-1].get("SUBS_TYPE") == "HypPart1":
            halves[setting.stream] = run[-1], text, keys
    return sheet.page("alto")


def _strings(
    element: Element, outer: _Setting, labels: dict[str | None, str]
) -> Iterator[tuple[Element, _Setting]]:
    setting, own = replace(outer), element.attributes()
    tags = [labels.get(name, "") for name in own.get("TAGREFS", "").split()]
    label = " ".join([element.tag, own.get("TYPE", ""), *tags])
    # Each block of a table or a margin stands alone.
    if (is_aside(label) and element.tag != "String") or (
        element.tag == "TextBlock" and outer.stream
    ):
        setting.stream = element
    if "CS" in own:
        setting.fixed = own["CS"].strip().lower() in ("true", "1")
    if mark := own.get("LANG") or own.get("language"):
        setting.language = None if "OTHERLANGS" in own else language_code(mark)
    setting.drop_capital |= bool(re.search(r"(?i)drop.?cap|\binitial", label))
    setting.block = element if element.tag == "TextBlock" else outer.block
    setting.line = element if element.tag == "TextLine" else outer.line
    if element.tag == "String":
        yield element, setting
        return
    children = [child for child in element.children if child.tag != "!"]
    spaced, strings = bool(element.all("SP")), element.all("String")
    for before, child in zip([element, *children], children, strict=False):
        if child.tag == "String":
            touches = spaced and before.tag == "String" and not _apart(before, child, element)
            setting.after = before if touches else None
            setting.hyphens = element.all("HYP") if child is strings[-1] else ()
        if child.children or child.tag == "String":
            yield from _strings(child, setting, labels)


def _apart(left: Element, right: Element, line: Element) -> bool:
    """Some producers leave out the odd SP, so the boxes have the last word."""
    sizes = right.get("HPOS"), left.get("HPOS"), left.get("WIDTH"), line.get("HEIGHT")
    try:
        start, origin, width, height = (float(size or "") for size in sizes)
    except ValueError:
        return False
    joint = _content(left)[-1:] + _content(right)[:1]
    return start - origin - width > height * (0.1 if joint.isalnum() else 0.4)


def _in_order(root: Element, strings: Collection[Element]) -> list[Element]:
    """By ReadingOrder, then by chains of IDNEXT, then as in the file."""
    blocks = list(
        root.descendants("ComposedBlock", "TextBlock", "Illustration", "GraphicalElement")
    )
    references = [name for order in root.descendants("ReadingOrder") for name in _listed(order)]
    named = {block.get("ID"): block for block in blocks}
    if references:
        named |= {each.get("ID"): each for each in root.descendants("TextLine", "String")}
        named |= {glyph.get("ID"): string for string in strings for glyph in string.all("Glyph")}
    named.pop(None, None)
    following = {block: named.get(block.get("IDNEXT")) for block in blocks}
    followers = set(following.values())
    nested = {child for block in blocks for child in block.children}
    waiting = sorted(blocks, key=lambda block: (block in nested, block in followers))[::-1]
    chained = []
    while waiting:
        if (block := waiting.pop()) in following:
            inner = [child for child in block.children if child in following]
            waiting += filter(None, [following.pop(block)])
            waiting += sorted(inner, key=followers.__contains__)[::-1]
            chained += [] if inner else [block]
    ordered = [*filter(None, map(named.get, references)), *chained, root]
    within = (each for element in ordered for each in (element, *element.descendants("String")))
    return [each for each in dict.fromkeys(within) if each in strings]


def _listed(group: Element) -> Iterator[str]:
    """A group that refers to a block orders what is in it, so its own reference comes last."""
    for member in group.children:
        yield from _listed(member)
        yield from (member.get("REF") or "").split()


def _words(strings: list[Element], settings: dict[Element, _Setting]) -> list[list[Element]]:
    runs: list[list[Element]] = []
    for before, string in zip([None, *strings], strings, strict=False):
        setting = settings[string]
        joins = before and settings[before].drop_capital and not setting.drop_capital
        if before and (
            setting.after is before
            or (joins and begins_word(_content(before), _content(string), setting.language))
        ):
            runs[-1].append(string)
        else:
            runs.append([string])
    return runs


def _content(string: Element) -> str:
    return string.get("CONTENT") or ""


def _span(string: Element, setting: _Setting) -> Span:
    content, hyphens = _content(string), setting.hyphens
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
    marks = string.get("ID"), setting.fixed, setting.language
    return Span(content + hyphen, write, percent, groups, alternatives, *marks)  # type: ignore[arg-type]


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
