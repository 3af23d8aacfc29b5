"""A page as the lattices that `decode` and `calibrate` take."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from pgm_post.formats.pages.page import Page
from pgm_post.lattice import Lattice
from pgm_post.pages.line_lattices import LineLattice, of_characters, of_words
from pgm_post.pages.passages import passage, runs_of_lines
from pgm_post.pages.truth import truth_of_lines

if TYPE_CHECKING:
    from pgm_post.model import Model


def page_lattices(
    page: Page, truth: str | None = None, model: "Model | None" = None
) -> Iterator[Lattice]:
    """A lattice of characters for each printed line, or the lattices that suit `model`."""
    truths = None if truth is None else truth_of_lines(page, truth)
    spells = model is not None and model.parts.reads_characters
    lines = ([row] for row in range(len(page.lines)))
    for rows in runs_of_lines(page) if spells else lines:
        text = None if truths is None else "\n".join(truths[row] for row in rows)
        if model is None or spells or page.frames:
            lattice = passage(page, rows, language_of(model)).lattice
            yield replace(lattice, truth=text, frames=page.frames)
            continue
        lattice = line_lattice(model, page, rows[0]).as_read()
        if text and not model.structure.separator:
            states = _states(model)
            text = "".join(sign for sign in text if (sign in states if states else sign != " "))
        yield replace(lattice, truth=text)


def language_of(model: "Model | None") -> str | None:
    return model.parts.card.get("language") if model else None


def line_lattice(model: "Model", page: Page, row: int) -> LineLattice:
    """One line for a model that cannot spell."""
    if model.structure.separator:
        return of_words(page, row)
    return of_characters(page, row, _states(model))


def _states(model: "Model") -> set[str] | None:
    """All that a position can be, or None if it can be anything."""
    vocabularies = [model.vocabularies[node] for node in model.structure.observed]
    if any(vocabulary.open for vocabulary in vocabularies):
        return None
    states = {state for vocabulary in vocabularies for state in vocabulary.states}
    folds = any(vocabulary.fold for vocabulary in vocabularies)
    return {*states, *map(str.swapcase, states)} if folds else states
