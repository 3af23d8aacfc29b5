"""A corpus as arrays of states, from which any window of a template can be counted."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pgm_post.engine.smoothing import summed
from pgm_post.engine.tables import unpack

Scope = tuple[tuple[Hashable, int], ...]
Counts = tuple[np.ndarray, np.ndarray]  # rows of states [n, axes], and their weights [n]


@dataclass(frozen=True)
class Text:
    """Sentences end to end, each followed by one boundary step.

    `states[node]` is -1 where the node has no label. `boundary[node]` is its boundary index.
    `masked[node]` is `states[node]` with rare words replaced by their unknown-word classes.
    `offset` is each step's distance from the start of its sentence, and `written` its token.
    `expected` holds further counts, from sentences without labels.
    """

    states: Mapping[Hashable, np.ndarray]
    masked: Mapping[Hashable, np.ndarray]
    boundary: Mapping[Hashable, int]
    offset: np.ndarray
    weight: np.ndarray
    written: np.ndarray
    expected: Mapping[Scope, Counts] = field(default_factory=dict)

    def count(self, scope: Scope) -> Counts:
        """Every labelled window. One that holds a rare word counts again with its class."""
        rows = self.windows(scope, self.states)
        masked = self.windows(scope, {**self.states, **self.masked})
        again = (masked != rows).any(axis=1)
        more, shares = self.expected.get(scope, no_counts(len(scope)))
        rows = np.concatenate([rows, masked[again], more])
        weights = np.concatenate([self.weight, self.weight[again], shares])
        labelled = (rows >= 0).all(axis=1)
        return rows[labelled], weights[labelled]

    def spelled(self, scope: Scope, names: Sequence[str]) -> tuple[Counts, np.ndarray]:
        """The windows that end on a token, and that token as written, or else by its `names`."""
        more, shares = self.expected.get(scope, no_counts(len(scope)))
        rows = np.concatenate([self.windows(scope, self.states), more])
        written = np.concatenate([self.written, np.array([*names, ""], object)[more[:, 0]]])
        kept = (rows >= 0).all(axis=1) & (written != "")
        return (rows[kept], np.concatenate([self.weight, shares])[kept]), written[kept]

    def windows(self, scope: Scope, states: Mapping[Hashable, np.ndarray]) -> np.ndarray:
        columns = [
            np.where(self.offset >= lag, np.roll(states[node], lag), self.boundary[node])
            for node, lag in scope
        ]
        return np.stack(columns, axis=1)

    def shape(self, scope: Scope) -> tuple[int, ...]:
        return tuple(self.boundary[node] + 1 for node, _ in scope)

    def take(self, steps: np.ndarray) -> Self:
        """The sentences whose steps are marked."""
        return replace(
            self,
            states={node: states[steps] for node, states in self.states.items()},
            masked={node: states[steps] for node, states in self.masked.items()},
            offset=self.offset[steps],
            weight=self.weight[steps],
            written=self.written[steps],
        )


def no_counts(axes: int) -> Counts:
    return np.zeros((0, axes), np.int64), np.zeros(0)


def distinct(counts: Counts, shape: Sequence[int]) -> Counts:
    keys, weights = summed(counts, shape)
    return np.stack(unpack(keys, shape), axis=1), weights
