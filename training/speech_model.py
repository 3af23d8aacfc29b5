"""pocketsphinx's trigram model, pruned to fit in a bundled model."""

from collections.abc import Iterator, Sequence

import numpy as np

from pgm_post.corpus import Arpa
from pgm_post.engine.tables import Table
from pgm_post.learn.frequency_lists import unigram_table
from pgm_post.learn.mixture import renormalised
from training.sphinx_file import read_trigrams


def pruned_trigrams(least: Sequence[float]) -> Arpa:
    """Keep the bigrams and trigrams whose loss would cost more than `least` nats a word."""
    names, (single, *longer) = read_trigrams()
    words = np.array(names, object)
    unigram = np.exp(single.log_probabilities)
    history = np.where(words == "<s>", unigram[names.index("</s>")], unigram)
    table: Table = unigram_table(np.maximum(unigram, 1e-30))
    model = Arpa(dict(_entries(words[single.words], single.log_probabilities)), {})
    for grams, floor in zip(longer, least, strict=True):
        cells = tuple(grams.words.T)
        keys = np.ravel_multi_index(cells, (len(words),) * len(cells))
        seen = np.exp(grams.log_probabilities)
        share = history[cells[0]] * seen * (np.exp(table.lookup(cells[:2])) if cells[2:] else 1)
        backed_off = renormalised(keys, seen, table).backoff.lookup(cells[:-1])
        backed_off = backed_off + table.lookup(cells[1:])
        kept = share * np.abs(grams.log_probabilities - backed_off) > floor
        table = pruned = renormalised(keys[kept], seen[kept], table)
        model.log_probabilities.update(_entries(words[grams.words[kept]], np.log(seen[kept])))
        contexts = np.unique(grams.words[kept, :-1], axis=0)
        model.backoffs.update(_entries(words[contexts], pruned.backoff.lookup(tuple(contexts.T))))
    return model


def _entries(grams: np.ndarray, values: np.ndarray) -> Iterator[tuple[tuple[str, ...], float]]:
    return zip(map(tuple, grams.tolist()), values.tolist(), strict=True)
