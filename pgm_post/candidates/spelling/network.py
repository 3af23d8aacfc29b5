"""A small neural network: numpy runs it, torch trains it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pgm_post.stored import stored

# (the network as a function, the examples' numbers) -> for each choice that the examples make,
# its options' logits and which of the options are right
Choices = Callable[[Callable[[np.ndarray], Any], np.ndarray], list[tuple[Any, np.ndarray]]]

_BATCH = 256
_SCHEDULES = ((3, 3e-4), (3, 1e-3), (10, 1e-3), (10, 3e-3))  # epochs and rate, gentlest first
_TRIAL = 20_000  # examples, at most, on which a schedule is chosen
_WORTH = 0.95  # a bolder schedule must bring the held-out loss down to this share


@stored("network")
@dataclass(frozen=True, eq=False)
class Network:
    """One hidden layer, and a direct path beside it. Weights are kept in half precision."""

    hidden: np.ndarray
    output: np.ndarray
    direct: np.ndarray

    @classmethod
    def random(cls, inputs: int, width: int, outputs: int) -> Self:
        normal = np.random.default_rng(0).normal
        hidden, output = normal(0, 0.05, (inputs, width)), normal(0, 0.05, (width, outputs))
        return cls(hidden, output, np.zeros((inputs, outputs)))

    @property
    def weights(self) -> list[np.ndarray]:
        return [w.astype(np.float32) for w in (self.hidden, self.output, self.direct)]

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return _forward(features, *self.weights)

    def trained(self, choices: Choices, examples: int, epochs: int, rate: float) -> Self:
        """Make the right options likelier. Weights decay towards their present values."""
        import torch

        start = [torch.from_numpy(weight) for weight in self.weights]
        moves = [torch.zeros_like(weight, requires_grad=True) for weight in start]
        optimiser = torch.optim.AdamW(moves, rate, weight_decay=0.1)
        random = np.random.default_rng(0)
        parts = -(-examples // _BATCH)
        orders = [random.permutation(examples) for _ in range(epochs if examples else 0)]
        batches = [batch for order in orders for batch in np.array_split(order, parts)]

        def run(features: np.ndarray) -> Any:
            return _forward(torch.from_numpy(features), *map(torch.add, start, moves))

        with torch.enable_grad():
            for step, batch in enumerate(batches):
                optimiser.param_groups[0]["lr"] = rate * (1 - step / len(batches))
                optimiser.zero_grad()
                _loss(choices(run, batch)).backward()
                optimiser.step()
        weights = [(old + move).detach().half() for old, move in zip(start, moves, strict=True)]
        return type(self)(*(weight.numpy() for weight in weights))

    def adapted(self, choices: Choices, examples: int) -> Self:
        """Train as boldly as held-out examples reward: gently on more of the same, hard on news."""
        size = min(examples, _TRIAL)
        held_out = np.arange(size * 3 // 4, size)
        chosen, least = _SCHEDULES[0], np.inf
        for schedule in _SCHEDULES if size >= _BATCH else ():
            trial = self.trained(choices, int(held_out[0]), *schedule)
            loss = float(_loss(choices(trial._as_tensor, held_out)))
            if loss > _WORTH * least:
                break
            chosen, least = schedule, loss
        return self.trained(choices, examples, *chosen)

    def _as_tensor(self, features: np.ndarray) -> Any:
        import torch

        return torch.from_numpy(self(features))


def _loss(choices: list[tuple[Any, np.ndarray]]) -> Any:
    """Minus the mean log probability of a right option."""
    total = 0
    for logits, right in choices:
        chosen = logits.masked_fill(logits.new_tensor(~right).bool(), -np.inf)
        total += (logits.logsumexp(1) - chosen.logsumexp(1)).mean()
    return total


def log_softmax(logits: np.ndarray) -> np.ndarray:
    shifted = logits - logits.max(-1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(-1, keepdims=True))


def _forward(features: Any, hidden: Any, output: Any, direct: Any) -> Any:
    return (features @ hidden).clip(min=0) @ output + features @ direct
