"""What text looks like, character by character: spelling, case, punctuation and numbers."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pgm_post.candidates.spelling.characters import CharacterModel
from pgm_post.candidates.spelling.lexicon import WORD, Lexicon
from pgm_post.corpus import Corpus, Example
from pgm_post.graph.vocabulary import folded
from pgm_post.stored import stored

_MOST_TEXT = 3_000_000  # characters; more would only make the model file larger
_RUNS = re.compile(r"(a)a+|(AA)A+|(0000)0+")
_SENTENCE_END = re.compile(r"[.!?:]\W*$")
_TOKENISED = re.compile(r" (?=(?:[.,;:?!)%]+|''|n't|'[a-z]{1,2})(?: |$))|(?<=[($]) |(?<=``) ")
_SMALL, _CAPITAL, _CAPITALS, _MIXED = range(4)
_CASES = np.array([0.55, 0.4, 0.045, 0.005])


@stored("language")
@dataclass(frozen=True, eq=False)
class Language:
    """`text` models running text, `forms` its outline ("Aa, 00 a."), `spelling` unknown words.

    `cases` counts how each of `cased` is written inside a sentence. `unknown` is the share of a
    new text's words that the vocabulary will lack. `letters` are the language's beyond ASCII.
    """

    text: CharacterModel
    forms: CharacterModel
    spelling: CharacterModel
    cased: tuple[str, ...]
    cases: np.ndarray
    unknown: float
    letters: str

    @classmethod
    def fit(cls, corpus: Corpus, lexicon: Lexicon) -> Self:
        words = list(filter(WORD.fullmatch, lexicon.frequencies))
        texts = [" ".join(_written(example).split()) for example in corpus.examples]
        texts = texts[:: 1 + sum(map(len, texts)) // _MOST_TEXT]
        seen = Counter(folded(word) for text in texts for word in WORD.findall(text))
        # Good and Turing: new words are as frequent as those seen once. Lists cover most of them.
        once = sum(count == 1 for count in seen.values()) / max(seen.total(), 1)
        unknown = min(max(once * math.sqrt(len(seen) / max(len(words), 1)), 0.01), 0.6)
        cases = Counter(
            (folded(match[0]), case_of(match[0]))
            for text in texts
            for match in WORD.finditer(text)
            if not starts_sentence(text, match.start())
        )
        cased = {word: row for row, word in enumerate(sorted({word for word, _ in cases}))}
        counts = np.zeros((len(cased), len(_CASES)), np.uint16)
        for (word, case), count in cases.items():
            counts[cased[word], case] = min(count, 65535)
        texts = texts or words
        return cls(
            CharacterModel.fit(texts, 4),
            CharacterModel.fit(list(map(outline, texts)), 6),
            CharacterModel.fit(words, 4),
            tuple(cased),
            counts,
            unknown,
            _own_letters(texts),
        )

    def case_score(self, word: str, initial: bool) -> float:
        """log P(the word's case | the word, whether a sentence starts with it)."""
        chances = self._case_chances.get(folded(word), self._case_chances[""])
        case = case_of(word)
        if initial and case in (_SMALL, _CAPITAL):
            return math.log((chances[_SMALL] + chances[_CAPITAL]) * (0.9 if case else 0.1))
        return math.log(chances[case])

    def word_scores(self, words: Sequence[str], lexicon: Lexicon) -> np.ndarray:
        """log P(word) of folded words, known or not."""
        spelled = self.spelling.score([f"{word} " for word in words]) + math.log(self.unknown)
        return np.logaddexp(spelled, [lexicon.frequency(word) for word in words])

    @cached_property
    def _case_chances(self) -> dict[str, list[float]]:
        counts = np.vstack([self.cases, np.zeros(len(_CASES))]) + 0.5 * _CASES
        chances = counts / counts.sum(1, keepdims=True)
        return dict(zip([*self.cased, ""], chances.tolist(), strict=True))


class _Outlines(dict[int, str]):
    def __missing__(self, code: int) -> str:
        sign = chr(code)
        self[code] = (
            "A" if sign.isupper() else "a" if sign.isalpha() else "0" if sign.isdigit() else sign
        )
        return self[code]


_OUTLINES = _Outlines()


def outline(text: str) -> str:
    """ "McKay paid $12,000." gives "AaAa a $00,000."."""
    return _RUNS.sub(lambda run: run[run.lastindex or 0], text.translate(_OUTLINES))


def case_of(word: str) -> int:
    if word == word.lower():
        return _SMALL
    if word[1:] == word[1:].lower():
        return _CAPITAL
    return _CAPITALS if word.isupper() else _MIXED


def starts_sentence(text: str, at: int) -> bool:
    before = text[max(at - 4, 0) : at]
    return not before.strip(" \n\"'(“‘") or bool(_SENTENCE_END.search(before))


def _own_letters(texts: Sequence[str]) -> str:
    """In both cases, and without those of the odd foreign name."""
    counts = Counter(filter(str.isalpha, folded("".join(texts))))
    common = "".join(letter for letter, n in counts.most_common(80) if n > 2e-4 * counts.total())
    return "".join(sorted(letter for letter in {*common, *common.upper()} if not letter.isascii()))


def _written(example: Example) -> str:
    if isinstance(example.text, str):
        return example.text
    if not (spaces := example.fields.get("space_after")):
        return _TOKENISED.sub("", " ".join(example.text)).replace("``", '"').replace("''", '"')
    pairs = zip(example.text, spaces, strict=True)
    return "".join(f"{token}{' ' if space else ''}" for token, space in pairs)
