"""hOCR: Tesseract's choice modes and character boxes, Kraken's scores, ins and del alternatives."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.lattices.frames import collapse
from pgm_post.formats.pages.choices import Group, score
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Sheet, Span, spread
from pgm_post.formats.text.markup import Edit, Element, escaped, parse_html, unescaped
from pgm_post.formats.text.parts import Part, tag_starts

_WORDS = {"ocrx_word", "ocr_word"}
_IN_WORDS = {"ocrx_cinfo", "ocr_cinfo", "ocr_glyph", "ocr_glyphs", "ocr_symbol"}
_INLINE = {"ocr_dropcap", "ocr_math", "ocr_chem", *_IN_WORDS}
_LINES = {"ocr_line", "ocrx_line", "ocr_header", "ocr_footer", "ocr_caption", "ocr_textfloat"}
_UNPRINTED = ("!", "del", "head", "script", "style")
_GROUP = re.compile(r"""\bid\s*=\s*["']?(lstm_choices|timestep)""", re.IGNORECASE)
_CONFIDENCE = re.compile(r"\b(x_wconf|x_confs?)((?:\s+[-+]?[\d.]+(?:[eE][-+]?\d+)?)+)")
_COSTS = re.compile(r"\b(?:nlp|x_cost)((?:\s+\d+\.?\d*)+)")
_CLASS = re.compile(r"""class\s*=\s*["']?[\w ]*\bocrx?_""", re.IGNORECASE)
_PAGES = tag_starts(r"""\w[^<>]*?\bclass\s*=\s*["']?[\w ]*\bocr_page\b""")
_SPACE_AS_WORD = re.compile(r"ocrx_word[^<>]*> </")


def parse_hocr(part: Part) -> Page:
    document = parse_html(part)
    if not _CLASS.search(part.text):
        raise Error(f"{part.name}: not hOCR: no element has a class such as ocr_page or ocr_line")
    sheet = Sheet(part, "confidence" if "lstm_choices" in part.text else "probability")
    _Reader(sheet).visit(document, printed=False)
    return sheet.page("hocr")


class _Reader:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.top = 100.0 if sheet.kind == "confidence" else 1.0
        # Kraken writes spaces as words, so there two words in a row are one.
        self.joins = "kraken" in sheet.source[:2000] and bool(_SPACE_AS_WORD.search(sheet.source))
        self.run: list[Span] = []

    def visit(self, element: Element, printed: bool) -> None:
        """`printed` says that the element lies within hOCR's own, where text is the page's."""
        classes = _classes(element)
        printed = printed or bool(classes)
        if classes & _WORDS:
            self.run.append(self.span(element, is_word=True))
            if not self.joins:
                self.flush()
            return
        self.part(element, classes)
        if printed and not _has_layout(element):
            self.run.append(self.span(element, is_word=False))
            self.flush()
        else:
            for gap, child in zip(element.gaps(), [*element.children, None], strict=True):
                if printed and (text := unescaped(element.source[slice(*gap)])).strip():
                    self.flush()
                    self.sheet.add(Span(text, partial(_splice, gap)))
                if child and child.tag not in _UNPRINTED:
                    self.visit(child, printed)
        self.part(element, classes)

    def part(self, element: Element, classes: set[str]) -> None:
        if classes & _LINES or element.tag == "br":
            self.flush()
            self.sheet.end_line()
        elif classes or element.tag in ("p", "div"):
            self.flush()
            self.sheet.end_block()

    def flush(self) -> None:
        run: list[Span] = []
        for span in [*self.run, None]:
            if span and span.text.strip():
                run.append(span)
            elif run:
                self.sheet.add(*run)
                run = []
        self.run = []

    def span(self, element: Element, is_word: bool) -> Span:
        content = _Content(element)
        text = "".join(piece for _, piece in content.pieces)
        write_text = spread([(piece, partial(_splice, gap)) for gap, piece in content.pieces])
        title = element.get("title") or ""
        found = {match[1]: _percents(match[2]) for match in _CONFIDENCE.finditer(title)}
        each = found.get("x_confs") or _from_costs(title) or content.confidences
        own = found.get("x_wconf") or found.get("x_conf") or (each if is_word else [])

        def write(new: str, probability: float) -> Iterator[Edit]:
            yield from write_text(new, probability)
            if found and is_word:
                rescore = partial(_rescored, probability, len(new.strip()))
                yield from element.with_attribute("title", _CONFIDENCE.sub(rescore, title))

        groups = content.groups or collapse(content.frames)
        if not groups and len(each) == len(text.strip()):
            groups = [[(c, p * self.top / 100)] for c, p in zip(text.strip(), each, strict=True)]
        alternatives = [
            (content.instead(chosen, other), percent and percent * self.top / 100)
            for chosen, other, percent in content.alternatives
        ]
        return Span(text, write, min(own, default=None), groups, alternatives, element.get("id"))


