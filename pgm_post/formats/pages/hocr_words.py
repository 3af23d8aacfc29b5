"""Within a word of hOCR: Tesseract's choices and boxes, Kraken's scores, ins and del."""

import math
import re
from collections.abc import Iterator
from functools import partial

from pgm_post.formats.pages.choices import Group, score
from pgm_post.formats.pages.splicing import Span, spread
from pgm_post.formats.pages.time_steps import collapse
from pgm_post.formats.text.markup import Edit, Element, splice, unescaped

UNPRINTED = ("!", "del", "head", "script", "style")
_GROUP = re.compile(r"""\bid\s*=\s*["']?(lstm_choices|timestep)""", re.IGNORECASE)
_CONFIDENCE = re.compile(r"\b(x_wconf|x_confs?)((?:\s+[-+]?[\d.]+(?:[eE][-+]?\d+)?)+)")
# Choices just as Tesseract writes them. Being most of a file, they stay out of the tree.
_CINFO = "<span class='ocrx_cinfo' id='"
_CHOICE = r"x_confs (100|\d\d?(?:\.\d++)?(?:e-\d++)?)'>([^<>&\s]| |&(?:amp|lt|gt|quot|#39);)</span>"
_PLAIN_CHOICE = re.compile(_CHOICE)
PLAIN_GROUP = re.compile(
    rf"{_CINFO}lstm_choices\w*+'>((?:\s*+{_CINFO}\w++' title='{_CHOICE})++\s*+)</span>"
)
_COSTS = re.compile(r"\b(?:nlp|x_cost)((?:\s+\d+\.?\d*)+)")


def span_of(element: Element, is_word: bool, top: float) -> Span:
    """`top` is the score of a sure choice."""
    content = _Content(element)
    text = "".join(piece for _, piece in content.pieces)
    write_text = spread([(piece, partial(splice, gap)) for gap, piece in content.pieces])
    title = element.get("title") or ""
    found = {match[1]: _percents(match[2]) for match in _CONFIDENCE.finditer(title)}
    each = found.get("x_confs") or from_costs(title) or content.confidences
    own = found.get("x_wconf") or found.get("x_conf") or (each if is_word else [])

    def write(new: str, probability: float) -> Iterator[Edit]:
        yield from write_text(new, probability)
        if found and is_word:
            rescore = partial(_rescored, probability, len(new.strip()))
            yield from element.with_attribute("title", _CONFIDENCE.sub(rescore, title))

    groups = content.groups or collapse(content.frames)
    if not groups and len(each) == len(text.strip()):
        groups = [[(c, p * top / 100)] for c, p in zip(text.strip(), each, strict=True)]
    alternatives = [
        (content.instead(chosen, other), percent and percent * top / 100)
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
                choices = _choices(child)
                if group[1] == "timestep":
                    self.frames.append({label: value / 100 for label, value in choices})
                else:
                    self.groups.append(choices)
            elif child.tag == "del" and (chosen := element.all("ins")):
                percent = min(from_costs(child.get("title") or ""), default=None)
                text = "".join(piece for _, piece in _Content(child).pieces)
                self.alternatives.append((chosen[0], text, percent))
            elif child.tag not in UNPRINTED:
                if own := _CONFIDENCE.search(source, child.start, child.opened):
                    self.confidences += _percents(own[2])
                elif child.tag != "ins":
                    self.confidences += from_costs(child.get("title") or "")
                self.visit(child)

    def instead(self, chosen: Element, other: str) -> str:
        """The whole text, with `other` in the place of the element `chosen`."""
        before = [piece for gap, piece in self.pieces if gap[1] <= chosen.start]
        return "".join([*before, other, *(p for gap, p in self.pieces if gap[0] >= chosen.end)])


def _choices(group: Element) -> Group:
    if group.children:
        return [_choice(each) for each in group.children if each.tag != "!"]
    found = _PLAIN_CHOICE.findall(group.source, group.opened, group.closing)
    return [(unescaped(label) if label[1:] else label, float(value)) for value, label in found]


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


def from_costs(title: str) -> list[float]:
    """Percentages from negative log probabilities."""
    found = _COSTS.search(title)
    return [100 * math.exp(-float(cost)) for cost in found[1].split()] if found else []


def _rescored(probability: float, length: int, match: re.Match[str]) -> str:
    value = f" {probability:.4f}" if _is_fraction(match[2]) else f" {round(100 * probability)}"
    return match[1] + value * (max(length, 1) if match[1] == "x_confs" else 1)
