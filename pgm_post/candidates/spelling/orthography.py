"""What print looks like beside its words: case, punctuation, and the spelling of unknown words."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pgm_post.candidates.spelling.characters import CharacterModel
from pgm_post.candidates.spelling.signs import (
    CAPITALISED,
    INITIAL,
    LAST,
    OUTLINE,
    WORD,
    case_of,
    outline,
    plain,
)
from pgm_post.candidates.trie import code_points
from pgm_post.corpus import Corpus, Example
from pgm_post.stored import stored

ORDER = 4
_ENOUGH_TEXT, _MOST_TEXT = 100_000, 10_000_000  # characters, to learn outlines from
_TOKENISED = re.compile(r" (?=(?:[.,;:?!)%]+|''|n't|'[a-z]{1,2})(?: |$))|(?<=[($]) |(?<=``) ")
_FOLLOWED = re.compile(rf"({WORD.pattern})(\S?)")
_LETTERS = 36  # the commonest are told apart in unknown words
# No corpus has every kind of text, so nothing that stands on a page is taken to be less likely.
_RAREST_SIGN, _RAREST_LETTER = 3e-4, -9.0
_USUAL = np.array([0.87, 0.11, 0.018, 0.002, 0.85, 0.05, 0.1])
_RARE = np.array([0.45, 0.47, 0.07, 0.01, 0.7, 0.09, 0.21])


@stored("orthography")
@dataclass(frozen=True, eq=False)
class Orthography:
    """`forms` models the outline of text ("A a, 00 a."), and `spelling` the letters of words.

    `habits` counts how each of `words` is written (small, capitalised, in capitals, mixed) and what
    follows it (a space, a full stop, another mark). `unknown` is the share of a new text's words
    that the vocabulary will lack. `alphabet` has the small letters, commonest first, without those
    of the odd foreign name.
    """

    forms: CharacterModel
    spelling: CharacterModel
    words: tuple[str, ...]
    habits: np.ndarray
    unknown: float
    alphabet: str

    @classmethod
    def fit(cls, corpus: Corpus, known: Mapping[str, float], forms: CharacterModel) -> Self:
        """`known` has log frequencies. A short text, or a list of words, keeps `forms`."""
        texts = [" ".join(written(example).split()) for example in corpus.examples]
        size = sum(map(len, texts))
        if size > _ENOUGH_TEXT:
            forms = CharacterModel.fit(list(map(outline, texts[:: 1 + size // _MOST_TEXT])), ORDER)
        pairs = Counter(pair for text in texts for pair in _FOLLOWED.findall(text))
        rows = {word: n for n, word in enumerate(sorted({plain(word) for word, _ in pairs}))}
        habits = np.zeros((len(rows), len(_USUAL)), np.int32)
        for (word, mark), count in pairs.items():
            case = CAPITALISED if case_of(word) == INITIAL else case_of(word)
            habits[rows[plain(word)], [case - 1, 4 + bool(mark) + (mark not in ".")]] += count
        # Good and Turing: new words are as frequent as those seen once. Lists cover most of them.
        seen = habits[:, :4].sum(1)
        once = (seen == 1).sum() / seen.sum() if len(seen) else 10 / len(known) ** 0.5
        unknown = min(max(once * math.sqrt(len(seen) / len(known) or 1), 0.01), 0.6)
        shares = np.repeat(np.exp(list(known.values())), list(map(len, known)))
        shares = np.bincount(code_points("".join(known)), shares / shares.sum())
        common = map(chr, np.argsort(-shares)[: min((shares > 1e-4).sum(), 80)])
        spelling, alphabet = CharacterModel.fit([*known], ORDER), "".join(common).replace("'", "")
        return cls(forms, spelling, tuple(rows), habits, unknown, alphabet)

    @cached_property
    def letters(self) -> str:
        """The alphabet in both cases."""
        capitals = (letter.upper() for letter in self.alphabet if len(letter.upper()) == 1)
        return "".join(sorted({*self.alphabet, *capitals}))

    @cached_property
    def leanings(self) -> np.ndarray:
        """`habits` as ratios to those of all words. The last row is for an unseen word."""
        counts = np.vstack([self.habits, np.zeros(len(_USUAL))])
        if not self.habits.any():
            return np.ones(counts.shape, np.float32)
        shares = (counts + 1.5 * _RARE) / (counts[:, :4].sum(1, keepdims=True) + 1.5)
        return (shares / _USUAL + 0.03).astype(np.float32)

    @cached_property
    def tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each code point's letter; log P(letter | three before); P(sign | three before)."""
        letters = [" ", "\0", "'", *self.alphabet[:_LETTERS]]
        symbol = np.ones(LAST + 1, np.int64)
        symbol[code_points("".join(letters)).clip(max=LAST)] = np.arange(len(letters))
        spelling = self.spelling.dense("".join(letters)).clip(min=_RAREST_LETTER)
        return symbol, spelling, np.exp(self.forms.dense(OUTLINE)) + np.float32(_RAREST_SIGN)


def written(example: Example) -> str:
    if isinstance(example.text, str):
        return example.text
    if not (spaces := example.fields.get("space_after")):
        return _TOKENISED.sub("", " ".join(example.text)).replace("``", '"').replace("''", '"')
    pairs = zip(example.text, spaces, strict=True)
    return "".join(f"{token}{' ' if space else ''}" for token, space in pairs)
