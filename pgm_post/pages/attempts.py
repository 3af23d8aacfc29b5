"""A printed line as lattices for a model that cannot spell: one position for each of its states."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from pgm_post.candidates.spelling.default import default_networks
from pgm_post.candidates.spelling.glyphs import Glyphs, decode
from pgm_post.formats.pages.page import Choice, Page
from pgm_post.lattice import Lattice, Reading
from pgm_post.pages.passages import passage, word_choices

_FAINT = 1e-4
_UNLISTED = 1e-7
# The odds for the printed character in running text. The recogniser has used context already, and
# a model that can read anything would count it again.
_LOYALTY = 100
_DOUBTFUL, _FLIPS = 5, 2  # how many characters may be spurious or missing, and how many at once


@dataclass(frozen=True)
class Attempt:
    """One guess at which characters of a line are there, with the log probability `score`.

    The line is cut into `pieces`, each in the word `owners[piece]`. Position n of the lattice
    stands for the piece `places[n]`.
    """

    lattice: Lattice
    pieces: list[str]
    owners: list[int]
    places: list[int]
    score: float = 0.0

    def evidence(self, reading: Reading) -> float:
        """The log probability that the recogniser gives to this attempt and this reading of it."""
        pairs = zip(self.lattice.positions, self._labels(reading), strict=True)
        return self.score + sum(math.log(dict(p).get(label, _UNLISTED)) for p, (label, _) in pairs)

    def words(self, reading: Reading) -> list[tuple[str, float]]:
        """Each word of the line as the reading has it, with the probability of its weakest part."""
        labels = dict(zip(self.places, self._labels(reading), strict=True))
        words = [("", 1.0)] * (self.owners[-1] + 1)
        for place, (piece, owner) in enumerate(zip(self.pieces, self.owners, strict=True)):
            label, probability = labels.get(place, (piece, 1.0))
            words[owner] = words[owner][0] + label, min(words[owner][1], probability)
        return [(text.strip(), probability) for text, probability in words]

    def _labels(self, reading: Reading) -> Iterator[tuple[str, float]]:
        for token in reading.tokens:
            labels = [token.text] if token.end - token.start == 1 else token.text
            yield from ((label, token.probability) for label in labels)


def word_attempt(page: Page, row: int) -> Attempt:
    """A position for each word, with the alternatives that the file lists."""
    words, top = page.lines[row].words, 100.0 if page.kind == "confidence" else 1.0
    positions = [
        [(text, max(score / top, _FAINT)) for text, score in word_choices(word, top)]
        for word in words
    ]
    lattice = Lattice(positions, id=f"{page.name}:{row + 1}")
    places = list(range(len(words)))
    return Attempt(lattice, [word.text for word in words], places, places)


def character_attempts(page: Page, row: int, states: Collection[str] | None) -> list[Attempt]:
    """A position for each character, with what the channel makes of it. The line as read is first.

    Spaces, and marks that are none of the `states`, are left out of the lattice. With `states`,
    other attempts drop or add the characters that are most in doubt, as a rule may fix the length.
    """
    line = passage(page, range(row, row + 1))
    options = default_networks()[0].options(Glyphs.of(line.lattice), "")
    labels = [decode(codes.clip(min=0)) for codes in options.codes]
    steps = [_Step.of(*step, states) for step in zip(labels, np.exp(options.scores), strict=True)]
    owners = [span.index for span in line.spans for _ in range(2 * (span.end - span.start))]
    doubtful = sorted(range(len(steps)), key=lambda n: -steps[n].doubt)[:_DOUBTFUL]
    doubtful = [n for n in doubtful if states is not None and steps[n].doubt > _FAINT]
    attempts = []
    for flips in (flips for k in range(_FLIPS + 1) for flips in combinations(doubtful, k)):
        places = [n for n, step in enumerate(steps) if step.present != (n in flips)]
        positions = [steps[n].choices for n in places]
        lattice = replace(
            line.lattice, positions=positions, kind="probability", context={}, unit=None
        )
        score = sum(math.log(steps[n].doubt / max(1 - steps[n].doubt, _FAINT)) for n in flips)
        pieces = [step.mark for step in steps]
        attempts.append(Attempt(lattice, pieces, owners[: len(steps)], places, score))
    return attempts


@dataclass(frozen=True)
class _Step:
    """One step of the channel. `doubt` is the probability that `present` is wrong.

    `choices` are its labels if it is present, and `mark` is what the line shows if it is not.
    """

    present: bool
    doubt: float
    choices: list[Choice]
    mark: str

    @classmethod
    def of(cls, labels: str, chances: np.ndarray, states: Collection[str] | None) -> "_Step":
        own = labels[0].strip("\0")
        usable = [
            (label, float(chance))
            for label, chance in zip(labels, chances, strict=True)
            if chance > _UNLISTED and _is_state(label, states)
        ]
        present = _is_state(own, states) or own.isalnum()
        total = sum(chance for _, chance in usable)
        nothing = float(sum(p for label, p in zip(labels, chances, strict=True) if label == "\0"))
        doubt = nothing if present else 0.0 if own.isspace() else total
        choices = _normalised(_loyal(usable, own) if states is None else usable) or [(own, 1.0)]
        return cls(present, doubt, choices, "" if present else own)


def _loyal(choices: list[Choice], own: str) -> list[Choice]:
    """In running text a letter stays a letter and a mark a mark, and most stay as they are."""
    alike = (choice for choice in choices if choice[0].isalpha() == own.isalpha())
    return [(label, chance * (_LOYALTY if label == own else 1)) for label, chance in alike]


def _normalised(choices: list[Choice]) -> list[Choice]:
    total = sum(chance for _, chance in choices)
    return [(label, chance / total) for label, chance in choices]


def _is_state(label: str, states: Collection[str] | None) -> bool:
    return bool(label.strip("\0 \n")) if states is None else label in states
