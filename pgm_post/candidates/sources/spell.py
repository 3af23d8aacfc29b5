"""Words spelled from a recogniser's characters, for a model of words."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pgm_post.candidates.source import Candidates, Host, Source
from pgm_post.candidates.spelling.channel import Channel
from pgm_post.candidates.spelling.default import default_networks
from pgm_post.candidates.spelling.features import NATS, describe
from pgm_post.candidates.spelling.glyphs import Glyphs
from pgm_post.candidates.spelling.judge import Judge, Verdicts
from pgm_post.candidates.spelling.language import Language
from pgm_post.candidates.spelling.lexicon import Lexicon
from pgm_post.candidates.spelling.network import log_softmax
from pgm_post.candidates.spelling.printed import printed_words, states_of
from pgm_post.candidates.spelling.restraint import handicaps
from pgm_post.candidates.spelling.spelling_search import Stretch, search
from pgm_post.corpus import Corpus
from pgm_post.errors import Error, did_you_mean
from pgm_post.lattice import Lattice
from pgm_post.stored import stored

_HOPELESS = -9.0

Row = tuple[int, int, str, float]


@stored("spell")
@dataclass(frozen=True, eq=False)
class Spell(Source):
    """Replaces the rows of a lattice of characters by printed words, each with its space.

    The channel says what each character may be, a search spells words from that, and the judge
    weighs each spelling by itself. A row scores that probability over its word's frequency, so the
    graph's factors add what the words around it say. `caution` is the head start, in nats, of the
    text that the recogniser read.
    """

    stage = 30
    reads_characters = True

    channel: Channel
    judge: Judge
    language: Language
    caution: float = 0.7

    @classmethod
    def fit(cls, options: Mapping[str, Any], host: Host, corpus: Corpus) -> Self:
        place = f"node {host.node!r}: spell"
        for name, value in options.items():
            if name != "caution":
                raise Error(f"{place}: unknown option {name!r}; {did_you_mean(name, ['caution'])}")
            if not isinstance(value, int | float) or not math.isfinite(value):
                raise Error(f"{place}: 'caution' must be a number")
        if not host.vocabulary.open:
            raise Error(f"{place}: a page may hold any word, so the node cannot declare 'states'")
        language = Language.fit(corpus, Lexicon.of(host.vocabulary))
        return cls(*default_networks(), language, **options)

    def inherit(self, old: Self) -> Self:
        """Keep what `old` learned about the recogniser."""
        return replace(self, channel=old.channel, judge=old.judge)

    def calibrate(self, labelled: Sequence[Lattice], host: Host) -> Self:
        pages = [
            (Glyphs.of(page), page.truth) for page in labelled if _spelled(page) and page.truth
        ]
        if not pages:
            return self
        # The judge goes first, on spellings from a channel that has not seen these pages.
        verdicts = [Verdicts.of(*self.spellings(page, host), page, truth) for page, truth in pages]
        judge = self.judge.trained(verdicts, epochs=3, rate=3e-4)
        return replace(self, judge=judge, channel=self.channel.adapted(pages))

    def apply(self, found: Candidates, lattices: Sequence[Lattice], host: Host) -> Candidates:
        spelled = np.array([_spelled(lattice) for lattice in lattices], bool)
        if not spelled.any():
            return found
        rows = [
            (item, *row)
            for item in np.flatnonzero(spelled).tolist()
            for row in self._rows(Glyphs.of(lattices[item]), host)
        ]
        item, start, end, text, score = zip(*rows, strict=True)
        state, prior = states_of(text, host)
        items, starts, ends = np.array([item, start, end])
        texts, scores = np.array(text, object), np.array(score) - prior
        words = Candidates(found.lengths, items, starts, ends, texts, scores, state)
        return found.take(np.flatnonzero(~spelled[found.item])).joined(words)

    def spellings(self, glyphs: Glyphs, host: Host) -> tuple[list[Stretch], np.ndarray]:
        """Each stretch with its spellings, and their features for the judge."""
        options = self.channel.options(glyphs, self.language.letters)
        stretches = search(options, self.language, Lexicon.of(host.vocabulary))
        return stretches, describe(stretches, glyphs, self.language, host)

    def _rows(self, glyphs: Glyphs, host: Host) -> Iterator[Row]:
        stretches, features = self.spellings(glyphs, host)
        sizes = np.array([len(stretch.spellings) for stretch in stretches])
        judged = np.repeat(sizes > 1, sizes)
        logits, gains = np.zeros((2, len(judged)))
        logits[judged], gains[judged] = self.judge.logits(features), NATS * features[:, 0]
        own = np.cumsum(sizes) - sizes
        in_context = logits + gains
        odds = np.logaddexp.reduceat(in_context, own) - in_context[own]
        logits -= handicaps(stretches, odds, glyphs, Lexicon.of(host.vocabulary))
        logits[own] += self.caution
        for stretch, its_logits in zip(stretches, np.split(logits, own[1:]), strict=True):
            yield from _cut_up(stretch, log_softmax(its_logits).tolist())


def _spelled(lattice: Lattice) -> bool:
    return lattice.unit == "character" and len(lattice.positions) > 0


def _cut_up(stretch: Stretch, scores: Sequence[float]) -> Iterator[Row]:
    """Cut the spellings into words, each scoring log P(the word | a word starts there)."""
    words: dict[tuple[int, int, str], float] = defaultdict(float)
    starts: dict[int, float] = defaultdict(float)
    for rank, (spelling, score) in enumerate(zip(stretch.spellings, scores, strict=True)):
        if rank and score < _HOPELESS:
            continue
        mass = math.exp(max(score, -50))
        for start, end, text in printed_words(spelling.steps):
            words[start, end, text] += mass
            starts[start] += mass
    for (start, end, text), mass in words.items():
        yield stretch.start + start, stretch.start + end, text, math.log(mass / starts[start])
