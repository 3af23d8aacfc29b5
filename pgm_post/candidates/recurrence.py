"""An edge with lag="any": a word makes itself likelier anywhere in its document.

The edge joins every pair of words, so it is not summed over exactly. Each word sends one message,
its probability without the edge, and each arc gains from those of all other places.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pgm_post.candidates.source import Candidates, Host
from pgm_post.lattice import Lattice

NAME = "document words"
_SHARE = 0.1  # of a long document's words that are drawn from the document itself
_DISCOUNT = 0.6  # of the first other sighting, which may be misread too
_RAREST = -30.0  # or a faint sighting would be enough to lift a long, unknown word
_SHORT = 100  # words; a document of this length has half that share


def numbered(texts: Iterable[str]) -> np.ndarray:
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(text, len(numbers)) for text in texts], np.int64)


def recurrence(
    word: np.ndarray, place: np.ndarray, posterior: np.ndarray, alone: np.ndarray
) -> np.ndarray:
    """Each arc's gain in one document. `alone` is the log probability of its word elsewhere."""
    # One printed word may be cut in several ways, so the places beside it are left out too.
    key = word * (place.max() + 3) + place
    order = np.argsort(key)
    sums = np.append(0, np.cumsum(posterior[order]))
    here = np.subtract(*sums[np.searchsorted(key[order], [key + 2, key - 1])])
    others = np.bincount(word, posterior)[word] - here - 1e-9
    others = (others - _DISCOUNT * others.clip(max=1)).clip(1e-300)
    odds = _SHARE / (1 - _SHARE) / (posterior.sum() + _SHORT)
    return np.logaddexp(0, np.log(odds * others) - alone.clip(min=_RAREST))


def recurring(found: Candidates, lattices: Sequence[Lattice], host: Host) -> Candidates:
    """With the edge's share, each lattice being a document. A speller has added it to its own."""
    spelled = np.array([one.unit == "character" and bool(host.separator) for one in lattices], bool)
    rows = np.flatnonzero(~spelled[found.item] & (found.text != ""))
    if not host.recurrence or not len(rows):
        return found
    posterior, vocabulary = host.posterior(found, lattices), host.vocabulary
    alone = np.full(len(found), -np.log(len(vocabulary)))
    if len(vocabulary.log_frequencies):
        alone = vocabulary.log_frequencies[vocabulary.index(found.text)]
    gain, rows = np.zeros(len(found)), rows[np.argsort(found.item[rows], kind="stable")]
    for own in np.split(rows, np.flatnonzero(np.diff(found.item[rows])) + 1):
        words = numbered(map(vocabulary.key, found.text[own]))
        gain[own] = host.recurrence * recurrence(
            words, found.start[own], posterior[own], alone[own]
        )
    shares = {**found.shares, NAME: found.shares.get(NAME, 0) + gain}
    return replace(found, score=found.score + gain, shares=shares)
