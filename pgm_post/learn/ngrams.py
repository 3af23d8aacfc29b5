"""P(state | the states before it), from text, frequency lists and ARPA models together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pgm_post.corpus import Corpus
from pgm_post.engine.smoothing import fit_conditional
from pgm_post.engine.tables import BackoffTable, Table
from pgm_post.graph.vocabulary import ANY_UNKNOWN, Vocabulary
from pgm_post.learn import frequency_lists, unknown
from pgm_post.learn.arpa_states import ArpaStates
from pgm_post.learn.counts import Counts
from pgm_post.learn.mixture import Part, blind_states, filled, merged


@dataclass(frozen=True)
class NGrams:
    """`table` may be of a lower order than was asked for. `unigram` is log P(state)."""

    table: Table
    unigram: np.ndarray


def fit_ngrams(
    counts: Counts,
    lags: Sequence[int],
    vocabulary: Vocabulary,
    corpus: Corpus,
    *,
    characters: bool,
    smoothing: str,
    mix: float,
) -> NGrams:
    """`counts` has a column for each of `lags`, which end with 0.

    The lists and ARPA models together get the share `mix`, and the text the rest.
    """
    rows, weights = counts
    size = len(vocabulary) + 1
    # Lists know only of neighbours.
    order = len(lags) if lags[0] == len(lags) - 1 else 1
    lists = [
        frequency_lists.character_counts(grams, vocabulary, order)
        if characters
        else frequency_lists.word_counts(grams, vocabulary)
        for grams in (_positive(grams) for grams in corpus.frequencies)
        if grams
    ]
    lists = [orders for orders in lists if orders]
    models = [ArpaStates(model.indexed(), vocabulary) for model in corpus.arpa]
    singles = [_unigram(orders, size) for orders in lists] + [model.unigram for model in models]

    kinds = unknown.kinds(vocabulary)
    plain = _reference(counts, vocabulary, kinds, 1, smoothing)
    lowest = _reference(counts, vocabulary, kinds, min(len(lags), 2), smoothing)
    blind = [blind_states(single, kinds, plain) for single in singles]
    if vocabulary.states[-1] == ANY_UNKNOWN:
        blind = [mask & (kinds != 3) for mask in blind]
    if singles:
        # The unigrams of a list of pairs are skewed, so they count only if there are no others.
        votes = [1 if 1 in orders else 1e-6 for orders in lists] + [1] * len(models)
        each = [filled(single, b, plain) for single, b in zip(singles, blind, strict=True)]
        theirs = np.average(each, axis=0, weights=votes)
        share = min(mix if len(rows) else 1, 1 - 1e-6)
        plain, lowest = ((1 - share) * ours + share * theirs for ours in (plain, lowest))
    base = frequency_lists.unigram_table(lowest)

    tables: list[Table] = []
    for orders in lists:
        table: Table = base
        for length in range(2, min(order, max(orders)) + 1):
            longer = next(orders[n] for n in orders if n >= length)
            table = frequency_lists.list_table((longer[0][:, -length:], longer[1]), table)
        tables.append(table)
    tables += [model.table(order, lowest) for model in models]

    longer_tables = [(t, b) for t, b in zip(tables, blind, strict=True) if len(t.shape) > 1]
    parts = [Part(t, mix / len(longer_tables) + 1e-9, b) for t, b in longer_tables]
    if len(rows):
        own = fit_conditional(rows, weights, (size,) * len(lags), smoothing, base)
        parts.insert(0, Part(own, 1 - mix + 1e-9, np.zeros(size, bool)))
    return NGrams(merged(parts, base) if parts else base, np.log(plain))


def _positive(grams: frequency_lists.Frequencies) -> frequency_lists.Frequencies:
    return {gram: count for gram, count in grams.items() if count > 0}


def _unigram(orders: dict[int, Counts], size: int) -> np.ndarray:
    rows, weights = orders[min(orders)]
    return np.bincount(rows.ravel(), np.repeat(weights, rows.shape[1]), size)


def _reference(
    counts: Counts, vocabulary: Vocabulary, kinds: np.ndarray, order: int, smoothing: str
) -> np.ndarray:
    """The lowest order of the text's own model of this order, with room for every class."""
    rows, weights = counts
    default = unknown.default_probabilities(vocabulary)
    default = filled(np.ones(len(kinds)), kinds >= 3, default * min(1, 0.5 / default.sum()))
    if not len(rows):
        return default
    table = fit_conditional(rows[:, -order:], weights, (len(kinds),) * order, smoothing)
    if isinstance(table, BackoffTable):
        table = table.lower
    trust = 1 - min(0.1, 100 / len(rows)) if vocabulary.open else 1
    return trust * np.exp(table.lookup([np.arange(len(kinds))])) + (1 - trust) * default
