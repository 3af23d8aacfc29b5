"""pocketsphinx's trigram model, pruned to fit in a bundled model."""

from collections.abc import Iterator, Sequence

import numpy as np

from pgm_post.corpus import Arpa
from pgm_post.engine.tables import Table
from pgm_post.learn.frequency_lists import unigram_table
from pgm_post.learn.mixture import renormalised
from training.models.sphinx_file import read_trigrams


def pruned_trigrams(least: Sequence[float]) -> Arpa:
    names, (single, *longer) = read_trigrams()
    unigram = np.exp(single.log_probabilities)
    shares = np.where(np.array(names) == "<s>", unigram[names.index("</s>")], unigram)
    return pruned(names, unigram, shares, [(g.words, g.log_probabilities) for g in longer], least)


def pruned(
    names: Sequence[str],
    unigram: np.ndarray,
    shares: np.ndarray,
    longer: Sequence[tuple[np.ndarray, np.ndarray]],
    least: Sequence[float],
) -> Arpa:
    """Keep the bigrams and trigrams whose loss would cost more than `least` nats a word.

    `shares` is how often each word stands in text; `longer` has n-grams and log probabilities.
    """
    words, unigram = np.array(names, object), np.maximum(unigram, 1e-30)
    table: Table = unigram_table(unigram)
    model = Arpa(dict(_entries(words[:, None], np.log(unigram))), {})
    for (grams, logs), floor in zip(longer, least, strict=True):
        cells = tuple(grams.T)
        keys = np.ravel_multi_index(cells, (len(words),) * len(cells))
        seen = np.exp(logs)
        share = shares[cells[0]] * seen * (np.exp(table.lookup(cells[:2])) if cells[2:] else 1)
        backed_off = renormalised(keys, seen, table).backoff.lookup(cells[:-1])
        kept = share * np.abs(logs - backed_off - table.lookup(cells[1:])) > floor
        table = level = renormalised(keys[kept], seen[kept], table)
        model.log_probabilities.update(_entries(words[grams[kept]], logs[kept]))
        contexts = np.unique(grams[kept, :-1], axis=0)
        model.backoffs.update(_entries(words[contexts], level.backoff.lookup(tuple(contexts.T))))
    return model


def _entries(grams: np.ndarray, values: np.ndarray) -> Iterator[tuple[tuple[str, ...], float]]:
    return zip(map(tuple, grams.tolist()), values.tolist(), strict=True)
