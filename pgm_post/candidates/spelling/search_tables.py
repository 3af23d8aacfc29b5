"""What the spelling search reads and writes, in forms that a kernel can take."""

from typing import Any, NamedTuple

import numba
import numpy as np

# Added to a code point that an option writes: it is no part of the word around it, as the hyphen
# at a line's end, or it is a mark that belongs to the word, as in "don't"; or it ends a line
# after which the next starts like a sentence, as in verse.
SILENT, INSIDE, AFRESH = 1 << 21, 1 << 22, 1 << 23
Step = Any  # a record of `STEP`, whose fields numba gives as attributes
# Like `inlined`, but with no way in from Python: that would triple the time to compile.
_PART: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
part = numba.njit(forceinline=True, error_model="numpy", **_PART)


class Options(NamedTuple):
    """Row r reads `length[r]` positions as the characters `writes[r]`, at the log odds `score[r]`.

    `lists[position]` has five (first, last) runs of rows, each best first: the characters missing
    before it; its own options; and the confusions for one, two and three characters from there on.
    `shift` is added to the confusions at each position. `bit` is a row's first letter as in
    `Words.mask`, 1 for a mark that ends a word, or else -1.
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
    recurring: float = 0.0  # unless the document's own has it with a higher log frequency
    invented: float = 3.5  # against such a word
    burst: float = 1.5  # for an edit that touches the last one: damage comes in patches
    leaders: int = 5  # the beginnings that may make a `dear` edit, and not just a `cheap` one
    dear: float = 20.0
    cheap: float = 7.0
    strange: float = -15.0  # a stretch with a word this rare gets the wider search
    doubted: float = (
        1.5  # as does one where the recogniser's scores raise the odds of error so much
    )
    further: float = 5.0  # the guess at what one more edit will cost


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
    ahead: np.ndarray


class Found(NamedTuple):
    """The arcs; their texts and main words, each ended by NUL; and (arc, row) of each edit."""

    arcs: np.ndarray
    texts: np.ndarray
    words: np.ndarray
    edits: np.ndarray
    filled: np.ndarray


# One character of a spelling. `case` is 0 between words. `word` is the log probability of the word
# that this character ends, if any, and `entry` that word's number.
STEP = np.dtype(
    [(name, "i4") for name in ("parent", "at", "code", "row", "edits", "case", "entry", "letters")]
    + [(name, "i4") for name in ("node", "local", "history", "outline", "broken")]
    + [(name, "f4") for name in ("channel", "language", "hope", "spelled", "cost", "word", "merit")]
    + [("hash", "i8")],
    align=True,
)
# A stretch as read: the outline before it, its first sign and word, and its best score.
READ = np.dtype(
    [("outline", "i8"), ("opening", "i8"), ("entry", "i8"), ("best", "f8"), ("strange", "?")],
    align=True,
)
# From a position on, as read: its `letter` in the lexicon's spelling, the guess at an `edit` in the
# rest of its word, the guess at those letters if they are no word, and the best word if one starts.
AHEAD = np.dtype([("letter", "i4"), ("edit", "f4"), ("spelled", "f4"), ("word", "f4")])
ARC = np.dtype(
    [(name, "i8") for name in ("start", "end", "hash", "stretch")]
    + [(name, "f8") for name in ("channel", "language", "hope", "word")]
    + [("own", "?"), ("edited", "?")],
    align=True,
)
