"""What a collection teaches with no truth: its confusions and its words, as expected counts."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from pgm_post.candidates.spelling.channel import confusions, substrings
from pgm_post.candidates.spelling.glyphs import Glyphs, straight
from pgm_post.candidates.spelling.signs import WORD, plain
from pgm_post.candidates.spelling.spellings import Spellings
from pgm_post.lattice import Lattice

_SHARE, _SHORT = 0.3, 3000  # of a large collection's own words; the size that gets half of it
_DISCOUNT, _MOST_WORDS, _FAINT = 1.0, 200_000, 0.02


@dataclass
class Collection:
    """Its size is bounded, however many documents are added."""

    confused: Any = field(default_factory=Counter)
    printed: Any = field(default_factory=Counter)
    words: Any = field(default_factory=Counter)

    def add(self, glyphs: Glyphs, spellings: Spellings, posterior: np.ndarray) -> None:
        self.printed.update(substrings(straight(glyphs.text).replace("\0", "")))
        for row in np.flatnonzero(posterior > _FAINT).tolist():
            share, arc = float(posterior[row]), spellings.arcs[row]
            if word := spellings.word[row]:
                self.words[word] += share
            if arc["edited"]:
                read = glyphs.text[arc["start"] : min(arc["end"], len(glyphs) - 1)].replace(
                    "\0", ""
                )
                self._add_misreading(spellings.text[row], read, share)
        self._forget_the_rarest()

    def add_words(self, texts: np.ndarray, posterior: np.ndarray) -> None:
        """From arcs that need no channel, as those of CTC frames."""
        for row in np.flatnonzero(posterior > _FAINT).tolist():
            for word in WORD.findall(texts[row]):
                self.words[plain(word)] += float(posterior[row])
        self._forget_the_rarest()

    def shares(self) -> dict[str, float]:
        """Each word's probability. One sighting does not count: none vouches for itself."""
        share = _SHARE / (self.words.total() + _SHORT)
        common = self.words.most_common(_MOST_WORDS)
        return {word: (n - _DISCOUNT) * share for word, n in common if n > _DISCOUNT + 0.05}

    def _forget_the_rarest(self) -> None:
        if len(self.words) > 2 * _MOST_WORDS:
            self.words = Counter(dict(self.words.most_common(_MOST_WORDS)))

    def _add_misreading(self, text: str, read: str, share: float) -> None:
        if text.count("-") > read.count("-") and " " in text[:-1]:
            return  # a broken word's hyphen, which is no confusion of glyphs
        for (printed, taken), _ in confusions(straight(text), straight(read)):
            if "\n" not in printed + taken:
                self.confused[printed, taken] += share
                self.printed[printed] += share
                self.printed[taken] -= share * (0 < len(taken) < 3)


def documents(lattices: Iterable[Lattice]) -> Iterator[Lattice]:
    """The lines of a file, which `read` gives one by one, joined again."""

    def file_of(one: Lattice) -> object:
        return (one.id.rpartition(":")[0], one.kind) if isinstance(one.id, str) else id(one)

    for _, group in groupby(lattices, file_of):
        lines = list(group)
        gap = [("\n", 100.0 if lines[0].kind == "confidence" else 1.0)]
        context = dict(lines[0].context)
        for name, default in (("word_confidence", None), ("fixed", False)):
            each = [one.context.get(name, [default] * len(one.positions)) for one in lines]
            context[name] = [value for values in each for value in (*values, default)][:-1]
        positions = [position for one in lines for position in (*one.positions, gap)][:-1]
        yield replace(lines[0], positions=positions, context=context)
