"""Words from arcs of characters, for a model of words. A word runs from one space to the next.

A word's score sums all the paths that spell it there. The words are found by a beam search, which
the vocabulary's frequencies guide; the graph then chooses among them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pgm_post.candidates.pieces import into_states
from pgm_post.candidates.source import Candidates, Host
from pgm_post.candidates.trie import Trie, code_points
from pgm_post.engine.composition import with_room
from pgm_post.engine.jit import inlined, kernel
from pgm_post.graph.vocabulary import Vocabulary, folded

BEAM, MOST_PREFIXES, WORD_BEAM = 11.0, 40, 9.0
# The guide's log scores for a word outside the vocabulary, each of its letters, a mark, and a
# capital after a small letter.
_UNKNOWN, _LETTER, _MARK, _CAPITAL = -7.0, -2.0, -3.0, -4.0
_NOTHING, _REPEAT, _SPACE, _SMALL, _LARGE, _OTHER = range(6)
_CHARACTERS = Vocabulary((), open=True)


class Guide(NamedTuple):
    """The `Trie` of the folded words. By node, the log frequency of its word and the best below."""

    first: np.ndarray
    letter: np.ndarray
    whole: np.ndarray
    best: np.ndarray

    @classmethod
    def of(cls, words: Sequence[str], log_frequencies: np.ndarray) -> "Guide":
        order = np.argsort(log_frequencies, kind="stable")  # of two twins, the commoner is kept
        trie = Trie.of([folded(words[n]) for n in order.tolist()])
        whole = np.append(log_frequencies[order], -np.inf)[trie.word].astype(float)
        return cls(trie.first, trie.letter, whole, _best_below(trie.first, whole))


class Speller:
    """Makes a model's words. A source that reads characters knows how they are printed."""

    def __init__(self, host: Host) -> None:
        self.host, vocabulary = host, host.vocabulary
        self.source: Any = next((s for s in host.sources.values() if hasattr(s, "printed")), None)
        frequencies = vocabulary.log_frequencies[: vocabulary.known]
        if not len(frequencies):
            frequencies = np.full(vocabulary.known, -np.log(vocabulary.known + 1))
        self.guide = Guide.of(vocabulary.states[: vocabulary.known], frequencies)

    def words(self, characters: Candidates, prune: bool) -> Candidates:
        return _word_arcs(characters, self.guide, prune, self._printed)

    def _printed(self, texts: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Each word's state, or -1 to have it looked up, and log P(word | state)."""
        if self.source:
            return self.source.printed(texts, self.host)
        return np.full(len(texts), -1), np.zeros(len(texts))


def _word_arcs(
    characters: Candidates,
    guide: Guide,
    prune: bool,
    printed: Callable[[Sequence[str]], tuple[np.ndarray, np.ndarray]],
) -> Candidates:
    found = into_states(characters, _CHARACTERS, "")[0]
    found = found.take(np.lexsort((found.start, found.item)))
    signs = {text: at for at, text in enumerate(set(found.text))}
    sign = np.fromiter(map(signs.__getitem__, found.text), np.int64, len(found))
    kind = np.array(list(map(_kind, signs)), np.int64)[sign]
    kind[np.isnan(found.since)] = _REPEAT
    spelt = "".join(text or " " for text in signs)
    code, key = (code_points(text).astype(np.int64)[sign] for text in (spelt, folded(spelt)))
    clock = np.unique(found.until, return_inverse=True)[1]
    bounds = np.searchsorted(found.item, np.arange(len(found.lengths) + 1))
    limits = (BEAM, MOST_PREFIXES, WORD_BEAM) if prune else (np.inf, 1 << 40, np.inf)
    parts = []
    for item, last in enumerate(found.lengths.tolist()):
        rows = slice(*bounds[item : item + 2])
        first = np.searchsorted(found.start[rows], np.arange(last + 2))
        arcs = _Characters(
            first,
            found.end[rows],
            found.score[rows],
            kind[rows],
            code[rows],
            key[rows],
            clock[rows],
        )
        spans, scores, text = _words(arcs, guide, *limits)
        spans[:, 2:] += bounds[item]
        parts.append((np.full(len(scores), item), spans, scores, text))
    owner, spans, scores, text = map(np.concatenate, zip(*parts, strict=True))
    texts = np.array(
        text.astype("<i4").tobytes().decode("utf-32-le", "surrogatepass").split("\0")[:-1], object
    )
    distinct = list(set(texts) - {""})
    known = dict(zip(distinct, zip(*printed(distinct), strict=True), strict=True)) | {"": (-1, 0)}
    state, price = np.array([known[text] for text in texts]).reshape(-1, 2).T
    words = Candidates(
        found.lengths,
        owner,
        spans[:, 0],
        spans[:, 1],
        texts,
        scores + price,
        state.astype(np.int64),
    )
    since, until = found.since[spans[:, 2]], found.until[spans[:, 3]]
    return replace(
        words, since=np.nan_to_num(since), until=until, shares={"spelling": price}, timed=True
    )


def _kind(sign: str) -> int:
    if not sign.strip():
        return _SPACE if sign else _NOTHING
    return _LARGE if sign.isupper() else _SMALL if sign.isalnum() else _OTHER


class _Characters(NamedTuple):
    """One item's arcs; those out of node n are `first[n]` to `first[n + 1]`.

    `key` is a character's `code` folded. Paths compete when their last arcs have the same `clock`.
    """

    first: np.ndarray
    end: np.ndarray
    score: np.ndarray
    kind: np.ndarray
    code: np.ndarray
    key: np.ndarray
    clock: np.ndarray


@kernel
def _best_below(first: np.ndarray, whole: np.ndarray) -> np.ndarray:
    best = whole.copy()
    for node in range(len(best) - 1, -1, -1):
        for child in range(first[node], first[node + 1]):
            best[node] = max(best[node], best[child])
    return best


@inlined
def _child(guide: Guide, node: int, key: int) -> int:
    if node < 0:
        return -1
    low, high = guide.first[node], guide.first[node + 1]
    while low < high:
        middle = (low + high) >> 1
        if guide.letter[middle] == key:
            return middle
        low, high = (middle + 1, high) if guide.letter[middle] < key else (low, middle)
    return -1


@inlined
def _worth(scores: np.ndarray, node: int, letters: int) -> float:
    """Of the run of `letters` that reached `node` of the trie."""
    if not letters:
        return 0.0
    return max(scores[node] if node >= 0 else -np.inf, _UNKNOWN + _LETTER * letters)


@kernel
def _words(
    arcs: _Characters, guide: Guide, beam: float, most: int, word_beam: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each word's nodes and first and last character arc, its score, and their NUL-ended texts."""
    last = len(arcs.first) - 2
    # A prefix is a word's start node and the characters so far:
    # (start, shorter prefix, last arc, trie node, letters since a mark, guide's score before them).
    prefixes = [(0, -1, -1, 0, 0, 0.0)]
    longer = {np.int64(-1): -1}
    # The paths that reach a node with one prefix: (prefix, next at that node, first arc, last arc),
    # their summed score, and that of the best of them.
    ways, sums, peaks = [(0, -1, 0, 0)], [0.0], [0.0]
    way_of = {np.int64(0): 0}
    head, ahead = np.full(last + 1, -1), np.full(last + 1, -np.inf)
    bound = np.full(arcs.clock.max() + 1 if len(arcs.clock) else 0, -np.inf)
    words = [(0, 0, 0, 0.0)]  # (start, end, way, score by the guide)
    words.clear()
    head[0], ahead[0] = 0, 0.0
    waiting, merits = np.empty(64, np.int64), np.empty(64)
    for node in range(last + 1):
        count, way = 0, head[node]
        while way >= 0:
            prefix = ways[way][0]
            if prefix < 0 or node == last:  # The word is whole.
                start, _, _, place, letters, settled = prefixes[max(prefix, -prefix - 1)]
                worth = sums[way] + settled + _worth(guide.whole, place, letters)
                words.append((start, node, way, worth))
                ahead[node] = max(ahead[node], ahead[start] + worth)
            else:
                start, _, _, place, letters, settled = prefixes[prefix]
                waiting, merits = with_room(waiting, count + 2), with_room(merits, count + 2)
                waiting[count] = way
                merits[count] = (
                    ahead[start] + sums[way] + settled + _worth(guide.best, place, letters)
                )
                count += 1
            way = ways[way][1]
        if node and ahead[node] > -np.inf:
            prefixes.append((node, -1, -1, 0, 0, 0.0))
            ways.append((len(prefixes) - 1, -1, 0, 0))
            sums.append(0.0)
            peaks.append(0.0)
            waiting[count], merits[count] = len(ways) - 1, ahead[node]
            count += 1
        order = np.argsort(-merits[:count])[:most]
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            kind, clock, end = arcs.kind[arc], arcs.clock[arc], arcs.end[arc]
            for rank in order:
                if merits[rank] + arcs.score[arc] < bound[clock] - beam:
                    break
                way = waiting[rank]
                prefix, _, opening, closing = ways[way]
                start, shorter, before, place, letters, settled = prefixes[prefix]
                if kind > _SPACE:
                    following = _child(guide, place, arcs.key[arc])
                    if kind == _OTHER and (following < 0 or not letters):
                        settled += _worth(guide.whole, place, letters) + _MARK
                        following, letters = 0, -1
                    elif kind == _LARGE and letters and arcs.kind[before] == _SMALL:
                        settled += _CAPITAL
                    place, letters = following, letters + 1
                    opening, closing = opening if shorter >= 0 else arc, arc
                closing = arc if kind == _REPEAT else closing
                total = sums[way] + arcs.score[arc]
                ends = kind == _SPACE and shorter >= 0
                merit = (
                    ahead[start]
                    + total
                    + settled
                    + _worth(guide.whole if ends else guide.best, place, letters)
                )
                if merit < bound[clock] - beam:
                    continue
                bound[clock] = max(bound[clock], merit)
                if kind > _SPACE:
                    key = prefix * 0x110000 + arcs.code[arc]
                    if key not in longer:
                        longer[key] = len(prefixes)
                        prefixes.append((start, prefix, arc, place, letters, settled))
                    prefix = longer[key]
                prefix = -prefix - 1 if ends else prefix
                key, peak = prefix * (last + 1) + end, peaks[way] + arcs.score[arc]
                if key not in way_of:
                    way_of[key] = len(ways)
                    ways.append((prefix, head[end], opening, closing))
                    sums.append(total)
                    peaks.append(peak)
                    head[end] = len(ways) - 1
                else:
                    twin = way_of[key]
                    sums[twin] = np.logaddexp(sums[twin], total)
                    if peak > peaks[twin]:
                        ways[twin], peaks[twin] = (prefix, ways[twin][1], opening, closing), peak
    behind = np.full(last + 1, -np.inf)
    behind[last] = 0
    spans, scores, text = (
        np.empty((len(words), 4), np.int64),
        np.empty(len(words)),
        np.empty(64, np.int64),
    )
    count = size = 0
    for start, end, way, worth in words[::-1]:
        behind[start] = max(behind[start], worth + behind[end])
        if behind[end] == -np.inf or ahead[start] + worth + behind[end] < ahead[last] - word_beam:
            continue
        prefix, _, opening, closing = ways[way]
        spans[count], scores[count] = (start, end, opening, closing), sums[way]
        count, own, prefix = count + 1, size, max(prefix, -prefix - 1)
        while prefixes[prefix][1] >= 0:
            text = with_room(text, size + 2)
            text[size], size, prefix = arcs.code[prefixes[prefix][2]], size + 1, prefixes[prefix][1]
        for at in range((size - own) // 2):
            text[own + at], text[size - 1 - at] = text[size - 1 - at], text[own + at]
        text = with_room(text, size + 1)
        text[size], size = 0, size + 1
    return spans[:count], scores[:count], text[:size]
