"""A chain of so few states that vectors would only add their latency. All sums are in float64.

`start` is a tuple, so each number of states is compiled apart, with its loops unrolled.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from pgm_post.engine.jit import kernel
from pgm_post.engine.kernels.simd import LANES, exp, first_lane, load, store

_with_item: Any = tuple_setitem  # a tuple stays in registers, where an array would not
_TRUSTED_MASS, _RESCALE_AT = 1e-200, 1e30


@kernel
def best_of_few(
    start: tuple,
    step: np.ndarray,
    end: np.ndarray,
    evidence: np.ndarray,
    lengths: np.ndarray,
    paths: np.ndarray,
    totals: np.ndarray,
) -> None:
    states = len(start)
    origins = np.empty((evidence.shape[1], states), np.uint8)
    for item, length in enumerate(lengths):
        scores, path, row = evidence[item], paths[item, 0], start
        for state in range(states):
            row = _with_item(row, state, start[state] + scores[0, state])
        for at in range(np.uint64(1), np.uint64(length)):
            before = row
            for state in range(states):
                best, worse = before[0] + step[0, state], 0
                for source in range(1, states):
                    best = max(best, before[source] + step[source, state])
                # Bits, because the compiler turns a choice into a branch that is hard to predict.
                for source in range(states - 1):
                    worse |= (before[source] + step[source, state] < best) << source
                row = _with_item(row, state, best + scores[at, state])
                origins[at, state] = first_lane(~worse)
        total, last = -np.inf, np.uint8(0)
        for state in range(states):
            ending = row[state] + end[state]
            if ending > total:
                total, last = ending, np.uint8(state)
        totals[item, 0], found = total if length else 0, length if total > -np.inf else 0
        path[found:] = -1
        for position in range(found - 1, -1, -1):
            path[np.uint64(position)], last = last, origins[np.uint64(position), last]


@kernel
def sums_of_few(
    start: tuple,
    links: np.ndarray,
    peaks: np.ndarray,
    end: np.ndarray,
    evidence: np.ndarray,
    lengths: np.ndarray,
    totals: np.ndarray,
    marginals: np.ndarray,
    reached: np.ndarray,
) -> bool:
    """As `chain_sums.sums`; or False, if a sum may have lost a term to underflow."""
    states, one = len(start), np.uint64(1)
    flat, shares = np.empty(evidence.shape[1] * states + LANES), np.empty((2, states))
    rows = flat[:-LANES].reshape(-1, states)
    for item, length in enumerate(lengths):
        scores, total, last = evidence[item], 0.0, np.uint64(length - 1)
        for at in range(np.uint64(length)):
            peak = -np.inf
            for state in range(states):
                score = scores[at, state] + (peaks[state] if at else start[state])
                rows[at, state] = score = score + (end[state] if at == last else 0)
                peak = max(peak, score)
            for state in range(states):
                rows[at, state] -= peak
            total += peak
        totals[item] = total
        if not length or total == -np.inf:
            continue
        for cell in range(0, length * states, LANES):
            store(flat, cell, exp(load(flat, cell)))
        for at in range(one, np.uint64(length)):
            least, whole = 1.0, 0.0
            for state in range(states):
                mass = rows[at - one, 0] * links[0, state]
                for source in range(1, states):
                    mass += rows[at - one, source] * links[source, state]
                rows[at, state] *= mass
                least, whole = min(least, mass), whole + rows[at, state]
            if least < _TRUSTED_MASS:
                return False
            if not 1 / _RESCALE_AT < whole < _RESCALE_AT:
                total += np.log(whole)
                for state in range(states):
                    rows[at, state] /= whole
        whole = 0.0
        for state in range(states):
            whole += rows[last, state]
        totals[item] = total + np.log(whole)
        for state in range(states if marginals.shape[1] else 0):
            marginals[item, last, state] = shares[0, state] = rows[last, state] / whole
        for position in range(length - 2 if marginals.shape[1] else -1, -1, -1):
            row, whole = np.uint64(position), 0.0
            for state in range(states):
                mass = 0.0
                for source in range(states):
                    mass += rows[row, source] * links[source, state]
                shares[1, state], whole = shares[0, state] * (1 / mass), whole + rows[row, state]
            for source in range(states):
                share = links[source, 0] * shares[1, 0]
                for state in range(1, states):
                    share += links[source, state] * shares[1, state]
                marginals[item, row, source] = shares[0, source] = share * rows[row, source]
            for state in range(states if reached.shape[1] else 0):
                reached[item, row, state] = rows[row, state] / whole
    return True
