"""Words over a lattice of characters. Only prefixes that the lexicon's trie holds are extended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pgm_post.candidates.confusions.confusion_matrix import Confusions
from pgm_post.candidates.pieces import into_states
from pgm_post.candidates.source import Candidates, Host, Source
from pgm_post.candidates.sources.expand import Expand
from pgm_post.candidates.trie import Trie, code_points
from pgm_post.corpus import Corpus
from pgm_post.engine.arcs import ranges
from pgm_post.errors import Error
from pgm_post.graph import attributes
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import Lattice
from pgm_post.stored import stored

_NO_WORDS = Vocabulary((), open=True)
_MATCHES = 3  # approximate matches kept for each span
_OPTIONS: dict[str, attributes.Check] = {
    "approximate": (
        lambda value: attributes.is_whole(value) and value in (0, 2, 3, 4),
        "0, 2, 3 or 4",
    ),
    "sure": attributes.SHARE,
}


@stored("segment")
@dataclass(frozen=True, eq=False)
class Segment(Source):
    """Add each word of the vocabulary that the candidates spell. Single characters always stay.

    A candidate with more than the share `sure` of its position's evidence loses its rivals.
    Words of up to `approximate` characters are also added where they differ from the first choices
    in one character, if the recogniser is known to make that mistake.
    """

    stage = 80
    needs_positions = False

    approximate: int = 0
    sure: float = 1.0

    @classmethod
    def fit(cls, options: Mapping[str, Any], host: Host, corpus: Corpus) -> Self:
        place = f"node {host.node!r}: segment"
        given = attributes.options(place, options, _OPTIONS)
        if options.get("approximate") and "expand" not in host.sources:
            raise Error(f"{place}: `approximate` needs confusions, so give the node `expand` too")
        return cls(**given)

    def apply(self, found: Candidates, lattices: Sequence[Lattice], host: Host) -> Candidates:
        if not len(found):
            return found
        spelt = into_states(found, _NO_WORDS, "")[0]
        if lattices[0].form != "positions" or len(spelt) > len(found):
            spelt = spelt.take(np.argsort(spelt.position, kind="stable"))
            return spelt.joined(self._words(spelt, host.vocabulary))
        found = found.take(np.lexsort((-found.score, found.position)))
        _, best, group = np.unique(found.position, return_index=True, return_inverse=True)
        odds = np.exp(found.score - np.nan_to_num(found.score[best], neginf=0)[group])
        sure = self.sure * np.bincount(group, odds) < 1
        characters = found.take(
            np.flatnonzero(~sure[group] | (np.arange(len(found)) == best[group]))
        )
        words = characters.joined(self._words(characters, host.vocabulary))

        expand = host.sources.get("expand")
        if self.approximate and isinstance(expand, Expand) and expand.scorer:
            firsts = found.take(best)
            doubtful = expand.serves(lattices)[firsts.position] & ~sure
            guesses = _guesses(
                firsts.take(np.flatnonzero(doubtful)), characters, expand.scorer.confusions
            )
            words = words.joined(self._matches(firsts, guesses, host.vocabulary))
        return words

    def _matches(
        self, firsts: Candidates, guesses: Candidates, vocabulary: Vocabulary
    ) -> Candidates:
        """The likeliest words with one guess in them, where the first choices spell no word."""
        rows = firsts.joined(guesses)
        order = np.argsort(rows.position, kind="stable")
        words = self._words(rows.take(order), vocabulary, order >= len(firsts))
        spelt = self._words(firsts, vocabulary)
        words = words.take(np.flatnonzero(~np.isin(_spans(words), _spans(spelt))))
        merit = words.score
        if len(vocabulary.log_frequencies):
            merit = merit + vocabulary.log_frequencies[words.state]
        return words.take(words.leading(merit, _MATCHES))

    def _words(
        self, rows: Candidates, vocabulary: Vocabulary, guessed: np.ndarray | None = None
    ) -> Candidates:
        """The words of two or more `rows`, which are sorted by position.

        With `guessed`, a word holds at most one such row, and each position starts with its other.
        """
        trie, letters = self._trie(vocabulary), _letters(rows.text, vocabulary)
        bounds = np.searchsorted(rows.position, np.arange(rows.lengths.sum() + 2))
        longest = np.inf if guessed is None else self.approximate
        guessed = np.zeros(len(rows), bool) if guessed is None else guessed

        _, row, node = trie.extend(np.zeros(1, np.int64), bounds[:1], bounds[-1:], letters)
        prefixes, spent, length = rows.take(row), guessed[row], np.ones(len(row), int)
        words, gaps = rows.take(row[:0]), np.flatnonzero(rows.text == "")
        while len(prefixes):
            following = prefixes.position + prefixes.end - prefixes.start
            begin, end = bounds[following], bounds[following + 1]
            end = np.where(spent, np.minimum(begin + 1, end), end)
            end = np.where(
                (prefixes.end < rows.lengths[prefixes.item]) & (length < longest), end, begin
            )
            parent, row, reached = trie.extend(node, begin, end, letters)
            read = np.ones(len(row), bool)
            if len(gaps):  # An empty arc inside a word leaves it where it is in the trie.
                low, high = np.searchsorted(gaps, [begin, end])
                waits, gap = ranges(low, (high - low) * (trie.first[node + 1] > trie.first[node]))
                parent, row = np.append(parent, waits), np.append(row, gaps[gap])
                reached, read = np.append(reached, node[waits]), np.arange(len(row)) < len(read)
            prefixes, node = prefixes.take(parent), reached
            spent, length = spent[parent] | guessed[row], length[parent] + read
            prefixes = replace(
                prefixes,
                end=rows.end[row],
                text=prefixes.text + rows.text[row],
                score=prefixes.score + rows.score[row],
                state=np.where(read, trie.word[node], -1),
                until=rows.until[row],
            )
            if len(gaps) or (prefixes.end - prefixes.start != length).any():
                prefixes, first = prefixes.merged(read)
                node, spent, length = node[first], spent[first], length[first]
            words = words.joined(prefixes.take(np.flatnonzero(prefixes.state >= 0)))
        return words

    def _trie(self, vocabulary: Vocabulary) -> Trie:
        if vocabulary not in self._tries:
            states = vocabulary.states[: vocabulary.known]
            self._tries[vocabulary] = Trie.of(
                states if vocabulary.open else list(map(vocabulary.key, states))
            )
        return self._tries[vocabulary]

    @cached_property
    def _tries(self) -> dict[Vocabulary, Trie]:
        return {}


def _letters(texts: np.ndarray, vocabulary: Vocabulary) -> np.ndarray:
    """Code points as the vocabulary spells them; -1 for a label that is not one character."""
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    codes = code_points(vocabulary.key(" ".join(texts) + " "))
    return np.where(lengths == 1, codes[np.cumsum(lengths + 1) - lengths - 1], -1)


def _spans(rows: Candidates) -> np.ndarray:
    return rows.position * (rows.lengths.max() + 1) + rows.end


def _guesses(firsts: Candidates, listed: Candidates, confusions: Confusions) -> Candidates:
    """What else each first choice may be a mistake for, unless it is `listed` there."""
    offered, present = (confusions.index(rows.text) for rows in (firsts, listed))
    known = np.flatnonzero(offered >= 0)
    row, label, log_probability = confusions.similar(offered[known])
    guesses, size = firsts.take(known[row]), len(confusions.labels)
    guesses = replace(guesses, text=confusions.texts[label], score=guesses.score + log_probability)
    taken = (listed.position * size + present)[present >= 0]
    return guesses.take(np.flatnonzero(~np.isin(guesses.position * size + label, taken)))
