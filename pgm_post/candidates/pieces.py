"""Cut the labels that hold several states into chains of arcs."""

from itertools import repeat

import numpy as np

from pgm_post.candidates.source import Candidates
from pgm_post.graph.vocabulary import Vocabulary


def into_states(
    found: Candidates, vocabulary: Vocabulary, separator: str
) -> tuple[Candidates, np.ndarray]:
    """With one state, or nothing, in each row. Also returns the row that each came from."""
    if separator:
        odd = np.fromiter(map(str.__contains__, found.text, repeat(separator)), bool, len(found))
    else:
        odd = np.fromiter(map(len, found.text), np.int64, len(found)) > 1
    rows = np.flatnonzero(odd & (found.state < 0)).tolist()
    pieces = {text: vocabulary.pieces(text, separator) or [""] for text in set(found.text[rows])}
    return found.cut(
        {row: pieces[text] for row in rows if pieces[text := found.text[row]] != [text]}
    )
