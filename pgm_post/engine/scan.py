"""A long chain in a number of steps that grows with the logarithm of its length."""

from collections.abc import Callable

import torch
from torch import Tensor

from pgm_post.engine.semirings import Semiring, finite

# The entries that take as long as the calls of one step do. A device's figure is an estimate.
_STEP_ON_CPU, _STEP_ON_DEVICE = 1 << 13, 1 << 18
_SHORTEST = 128


def is_cheaper(evidence: Tensor, memory: int) -> bool:
    """Whether the scan's work, cubic in the states, costs less than a step for each position."""
    batch, positions, states = evidence.shape
    work, step = batch * states**3, _STEP_ON_CPU if evidence.is_cpu else _STEP_ON_DEVICE
    fits = 4 * evidence.element_size() * positions * work <= memory
    return positions >= _SHORTEST and work <= step and fits


def arrivals(semiring: Semiring, start: Tensor, steps: Tensor, scores: Tensor) -> Tensor:
    """The messages [position, state, batch] for `scores` of that shape, each before its peak is
    taken out, but after those of the earlier ones."""

    def product(left: Tensor, right: Tensor) -> Tensor:
        return semiring.reduce((left[:, :, :, None] + right[:, None]).movedim(2, 0))

    def levelled(table: Tensor) -> Tensor:
        return table - finite(table.amax((1, 2), keepdim=True))

    first, links = (start[:, None] + scores[0])[None, None], steps + scores[1:, None]
    messages = _scan(levelled(first), links, lambda left, right: levelled(product(left, right)))
    return torch.cat([first, product(messages[:-1], links)])[:, 0]


def followed(first: Tensor, pointers: Tensor) -> Tensor:
    """Where `first` [batch] is after each of the `pointers` [step, from, batch]."""
    return _scan(first[None, None], pointers, lambda left, right: right.gather(1, left))[1:, 0]


def _scan(first: Tensor, items: Tensor, join: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    """`first`, and its joins with ever more of the `items`, along axis 0."""
    if not len(items):
        return first
    even = _scan(first, join(items[:-1:2], items[1::2]), join)
    odd = join(even[: (len(items) + 1) // 2], items[::2])
    return torch.cat([torch.stack([even[: len(odd)], odd], 1).flatten(0, 1), even[len(odd) :]])
