"""A beam search for the words in arcs of characters. A word runs from one space to the next.

A word's score sums all the paths that spell it there. A lexicon's frequencies guide the beam.
"""

from typing import NamedTuple

import numpy as np

from pgm_post.candidates.spelling.lexicon import Words
from pgm_post.engine.composition import with_room
from pgm_post.engine.jit import inlined, kernel

NOTHING, SPACE, SMALL, LARGE, OTHER = range(5)
NO_LABEL, _WHOLE = -1, -2
# The guide's log scores for a word outside the vocabulary, each of its letters, a mark, and a
# capital after a small letter.
_UNKNOWN, _LETTER, _MARK, _CAPITAL = -7.0, -2.0, -3.0, -4.0


def _record(integers: str, floats: str) -> np.dtype:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i4") for name in integers.split()]
    return np.dtype(fields, align=True)


# `key` is the character's `code` folded. Straight after an arc of the same `label`, an arc reads
# nothing and leads to `repeat`, as in CTC. Paths compete when their last arcs have one `clock`.
ARC = _record("start end kind code key label repeat clock", "score")
# A word's `start` node and its characters so far: those of `shorter` and that of `arc`. `place` is
# the trie node of its `letters` since the last mark, and `settled` the guide's score before those.
# `hope` is the best that the line so far can score, the word's own evidence aside.
_PREFIX = _record("start shorter arc place letters child sibling way", "settled hope")
# The paths that reach `node` with one prefix and last `label`, the best of which scores `peak` and
# spells from arc `opening` to `closing`. Ways are listed by node (`next`) and by prefix (`twin`).
_WAY = _record("prefix node label next twin opening closing", "total peak")
WORD = _record("item start end opening closing prefix", "score worth")


class Beams(NamedTuple):
    """Nats under the best path so far, ways kept at a node, and nats under the best whole line."""

    paths: float = 12.0
    ways: int = 60
    words: float = 5.0


@kernel
def search(
    arcs: np.ndarray,
    bounds: np.ndarray,
    lengths: np.ndarray,
    guide: Words,
    bonus: float,
    beams: Beams,
) -> tuple[np.ndarray, np.ndarray]:
    """The `WORD`s, and the code points of their texts with a 0 after each.

    Item n has the `arcs` from `bounds[n]` to `bounds[n + 1]`, by start and then best first. Each
    character that is read gains `bonus`.
    """
    words, text, count, size = np.empty(64, WORD), np.empty(64, np.int32), 0, 0
    prefixes, ways = np.empty(1024, _PREFIX), np.empty(1024, _WAY)
    for item, last in enumerate(lengths):
        span = bounds[item], bounds[item + 1]
        found, ahead, prefixes, ways = _forward(
            arcs, span, last, guide, bonus, beams, prefixes, ways
        )
        behind = np.full(last + 1, -np.inf)
        behind[last] = 0
        for word in found[::-1]:
            rest = word.worth + behind[word.end]
            behind[word.start] = max(behind[word.start], rest)
            if rest == -np.inf or ahead[word.start] + rest < ahead[last] - beams.words:
                continue
            length, prefix = 0, word.prefix
            while prefixes[prefix].shorter >= 0:
                length, prefix = length + 1, prefixes[prefix].shorter
            words, text = with_room(words, count + 1), with_room(text, size + length + 1)
            word.item, prefix, text[size + length] = item, word.prefix, 0
            for at in range(size + length - 1, size - 1, -1):
                text[at], prefix = arcs[prefixes[prefix].arc].code, prefixes[prefix].shorter
            words[count], count, size = word, count + 1, size + length + 1
    return words[:count], text[:size]


