"""The lines of a page as one lattice of characters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Levenshtein

from pgm_post.formats.pages.page import Choice, Page, Word
from pgm_post.lattice import Lattice

_LONGEST = 4000  # characters in a lattice, give or take a line
_UNSCORED = 0.2  # the probability of a word's first alternative, where the file gives none


@dataclass(frozen=True, slots=True)
class Span:
    """Word `index` of line `row` fills the positions `start` to `end`, the space after it too."""

    row: int
    index: int
    start: int
    end: int


@dataclass(frozen=True)
class Passage:
    """The lattice of some lines, and where their words are in it."""

    rows: range
    lattice: Lattice
    spans: list[Span]


def runs_of_lines(page: Page) -> Iterator[range]:
    """All the lines, in runs that suit one lattice. No run ends inside a broken word."""
    first = size = 0
    for row, line in enumerate(page.lines, 1):
        size += len(line.text)
        if row == len(page.lines) or size > _LONGEST * (1 + line.text.endswith("-")):
            yield range(first, row)
            first, size = row, 0


def passage(page: Page, rows: range) -> Passage:
    """Spaces and line ends are positions too. The page's own character always scores highest."""
    top = 100.0 if page.kind == "confidence" else 1.0
    positions: list[list[Choice]] = []
    confidences: list[float | None] = []
    spans = []
    for row in rows:
        words = page.lines[row].words
        for index, word in enumerate(words):
            gap = words[index + 1].space if index + 1 < len(words) else [("\n", top)]
            groups = [*_groups(word, top), gap if gap and gap[0][0].isspace() else [(" ", top)]]
            groups = [single for group in groups for single in _single_characters(group)]
            spans.append(Span(row, index, len(positions), len(positions) + len(groups)))
            positions += [_ranked(group, top) for group in groups]
            confidences += [_confidence(word, top)] * len(groups)
    if positions:
        del positions[-1], confidences[-1]
    lattice = Lattice(
        positions,
        page.kind,
        id=f"{page.name}:{rows.start + 1}",
        context={"word_confidence": confidences},
        unit="character",
        place=f"{page.name}, printed line {rows.start + 1}",
    )
    return Passage(rows, lattice, spans)


def word_choices(word: Word, top: float) -> list[Choice]:
    """The word and its alternatives, each with a score up to `top`."""
    own = top if word.confidence is None else max(word.confidence, 50) * top / 100
    others = [
        (text, top * _UNSCORED / rank if score is None else score)
        for rank, (text, score) in enumerate(word.alternatives, 1)
        if text and text != word.text
    ]
    return [(word.text, own), *others]


def _groups(word: Word, top: float) -> Sequence[list[Choice]]:
    if word.choices and (not word.alternatives or any(len(group) > 1 for group in word.choices)):
        return word.choices
    # Each alternative votes on the characters, and on the gaps between them, where it differs.
    (text, own), *others = word_choices(word, top)
    slots = [{label: own} for character in text for label in ("", character)] + [{"": own}]
    for other, score in others:
        votes = [""] * len(slots)
        votes[1::2] = text
        for edit in Levenshtein.editops(text, other):
            if edit.tag == "insert":
                votes[2 * edit.src_pos] += other[edit.dest_pos]
            else:
                votes[2 * edit.src_pos + 1] = other[edit.dest_pos] if edit.tag == "replace" else ""
        for slot, label in zip(slots, votes, strict=True):
            slot.setdefault(label, score)
    return [list(slot.items()) for slot in slots if any(slot)]


def _single_characters(group: list[Choice]) -> Iterator[list[Choice]]:
    """A glyph that may be "m" or "rn" becomes two positions."""
    for at in range(max(len(label) for label, _ in group)):
        single: dict[str, float] = {}
        for label, score in group:
            single.setdefault(label[at : at + 1], score)
        yield list(single.items())


def _ranked(group: list[Choice], top: float) -> list[Choice]:
    """Scores of 0 are floored, in a way that keeps their order."""
    (own, score), *others = group
    floor = top * 1e-6
    others = [(label, max(value, floor / rank)) for rank, (label, value) in enumerate(others, 1)]
    ceiling = max(score, 2 * floor)
    return [(own, ceiling), *((label, min(value, 0.999 * ceiling)) for label, value in others)]


def _confidence(word: Word, top: float) -> float | None:
    if word.confidence is None and word.choices:
        return 100 * min(group[0][1] for group in word.choices) / top
    return word.confidence
