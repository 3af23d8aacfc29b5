"""The score of a spelling, one character at a time, and a guess at the best that it can reach."""

import numpy as np

from pgm_post.candidates.spelling.search_tables import (
    AFRESH,
    INSIDE,
    SILENT,
    Limits,
    Options,
    Print,
    Step,
    Words,
    part,
)
from pgm_post.candidates.spelling.signs import (
    APOSTROPHE,
    CAPITALISED,
    CAPITALS,
    DIGIT,
    INITIAL,
    LAST,
    MIXED,
    OUTLINE,
    SMALL,
    SPACE,
    STOP,
)

FORMS = len(OUTLINE)
SENTENCE_START = (SMALL * FORMS + STOP) * FORMS + SPACE
_DIGIT, _GLUED = -np.log(10), -2.5  # one digit of ten; a letter of "1st", "x86" or "heav'n"
_GLUED_MOST = 3
_S, _POSSESSIVE = ord("s"), 10.0  # The outline has not seen the apostrophes of listed words.
_IMPOSSIBLE = -60.0
_LETTER = -5.0  # the worst guess at a letter of an unknown word, as an edit before it may help
_NOTHING, _OPEN = -1, -2  # in `AHEAD`: no character; a mark after which the word may go on


@part
def _child(words: Words, node: int, letter: int) -> int:
    if node >= 0 and words.mask[node] >> (letter & 63) & 1:
        for child in range(words.first[node], words.first[node + 1]):
            if words.letter[child] == letter:
                return child
    return -1


@part
def form(style: Print, outline: int, sign: int, entry: int) -> float:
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


