"""A printed line as a lattice for a model that cannot spell."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from pgm_post.candidates.spelling.default import defaults
from pgm_post.candidates.spelling.glyphs import Glyphs
from pgm_post.candidates.spelling.search_tables import SILENT
from pgm_post.formats.pages.page import Choice, Page
from pgm_post.lattice import Lattice, Reading
from pgm_post.pages.passages import passage, word_choices

_FAINT = 1e-4
# The odds for the printed character in running text. The recogniser has used context already, and
# a model that can read anything would count it again.
_LOYALTY = 100


@dataclass(frozen=True)
class LineLattice:
    """The line is cut into `pieces`, each in the word `owners[piece]`.

    Position n of the lattice stands for the piece `places[n]`. One of the `marks` is no state, and
    stays unless a state takes its place.
    """

    lattice: Lattice
    pieces: list[str]
    owners: list[int]
    places: list[int]
    marks: Collection[int] = ()

    def as_arcs(self) -> Lattice:
        """So that a reading can have only what the line offers."""
        positions = enumerate(self.lattice.positions)
        arcs = [(n, n + 1, label, score) for n, position in positions for label, score in position]
        return replace(self.lattice, positions=(), arcs=arcs or [(0, 1, "", 1.0)])

    def as_read(self) -> Lattice:
        """With one position for each character that was read."""
        kept = (self.pieces[place] and place not in self.marks for place in self.places)
        pairs = zip(self.lattice.positions, kept, strict=True)
        positions = [[choice for choice in position if choice[0]] for position, k in pairs if k]
        return replace(self.lattice, positions=positions)

    def words(self, reading: Reading) -> list[tuple[str, float]]:
        """Each word of the line as the reading has it, with the probability of its weakest part."""
        labels = dict.fromkeys({*self.places} - {*self.marks}, ("", reading.probability))
        for token in reading.tokens:
            lined_up = len(token.text) == token.end - token.start
            for at, label in enumerate(token.text if lined_up else [token.text], token.start):
                labels[self.places[at]] = label, token.probability
        words = [("", 1.0)] * (self.owners[-1] + 1)
        for place, (piece, owner) in enumerate(zip(self.pieces, self.owners, strict=True)):
            label, probability = labels.get(place, (piece, 1.0))
            words[owner] = words[owner][0] + label, min(words[owner][1], probability)
        return [(text.strip(), probability) for text, probability in words]


def of_words(page: Page, row: int) -> LineLattice:
    """A position for each word, with the alternatives that the file lists."""
    words, top = page.lines[row].words, 100.0 if page.kind == "confidence" else 1.0
    listed = [word_choices(word, top)[: 1 if word.fixed else None] for word in words]
    positions = [[(text, max(score / top, _FAINT)) for text, score in one] for one in listed]
    places = list(range(len(words)))
    lattice = Lattice(positions, id=f"{page.name}:{page.first_line + row + 1}")
    return LineLattice(lattice, [word.text for word in words], places, places)


def of_characters(page: Page, row: int, states: Collection[str] | None) -> LineLattice:
    """A position for each character but the spaces, with what the channel makes of it.

    With `states`, a character may also be spurious or missing, as a rule may fix the length, and a
    mark that is no state may be any that is.
    """
    line = passage(page, [row])
    glyphs = Glyphs.of(line.lattice)
    options, _ = defaults().channel.options(glyphs, "")
    pieces = [sign.strip("\0") for sign in glyphs.text[:-1]]
    separators = [state for state in states or () if not state.isalnum()]
    positions, places, marks = [], [], set()
    for at, own in enumerate(pieces):
        odds = {own: 1.0}
        for kind, shift in ((1, 0), (2, options.shift[at])):
            for n in range(*options.lists[at, kind]):
                code, more, _ = options.writes[n]
                chance, label = float(np.exp(options.score[n] + shift)), chr(code % SILENT)
                if options.edit[n] and not more and (chance > _FAINT or kind == 1):
                    label = label.strip("\0")
                    # Only what could be a state is taken for a speck, unless the file says so.
                    if label or kind == 1 or own in (states or ()):
                        odds[label] = max(odds.get(label, 0), chance)
        if own.isspace() or (states is None and not own):
            continue
        if states is None:  # In running text a letter stays a letter, and a mark a mark.
            odds = {c: p for c, p in odds.items() if c.strip() and c.isalpha() == own.isalpha()}
            odds[own] *= _LOYALTY
        else:
            if own and own not in states and not own.isalnum():
                marks.add(at)
                odds |= dict.fromkeys(["", *separators], 1.0)
            odds = {c: p for c, p in odds.items() if c in states or not c} or {own: 1.0}
        positions.append(_normalised(odds))
        places.append(at)
    owners = [span.word for span in line.spans for _ in range(span.start, span.end)]
    lattice = replace(line.lattice, positions=positions, kind="probability", context={}, unit=None)
    return LineLattice(lattice, pieces, owners[: len(pieces)], places, marks)


def _normalised(odds: dict[str, float]) -> list[Choice]:
    total = sum(odds.values())
    return [(label, chance / total) for label, chance in odds.items()]
