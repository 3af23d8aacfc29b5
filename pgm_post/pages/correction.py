"""Correcting a page with any model."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from pgm_post.candidates.source import Candidates
from pgm_post.errors import Error
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.page_file import read_page
from pgm_post.formats.pages.plain_text import parse_text
from pgm_post.formats.text.files import Hints
from pgm_post.formats.text.parts import Part
from pgm_post.lattice import Reading, Readings
from pgm_post.pages.corrected import Change, CorrectedPage
from pgm_post.pages.frame_lines import replacements
from pgm_post.pages.page_lattices import language_of, line_lattice, page_lattices
from pgm_post.pages.passages import Passage, Span, passage, runs_of_lines

if TYPE_CHECKING:
    from pgm_post.model import Model

Rivals = tuple[tuple[str, float], ...]

_RIVALS, _FAINTEST = 4, 1e-4
_BETTER_INPUT = (
    "the input lists no alternatives, so fewer errors can be corrected; for Tesseract, use "
    "`-c lstm_choice_mode=2 hocr`, and elsewhere export glyph variants or the CTC matrix"
)


def correct_page(
    model: "Model",
    path: str | os.PathLike[str],
    *,
    top: int = 1,
    reject_below: float = 0.0,
    encoding: str | None = None,
    alphabet: str | os.PathLike[str] | None = None,
) -> CorrectedPage:
    """Correct an hOCR, ALTO, PAGE, CTC or text file. The file itself is left as it is.

    A change with a probability under `reject_below` is not made. `top` is the number of readings
    to keep for each line, and `alphabet` names the columns of a CTC matrix.
    """
    return correct(model, read_page(path, encoding=encoding, alphabet=alphabet), top, reject_below)


def correct_text(
    model: "Model", text: str, *, top: int = 1, reject_below: float = 0.0
) -> CorrectedPage:
    """Correct a string, as `correct_page` does a text file."""
    if not isinstance(text, str):
        raise Error(f"correct_text takes a string, not {type(text).__name__}; see correct_page")
    done = _corrected(model, parse_text(Part(text, "utf-8", "text", Hints())), top, reject_below)
    return replace(done, _source=text)


def correct(model: "Model", page: Page, top: int = 1, reject_below: float = 0.0) -> CorrectedPage:
    listed = (w.alternatives or any(len(group) > 1 for group in w.choices) for w in page.words)
    if page.lines and not any(listed):
        warnings.warn(_BETTER_INPUT, stacklevel=2)
    return _corrected(model, page, top, reject_below)


def _corrected(model: "Model", page: Page, top: int, reject_below: float) -> CorrectedPage:
    editor = _Editor(page, reject_below)
    decode = _from_frames if page.frames else _spell if model.parts.reads_characters else _fill
    readings = decode(model, editor, top)
    changes = sorted(editor.changes, key=lambda change: (change.line, change.word))
    spaced = bool(model.structure.separator)
    return CorrectedPage(changes, readings, page, editor.corrections, reject_below, spaced)


@dataclass
class _Editor:
    page: Page
    reject_below: float
    corrections: dict[tuple[int, int], tuple[str, float]] = field(default_factory=dict)
    changes: list[Change] = field(default_factory=list)

    def text(self, places: Sequence[tuple[int, int]]) -> str:
        lines = groupby(places, lambda place: place[0])
        return "\n".join(
            " ".join(self.page.lines[row].words[index].text for _, index in words)
            for row, words in lines
        )

    def change(
        self, places: Sequence[tuple[int, int]], text: str, probability: float, rivals: Rivals = ()
    ) -> None:
        """Replace adjacent words, given as (line, index). `text` ends lines where they do."""
        before = self.text(places)
        if text == before or probability < self.reject_below:
            return
        row, index = places[0]
        name = self.page.lines[row].words[index].id
        self.changes.append(Change(row + 1, index + 1, name, before, text, probability, rivals))
        lines, parts = groupby(places, lambda place: place[0]), text.split("\n")
        parts += [""] * (before.count("\n") + 1 - len(parts))  # a last line of specks has gone
        for (_, group), part in zip(lines, parts, strict=True):
            keys = list(group)
            olds = [self.text([key]) for key in keys]
            for key, old, new in zip(keys, olds, _share_out(part, olds), strict=True):
                if new != old:
                    self.corrections[key] = new, probability


def _share_out(text: str, olds: Sequence[str]) -> list[str]:
    """One text for each old word. Merged words go to the first that is more than a speck."""
    if len(news := text.split()) == len(olds):
        return news
    keeper = next((n for n, old in enumerate(olds) if any(map(str.isalnum, old))), 0)
    return [text if n == keeper else "" for n in range(len(olds))]


def _spell(model: "Model", editor: _Editor, top: int) -> list[Readings]:
    """Decode many lines at once, as words depend on those of the line before."""
    page, language = editor.page, language_of(model)
    chances = [1.0] * len(page.lines)
    for rows in runs_of_lines(page):
        part = passage(page, rows, language)
        for search in model.decoder.search([part.lattice]) if part.lattice.positions else ():
            found, shares, path = search.found, search.row_marginals, search.best(1)[0][0, 0]
            for spans, run in _matched(part, found, search.slots.row[path[path >= 0]]):
                places = [span[:2] for span in spans]
                text, chance = (
                    "".join(found.text[run]).rstrip().lstrip(" "),
                    float(min(shares[run])),
                )
                if text != (before := editor.text(places)):
                    texts = _texts(found, shares, found.start[run[0]], found.end[run[-1]])
                    chance = min(texts.pop(text, chance), 1.0)
                    editor.change(places, text, chance, tuple(texts.most_common(_RIVALS)))
                    chance = chance if chance >= editor.reject_below else texts[before]
                chances[spans[0].row] *= chance
    printed = page.corrected(editor.corrections).split("\n")
    lines = [Readings([Reading(*line)]) for line in zip(printed, chances, strict=False)]
    if top == 1:
        return lines
    alone = (passage(page, [row], language).lattice for row in range(len(lines)))
    several = zip(model.decode(alone, top=top), lines, strict=True)
    return [_with_rivals(kept[0], found, top) for found, kept in several]


def _texts(found: Candidates, shares: np.ndarray, start: int, end: int) -> Any:
    """What may stand between two positions, with its probability."""
    rows = np.flatnonzero((found.start >= start) & (found.start < end))
    rows = rows[np.argsort(found.start[rows], kind="stable")]
    through = np.bincount(found.start[rows] - start, shares[rows]) + 1e-300
    reached: dict[int, Any] = {start: Counter({"": through[0]}), end: Counter()}
    for row in rows.tolist():
        for text, share in reached.get(found.start[row], {}).items():
            if (share := share * shares[row] / through[found.start[row] - start]) > _FAINTEST:
                after = text + found.text[row]
                key = after.rstrip().lstrip(" ") if found.end[row] == end else after
                reached.setdefault(found.end[row], Counter())[key] += float(share)
    return reached[end]


def _with_rivals(best: Reading, alone: Readings, top: int) -> Readings:
    """The page's reading of a line stays first. The line's own share what that one leaves."""
    rivals = [reading for reading in alone if reading.text != best.text]
    share = 1 - sum(reading.probability for reading in alone if reading.text == best.text)
    scale = (1 - best.probability) / max(share, sum(r.probability for r in rivals), 1e-30)
    scaled = (Reading(r.text, min(r.probability * scale, best.probability)) for r in rivals)
    return Readings([best, *scaled][:top])


def _matched(
    part: Passage, found: Candidates, rows: np.ndarray
) -> Iterator[tuple[list[Span], list[int]]]:
    """The shortest runs of old words and new ones that cover the same positions."""
    last, waiting = len(part.lattice.positions), iter(part.spans)
    spans: list[Span] = []
    run: list[int] = []
    for row, end, text in zip(
        rows.tolist(), found.end[rows].tolist(), found.text[rows], strict=True
    ):
        run.append(row)
        while not spans or spans[-1].end < end:
            spans.append(next(waiting))
        if end == last or (spans[-1].end == end and text[-1:].isspace()):
            yield [*spans, *(waiting if end == last else ())], run
            spans, run = [], []


def _from_frames(model: "Model", editor: _Editor, top: int) -> list[Readings]:
    (lattice,) = page_lattices(editor.page)
    (readings,) = model.decode([lattice], top=max(top, _RIVALS + 1), tokens=True)
    words = [word.text for word in editor.page.words]
    if not readings:
        warnings.warn(f"{editor.page.name}: no reading fits; the line stays as read", stacklevel=4)
    # Under a rule, all of a line's changes are made or none.
    elif words and not (model.structure.rules and readings[0].probability < editor.reject_below):
        known = model.structure.separator, model.decoder.skipped(lattice)
        for span, text, probability, rivals in replacements(words, readings, *known):
            editor.change([(0, index) for index in span], text, probability, rivals)
    readings[:] = [replace(reading, tokens=()) for reading in readings[:top]]
    return [readings]


def _fill(model: "Model", editor: _Editor, top: int) -> list[Readings]:
    """Decode each line by itself, with a state in each position."""
    page, closed = editor.page, model.parts.alphabet and not model.structure.separator
    lines = [line_lattice(model, page, row) for row in range(len(page.lines))]
    lattices = [line.as_arcs() if closed else line.lattice for line in lines]
    with warnings.catch_warnings():
        # Such a line stays as read, and the warning below counts it.
        warnings.filterwarnings("ignore", "no candidate is a state")
        found = list(model.decode(lattices, top=top, tokens=True))
    for row, (line, readings) in enumerate(zip(lines, found, strict=True)):
        # All of a line's changes or none, or a rule could be left broken.
        if readings and (whole := readings[0].probability) >= editor.reject_below:
            for index, (text, probability) in enumerate(line.words(readings[0])):
                editor.change([(row, index)], text, max(probability, whole))
        readings[:] = [replace(reading, tokens=()) for reading in readings]
    if unfit := sum(not readings for readings in found):
        count = f"{unfit:,} of {len(found):,} lines"
        warnings.warn(f"{page.name}: no reading fits {count}; they stay as read", stacklevel=4)
    return found
