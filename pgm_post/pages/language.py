"""Telling which lines are not in a model's language."""

import numpy as np

from pgm_post.candidates.spelling.lexicon import WORD, Lexicon
from pgm_post.formats.pages.page import Page
from pgm_post.graph.vocabulary import folded

_STRANGE = 0.45
_NEIGHBOURS = 2
_LEEWAY = 2  # words, so that a short line is not judged by a few


def foreign_lines(page: Page, lexicon: Lexicon, unknown: float) -> np.ndarray:
    """Whether most words of each line's surroundings are strange, names and numbers aside.

    `unknown` is the share of words that the lexicon lacks in its own language.
    """
    counts = np.zeros((len(page.lines), 2))
    for row, line in enumerate(page.lines):
        # The halves of a broken word are strange in any language.
        first = int(row > 0 and page.lines[row - 1].text.endswith("-"))
        whole = " ".join(word.text for word in line.words[first:] if not word.text.endswith("-"))
        words = [word for word in WORD.findall(whole) if len(word) > 2 and not word[0].isupper()]
        strange = [lexicon.is_strange(folded(word)) for word in words]
        counts[row] = sum(strange), len(strange)
    totals = np.vstack([[0, 0], counts.cumsum(0)])
    rows = np.arange(len(counts))
    near = (
        totals[np.minimum(rows + _NEIGHBOURS + 1, len(rows))]
        - totals[np.maximum(rows - _NEIGHBOURS, 0)]
    )
    limit = _STRANGE + (1 - _STRANGE) * unknown
    strange, words = np.vstack([near, totals[-1]]).T
    foreign = strange > limit * words + _LEEWAY
    return foreign[:-1] | foreign[-1]
