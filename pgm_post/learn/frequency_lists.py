"""N-gram tables from frequency lists."""

import math
from collections import Counter
from collections.abc import Mapping
from itertools import chain

import numpy as np

from pgm_post.corpus import Corpus
from pgm_post.engine.smoothing import by_context, summed
from pgm_post.engine.tables import BackoffTable, DenseTable, SparseTable, Table, pack, unpack
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.learn.counts import Counts

BOUNDARY = ("<s>", "</s>", "<S>", "</S>")
UNKNOWN = ("<unk>", "<UNK>")
_WORD_END = -2

Frequencies = Mapping[tuple[str, ...], float]


def listed_texts(corpus: Corpus, characters: bool) -> Counter[str]:
    """How many entries of the lists and ARPA models each word is in, or each character."""
    words = Counter(chain.from_iterable(chain.from_iterable(corpus.frequencies)))
    for model in (model.indexed() for model in corpus.arpa):
        uses = sum(
            np.bincount(grams.rows.ravel(), None, len(model.words)) for grams in model.orders
        )
        words.update(dict(zip(model.words, np.asarray(uses).tolist(), strict=True)))
    for marker in (*BOUNDARY, *UNKNOWN):
        del words[marker]
    if not characters:
        return +words
    letters: Counter[str] = Counter()
    for word, count in words.items():
        for letter in word:
            letters[letter] += count
    return +letters


def word_counts(grams: Frequencies, vocabulary: Vocabulary) -> dict[int, Counts]:
    """The entries of each length, as rows of states. Those with an unknown word are left out."""
    texts = {word for gram in grams for word in gram}
    number = {text: vocabulary.numbers.get(vocabulary.key(text), -1) for text in texts}
    number |= dict.fromkeys(BOUNDARY, len(vocabulary))
    counts = {}
    for order in sorted(set(map(len, grams))):
        chosen = [gram for gram in grams if len(gram) == order]
        rows = np.array([number[word] for gram in chosen for word in gram]).reshape(-1, order)
        values = np.array([grams[gram] for gram in chosen], np.float64)
        known = (rows >= 0).all(axis=1)
        if known.any():
            counts[order] = rows[known], values[known]
    return counts


def character_counts(grams: Frequencies, vocabulary: Vocabulary, order: int) -> dict[int, Counts]:
    """The runs of up to `order` characters inside the entries, and of those before their ends."""
    entries = ["".join(gram) for gram in grams]
    lengths = np.array([len(entry) + 1 for entry in entries])
    ends = np.cumsum(lengths) - 1
    states = vocabulary.index("".join(entry + " " for entry in entries))
    states[ends] = _WORD_END
    offset = np.arange(len(states)) - np.repeat(ends + 1 - lengths, lengths)
    weights = np.repeat(np.fromiter(grams.values(), np.float64), lengths)

    # A longer model backs off at the end of a word, so mostly to the first character of another.
    single = weights * np.where((offset == 0) | (order == 1), 1, 0.1)
    counts = {1: (states[states >= 0, None], single[states >= 0])}
    for length in range(2, order + 1):
        rows = np.stack([np.roll(states, lag) for lag in reversed(range(length))], axis=1)
        inside = (offset >= length - 1) & (rows != -1).all(axis=1)
        if inside.any():
            counts[length] = rows[inside], weights[inside]
    return counts


def list_table(counts: Counts, lower: Table) -> Table:
    """Witten-Bell, in units of the least count: lists are cut off far above a count of one."""
    rows, weights = counts
    shape = (lower.shape[0], *lower.shape)
    contexts, context = np.unique(pack(list(rows[:, :-1].T), shape[:-1]), return_inverse=True)
    inside = rows[:, -1] != _WORD_END
    keys, kept = summed((rows[inside], weights[inside]), shape)
    owner = np.searchsorted(contexts, pack(unpack(keys, shape)[:-1], shape[:-1]))
    spare = np.bincount(context, weights * ~inside)
    spare += np.bincount(owner, minlength=len(contexts)) * weights.min()
    totals = spare + np.bincount(owner, kept, len(contexts))
    below = np.exp(lower.lookup(unpack(keys, shape)[1:]).astype(np.float64))
    seen = np.log((kept + spare[owner] * below) / totals[owner])
    return backoff_table(keys, seen, contexts, np.log(spare / totals), lower)


def backoff_table(
    keys: np.ndarray, seen: np.ndarray, contexts: np.ndarray, backoffs: np.ndarray, lower: Table
) -> BackoffTable:
    """One order above `lower`, from log values at the keys of its cells and its contexts."""
    shape = (lower.shape[0], *lower.shape)
    return BackoffTable(
        SparseTable(shape, keys, seen.astype(np.float32), math.nan),
        by_context(shape[:-1], contexts, backoffs.astype(np.float32)),
        lower,
    )


def unigram_table(probabilities: np.ndarray) -> DenseTable:
    return DenseTable(np.log(probabilities).astype(np.float32))
