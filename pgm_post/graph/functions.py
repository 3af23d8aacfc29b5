"""A user's function as a factor. It takes states, and gives a log score, or True for allowed."""

import inspect
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pgm_post.errors import Error

MOST_TABULATED = 1 << 20


@dataclass(frozen=True)
class Written:
    """Stands in a scope for a node whose text is needed, as it has no closed set of states."""

    node: Hashable

    def __str__(self) -> str:
        return str(self.node)


def node_of(variable: Hashable) -> Hashable:
    return variable.node if isinstance(variable, Written) else variable


@dataclass(frozen=True, eq=False)
class Function:
    """A table whose cells are worked out as they are read. Past its states, an axis scores 0.

    `states` has what the function is given for each axis, or None until `over` says.
    """

    place: str
    name: str | None
    call: Callable[..., Any]
    nodes: Sequence[Hashable]
    states: Sequence[Sequence[Any] | None]
    shape = ()
    parameters = 0

    @property
    def is_small(self) -> bool:
        sizes = (math.inf if own is None else len(own) for own in self.states)
        return math.prod(sizes) <= MOST_TABULATED

    def tabulated(self) -> np.ndarray:
        axes = [own or () for own in self.states]
        scores = np.fromiter(map(self._score, itertools.product(*axes)), float)
        return scores.reshape(list(map(len, axes)))

    def over(self, texts: Sequence[str]) -> "Function":
        states = [texts if own is None else own for own in self.states]
        return Function(self.place, self.name, self.call, self.nodes, states)

    def lookup(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        grid, axes = np.stack(np.broadcast_arrays(*cells), -1), [own or () for own in self.states]
        rows, which = np.unique(grid.reshape(-1, len(cells)), axis=0, return_inverse=True)
        inside, scores = ((rows >= 0) & (rows < list(map(len, axes)))).all(1), np.zeros(len(rows))
        for at, row in zip(np.flatnonzero(inside), rows[inside].tolist(), strict=True):
            scores[at] = self._score([own[n] for own, n in zip(axes, row, strict=True)])
        return scores[which.ravel()].reshape(grid.shape[:-1])

    def _score(self, states: Sequence[Any]) -> float:
        try:
            score = self.call(*states)
        except Exception as error:
            cause = " ".join(f"raised {type(error).__name__}: {error}".split())
            raise Error(self._message(states, cause)) from error
        score = score.item() if hasattr(score, "item") else score
        if isinstance(score, bool):
            return 0.0 if score else -math.inf
        if not isinstance(score, Real) or not score < math.inf:
            raise Error(
                self._message(states, f"gave {score!r:.40}, not a log score, True or False")
            )
        return float(score)

    def _message(self, states: Sequence[Any], cause: str) -> str:
        values = ", ".join(f"{n}={s!r:.40}" for n, s in zip(self.nodes, states, strict=True))
        return f"{self.place}: with {values}, its function {cause}"


def takes_two(call: Callable[..., Any]) -> bool:
    try:
        inspect.signature(call).bind(0, 0)
    except (TypeError, ValueError):
        return False
    return True


def symmetric(call: Callable[..., Any]) -> Callable[..., Any]:
    """For an undirected edge, which forgets which of its ends came first."""

    def checked(first: Any, second: Any) -> Any:
        if (score := call(first, second)) != call(second, first):
            raise ValueError("it depends on the order of an undirected edge's ends; give `axes`")
        return score

    return checked
