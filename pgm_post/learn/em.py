"""Expectation-maximisation, whatever the graph: when to start again, and when to stop."""

from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")

STARTS = 5  # random ones, where some state has no label
_TRIAL_ROUNDS, _ROUNDS = 25, 400
_TOLERANCE = 1e-7  # of the log likelihood, relative


def climb(
    step: Callable[[T], tuple[T, float]], starts: Iterable[T], rounds: int = _ROUNDS
) -> tuple[T, list[float]]:
    """Give each start a trial, and go on with the likeliest. Also returns each round's likelihood.

    `step(tables)` gives better tables, and the log likelihood of those that it was given.
    """

    def run(tables: T, history: list[float], limit: int) -> tuple[T, list[float]]:
        while len(history) < limit and not _settled(history):
            tables, likelihood = step(tables)
            history.append(likelihood)
        return tables, history

    trials = (run(start, [], min(rounds, _TRIAL_ROUNDS)) for start in starts)
    return run(*max(trials, key=lambda trial: trial[1][-1]), rounds)


def _settled(history: list[float]) -> bool:
    return len(history) > 2 and not abs(history[-1] - history[-2]) > _TOLERANCE * abs(history[-1])
