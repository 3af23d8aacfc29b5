"""What each character is to the speller: a small or capital letter, a digit, or a kind of mark."""

import re
import unicodedata

import numpy as np

from pgm_post.graph.vocabulary import folded

# The outline of a text has one of these for each word, digit and mark. The five after the space are
# a word's cases: small, capitalised, capitals, mixed, and one capital alone. "#" is any other mark.
OUTLINE = " aAUMI0.,;:!?'\"()-—$&*/%#"
SPACE, SMALL, CAPITALISED, CAPITALS, MIXED, INITIAL, DIGIT, STOP = range(8)
APOSTROPHE, HYPHEN, DASH = map(OUTLINE.index, "'-—")
_ALIKE = str.maketrans("‘’“”„«»[]–‐⸗¬£€¢", '\'\'"""""()—---$$$')
_PLAIN = str.maketrans({"ſ": "s", "ß": "ss", "æ": "ae", "œ": "oe", "’": "'"})

_LETTERS = r"(?:[^\W\d_]|[\u0300-\u036f\u0900-\u0963])+"
WORD = re.compile(rf"{_LETTERS}(?:['’]{_LETTERS})*")
LAST = 0xFFFF  # stands for all higher code points
_SIGNS = np.full((LAST + 1, 4), -1, np.int32)


def plain(word: str) -> str:
    """A word as the lexicon spells it: in lower case, with no ligature or long s."""
    word = folded(word)
    if word.isascii():
        return word
    return re.sub("[ﬀ-ﬆ]", lambda m: unicodedata.normalize("NFKC", m[0]), word).translate(_PLAIN)


def signs(codes: np.ndarray) -> np.ndarray:
    """By code point: its place in `OUTLINE`, and up to three letters. It is filled for `codes`."""
    codes = codes.clip(0, LAST)
    for code in np.unique(codes[_SIGNS[codes, 0] < 0]).tolist():
        letters = [min(ord(letter), LAST) for letter in plain(chr(code))]
        _SIGNS[code] = OUTLINE.index(outline(chr(code)).replace("I", "A")), *[*letters, 0, 0][:3]
    return _SIGNS


def case_of(word: str) -> int:
    if word == word.lower():
        return SMALL
    if word[1:] == word[1:].lower():
        return CAPITALISED if word[1:] else INITIAL
    return CAPITALS if word.isupper() else MIXED


def outline(text: str) -> str:
    """ "McKay paid £12." gives "M a $00."."""
    text = WORD.sub(lambda word: OUTLINE[case_of(word[0])], text).translate(_ALIKE)
    text = re.sub(r"\s", " ", re.sub(r"\d", "0", text))
    return re.sub(f"[^{re.escape(OUTLINE)}]", "#", text)
