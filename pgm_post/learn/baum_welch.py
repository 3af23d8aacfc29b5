"""Baum-Welch: learn from sentences whose hidden states are not given."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pgm_post.engine.tables import Factor
from pgm_post.learn.counts import Counts, Scope, Text

# The expected counts of each factor's scope in a text, under those factors.
Expectation = Callable[[Sequence[Factor], Text], Mapping[Scope, Counts]]

# More rounds raise the likelihood, but pull the states away from what their labels mean.
_ROUNDS_WITH_LABELS = 2
_ROUNDS_WITHOUT = 40


def baum_welch(
    fit: Callable[[Text], list[Factor]], expect: Expectation, text: Text, hidden: Sequence[Hashable]
) -> list[Factor]:
    """Start from the labelled sentences. A node that none of them labels starts at random."""
    lacking = np.any([text.states[node] < 0 for node in hidden], axis=0)
    if not lacking.any():
        return fit(text)
    sentence = np.cumsum(text.offset == 0) - 1
    incomplete = np.isin(sentence, sentence[lacking])
    guessed = {node: _guess(node, text) for node in hidden if (text.states[node] < 0).all()}
    factors = fit(replace(text, states={**text.states, **guessed}))
    labelled, unlabelled = text.take(~incomplete), text.take(incomplete)
    for _ in range(_ROUNDS_WITHOUT if guessed else _ROUNDS_WITH_LABELS):
        factors = fit(replace(labelled, expected=expect(factors, unlabelled)))
    return factors


def _guess(node: Hashable, text: Text) -> np.ndarray:
    """Each token leans to one state, which breaks the symmetry between the states."""
    random, size = np.random.default_rng(0), text.boundary[node]
    tokens, token = np.unique(text.written, return_inverse=True)
    leaning = random.permutation(len(tokens))[token] % size
    states = np.where(
        random.random(len(token)) < 0.5, leaning, random.integers(size, size=len(token))
    )
    return np.where(text.written == "", size, states)
