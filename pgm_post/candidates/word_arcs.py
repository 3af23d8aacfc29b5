"""Arcs of words from arcs of characters, for a model of words. The graph then chooses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pgm_post.candidates import word_search
from pgm_post.candidates.source import Candidates, Host
from pgm_post.candidates.spelling.lexicon import Lexicon
from pgm_post.candidates.trie import code_points
from pgm_post.candidates.word_search import ARC, NO_LABEL, Beams
from pgm_post.graph.vocabulary import Vocabulary, folded

_WIDEST = Beams(40.0, 1000, 18.0)  # A line spells too many words to keep them all.


class Speller:
    """Makes a model's words. A source that reads characters knows how they are printed."""

    def __init__(self, host: Host) -> None:
        self.host, vocabulary = host, host.vocabulary
        spellers: list[Any] = [one for one in host.sources.values() if hasattr(one, "printed")]
        self.source = spellers[0] if spellers else None
        self.guide = (self.source.lexicon(host) if self.source else _lexicon(vocabulary)).arrays

    def words(self, characters: Candidates) -> Candidates:
        number = {text: at for at, text in enumerate(set(characters.text))}
        code = np.fromiter(map(number.__getitem__, characters.text), np.int64, len(characters))
        return self._words(characters, code, list(number), False, 0.0, Beams())

    def of_frames(
        self, labels: Candidates, texts: Sequence[str], bonus: float, prune: bool
    ) -> Candidates:
        """`labels` has a row for each label of each frame, whose `state` numbers its text."""
        return self._words(labels, labels.state, texts, True, bonus, Beams() if prune else _WIDEST)

    def _words(
        self,
        found: Candidates,
        code: np.ndarray,
        texts: Sequence[str],
        repeats: bool,
        bonus: float,
        beams: Beams,
    ) -> Candidates:
        found, arcs = _characters(found, code, texts, repeats)
        order = np.argsort(1000 * found.position - found.score.clip(-499, 499), kind="stable")
        bounds = np.searchsorted(found.item[order], np.arange(len(found.lengths) + 1))
        words, points = word_search.search(
            arcs[order], bounds, found.lengths, self.guide, float(bonus), beams
        )
        spelt = points.astype("<i4").tobytes().decode("utf-32-le", "surrogatepass").split("\0")[:-1]
        number = {text: at for at, text in enumerate(dict.fromkeys(["", *spelt]))}
        which = np.fromiter(map(number.__getitem__, spelt), np.int64, len(spelt))
        states, prices = np.full(len(number), -1), np.zeros(len(number))
        if self.source:
            states[1:], prices[1:] = self.source.printed(list(number)[1:], self.host)
        item, start, end = (words[name].astype(np.int64) for name in ("item", "start", "end"))
        return Candidates(
            found.lengths,
            item,
            start,
            end,
            np.array(list(number), object)[which],
            words["score"] + prices[which],
            states[which],
            {"spelling": prices[which]},
            found.since[order[words["opening"]]],
            found.until[order[words["closing"]]],
            timed=True,
        )


def _lexicon(vocabulary: Vocabulary) -> Lexicon:
    """Of two words that fold to one, the commoner is kept."""
    known, given = vocabulary.known, vocabulary.log_frequencies
    values = given[:known] if len(given) else np.full(known, -np.log(known + 1))
    return Lexicon.of({folded(vocabulary.states[n]): values[n] for n in np.argsort(values)})


def _characters(
    found: Candidates, code: np.ndarray, texts: Sequence[str], repeats: bool
) -> tuple[Candidates, np.ndarray]:
    """With one character or nothing in each row, and those rows as the search takes them."""
    sizes, spelt = np.array([len(text) or 1 for text in texts], int), [t or "\0" for t in texts]
    several = np.flatnonzero(sizes[code] > 1).tolist()
    found, origin = found.cut({row: texts[code[row]] for row in several})
    code, rows = code[origin], np.arange(len(origin))
    first = np.flatnonzero(np.diff(origin, prepend=-1))[origin]
    sign = (np.cumsum(sizes) - sizes)[code] + rows - first
    arcs, signs = np.empty(len(rows), ARC), "".join(spelt)
    arcs["start"], arcs["end"], arcs["score"] = found.start, found.end, found.score
    arcs["kind"] = np.array(list(map(_kind, signs)), int)[sign]
    arcs["code"] = code_points(signs)[sign]
    arcs["key"] = code_points("".join(folded(one)[:1] or one for one in signs))[sign]
    whole_end = found.end[first + sizes[code] - 1]
    arcs["label"] = (
        np.where(arcs["kind"] == word_search.NOTHING, NO_LABEL, code) if repeats else NO_LABEL
    )
    arcs["repeat"] = np.where(repeats & (rows == first), whole_end, -1)
    arcs["clock"] = whole_end
    return found, arcs


def _kind(sign: str) -> int:
    if sign == "\0" or sign.isspace():
        return word_search.SPACE if sign.isspace() else word_search.NOTHING
    return (
        word_search.LARGE
        if sign.isupper()
        else word_search.SMALL
        if sign.isalnum()
        else word_search.OTHER
    )
