"""The likeliest spellings of each stretch of a page, by one beam search over all the stretches."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from pgm_post.candidates.spelling.channel import OPTIONS, Options
from pgm_post.candidates.spelling.glyphs import HYPHEN, NEWLINE, SPACE, decode, straight
from pgm_post.candidates.spelling.language import Language
from pgm_post.candidates.spelling.lexicon import WORD, Lexicon
from pgm_post.candidates.trie import code_points
from pgm_post.graph.vocabulary import folded

_BEAM, _KEPT = 32, 12
_MARGIN, _FINAL_MARGIN = 11.0, 9.0  # nats under the best
_PRIOR = 0.35  # the weight of each language model against the channel's
_PER_LETTER = -2.2  # of a word that the lexicon lacks
_SURE = 0.97
_LONG, _LONGEST = 30, 60
_EMPTY_WORD = re.compile(r"^\s|\s\s|^$")
_BREAK = re.compile(r"\w-$", re.MULTILINE)


@dataclass(slots=True)
class Spelling:
    """`steps` has a character for each step of the channel, NUL for nothing. `text` has no NUL."""

    steps: str
    text: str
    evidence: float
    score: float


@dataclass(slots=True)
class Stretch:
    """The positions of a word or a few, up to a sure space. The recogniser's spelling is first."""

    start: int
    end: int
    spellings: list[Spelling]

    @property
    def best(self) -> str:
        return max(self.spellings, key=lambda spelling: spelling.score).text


def search(options: Options, language: Language, lexicon: Lexicon) -> list[Stretch]:
    starts, ends = np.array(list(_cuts(options))).T
    walk = _Walk(_closed(options, ends), starts, ends, language, lexicon)
    found: list[dict[str, Spelling]] = [{} for _ in starts]
    for stretch, spelling in walk.finished():
        twin = found[stretch].setdefault(straight(spelling.text), spelling)
        if twin is not spelling:
            twin.evidence = float(np.logaddexp(twin.evidence, spelling.evidence))
    stretches = []
    for start, end, spellings in zip(starts.tolist(), ends.tolist(), found, strict=True):
        own, *others = spellings.values()
        # The rest of a broken word may be in another column, so its hyphen is never a mistake.
        breaks = len(_BREAK.findall(own.text))
        others = [
            other
            for other in others
            if not _EMPTY_WORD.search(other.text) and len(_BREAK.findall(other.text)) >= breaks
        ]
        stretches.append(Stretch(start, end, [own, *others[: _KEPT - 1]]))
    return stretches


def _cuts(options: Options) -> Iterator[tuple[int, int]]:
    """Cut after each sure space, and after each line that ends in no hyphen."""
    own = options.codes[1::2, 0]
    hyphen = options.probability(HYPHEN)
    broken = hyphen[::2] + np.append(0, hyphen[1:-1:2]) > 1 - _SURE
    sure = np.where(own == NEWLINE, ~broken, options.probability(SPACE)[1::2] > _SURE)
    start = 0
    for end, (code, certain) in enumerate(zip(own.tolist(), sure.tolist(), strict=True), 1):
        gap = code in (SPACE, NEWLINE) and (certain or end - start > _LONG)
        if gap or end - start == _LONGEST or end == len(own):
            yield start, end
            start = end


def _closed(options: Options, ends: np.ndarray) -> Options:
    """Leave no choice about the space that ends a stretch."""
    last = 2 * ends - 1
    scores = options.scores.copy()
    scores[last[options.codes[last, 0] == SPACE]] = [0] + [-np.inf] * (OPTIONS - 1)
    return Options(options.codes, scores)


@dataclass(slots=True)
class _Beam:
    """One row for each partial spelling, grouped by stretch."""

    stretch: np.ndarray
    path: np.ndarray  # the option taken at each step
    own: np.ndarray  # whether they were all the recogniser's
    evidence: np.ndarray
    prior: np.ndarray  # of the characters, and of the words that are complete
    score: np.ndarray
    history: np.ndarray  # the last symbols of the character model
    node: np.ndarray  # of the present word, in the lexicon's trie
    length: np.ndarray  # of the present word
    broken: np.ndarray  # whether a hyphen has just ended the line

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def behind(self) -> np.ndarray:
        """How far each score is under the best of its stretch."""
        best = np.full(self.stretch[-1] + 1, -np.inf)
        np.maximum.at(best, self.stretch, self.score)
        return best[self.stretch] - self.score

    def pruned(self) -> Self:
        rows = np.flatnonzero(self.own | (self.behind() < _MARGIN))
        rows = rows[np.lexsort((-self.score[rows], ~self.own[rows], self.stretch[rows]))]
        stretch = self.stretch[rows]
        return self[rows[np.arange(len(rows)) - np.searchsorted(stretch, stretch) < _BEAM]]


