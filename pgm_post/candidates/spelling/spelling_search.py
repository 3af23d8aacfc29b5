"""A beam search for the words that each stretch of characters may be a misreading of.

It only finds arcs and scores each by itself. The graph chooses among them.
"""

from typing import Any

import numpy as np

from pgm_post.candidates.spelling.search_tables import (
    AHEAD,
    ARC,
    READ,
    SILENT,
    STEP,
    Found,
    Limits,
    Options,
    Print,
    Words,
    Work,
    part,
)
from pgm_post.candidates.spelling.signs import (
    DASH,
    DIGIT,
    HYPHEN,
    LAST,
    SMALL,
    SPACE,
)
from pgm_post.candidates.spelling.spelling_steps import (
    FORMS,
    SENTENCE_START,
    form,
    look_ahead,
    merit,
    promise,
    write,
)
from pgm_post.engine.jit import kernel

_JOINED, _LONGEST = 3, 48  # the most stretches in one word, and characters in one that may change
_SHORT = 5.0  # One or two letters are often a piece of a word.
_WAITING, _POOL, _KEPT = 512, 40_000, 12


@part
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


@part
def _beats(pool: np.ndarray, one: int, other: int) -> bool:
    return pool[one].merit - 1e3 * (pool[one].edits > 0) > pool[other].merit - 1e3 * (
        pool[other].edits > 0
    )


@part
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
    pool, waiting, counts, leads, floors, _, _, ahead = work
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
                bonus = shift + limits.burst * (before.case > 0 and before.row >= 0)
                so_far = before.channel + before.language + before.hope
                unknown = style.unknown + (before.spelled if before.case else 0)
                node, near = (before.node, before.local) if before.case else (0, 0)
                best = max(lexicon.best[node], local.best[near], unknown) if before.case else 0
                letters = lexicon.mask[node] | local.mask[near]
                # Rows that score under `least` are hopeless, and under `known` need a lexicon.
                lowest = floors[
                    stretch + (at + kind - 1 >= bounds[stretch + 1] and stretch + 2 < len(bounds))
                ]
                lowest = max(lowest, leads[(at + max(kind - 1, 0)) % 4] - limits.beam)
                least = -np.inf if kind == 1 else lowest - so_far - best - bonus
                if kind != 1:
                    least = max(
                        least, -(limits.dear if n < limits.leaders else limits.cheap) - bonus
                    )
                next_ = ahead[min(at + max(kind - 1, 0), bounds[-1])]
                unknown += next_.spelled - limits.invented
                known = max(lowest - so_far - unknown, -limits.stray - before.cost) - bonus
                whole = max(lexicon.whole[node], local.whole[near]) if before.case else 0
                whole += next_.word if at + kind - 1 < bounds[stretch + 1] else 0
                ending = lowest - so_far - whole - bonus
                for row in range(first, last):
                    if options.score[row] < least:
                        break
                    fitting = letters | (options.score[row] >= ending) | -(1 << 63)
                    if kind != 1 and options.score[row] < known and not options.bit[row] & fitting:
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
                    # What the next word costs, if this row ends one.
                    fresh = 0.0 if over else ahead[to].word
                    if edit or before.edits:
                        writes = options.writes[row]
                        need = floor - so_far - score
                        word = promise(before, writes, ahead, to, need, lexicon, local, style)
                        if before.cost + score >= -limits.stray:
                            word = max(word, unknown)
                        if kind != 1 and options.bit[row] == 1 and not writes[1]:
                            word += fresh
                        if word < need or word == -np.inf:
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
                        sound = write(step, code, lexicon, local, style, limits)
                        parent, top = top, top + 1
                    if not sound:
                        continue
                    step, into = pool[parent], to % 4
                    step.merit = merit(step, ahead, to, lexicon, local, style, limits)
                    step.merit += 0 if step.case else fresh
                    if over and not step.case and step.outline % FORMS != DIGIT:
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


@part
def _path(work: Work, last: int) -> int:
    """Fill the end of `path` with the steps up to `last`, and return where they start."""
    first = len(work.path)
    while last:
        first -= 1
        work.path[first], last = last, work.pool[last].parent
    return first


@part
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
    narrow: Limits,
    wide: Limits,
    work: Work,
    found: Found,
) -> bool:
    """False if `found` is too small."""
    count, pool, ends, read = len(bounds) - 1, work.pool, work.waiting[4], work.read
    look_ahead(work.ahead, options, lexicon, local, style, wide)
    # First as read. Then with edits, from the right, so that a join knows what it has to beat.
    for turn in range(2 * count):
        second = turn >= count
        n = 2 * count - 1 - turn if second else turn
        limits = wide if read[n].strange else narrow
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
                step.language += form(style, step.outline, after.opening, after.entry)
                step.language -= form(style, after.outline, after.opening, after.entry)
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
                read[n].strange |= step.word < narrow.strange + _SHORT * (step.letters < 3)
                read[n].strange |= options.shift[step.at] > narrow.doubted
                if step.code and not step.case and read[n].opening < 0:
                    read[n].opening = step.outline // (FORMS if step.word else 1) % FORMS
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
    """The first four fields of `Found`, given the `Options`, two `Words`, `Print` and two `Limits`.

    Stretch n is the positions `bounds[n]` to `bounds[n + 1]`, and ends in a space or a mark.
    """
    longest, room = np.diff(bounds).max() + 3 * _LONGEST, 2 * bounds[-1] + 1024
    while True:
        pool, read = np.zeros(_POOL + 200 * longest, STEP), np.zeros(len(bounds), READ)
        read["opening"], read["outline"] = -1, SENTENCE_START
        waiting, path = np.zeros((5, _WAITING), np.int32), np.zeros(6 * longest, np.int32)
        tallies = np.zeros(5, int), np.zeros(5), np.zeros(_JOINED)
        work = Work(pool, waiting, *tallies, path, read, np.zeros(bounds[-1] + 1, AHEAD))
        texts, words = np.zeros((2, 8 * room), np.int32)
        found = Found(np.zeros(room, ARC), texts, words, np.zeros((room, 2), int), np.zeros(4, int))
        if _search(bounds, editing, *tables, work, found):
            found.arcs["stretch"] = np.searchsorted(bounds, found.arcs["start"], "right") - 1
            return [part[:size] for part, size in zip(found, found.filled, strict=False)]
        room *= 3
