"""The walk back of `semirings.Beam`, for one item."""

import numpy as np

from pgm_post.engine.jit import inlined
from pgm_post.engine.kernels.simd import (
    LANES,
    above,
    equal,
    filled,
    first_lane,
    largest,
    load,
    maximum,
)


@inlined
def best_option(options: np.ndarray, first: int, width: int) -> tuple[float, int]:
    """The largest of `width` options from `first` on, and the first place that holds it."""
    peaks = filled(options, -np.inf)
    for at in range(first, first + width, LANES):
        peaks = maximum(load(options, at), peaks)
    peak = largest(peaks)
    choice = 0
    for at in range(width - LANES, -1, -LANES):
        hits = equal(load(options, first + at), peak)
        if hits:
            choice = at + first_lane(hits)
    return peak, choice


@inlined
def extend(
    options: np.ndarray,
    width: int,
    alive: int,
    regrets: np.ndarray,
    parents: np.ndarray,
    choices: np.ndarray,
) -> int:
    """Keep the best children of `alive` survivors, whose options lie `width` apart.

    `regrets[0]` holds each survivor's score less the best score; `regrets[1:]` is scratch.
    Returns how many survive.
    """
    top = len(parents)
    # A survivor's best child keeps its score, so these are in order already.
    for rank in range(alive):
        peak, choices[rank] = best_option(options, rank * width, width)
        parents[rank] = rank
        regrets[1, rank], regrets[2, rank] = regrets[0, rank], peak
        options[rank * width + choices[rank]] = -np.inf
    count = alive
    for parent in range(alive):
        for at in range(0, width, LANES):
            children = (load(options, parent * width + at) - regrets[2, parent]) + regrets[
                1, parent
            ]
            hits = above(children, regrets[0, top - 1] if count == top else -np.inf)
            while hits:
                choice = at + first_lane(hits)
                hits &= hits - 1
                regret = (options[parent * width + choice] - regrets[2, parent]) + regrets[
                    1, parent
                ]
                if count == top and regret <= regrets[0, top - 1]:
                    continue
                count = min(count + 1, top)
                rank = count - 1
                while rank and regrets[0, rank - 1] < regret:
                    regrets[0, rank] = regrets[0, rank - 1]
                    parents[rank], choices[rank] = parents[rank - 1], choices[rank - 1]
                    rank -= 1
                regrets[0, rank], parents[rank], choices[rank] = regret, parent, choice
    return count
