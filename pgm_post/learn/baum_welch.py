"""Baum-Welch: learn from sentences whose hidden states are not given."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from pgm_post.engine.tables import Factor
from pgm_post.learn import em
from pgm_post.learn.counts import Text
from pgm_post.learn.expectation import expected_counts
from pgm_post.model_parts import Parts

# Among words, more rounds raise the likelihood but pull the tags away from what their labels mean.
_ROUNDS_WITH_TAGS = 2
_FEWEST_ROUNDS, _MOST_ROUNDS, _ARCS = 40, 200, 3e7  # the rounds go by the arcs of each


def baum_welch(
    fit: Callable[[Text], list[Factor]], parts: Parts, text: Text, hidden: Sequence[Hashable]
) -> tuple[list[Factor], list[float]]:
    """The factors that `fit` adds to those of `parts`, and the log likelihood by round.

    It starts from the labelled sentences. A node with a state that none has starts at random.
    """
    if not hidden or not len(text.offset):
        return fit(text), []
    sentence, total = np.cumsum(text.offset == 0) - 1, text.weight[text.offset == 0].sum()
    lacking = np.any([text.states[node] < 0 for node in hidden], axis=0)
    incomplete = np.isin(sentence, sentence[lacking])
    labelled, unlabelled = text.take(~incomplete), text.take(incomplete)
    # Rules play no part in fitting.
    graph = nx.restricted_view(parts.graph, [rule for rule, _ in parts.structure.rules], []).copy()
    # What the words alone score is the same for all the hidden states.
    constant = _score(parts.learned, text)

    def expect(factors: list[Factor]) -> tuple[Text, float]:
        now = Parts(graph, parts.vocabularies, factors)
        counts, score = expected_counts(now, unlabelled) if lacking.any() else ({}, 0)
        score += constant + _score([*parts.structure.given, *factors], labelled)
        return replace(labelled, expected=counts), float(score / total)

    def step(factors: list[Factor]) -> tuple[list[Factor], float]:
        completed, likelihood = expect(factors)
        return fit(completed), likelihood

    if not lacking.any():
        factors = fit(text)
        return factors, [expect(factors)[1]]
    closed = not parts.vocabulary.open
    seen = {node: len({*text.states[node]} - {-1, parts.sizes[node]}) for node in hidden}
    guessed = [node for node in hidden if seen[node] < (parts.sizes[node] if closed else 1)]
    arcs = len(unlabelled.offset) * math.prod(map(parts.sizes.__getitem__, hidden)) ** 2
    rounds = int(np.clip(_ARCS / arcs, _FEWEST_ROUNDS, _MOST_ROUNDS))
    starts = (
        fit(replace(text, states={**text.states, **{n: _guess(n, text, seed) for n in guessed}}))
        for seed in range(em.STARTS if guessed and rounds == _MOST_ROUNDS else 1)
    )
    factors, history = em.climb(step, starts, rounds if guessed or closed else _ROUNDS_WITH_TAGS)
    return factors, [*history, expect(factors)[1]]


def _score(factors: Sequence[Factor], text: Text) -> float:
    total = 0.0
    for factor in factors:
        logs = np.nan_to_num(factor.lookup([*text.windows(factor.scope, text.states).T]), neginf=0)
        # Only a table with a lag scores the end of a sentence.
        total += float(logs @ (text.weight if factor.reach else text.weight * (text.written != "")))
    return total


def _guess(node: Hashable, text: Text, seed: int) -> np.ndarray:
    """Each token without a label leans to one state, which breaks the states' symmetry."""
    random, size = np.random.default_rng(seed), text.boundary[node]
    tokens, token = np.unique(text.written, return_inverse=True)
    leaning = random.permutation(len(tokens))[token] % size
    states = np.where(
        random.random(len(token)) < 0.5, leaning, random.integers(size, size=len(token))
    )
    known = np.where(text.written == "", size, text.states[node])
    return np.where(known < 0, states, known)