class _Content:
    """What lies within a word, or within a line that marks no words."""

    def __init__(self, element: Element) -> None:
        self.pieces: list[tuple[tuple[int, int], str]] = []
        self.groups: list[Group] = []
        self.frames: list[dict[str, float]] = []
        self.confidences: list[float] = []
        self.alternatives: list[tuple[Element, str, float | None]] = []
        self.visit(element)

    def visit(self, element: Element) -> None:
        source = element.source
        # White space that only lays out the markup of characters is not text.
        laid_out = any(
            c.tag == "ins" or "ocr" in source[c.start : c.opened] for c in element.children
        )
        for gap, child in zip(element.gaps(), [*element.children, None], strict=True):
            raw = source[gap[0] : gap[1]]
            if raw and not (laid_out and raw.isspace() and (raw != " " or element.all("ins"))):
                self.pieces.append((gap, unescaped(raw)))
            if child is None:
                break
            if group := _GROUP.search(source, child.start, child.opened):
                choices = [_choice(each) for each in child.children if each.tag != "!"]
                if group[1] == "timestep":
                    self.frames.append({label: value / 100 for label, value in choices})
                else:
                    self.groups.append(choices)
            elif child.tag == "del" and (chosen := element.all("ins")):
                percent = min(_from_costs(child.get("title") or ""), default=None)
                text = "".join(piece for _, piece in _Content(child).pieces)
                self.alternatives.append((chosen[0], text, percent))
            elif child.tag not in _UNPRINTED:
                if own := _CONFIDENCE.search(source, child.start, child.opened):
                    self.confidences += _percents(own[2])
                elif child.tag != "ins":
                    self.confidences += _from_costs(child.get("title") or "")
                self.visit(child)

    def instead(self, chosen: Element, other: str) -> str:
        """The whole text, with `other` in the place of the element `chosen`."""
        before = [piece for gap, piece in self.pieces if gap[1] <= chosen.start]
        return "".join([*before, other, *(p for gap, p in self.pieces if gap[0] >= chosen.end)])


def _classes(element: Element) -> set[str]:
    names = (element.get("class") or "").split()
    return {name for name in names if name.startswith(("ocr_", "ocrx_"))} - _INLINE


def _has_layout(element: Element) -> bool:
    return any(c.tag == "br" or _classes(c) or _has_layout(c) for c in element.children)


def _choice(element: Element) -> tuple[str, float]:
    found = _CONFIDENCE.search(element.source, element.start, element.opened)
    label = element.text
    return label.strip() or " " * bool(label), (found and score(found[2], 100)) or 0.0


def _is_fraction(values: str) -> bool:
    """Kraken scores from 0 to 1, where the specification has 0 to 100."""
    return "." in values and all(re.match(r"0|1(\.0*)?$|.*e-", value) for value in values.split())


def _percents(values: str) -> list[float]:
    scale = 100 if _is_fraction(values) else 1
    return [scale * (score(value, 100) or 0.0) for value in values.split()]


def _from_costs(title: str) -> list[float]:
    """Percentages from negative log probabilities."""
    found = _COSTS.search(title)
    return [100 * math.exp(-float(cost)) for cost in found[1].split()] if found else []


def _rescored(probability: float, length: int, match: re.Match[str]) -> str:
    value = f" {probability:.4f}" if _is_fraction(match[2]) else f" {round(100 * probability)}"
    return match[1] + value * (max(length, 1) if match[1] == "x_confs" else 1)


def _splice(gap: tuple[int, int], text: str, _: float) -> list[Edit]:
    return [(*gap, escaped(text))]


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