@part
def write(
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
                # The table is large, and slow to read.
                if step.cost >= -limits.stray or local.best[step.local] > limits.recurring:
                    step.spelled += style.spelling[step.history, style.symbol[letter]]
                step.history = (step.history * size + style.symbol[letter]) % len(style.spelling)
                step.letters += 1
        step.broken = False
        return True
    if step.broken:
        return False
    if step.case:
        word = _IMPOSSIBLE
        if step.cost >= -limits.stray or local.whole[step.local] > limits.recurring:
            word = style.unknown + step.spelled + style.spelling[step.history, 0]
        glued = step.outline % FORMS == DIGIT or sign == DIGIT or _after_elision(step.outline)
        if glued and step.letters <= _GLUED_MOST and not step.cost:
            word = max(word, _GLUED * step.letters)
            if _after_elision(step.outline) and step.history == style.symbol[_S]:
                step.language += _POSSESSIVE
        word -= limits.invented * (step.cost < 0)
        step.entry = -1
        if step.node >= 0:
            step.entry = lexicon.word[step.node]
        word = np.logaddexp(word, lexicon.whole[step.node])
        step.word = word
        if step.cost < 0:
            step.hope += min(max(local.whole[step.local] - word, 0), 20)
        follows = style.habits[step.entry, 6 - 2 * (sign == SPACE) - (sign == STOP)]
        step.language += word + form(style, step.outline, step.case, step.entry) + np.log(follows)
        step.outline = (step.outline * FORMS + step.case) % len(style.forms)
        step.case = 0
    elif sign == SPACE and step.edits and step.outline % FORMS == SPACE:
        return False
    step.language += form(style, step.outline, sign, -1) + (_DIGIT if sign == DIGIT else 0)
    step.language -= limits.invented * (sign == DIGIT and step.row >= 0)
    step.outline = (step.outline * FORMS + sign) % len(style.forms)
    step.outline, step.cost = SENTENCE_START if code & AFRESH else step.outline, 0
    return True


@part
def _after_elision(outline: int) -> bool:
    return outline % FORMS == APOSTROPHE and SMALL <= outline // FORMS % FORMS <= INITIAL


@part
def look_ahead(
    ahead: np.ndarray, options: Options, lexicon: Words, local: Words, style: Print, limits: Limits
) -> None:
    """Fill `ahead`, which has a row more than there are positions."""
    history, size = 0, style.spelling.shape[1]
    for at in range(len(ahead) - 1):
        first, last = options.lists[at, 1, 0], options.lists[at, 1, 1]
        here, code = ahead[at], options.writes[first, 0]
        signs = style.signs[min(code, LAST)]
        letter = SMALL <= signs[0] <= CAPITALISED
        here.letter = _NOTHING if not code else signs[1] if letter else 0
        here.edit = min(options.shift[at] - limits.further, 0)
        if code:
            symbol = style.symbol[signs[1]] if letter else 0
            here.spelled = max(style.spelling[history, symbol], _LETTER)
            history = (history * size + symbol) % len(style.spelling) if letter else 0
        for row in range(first, last):
            if options.edit[row]:
                here.edit = max(here.edit, options.score[row])
            elif options.writes[row, 0] & (SILENT | INSIDE) or (letter and signs[2]):
                here.letter = _OPEN
    for at in range(len(ahead) - 2, -1, -1):
        here, after = ahead[at], ahead[at + 1]
        if here.letter and here.letter != _OPEN:
            here.spelled += after.spelled
            here.edit = max(here.edit, after.edit)
        if here.letter > 0:
            known = max(_reach(lexicon, 0, ahead, at), _reach(local, 0, ahead, at))
            here.word = max(known, style.unknown + here.spelled)


@part
def _reach(words: Words, node: int, ahead: np.ndarray, at: int) -> float:
    """The word that the characters as read make of a beginning, or the best with one more edit."""
    if node < 0:
        return -np.inf
    edited = words.best[node] + ahead[at].edit
    while ahead[at].letter and words.best[node] > edited:
        if ahead[at].letter == _OPEN:
            return words.best[node]
        if ahead[at].letter > 0:
            node = _child(words, node, ahead[at].letter)
        at += 1
    return max(edited, words.whole[node])


@part
def merit(
    step: Step,
    ahead: np.ndarray,
    at: int,
    lexicon: Words,
    local: Words,
    style: Print,
    limits: Limits,
) -> float:
    """The score so far, with a guess at the word that it is in."""
    so_far = step.channel + step.language + step.hope
    if not step.case:
        return so_far
    word = _reach(lexicon, step.node, ahead, at)
    if step.cost < 0:
        word = max(word, _reach(local, step.local, ahead, at))
    if step.cost >= -limits.stray:
        rest = ahead[at].spelled - limits.invented * (step.cost < 0)
        word = max(word, style.unknown + step.spelled + rest)
    return so_far + word - 4 * (step.case == MIXED)


@part
def promise(
    before: Step,
    writes: np.ndarray,
    ahead: np.ndarray,
    at: int,
    need: float,
    lexicon: Words,
    local: Words,
    style: Print,
) -> float:
    """A quick guess at the best known word that goes on, or ends, with some characters."""
    code = writes[0]
    signs = style.signs[min(code & (SILENT - 1), LAST)]
    node, near = (before.node, before.local) if before.case else (0, 0)
    if not code or code & (SILENT | INSIDE):
        return max(lexicon.best[node], local.best[near]) if before.case else 0
    if SMALL <= signs[0] <= CAPITALISED:
        node, near = _child(lexicon, node, signs[1]), _child(local, near, signs[1])
        mixed = 4 * (signs[0] == CAPITALISED and SMALL <= before.case <= CAPITALISED)
        second = style.signs[min(writes[1], LAST)]
        if SMALL <= second[0] <= CAPITALISED and writes[1] < SILENT and not signs[2]:
            node, near = _child(lexicon, node, second[1]), _child(local, near, second[1])
        best = max(lexicon.best[node], local.best[near]) - mixed
        if best < need or writes[1] or signs[2]:
            return best
        return max(_reach(lexicon, node, ahead, at), _reach(local, near, ahead, at)) - mixed
    return max(lexicon.whole[node], local.whole[near]) if before.case else 0
