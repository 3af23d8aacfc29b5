"""A beam search for the words that each stretch of characters may be a misreading of.

It only finds arcs and scores each by itself. The graph chooses among them.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from pgm_post.candidates.spelling.signs import (
    APOSTROPHE,
    CAPITALISED,
    CAPITALS,
    DASH,
    DIGIT,
    HYPHEN,
    INITIAL,
    LAST,
    MIXED,
    OUTLINE,
    SMALL,
    SPACE,
    STOP,
)
from pgm_post.engine.jit import kernel

# Added to a code point that an option writes: it is no part of the word around it, as the hyphen
# at a line's end, or it is a mark that belongs to the word, as in "don't"; or it ends a line
# after which the next starts like a sentence, as in verse.
SILENT, INSIDE, AFRESH = 1 << 21, 1 << 22, 1 << 23
_FORMS = len(OUTLINE)
_SENTENCE_START = (SMALL * _FORMS + STOP) * _FORMS + SPACE
_JOINED, _LONGEST = 3, 48  # the most stretches in one word, and characters in one that may change
_WAITING, _POOL, _KEPT = 512, 40_000, 12
_DIGIT, _GLUED = -np.log(10), -2.5  # one digit of ten; a letter of "1st", "x86" or "heav'n"
_GLUED_MOST = 3
Step = Any  # a record of `_STEP`, whose fields numba gives as attributes
# Like `inlined`, but with no way in from Python: that would triple the time to compile.
_PART: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_part = numba.njit(forceinline=True, error_model="numpy", **_PART)


class Options(NamedTuple):
    """Row r reads `length[r]` positions as the characters `writes[r]`, at the log odds `score[r]`.

    `lists[position]` has five (first, last) runs of rows, each best first: the characters missing
    before it; its own options; and the confusions for one, two and three characters from there on.
    `shift` is added to the confusions at each position. `bit` is a row's first letter in `mask`.
    """

    length: np.ndarray
    writes: np.ndarray
    score: np.ndarray
    edit: np.ndarray
    lists: np.ndarray
    shift: np.ndarray
    bit: np.ndarray


class Words(NamedTuple):
    """A trie. By node: the log frequency of its word, of the `best` below, and a letter filter."""

    first: np.ndarray
    letter: np.ndarray
    word: np.ndarray
    whole: np.ndarray
    best: np.ndarray
    mask: np.ndarray


class Print(NamedTuple):
    """The dense tables of an `Orthography`, which describes them."""

    signs: np.ndarray
    symbol: np.ndarray
    spelling: np.ndarray
    forms: np.ndarray
    habits: np.ndarray
    unknown: float


class Limits(NamedTuple):
    """In nats, but for `width`."""

    margin: float = 9.0  # under the best spelling of a stretch; the graph may make up for that much
    beam: float = 11.0  # under the best beginning
    width: int = 24
    stray: float = 6.5  # the most that edits may cost in a word that no lexicon has
    invented: float = 2.0  # against such a word
    burst: float = 1.0  # for each edit after a word's first: damage comes in patches


class Work(NamedTuple):
    """The steps at position n wait in row n % 4, with a count and a leading merit.

    Row 4 has the finished ones; their `letters` count the stretches that they cover. `floors` has
    the least merit in each stretch.
    """

    pool: np.ndarray
    waiting: np.ndarray
    counts: np.ndarray
    leads: np.ndarray
    floors: np.ndarray
    path: np.ndarray
    read: np.ndarray


class Found(NamedTuple):
    """The arcs; their texts and main words, each ended by NUL; and (arc, row) of each edit."""

    arcs: np.ndarray
    texts: np.ndarray
    words: np.ndarray
    edits: np.ndarray
    filled: np.ndarray


# One character of a spelling. `case` is 0 between words. `word` is the log probability of the word
# that this character ends, if any, and `entry` that word's number.
_STEP = np.dtype(
    [(name, "i4") for name in ("parent", "at", "code", "row", "edits", "case", "entry", "letters")]
    + [(name, "i4") for name in ("node", "local", "history", "outline", "broken")]
    + [(name, "f4") for name in ("channel", "language", "hope", "spelled", "cost", "word", "merit")]
    + [("hash", "i8")],
    align=True,
)
# A stretch as read: the outline before it, its first sign and word, and its best score.
_READ = np.dtype([("outline", "i8"), ("opening", "i8"), ("entry", "i8"), ("best", "f8")])
ARC = np.dtype(
    [(name, "i8") for name in ("start", "end", "hash", "stretch")]
    + [(name, "f8") for name in ("channel", "language", "hope", "word")]
    + [("own", "?"), ("edited", "?")],
    align=True,
)


@_part
def _child(words: Words, node: int, letter: int) -> int:
    if node >= 0 and words.mask[node] >> (letter & 63) & 1:
        for child in range(words.first[node], words.first[node + 1]):
            if words.letter[child] == letter:
                return child
    return -1


@_part
def _form(style: Print, outline: int, sign: int, entry: int) -> float:
    """log P(a sign of the outline | the three before it), and for a case, given its word too."""
    chances = style.forms[outline]
    if sign < SMALL or sign > INITIAL:
        return np.log(chances[sign])
    habits, total, weighed = style.habits[entry], 0.0, 0.0
    for case in range(SMALL, INITIAL + 1):
        total += chances[case]
        weighed += chances[case] * habits[(CAPITALISED if case == INITIAL else case) - 1]
    sign = CAPITALISED if sign == INITIAL else sign
    chance = chances[sign] + (chances[INITIAL] if sign == CAPITALISED else 0)
    return np.log(total * chance * habits[sign - 1] / weighed)


@_part
def _write(
    step: Step, code: int, lexicon: Words, local: Words, style: Print, limits: Limits
) -> bool:
    """Add one character to a copy of the step before. False if no spelling goes that way."""
    step.code, step.word = code, 0
    step.hash = step.hash * 1_000_003 + code
    if code & SILENT:
        step.broken = True
        return step.case > 0
    if not code:
        return True
    signs, size = style.signs[min(code & (SILENT - 1), LAST)], style.spelling.shape[1]
    sign = signs[0]
    if code & INSIDE or SMALL <= sign <= CAPITALISED:
        if not step.case:
            if code & INSIDE:
                return False
            step.case = INITIAL if sign == CAPITALISED else SMALL
            step.node = step.local = step.history = step.letters = step.spelled = 0
        elif sign == CAPITALISED:
            step.case = CAPITALS if step.case == INITIAL or step.case == CAPITALS else MIXED
        elif sign == SMALL and step.case >= CAPITALS:
            step.case = CAPITALISED if step.case == INITIAL else MIXED
        for n in range(1, 4):
            letter = signs[n]
            if letter:
                step.node = _child(lexicon, step.node, letter)
                step.local = _child(local, step.local, letter)
                if step.node < 0 and step.local < 0 and step.cost < -limits.stray:
                    return False
                step.spelled += style.spelling[step.history, style.symbol[letter]]
                step.history = (step.history * size + style.symbol[letter]) % len(style.spelling)
                step.letters += 1
        step.broken = False
        return True
    if step.broken:
        return False
    if step.case:
        word = style.unknown + step.spelled + style.spelling[step.history, 0]
        glued = step.outline % _FORMS == DIGIT or sign == DIGIT or _after_elision(step.outline)
        if glued and step.letters <= _GLUED_MOST and not step.cost:
            word = max(word, _GLUED * step.letters)
        if step.cost < 0:
            word -= limits.invented if step.cost >= -limits.stray else 20
        step.entry = -1
        if step.node >= 0:
            step.entry = lexicon.word[step.node]
        word = np.logaddexp(word, lexicon.whole[step.node])
        step.word = word
        if step.cost < 0:
            step.hope += min(max(local.whole[step.local] - word, 0), 20)
        follows = style.habits[step.entry, 6 - 2 * (sign == SPACE) - (sign == STOP)]
        step.language += word + _form(style, step.outline, step.case, step.entry) + np.log(follows)
        step.outline = (step.outline * _FORMS + step.case) % len(style.forms)
        step.case = 0
    elif sign == SPACE and step.edits and step.outline % _FORMS == SPACE:
        return False
    step.language += _form(style, step.outline, sign, -1) + (_DIGIT if sign == DIGIT else 0)
    step.language -= limits.invented * (sign == DIGIT and step.row >= 0)
    step.outline = (step.outline * _FORMS + sign) % len(style.forms)
    step.outline, step.cost = _SENTENCE_START if code & AFRESH else step.outline, 0
    return True


@_part
def _after_elision(outline: int) -> bool:
    return outline % _FORMS == APOSTROPHE and SMALL <= outline // _FORMS % _FORMS <= INITIAL


@_part
def _merit(step: Step, lexicon: Words, local: Words, style: Print) -> float:
    """The score so far, with the best word that can come of it."""
    merit = step.channel + step.language + step.hope
    if not step.case:
        return merit
    word = max(lexicon.best[step.node], style.unknown + step.spelled)
    if step.cost < 0:
        word = max(word, local.best[step.local])
    return merit + word - 4 * (step.case == MIXED)


@_part
def _promise(before: Step, code: int, lexicon: Words, local: Words, style: Print) -> float:
    """A quick bound on the best word of the lexicons that goes on, or ends, with a character."""
    signs = style.signs[min(code & (SILENT - 1), LAST)]
    node, near = (before.node, before.local) if before.case else (0, 0)
    if not code or code & (SILENT | INSIDE):
        return max(lexicon.best[node], local.best[near]) if before.case else 0
    if SMALL <= signs[0] <= CAPITALISED:
        node, near = _child(lexicon, node, signs[1]), _child(local, near, signs[1])
        return max(lexicon.best[node], local.best[near])
    return max(lexicon.whole[node], local.whole[near]) if before.case else 0


@_part
def _select(pool: np.ndarray, waiting: np.ndarray, count: int, floor: float, width: int) -> int:
    """Move the best distinct steps to the front. Those that hold no edit come first."""
    kept = 0
    for n in range(count):
        new, at = waiting[n], kept
        step = pool[new]
        if step.edits and (
            step.merit < floor or (kept == width and _beats(pool, waiting[kept - 1], new))
        ):
            continue
        for k in range(kept):
            if pool[waiting[k]].hash == step.hash:
                at = k
        if at == width:
            at -= 1
        if at < kept and _beats(pool, waiting[at], new):
            continue
        kept += at == kept
        while at and _beats(pool, new, waiting[at - 1]):
            waiting[at], at = waiting[at - 1], at - 1
        waiting[at] = new
    return kept


@_part
def _beats(pool: np.ndarray, one: int, other: int) -> bool:
    return pool[one].merit - 1e3 * (pool[one].edits > 0) > pool[other].merit - 1e3 * (
        pool[other].edits > 0
    )


@_part
def _walk(
    work: Work,
    bounds: np.ndarray,
    editing: bool,
    options: Options,
    lexicon: Words,
    local: Words,
    style: Print,
    limits: Limits,
) -> int:
    """Spell from `pool[0]` to any of `bounds`, and count the steps that get there."""
    pool, waiting, counts, leads, floors, _, _ = work
    for n in range(5):
        counts[n], leads[n] = 0, -np.inf
    waiting[bounds[0] % 4, 0], counts[bounds[0] % 4] = 0, 1
    used, stretch = 1, 0
    for at in range(bounds[0], bounds[-1]):
        stretch += at == bounds[stretch + 1]
        here = at % 4
        for kind in range(0 if editing else 1, 5 if editing else 2):
            if kind < 2:
                floor = max(leads[here] - limits.beam, floors[stretch])
                counts[here] = _select(pool, waiting[here], counts[here], floor, limits.width)
            first, last = options.lists[at, kind, 0], options.lists[at, kind, 1]
            shift = 0.0 if kind == 1 else options.shift[at]
            for later in range(1, kind - 1 if first < last else 0):
                shift = min(shift, options.shift[at + later])
            for n in range(counts[here] if first < last else 0):
                before = pool[waiting[here, n]]
                bonus = shift + limits.burst * (before.case > 0 and before.cost < 0)
                so_far = before.channel + before.language + before.hope
                unknown = style.unknown + (before.spelled if before.case else 0)
                # The document's own words count only after an edit, so the merit may yet rise.
                ceiling = max(
                    before.merit, so_far + local.best[before.local if before.case else -1]
                )
                node, near = (before.node, before.local) if before.case else (0, 0)
                letters = lexicon.mask[node] | local.mask[near]
                # Rows that score under `least` are hopeless, and under `known` need a lexicon.
                lowest = floors[
                    stretch + (at + kind - 1 >= bounds[stretch + 1] and stretch + 2 < len(bounds))
                ]
                lowest = max(lowest, leads[(at + max(kind - 1, 0)) % 4] - limits.beam)
                least = -np.inf if kind == 1 else lowest - ceiling - bonus
                known = max(lowest - so_far - unknown, -limits.stray - before.cost) - bonus
                for row in range(first, last):
                    if options.score[row] < least:
                        break
                    if (
                        kind != 1
                        and options.score[row] < known
                        and not options.bit[row] & (letters | 1 << 63)
                    ):
                        continue
                    to, score, edit = (
                        at + options.length[row],
                        options.score[row],
                        options.edit[row],
                    )
                    if to > bounds[-1] or (edit and not (editing and used < _POOL)):
                        continue
                    over = to >= bounds[stretch + 1]
                    beyond = stretch + (over and stretch + 2 < len(bounds))
                    floor = max(leads[to % 4] - limits.beam, floors[beyond])
                    if edit:
                        score = score + bonus if kind == 1 else min(score + bonus, -0.3)
                    if edit or before.edits:
                        word = _promise(before, options.writes[row, 0], lexicon, local, style)
                        if before.cost + score >= -limits.stray:
                            word = max(word, unknown)
                        if so_far + score + word < floor or word == -np.inf:
                            continue
                    top, parent, sound = used, waiting[here, n], True
                    for k in range(3):
                        code = options.writes[row, k]
                        if not sound or (k and not code):
                            break
                        pool[top] = pool[parent]
                        step = pool[top]
                        step.parent, step.at, step.row = parent, at, row if edit and not k else -1
                        if not k:
                            step.channel += score
                            step.edits += edit
                            step.cost += min(score, -1e-3) if edit else 0
                        sound = _write(step, code, lexicon, local, style, limits)
                        parent, top = top, top + 1
                    if not sound:
                        continue
                    step, into = pool[parent], to % 4
                    step.merit = _merit(step, lexicon, local, style)
                    if over and not step.case and step.outline % _FORMS != DIGIT:
                        if to > bounds[stretch + 1] or not step.hash:
                            continue
                        into, floor, step.letters = 4, floors[stretch], stretch + 1
                    elif over and (
                        to == bounds[-1] or (step.case and max(step.node, step.local) < 0)
                    ):
                        continue
                    if step.edits and (step.merit < floor or counts[into] >= _WAITING - 64):
                        continue
                    if counts[into] < _WAITING and top + 3 < len(pool):
                        waiting[into, counts[into]], used = parent, top
                        counts[into] += 1
                        leads[into] = max(leads[into], step.merit)
        counts[here], leads[here] = 0, -np.inf
        if not counts[0] + counts[1] + counts[2] + counts[3]:
            break
    return counts[4]


@_part
def _path(work: Work, last: int) -> int:
    """Fill the end of `path` with the steps up to `last`, and return where they start."""
    first = len(work.path)
    while last:
        first -= 1
        work.path[first], last = last, work.pool[last].parent
    return first


@_part
def _cut(work: Work, last: int, start: int, stop: int, style: Print, found: Found) -> None:
    """Add the arcs of one spelling. It is cut before each word that follows another and a gap."""
    pool, path, words, filled = work.pool, work.path, found.words, found.filled
    first, base = _path(work, last), pool[0]
    while first < len(path):
        arc = found.arcs[filled[0]]
        arc.start, arc.end, arc.hash = start, stop, start
        step, longest, size, solid, parted = base, 0, 0, False, False
        while first < len(path):
            code, at = pool[path[first]].code, pool[path[first]].at
            signs = style.signs[min(code & (SILENT - 1), LAST)]
            if parted and code and SMALL <= signs[0] <= DIGIT and start < at < stop:
                arc.end = at
                break
            step, first = pool[path[first]], first + 1
            if step.row >= 0:
                found.edits[filled[3], 0], found.edits[filled[3], 1] = filled[0], step.row
                filled[3] += 1
                arc.edited = True
            if code:
                found.texts[filled[1]] = code & (SILENT - 1)
                filled[1] += 1
                arc.hash = arc.hash * 1_000_003 + (code & (SILENT - 1))
            if not code or code & SILENT:
                continue
            if signs[0] == DIGIT and not solid:
                size = -_LONGEST  # the letters of "6d" are no word
            solid |= SMALL <= signs[0] <= DIGIT
            parted |= solid and (signs[0] == SPACE or HYPHEN <= signs[0] <= DASH)
            for k in range(1, 4 if step.case and size >= 0 else 0):
                words[filled[2] + longest + size] = signs[k]
                size += signs[k] > 0
            if step.word and size > longest:
                for k in range(size):
                    words[filled[2] + k] = words[filled[2] + longest + k]
                longest, arc.word = size, step.word
            size = size if step.case or size < 0 else 0
        found.texts[filled[1]] = words[filled[2] + longest] = 0
        filled[0], filled[1], filled[2] = filled[0] + 1, filled[1] + 1, filled[2] + longest + 1
        arc.hash, arc.own = arc.hash * 1_000_003 + arc.end, pool[last].merit > 1e4
        arc.channel, arc.hope = step.channel - base.channel, step.hope - base.hope
        arc.language = step.language - base.language
        start, base = arc.end, step


@kernel
def _search(
    bounds: np.ndarray,
    editing: bool,
    options: Options,
    lexicon: Words,
    local: Words,
    style: Print,
    limits: Limits,
    work: Work,
    found: Found,
) -> bool:
    """False if `found` is too small."""
    count, pool, ends, read = len(bounds) - 1, work.pool, work.waiting[4], work.read
    # First as read. Then with edits, from the right, so that a join knows what it has to beat.
    for turn in range(2 * count):
        second = turn >= count
        n = 2 * count - 1 - turn if second else turn
        may_edit, reach = second and editing and bounds[n + 1] - bounds[n] <= _LONGEST, 1
        work.floors[0] = read[n].best - limits.margin if may_edit else -np.inf
        while may_edit and reach < _JOINED and n + reach < count:
            if bounds[n + reach + 1] - bounds[n] > _LONGEST:
                break
            work.floors[reach] = work.floors[reach - 1] + read[n + reach].best
            reach += 1
        pool[0].outline = read[n].outline
        own, best, span = -1, -np.inf, bounds[n : n + reach + 1]
        reached = _walk(work, span, may_edit, options, lexicon, local, style, limits)
        for k in range(reached):
            step = pool[ends[k]]
            after = read[n + step.letters]
            if second and after.opening >= 0 and step.outline != after.outline:
                step.language += _form(style, step.outline, after.opening, after.entry)
                step.language -= _form(style, after.outline, after.opening, after.entry)
            step.merit = step.channel + step.language
            for later in range(1, step.letters):
                step.merit -= read[n + later].best
            best = max(best, step.merit)
            step.merit += step.hope
            if not step.edits and step.letters == 1 and (own < 0 or step.merit > pool[own].merit):
                own = ends[k]
        read[n].best = best
        if not second:
            read[n + 1].outline = pool[own].outline
            for k in range(_path(work, own), len(work.path)):
                step = pool[work.path[k]]
                if step.code and not step.case and read[n].opening < 0:
                    read[n].opening = step.outline // (_FORMS if step.word else 1) % _FORMS
                    read[n].entry = step.entry if step.word else -1
            continue
        pool[own].merit = 1e5
        for k in range(_select(pool, ends, reached, best - limits.margin, _KEPT)):
            stop, first = bounds[n + pool[ends[k]].letters], found.filled[0]
            room = 12 * (stop - bounds[n] + 1)
            if max(found.filled[1], found.filled[2]) + room > len(found.texts):
                return False
            if max(first, found.filled[3]) + room > len(found.arcs):
                return False
            _cut(work, ends[k], bounds[n], stop, style, found)
    return True


def search(bounds: np.ndarray, editing: bool, *tables: Any) -> list[np.ndarray]:
    """The first four fields of `Found`, given the `Options`, two `Words`, `Print` and `Limits`.

    Stretch n is the positions `bounds[n]` to `bounds[n + 1]`, and ends in a space or a mark.
    """
    longest, room = np.diff(bounds).max() + 3 * _LONGEST, 2 * bounds[-1] + 1024
    while True:
        pool, read = np.zeros(_POOL + 200 * longest, _STEP), np.zeros(len(bounds), _READ)
        read["opening"], read["outline"] = -1, _SENTENCE_START
        waiting, path = np.zeros((5, _WAITING), np.int32), np.zeros(6 * longest, np.int32)
        work = Work(pool, waiting, np.zeros(5, int), np.zeros(5), np.zeros(_JOINED), path, read)
        texts, words = np.zeros((2, 8 * room), np.int32)
        found = Found(np.zeros(room, ARC), texts, words, np.zeros((room, 2), int), np.zeros(4, int))
        if _search(bounds, editing, *tables, work, found):
            found.arcs["stretch"] = np.searchsorted(bounds, found.arcs["start"], "right") - 1
            return [part[:size] for part, size in zip(found, found.filled, strict=False)]
        room *= 3
