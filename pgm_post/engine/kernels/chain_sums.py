"""A chain's sums and marginals. Four items go in step, to share each read of the table."""

import numpy as np

from pgm_post.engine.jit import inlined, kernel
from pgm_post.engine.kernels.k_best import best_option
from pgm_post.engine.kernels.rows import add_evidence, add_rows, max_plus
from pgm_post.engine.kernels.simd import (
    LANES,
    TRUSTED_SUM,
    WIDE_REGISTERS,
    above,
    exp,
    filled,
    largest,
    load,
    log,
    multiply_add,
    store,
    total,
)

_GROUP = 4


@inlined
def _products(out: np.ndarray, plain: np.ndarray, table: np.ndarray, states: int) -> None:
    """out = plain @ table, for the four rows of a group. The table is in strips of one vector."""
    width = len(plain) // _GROUP
    row = np.uint64(width)
    for column in range(0, width, LANES):
        a = b = c = d = e = f = g = h = filled(table, 0)
        # Eight running sums keep the pipeline full, but narrow registers have room for only four.
        for source in range(0, states, 2 if WIDE_REGISTERS else 1):
            at = column * width + source * LANES
            links, weight = load(table, at), np.uint64(source)
            a = multiply_add(links, plain[weight], a)
            b = multiply_add(links, plain[weight + row], b)
            c = multiply_add(links, plain[weight + row + row], c)
            d = multiply_add(links, plain[weight + row + row + row], d)
            if WIDE_REGISTERS:  # padding makes reading past `states` harmless
                links, weight = load(table, at + LANES), weight + np.uint64(1)
                e = multiply_add(links, plain[weight], e)
                f = multiply_add(links, plain[weight + row], f)
                g = multiply_add(links, plain[weight + row + row], g)
                h = multiply_add(links, plain[weight + row + row + row], h)
        store(out, column, a + e)
        store(out, column + width, b + f)
        store(out, column + 2 * width, c + g)
        store(out, column + 3 * width, d + h)


@inlined
def _step(
    out: np.ndarray,
    rows: np.ndarray,
    links: tuple,
    plain: np.ndarray,
    states: int,
    ends: np.ndarray,
    position: int,
) -> None:
    """The next rows of the items that reach `position`: a product, redone in logs on underflow."""
    logs, table, peaks = links
    width = len(peaks)
    for member in range(_GROUP):
        row = member * width
        for at in range(0, width if position < ends[member] else 0, LANES):
            store(plain, row + at, exp(load(rows, row + at)))
    _products(out, plain, table, states)
    for member in range(_GROUP):
        row = member * width
        for at in range(0, width if position < ends[member] else 0, LANES):
            mass, shift = load(out, row + at), load(peaks, at)
            if above(TRUSTED_SUM, mass):
                mass, shift = filled(rows, 0), max_plus(rows, row, logs, at, states, width)
                for source in range(states):
                    mass = mass + exp(load(logs, source * width + at) + rows[row + source] - shift)
            store(out, row + at, log(mass) + shift)


@inlined
def _softmax(row: np.ndarray) -> float:
    """Turn log scores into probabilities, and return the log of their sum."""
    peak = best_option(row, 0, len(row))[0]
    sums = filled(row, 0)
    for at in range(0, len(row), LANES):
        store(row, at, exp(load(row, at) - peak))
        sums = sums + load(row, at)
    mass = total(sums)
    for at in range(0, len(row), LANES):
        store(row, at, load(row, at) * (1 / mass))
    return peak + largest(log(filled(row, mass)))


@kernel
def sums(
    start: np.ndarray,
    onward: tuple,
    back: tuple,
    end: np.ndarray,
    evidence: np.ndarray,
    lengths: np.ndarray,
    totals: np.ndarray,
    marginals: np.ndarray,
    reached: np.ndarray,
) -> None:
    """`reached` takes the forward messages as plain numbers. It and `marginals` may be empty."""
    items, positions, states = evidence.shape
    width = len(start)
    rows = np.empty((positions, _GROUP * width), evidence.dtype)
    after, before, plain = np.zeros((3, _GROUP * width), evidence.dtype)
    scratch, nothing = np.empty_like(start), np.zeros_like(start)
    ends, scores = np.empty(_GROUP, np.int64), np.empty(_GROUP)
    for first in range(0, items, _GROUP):
        members = min(_GROUP, items - first)
        for member in range(_GROUP):
            ends[member], scores[member] = lengths[first + member] if member < members else 0, 0
        for position in range(ends.max()):
            here = rows[position]
            if position:
                _step(here, rows[position - 1], onward, plain, states, ends, position)
            for member in range(members):
                row, cell = member * width, ((first + member) * positions + position) * states
                if position == 0:
                    add_rows(here, row, start, 0, nothing, 0, width)
                if position < ends[member]:
                    scores[member] += add_evidence(here, row, evidence, cell, states, width)
                if position == ends[member] - 1:
                    add_rows(scratch, 0, here, row, end, 0, width)
                    scores[member] += _softmax(scratch)
        for member in range(members):
            totals[first + member] = scores[member]
            if scores[member] == -np.inf or not marginals.shape[1]:
                ends[member] = 0
        for position in range(ends.max() - 1, -1, -1):
            for member in range(members):
                row, cell = member * width, ((first + member) * positions + position) * states
                if position == ends[member] - 1:
                    add_rows(after, row, end, 0, nothing, 0, width)
                if position < ends[member]:
                    add_rows(scratch, 0, rows[position], row, after, row, width)
                    _softmax(scratch)
                    for state in range(states):
                        marginals[first + member, position, state] = scratch[state]
                    for at in range(0, width if reached.shape[1] else 0, LANES):
                        store(scratch, at, exp(load(rows[position], row + at)))
                    for state in range(states if reached.shape[1] else 0):
                        reached[first + member, position, state] = scratch[state]
                    add_rows(before, row, after, row, nothing, 0, width)
                    add_evidence(before, row, evidence, cell, states, width)
            if position:
                _step(after, before, back, plain, states, ends, position)
