"""Word trigrams of the public-domain books, pruned to fit in a bundled model."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np

from pgm_post.corpus import Arpa
from pgm_post.engine.smoothing import fit_conditional
from pgm_post.graph.vocabulary import folded
from pgm_post.learn.tokens import words
from training.models.speech_model import pruned


def book_trigrams(paragraphs: Sequence[str], listed: set[str], least: Sequence[float]) -> Arpa:
    """Marks are passed over, as on a page. A word seen once counts only if it is `listed`."""
    tokens = list(
        chain.from_iterable(
            ["<s>", *(word for word in words(folded(text)) if word[0].isalnum()), "</s>"]
            for text in paragraphs
        )
    )
    counts = Counter(tokens)
    names = ["<unk>", *(word for word, n in counts.most_common() if n > 1 or word in listed)]
    number = {name: n for n, name in enumerate(names)}
    states = np.array([number.get(token, 0) for token in tokens])
    rows = np.lib.stride_tricks.sliding_window_view(states, 3)
    table = fit_conditional(rows, np.ones(len(rows)), (len(names),) * 3, "kneser-ney")
    longer = []
    for level in (table.lower, table):
        grams = np.stack(np.unravel_index(level.seen.keys, level.shape), 1)
        kept = (grams > 0).all(1) & (grams[:, :-1] != number["</s>"]).all(1)
        longer.append((grams[kept], level.seen.values[kept].astype(float)))
    shares = np.bincount(states) / len(states)
    return pruned(names, np.exp(table.lower.lower.values.astype(float)), shares, longer, least)
