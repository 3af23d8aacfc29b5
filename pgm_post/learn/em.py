"""Expectation-maximisation, whatever the graph: when to start again, and when to stop."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

T = TypeVar("T")

STARTS = 5  # random ones, where some state has no label
_TRIAL_ROUNDS, _ROUNDS = 25, 400
_TOLERANCE = 1e-7  # of the log likelihood, relative
_FINAL, _BY_ROUND = "log likelihood", "log likelihood by round"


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


def report(history: Sequence[float]) -> dict[str, Any]:
    """For a model's card, in nats an example. `history` ends with the model as it is kept."""
    card: dict[str, Any] = {_FINAL: history[-1]} if history else {}
    return card | ({_BY_ROUND: list(history[:-1])} if history[1:] else {})


def worded(card: Mapping[str, Any]) -> dict[str, Any]:
    """A card with its likelihoods as one line."""
    facts = dict(card)
    if isinstance(facts.get(_FINAL), float):
        facts[_FINAL] = f"{facts[_FINAL]:.4f} nats an example"
        if rounds := facts.pop(_BY_ROUND, None):
            facts[_FINAL] += f", from {rounds[0]:.4f} in {len(rounds)} rounds"
    return facts


def _settled(history: list[float]) -> bool:
    return len(history) > 2 and not abs(history[-1] - history[-2]) > _TOLERANCE * abs(history[-1])
