"""Correcting a page with any model."""

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import TYPE_CHECKING

from rapidfuzz.distance import Levenshtein

from pgm_post.candidates.sources.spell import Spell
from pgm_post.candidates.spelling.lexicon import Lexicon
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.page_file import read_page
from pgm_post.lattice import Reading, Readings, Token
from pgm_post.pages.attempts import Attempt
from pgm_post.pages.corrected import Change, CorrectedPage
from pgm_post.pages.language import foreign_lines
from pgm_post.pages.page_lattices import attempts_for
from pgm_post.pages.passages import Passage, Span, passage, runs_of_lines

if TYPE_CHECKING:
    from pgm_post.model import Model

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


def correct(model: "Model", page: Page, top: int = 1, reject_below: float = 0.0) -> CorrectedPage:
    listed = (w.alternatives or any(len(group) > 1 for group in w.choices) for w in page.words)
    if page.lines and not any(listed):
        warnings.warn(_BETTER_INPUT, stacklevel=2)
    editor = _Editor(page, reject_below)
    speller = model.sources.get("spell")
    if isinstance(speller, Spell):
        readings = _spell(model, speller, editor, top)
    else:
        with warnings.catch_warnings():
            # Such a line stays as read, and the warning below counts it.
            warnings.filterwarnings("ignore", "no candidate is a state")
            readings = [_fill(model, editor, row, top) for row in range(len(page.lines))]
        if unfit := sum(not line for line in readings):
            count = f"{unfit:,} of {len(readings):,} lines"
            warnings.warn(f"{page.name}: no reading fits {count}; they stay as read", stacklevel=2)
    spaced = bool(model.structure.separator)
    return CorrectedPage(editor.changes, readings, page, editor.corrections, reject_below, spaced)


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

    def change(self, places: Sequence[tuple[int, int]], text: str, probability: float) -> None:
        """Replace adjacent words, given as (line, index). `text` ends lines where they do."""
        before = self.text(places)
        if text == before or probability < self.reject_below:
            return
        row, index = places[0]
        name = self.page.lines[row].words[index].id
        self.changes.append(Change(row + 1, index + 1, name, before, text, probability))
        lines = groupby(places, lambda place: place[0])
        for (_, group), part in zip(lines, text.split("\n"), strict=True):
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


def _spell(model: "Model", speller: Spell, editor: _Editor, top: int) -> list[Readings]:
    """Decode many lines at once, as words depend on those of the line before."""
    page = editor.page
    lexicon = Lexicon.of(model.vocabularies[model.structure.observed[0]])
    foreign = foreign_lines(page, lexicon, speller.language.unknown)
    if foreign.any():
        count = f"{foreign.sum():,} of {len(foreign):,} lines"
        reason = "are in another language or past reading"
        warnings.warn(f"{page.name}: {count} {reason}; they stay as read", stacklevel=3)
    chances = [1.0] * len(page.lines)
    for rows in runs_of_lines(page):
        part = passage(page, rows)
        (found,) = model.decode([part.lattice], tokens=True)
        for spans, tokens in _matched(part, found[0].tokens if found else ()):
            places = [(span.row, span.index) for span in spans]
            text = "".join(token.text for token in tokens).strip()
            chance = min(token.probability for token in tokens)
            if not foreign[spans[0].row]:
                editor.change(places, text, chance)
            withheld = text != editor.text(places) and not editor.corrections.keys() & places
            chances[spans[0].row] *= 1 - chance if withheld else chance
    texts = page.corrected(editor.corrections).split("\n")
    lines = [
        Readings([Reading(text, chance)]) for text, chance in zip(texts, chances, strict=False)
    ]
    if top > 1:
        alone = (passage(page, range(row, row + 1)).lattice for row in range(len(lines)))
        several = zip(model.decode(alone, top=top), lines, foreign, strict=True)
        return [
            kept if strange else _with_rivals(kept[0], found, top)
            for found, kept, strange in several
        ]
    return lines


def _with_rivals(best: Reading, alone: Readings, top: int) -> Readings:
    """The page's reading of a line stays first. The line's own share what that one leaves."""
    rivals = [reading for reading in alone if reading.text != best.text]
    share = 1 - sum(reading.probability for reading in alone if reading.text == best.text)
    scale = (1 - best.probability) / max(share, sum(r.probability for r in rivals), 1e-30)
    scaled = (Reading(r.text, min(r.probability * scale, best.probability)) for r in rivals)
    return Readings([best, *scaled][:top])


def _matched(part: Passage, tokens: Sequence[Token]) -> Iterator[tuple[list[Span], list[Token]]]:
    """The shortest runs of old words and new ones that cover the same positions."""
    last, waiting = len(part.lattice.positions), iter(part.spans)
    spans: list[Span] = []
    run: list[Token] = []
    for token in tokens:
        run.append(token)
        while not spans or spans[-1].end < token.end:
            spans.append(next(waiting))
        if token.end == last or (spans[-1].end == token.end and token.text[-1:].isspace()):
            yield [*spans, *(waiting if token.end == last else ())], run
            spans, run = [], []


def _fill(model: "Model", editor: _Editor, row: int, top: int) -> Readings:
    """Decode one line by itself, with a state in each position."""
    attempts = attempts_for(model, editor.page, row)
    found = list(model.decode([attempt.lattice for attempt in attempts], top=top, tokens=True))
    ranked = _ranked(attempts, found)
    if not ranked:
        return found[0]
    attempt, best = ranked[0]
    words, own = attempt.words(best), editor.page.lines[row].text
    edits = Levenshtein.distance(own, " ".join(text for text, _ in words))
    if not model.structure.separator and edits > max(len(own) / 2, 1):
        return Readings(reason="no reading fits: the best would change most of the line")
    if best.probability >= editor.reject_below:  # all or none, or a rule could be left broken
        for index, (text, probability) in enumerate(words):
            editor.change([(row, index)], text, max(probability, best.probability))
    distinct = {reading.text: replace(reading, tokens=()) for _, reading in reversed(ranked)}
    return Readings(sorted(distinct.values(), key=lambda reading: -reading.probability)[:top])


def _ranked(attempts: list[Attempt], found: list[Readings]) -> list[tuple[Attempt, Reading]]:
    """All the readings, best first. An attempt's share goes by the evidence for its best one."""
    fitting = [(a, readings) for a, readings in zip(attempts, found, strict=True) if readings]
    scores = [attempt.evidence(readings[0]) for attempt, readings in fitting]
    shares = [math.exp(score - max(scores)) for score in scores]
    ranked = [
        (attempt, replace(reading, probability=reading.probability * share / sum(shares)))
        for (attempt, readings), share in zip(fitting, shares, strict=True)
        for reading in readings
    ]
    return sorted(ranked, key=lambda pair: -pair[1].probability)
