"""A word list: only its strings are allowed."""

from bisect import bisect_left
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pgm_post.engine.automaton import Automaton, Layer, minimise
from pgm_post.errors import Error
from pgm_post.graph.rules._acceptor import Acceptor


def build(value: Any) -> Acceptor:
    is_list = isinstance(value, Collection) and not isinstance(value, str)
    if not (is_list and all(isinstance(word, str) for word in value)):
        raise Error("words must be a list of strings")
    if len(value) == 0:
        raise Error("words is empty, so no reading could fit")
    return Words(value)


class Words(Acceptor):
    """A state is a prefix, as (the first word in order that has it, its length)."""

    starts = ((0, 0),)

    def __init__(self, words: Collection[str]) -> None:
        self._words, self.summary = words, f"{len(words):,} words"

    @cached_property
    def _sorted(self) -> list[str]:
        return sorted(self._words)

    def step(self, state: tuple[int, int], character: str) -> tuple[int, int] | None:
        (first, length), words = state, self._sorted
        prefix = words[first][:length] + character
        first = bisect_left(words, prefix, first)
        found = first < len(words) and words[first].startswith(prefix)
        return (first, length + 1) if found else None

    def accepts(self, state: tuple[int, int]) -> bool:
        return len(self._sorted[state[0]]) == state[1]

    def automaton(self, alphabets: Sequence[Sequence[str]]) -> Automaton:
        """All words at once, sharing endings. Each is a row: its rest, and its node in a trie."""
        widths = [sorted({len(state) for state in states}) for states in alphabets]
        shortest, longest = sum(w[0] for w in widths), sum(w[-1] for w in widths)
        rests = [word for word in self._words if shortest <= len(word) <= longest]
        node = np.zeros(len(rests), np.int64)
        layers = []
        for states, sizes in zip(alphabets, widths, strict=True):
            row, symbol, rests = _read_one_state(rests, states, sizes)
            arcs, node = np.unique(node[row] * len(states) + symbol, return_inverse=True)
            layers.append(Layer(arcs // len(states), arcs % len(states), np.arange(len(arcs))))
        accepting = np.zeros(node.max(initial=0) + 1, bool)
        accepting[node[np.array([not rest for rest in rests], bool)]] = True
        return minimise(layers, accepting)


def _read_one_state(
    texts: list[str], states: Sequence[str], widths: list[int]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Every way in which a text starts with a state: the text's row, the state, and the rest."""
    rows, symbols, rests = [], [], []
    for width in widths:
        index = {state: symbol for symbol, state in enumerate(states) if len(state) == width}
        symbol = np.array([index.get(text[:width], -1) for text in texts], np.int64)
        row = np.flatnonzero(symbol >= 0)
        rows.append(row)
        symbols.append(symbol[row])
        rests += [texts[i][width:] for i in row.tolist()]
    return np.concatenate(rows), np.concatenate(symbols), rests
