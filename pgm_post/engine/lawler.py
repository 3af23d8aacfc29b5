"""The best states of some variables, with the others summed over, where no order can sum first.

Lawler's partition: a part of the assignments gives its best one, and what remains of it splits by
the first variable that differs from that. A part's log partition bounds every sum inside it.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.elimination import Elimination
from pgm_post.engine.semirings import Best

# Splits beyond those that k distinct answers need, and the operations that they may cost an item.
_MOST_SPLITS, _MOST_OPERATIONS = 64, 1 << 31


def best_summed(engine: Elimination, evidence: Tensor, shown: Sequence[int], top: int) -> Best:
    """The states of `shown`, with exact sums. The ranking is exact too unless splits run out."""
    sizes, device, batch = engine.plan.sizes, evidence.device, len(evidence)
    places = np.full(len(sizes), -1)
    places[list(shown)] = range(len(shown))
    place = torch.as_tensor(np.repeat(places, sizes), device=device)
    state = torch.as_tensor(np.concatenate([np.arange(size) for size in sizes]), device=device)
    cut = torch.arange(len(shown), device=device)[:, None]
    item = torch.arange(batch, device=device)

    def differing(states: Tensor) -> Tensor:
        return (states[..., place] != state) & (place >= 0)

    def solve(barred: Tensor) -> list[Tensor]:
        """Of each part [batch, part, slot]: its answer, that one's sum, and the sum of the rest."""
        wide = engine.of_items(item.repeat_interleave(barred.shape[1]))
        scores = evidence[:, None].masked_fill(barred, -math.inf).flatten(0, 1)
        states = wide.best(scores, 1).states[:, 0, list(shown)]
        own = wide.log_partition(scores.masked_fill(differing(states), -math.inf))
        whole = wide.log_partition(scores)
        rest = whole + (1e-5 - (own - whole).clamp(max=0).expm1()).log()  # rounding hides no rest
        found = states, own, rest.nan_to_num(-math.inf, neginf=-math.inf)
        return [barred, *(one.unflatten(0, barred.shape[:2]) for one in found)]

    barred, states, own, rest = solve(torch.zeros_like(evidence, dtype=torch.bool)[:, None])
    spare = min(_MOST_SPLITS, _MOST_OPERATIONS // (3 * len(shown) * engine.plan.operations))
    for split in range(top - 1 + spare):
        needed = own.topk(top).values[:, -1:] if own.shape[1] >= top else -math.inf
        if not (rest > needed).any():
            break
        # The best answers first: if they fix the other variables, these are the k best already.
        promise = own.masked_fill(rest == -math.inf, -math.inf) if split < top - 1 else rest
        part = promise.argmax(1)
        other = differing(states[item, part])[:, None]
        pieces = barred[item, part, None] | (other & (place < cut)) | (~other & (place == cut))
        pieces |= (rest[item, part] == -math.inf)[:, None, None]
        rest[item, part] = -math.inf
        barred, states, own, rest = (
            torch.cat(pair, 1)
            for pair in zip((barred, states, own, rest), solve(pieces), strict=True)
        )
    own = torch.nn.functional.pad(own, (0, top), value=-math.inf)
    scores, order = (one[:, :top] for one in own.sort(descending=True, stable=True))
    states = states[item[:, None], order.clamp(max=states.shape[1] - 1)]
    return Best(states.masked_fill((scores == -math.inf)[..., None], -1), scores)
