"""N-gram tables from frequency lists and ARPA models."""

import math
from collections import Counter
from collections.abc import Mapping
from itertools import chain

import numpy as np

from pgm_post.corpus import Arpa, Corpus
from pgm_post.engine.tables import BackoffTable, DenseTable, SparseTable, Table
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.learn.counts import Counts, no_counts, summed
from pgm_post.learn.smoothing import by_context

_BOUNDARY = ("<s>", "</s>", "<S>", "</S>")
_UNKNOWN = ("<unk>", "<UNK>")
_WORD_END = -2

Frequencies = Mapping[tuple[str, ...], float]


def listed_texts(corpus: Corpus, characters: bool) -> Counter[str]:
    """How many entries of the lists and ARPA models each word is in, or each character."""
    lists = (*corpus.frequencies, *(model.log_probabilities for model in corpus.arpa))
    words = Counter(chain.from_iterable(chain.from_iterable(lists)))
    for marker in (*_BOUNDARY, *_UNKNOWN):
        del words[marker]
    return Counter("".join(words.elements())) if characters else words


def word_counts(grams: Frequencies, vocabulary: Vocabulary) -> dict[int, Counts]:
    """The entries of each length, as rows of states. Those with an unknown word are left out."""
    texts = {word for gram in grams for word in gram}
    number = {text: vocabulary.numbers.get(vocabulary.key(text), -1) for text in texts}
    number |= dict.fromkeys(_BOUNDARY, len(vocabulary))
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
    contexts, context = np.unique(
        np.ravel_multi_index(tuple(rows[:, :-1].T), shape[:-1]), return_inverse=True
    )
    inside = rows[:, -1] != _WORD_END
    keys, kept = summed((rows[inside], weights[inside]), shape)
    owner = np.searchsorted(contexts, keys // shape[-1])
    spare = np.bincount(context, weights * ~inside)
    spare += np.bincount(owner, minlength=len(contexts)) * weights.min()
    totals = spare + np.bincount(owner, kept, len(contexts))
    below = np.exp(lower.lookup(np.unravel_index(keys, shape)[1:]).astype(np.float64))
    seen = np.log((kept + spare[owner] * below) / totals[owner])
    return backoff_table(keys, seen, contexts, np.log(spare / totals), lower)


def arpa_tables(
    model: Arpa, vocabulary: Vocabulary, order: int
) -> tuple[np.ndarray, list[tuple[np.ndarray, ...]]]:
    """The unigram probabilities, and for each higher order the arguments of `backoff_table`."""
    size = len(vocabulary) + 1
    entries = {g: p for g, p in model.log_probabilities.items() if g[-1] not in _BOUNDARY[::2]}
    seen = word_counts(entries, vocabulary)
    backoffs = word_counts(
        {g: b for g, b in model.backoffs.items() if g[-1] not in _BOUNDARY[1::2]}, vocabulary
    )
    rows, values = seen.get(1, no_counts(1))
    unigram = np.bincount(rows[:, 0], np.exp(values), size)
    orders: list[tuple[np.ndarray, ...]] = [
        (
            *_likeliest(seen.get(length, no_counts(length)), size),
            *_likeliest(backoffs.get(length - 1, no_counts(length - 1)), size),
        )
        for length in range(2, min(order, max(seen, default=1)) + 1)
    ]
    return unigram, orders


def backoff_table(
    keys: np.ndarray, seen: np.ndarray, contexts: np.ndarray, backoffs: np.ndarray, lower: Table
) -> BackoffTable:
    """One order above `lower`, from log values at flat indices of its cells and its contexts."""
    shape = (lower.shape[0], *lower.shape)
    return BackoffTable(
        SparseTable(shape, keys, seen.astype(np.float32), math.nan),
        by_context(shape[:-1], contexts, backoffs.astype(np.float32)),
        lower,
    )


def unigram_table(probabilities: np.ndarray) -> DenseTable:
    return DenseTable(np.log(probabilities).astype(np.float32))


def _likeliest(entries: Counts, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Flat indices and values. Of entries that folding made the same, the highest stays."""
    rows, values = entries
    order = np.argsort(-values, kind="stable")
    flat = np.ravel_multi_index(tuple(rows[order].T), (size,) * rows.shape[1])
    keys, first = np.unique(flat, return_index=True)
    return keys, values[order][first]
