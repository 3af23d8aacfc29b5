"""Training text as the words that a segment node will meet."""

import re
from collections.abc import Sequence
from dataclasses import replace

from pgm_post.corpus import Corpus, Example
from pgm_post.learn.frequency_lists import listed_texts

# Thai, Lao, Myanmar, Khmer, kana and Chinese characters
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003ffff]"
)
_DIGIT_OR_LATIN = re.compile("([0-9A-Za-z０-９Ａ-Ｚａ-ｚ])")
_LONGEST_MEAN_WORD = 4
_LONGEST_WORD = 12


def segmented(corpus: Corpus) -> Corpus:
    """`corpus` with each example in a script without spaces cut into words.

    Plain text is cut at the longest word known from the lists and the segmented examples. Digits
    and Latin letters stand alone, because that is how they come out of a lattice.
    """
    lexicon: set[str] = set()
    if any(map(_is_plain, corpus.examples)):
        lexicon.update(listed_texts(corpus, characters=False))
        for example in corpus.examples:
            if not _is_plain(example):
                lexicon.update(_pieces(example))
    return replace(corpus, examples=[_cut(example, lexicon) for example in corpus.examples])


def _pieces(example: Example) -> Sequence[str]:
    return example.text.split() if isinstance(example.text, str) else example.text


def _is_plain(example: Example) -> bool:
    text = example.text
    if not isinstance(text, str) or not _UNSPACED.search(text):
        return False
    pieces = text.split()
    return sum(map(len, pieces)) > _LONGEST_MEAN_WORD * len(pieces)


def _cut(example: Example, lexicon: set[str]) -> Example:
    pieces = _pieces(example)
    text = "".join(pieces)
    plain = _is_plain(example)
    if not plain and not (_UNSPACED.search(text) and _DIGIT_OR_LATIN.search(text)):
        return example
    words: list[str] = []
    origins: list[int] = []
    for origin, piece in enumerate(pieces):
        for run in filter(None, _DIGIT_OR_LATIN.split(piece)):
            found = _longest_matches(run, lexicon) if plain else [run]
            words += found
            origins += [origin] * len(found)
    fields = {
        name: value
        if isinstance(value, str) or len(value) != len(pieces)
        else [value[origin] for origin in origins]
        for name, value in example.fields.items()
    }
    return replace(example, text=words, fields=fields)


def _longest_matches(text: str, lexicon: set[str]) -> list[str]:
    """From the end backwards, which errs less often in Chinese than from the start."""
    words = []
    end = len(text)
    while end:
        starts = range(max(end - _LONGEST_WORD, 0), end - 1)
        start = next((start for start in starts if text[start:end] in lexicon), end - 1)
        words.append(text[start:end])
        end = start
    return words[::-1]
