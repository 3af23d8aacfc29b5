"""The lines of a page as one lattice of characters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from pgm_post.formats.pages.page import Choice, Page, Word
from pgm_post.lattice import Lattice

_LONGEST = 30_000  # characters in a lattice, give or take a line
_UNSCORED = 0.2  # the probability of a word's first alternative, where the file gives none


class Span(NamedTuple):
    """A `word` of line `row` fills the positions `start` to `end`, the space after it too."""

    row: int
    word: int
    start: int
    end: int


@dataclass(frozen=True)
class Passage:
    """The lattice of some lines, and where their words are in it."""

    rows: Sequence[int]
    lattice: Lattice
    spans: list[Span]


def runs_of_lines(page: Page) -> Iterator[list[int]]:
    """The lines of each stream, in runs that suit one lattice. None ends inside a broken word."""
    streams: dict[int, list[int]] = {}
    for row, line in enumerate(page.lines):
        streams.setdefault(line.stream, []).append(row)
    for rows in streams.values():
        first = size = 0
        for count, row in enumerate(rows, 1):
            size += len(text := page.lines[row].text)
            if count == len(rows) or size > _LONGEST * (1 + text.endswith(("-", "¬"))):
                yield rows[first:count]
                first, size = count, 0


def passage(page: Page, rows: Sequence[int], language: str | None = None) -> Passage:
    """Spaces and line ends are positions too. The page's own character always scores highest.

    Words that the file marks as corrected, or as not in `language`, are fixed, with their spaces.
    """
    top = 100.0 if page.kind == "confidence" else 1.0
    sure = cache(lambda sign: [(sign, top)])
    positions: list[list[Choice]] = []
    confidences: list[float | None] = []
    spans, kept = [], []
    for row in rows:
        words = page.lines[row].words
        for index, word in enumerate(words):
            start = len(positions)
            gap = words[index + 1].space if index + 1 < len(words) else sure("\n")
            if word.choices or word.alternatives:
                positions += _positions(_groups(word, top), top)
            else:
                positions += map(sure, word.text)
            if len(gap) > 1 and gap[0][0].isspace():
                positions += _positions([gap], top)
            else:
                positions.append(sure(" " if index + 1 < len(words) else "\n"))
            spans.append(Span(row, index, start, len(positions)))
            confidences += [_confidence(word, top)] * (len(positions) - start)
            if word.fixed or (language and word.language not in (None, language)):
                kept.append(range(max(start - 1, 0), len(positions)))
    context: dict[str, list] = {"word_confidence": confidences[:-1]}
    if kept:
        fixed = set().union(*kept)
        context["fixed"] = [at in fixed for at in range(len(positions) - 1)]
    line = page.first_line + (rows[0] if rows else 0) + 1
    place = f"{page.name}, printed line {line}"
    name = f"{page.name}:{line}"
    lattice = Lattice(positions[:-1], page.kind, name, None, context, "character", place)
    return Passage(rows, lattice, spans)


def _positions(groups: Sequence[list[Choice]], top: float) -> list[list[Choice]]:
    return [_ranked(single, top) for group in groups for single in _single_characters(group)]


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
    if len(dict(group)) == len(group) == len("".join(label or "  " for label, _ in group)):
        yield group
        return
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