class _Walk:
    def __init__(
        self,
        options: Options,
        starts: np.ndarray,
        ends: np.ndarray,
        language: Language,
        lexicon: Lexicon,
    ) -> None:
        self.options, self.language, self.lexicon = options, language, lexicon
        self.first, self.steps = 2 * starts, 2 * (ends - starts)
        distinct, inverse = np.unique(options.codes.clip(min=0), return_inverse=True)
        signs = folded(decode(distinct))
        in_word = np.array([bool(WORD.match(sign)) or sign == "'" for sign in signs])
        self.letters = np.where(in_word, code_points(signs), 0)[inverse].reshape(
            options.codes.shape
        )
        line_end = np.append(options.codes[1::2, 0] == NEWLINE, False)
        self.ends_line = line_end[(np.arange(len(options.codes)) + 1) // 2]

    def finished(self) -> Iterator[tuple[int, Spelling]]:
        beam = self._start()
        for step in range(self.steps.max()):
            beam = self._extend(beam, step).pruned()
            done = self.steps[beam.stretch] == step + 1
            if done.any():
                yield from self._spellings(
                    beam[done & (beam.own | (beam.behind() < _FINAL_MARGIN))]
                )
                beam = beam[~done]

    def _start(self) -> _Beam:
        size, model = len(self.first), self.language.text
        own = np.append([SPACE] * model.context, self.options.codes[1::2, 0])
        read = np.cumsum(own > 0)[self.first // 2 + model.context - 1]
        history = model.symbols(own[own > 0][read[:, None] + np.arange(-model.context, 0)])
        path = np.zeros((size, self.steps.max()), np.uint8)
        evidence, prior, score = np.zeros((3, size))
        node, length = np.zeros((2, size), np.int64)
        own, broken = np.ones(size, bool), np.zeros(size, bool)
        return _Beam(
            np.arange(size), path, own, evidence, prior, score, history, node, length, broken
        )

    def _extend(self, beam: _Beam, step: int) -> _Beam:
        scores = self.options.scores[self.first[beam.stretch] + step]
        hopeful = scores > beam.behind()[:, None] - _MARGIN
        hopeful[:, 0] |= beam.own
        rows, option = np.nonzero(hopeful)
        beam = beam[rows]
        at = self.first[beam.stretch] + step
        codes = self.options.codes[at, option]
        beam.path[:, step] = option
        beam.own &= option == 0
        beam.evidence += np.maximum(scores[rows, option], -30)
        # The hyphen and the line end inside a broken word are no part of its spelling.
        breaks = (codes == HYPHEN) & self.ends_line[at] & (beam.length > 0)
        read = np.flatnonzero((codes > 0) & ~breaks & ~(beam.broken & (codes == NEWLINE)))
        beam.broken = np.where(codes > 0, breaks, beam.broken)
        self._read(beam, read, codes[read], self.letters[at[read], option[read]])
        words = np.where(beam.length > 0, self._word(self.lexicon.best, beam.node, beam.length), 0)
        beam.score = beam.evidence + _PRIOR * (beam.prior + words)
        return beam

    def _read(self, beam: _Beam, rows: np.ndarray, codes: np.ndarray, letters: np.ndarray) -> None:
        model = self.language.text
        cells = np.column_stack([beam.history[rows], model.symbols(codes)])
        node, length = beam.node[rows], beam.length[rows]
        inside = (letters > 0) & ((length > 0) | (letters != ord("'")))
        ended = np.where(length > 0, self._word(self.lexicon.whole, node, length), 0)
        sign = np.where((codes == SPACE) | (codes == NEWLINE), 0, _PER_LETTER)
        beam.prior[rows] += model.table.lookup(list(cells.T)) + np.where(inside, 0, ended + sign)
        beam.history[rows] = cells[:, 1:]
        beam.node[rows] = np.where(inside, self.lexicon.step(node, letters), 0)
        beam.length[rows] = np.where(inside, length + 1, 0)

    def _word(self, known: np.ndarray, node: np.ndarray, length: np.ndarray) -> np.ndarray:
        return np.maximum(known[node], math.log(self.language.unknown) - 3 + _PER_LETTER * length)

    def _spellings(self, beam: _Beam) -> Iterator[tuple[int, Spelling]]:
        count = self.steps[beam.stretch[0]]
        at = self.first[beam.stretch, None] + np.arange(count)
        joined = decode(self.options.codes[at, beam.path[:, :count]])
        columns = beam.stretch.tolist(), beam.evidence.tolist(), beam.score.tolist()
        for row, (stretch, evidence, score) in enumerate(zip(*columns, strict=True)):
            steps = joined[row * count : (row + 1) * count]
            yield stretch, Spelling(steps, steps.replace("\0", ""), evidence, score)