@kernel
def _forward(
    arcs: np.ndarray,
    span: tuple[int, int],
    last: int,
    guide: Words,
    bonus: float,
    beams: Beams,
    prefixes: np.ndarray,
    ways: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """One item's words by their end, the best score up to each node, and the two tables."""
    head, ahead = np.full(last + 1, -1), np.full(last + 1, -np.inf)
    bound, ahead[0] = np.full(last + 1, -np.inf), 0.0
    words, live, merits = np.empty(64, WORD), np.empty(64, np.int64), np.empty(64)
    used, first, found = np.zeros(2, np.int64), span[0], 0  # of prefixes and of ways
    for node in range(last + 1):
        count, at = 0, head[node]
        while at >= 0:
            count, at = count + 1, ways[at].next
        live, merits = with_room(live, count + 1), with_room(merits, count + 1)
        words, stop = with_room(words, found + count), first
        while stop < span[1] and arcs[stop].start == node:
            stop += 1
        most = 1 + min(count + 1, beams.ways) * (stop - first)
        prefixes, ways = with_room(prefixes, used[0] + most), with_room(ways, used[1] + most)

        count, at = 0, head[node]
        while at >= 0:
            way = ways[at]
            prefix = prefixes[way.prefix]
            if way.label == _WHOLE or node == last:
                word, found = words[found], found + 1
                word.start, word.end, word.prefix = prefix.start, node, way.prefix
                word.opening, word.closing, word.score = way.opening, way.closing, way.total
                word.worth = way.total + _settled(guide, prefix)
                ahead[node] = max(ahead[node], ahead[word.start] + word.worth)
            else:
                count = _ranked(live, merits, count, beams.ways, at, way.total + prefix.hope)
            at = way.next
        if ahead[node] > -np.inf:
            empty, way = prefixes[used[0]], ways[used[1]]
            empty.start, empty.hope, empty.settled = node, ahead[node], 0.0
            empty.shorter = empty.child = empty.way = -1
            empty.place = empty.letters = 0
            way.prefix, way.label, way.total, way.peak = used[0], NO_LABEL, 0.0, 0.0
            way.opening = way.closing = min(first, span[1] - 1)
            count = _ranked(live, merits, count, beams.ways, used[1], ahead[node])
            used += 1
        for number in range(first, stop):
            for rank in range(count):
                least = bound[arcs[number].clock] - beams.paths
                if merits[rank] + arcs[number].score + max(bonus, 0) < least:
                    break
                merit = _extend(
                    arcs, number, live[rank], least, bonus, guide, prefixes, ways, head, ahead, used
                )
                bound[arcs[number].clock] = max(bound[arcs[number].clock], merit)
        first = stop
    return words[:found], ahead, prefixes, ways


@inlined
def _extend(
    arcs: np.ndarray,
    number: int,
    source: int,
    least: float,
    bonus: float,
    guide: Words,
    prefixes: np.ndarray,
    ways: np.ndarray,
    head: np.ndarray,
    ahead: np.ndarray,
    used: np.ndarray,
) -> float:
    """Take a way along an arc, unless its merit falls under `least`. Returns that merit."""
    arc, way = arcs[number], ways[source]
    own, end, label, gain = way.prefix, arc.end, arc.label, arc.score
    prefix, opening, closing = prefixes[own], way.opening, way.closing
    hope = prefix.hope
    if arc.repeat >= 0 and label == way.label:
        end, closing = arc.repeat, closing if label == NO_LABEL else number
    elif arc.kind == SPACE and prefix.shorter >= 0:
        label, gain, hope = _WHOLE, gain + bonus, ahead[prefix.start] + _settled(guide, prefix)
    elif arc.kind > SPACE:
        opening, closing = opening if prefix.shorter >= 0 else number, number
        own = _longer(arcs, number, own, guide, prefixes, ahead, used)
        gain, hope = gain + bonus, prefixes[own].hope
    total, peak = way.total + gain, way.peak + gain
    if total + hope < least:
        return -np.inf
    prefix, later = prefixes[own], -1
    at = prefix.way
    while at >= 0 and (ways[at].node != end or ways[at].label != label):
        if ways[at].node > arc.start:
            later = at
        elif later < 0:  # A way that is past leaves the list.
            prefix.way = ways[at].twin
        else:
            ways[later].twin = ways[at].twin
        at = ways[at].twin
    if at < 0:
        at, new = used[1], ways[used[1]]
        new.prefix, new.node, new.label, new.next, new.twin = own, end, label, head[end], prefix.way
        new.total, new.peak, head[end], prefix.way, used[1] = total, -np.inf, at, at, at + 1
    else:
        ways[at].total = np.logaddexp(ways[at].total, total)
    if peak > ways[at].peak:
        ways[at].peak, ways[at].opening, ways[at].closing = peak, opening, closing
    return total + hope


@inlined
def _longer(
    arcs: np.ndarray,
    number: int,
    shorter: int,
    guide: Words,
    prefixes: np.ndarray,
    ahead: np.ndarray,
    used: np.ndarray,
) -> int:
    """The prefix with an arc's character after `shorter`."""
    arc, old = arcs[number], prefixes[shorter]
    at = old.child
    while at >= 0:
        if arcs[prefixes[at].arc].code == arc.code:
            return at
        at = prefixes[at].sibling
    at, new = used[0], prefixes[used[0]]
    new.start, new.shorter, new.arc, new.settled = old.start, shorter, number, old.settled
    new.place, new.letters = _child(guide, old.place, arc.key), old.letters + 1
    if arc.kind == OTHER and (new.place < 0 or not old.letters):
        new.place, new.letters, new.settled = 0, 0, _settled(guide, old) + _MARK
    elif arc.kind == LARGE and old.letters and arcs[old.arc].kind == SMALL:
        new.settled += _CAPITAL
    new.hope = ahead[new.start] + new.settled + _worth(guide.best, new.place, new.letters)
    new.child, new.way, new.sibling, old.child, used[0] = -1, -1, old.child, at, at + 1
    return at


@inlined
def _ranked(
    live: np.ndarray, merits: np.ndarray, count: int, most: int, way: int, merit: float
) -> int:
    """Put a way in its place among the `most` best. Returns how many there are."""
    at = count
    while at and merits[at - 1] < merit:
        live[at], merits[at] = live[at - 1], merits[at - 1]
        at -= 1
    live[at], merits[at] = way, merit
    return min(count + 1, most)


@inlined
def _child(guide: Words, node: int, key: int) -> int:
    if node < 0 or not guide.mask[node] >> (key & 63) & 1:
        return -1
    low, high = guide.first[node], guide.first[node + 1]
    while low < high:
        middle = (low + high) >> 1
        if guide.letter[middle] == key:
            return middle
        low, high = (middle + 1, high) if guide.letter[middle] < key else (low, middle)
    return -1


@inlined
def _settled(guide: Words, prefix: np.record) -> float:
    """The guide's score of a prefix that ends here."""
    return prefix.settled + _worth(guide.whole, prefix.place, prefix.letters)


@inlined
def _worth(scores: np.ndarray, node: int, letters: int) -> float:
    """Of the run of `letters` that reached `node` of the trie."""
    if not letters:
        return 0.0
    return max(scores[node], _UNKNOWN + _LETTER * letters)
