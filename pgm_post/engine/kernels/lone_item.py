"""The steps of a program for one item, with a cell of a message in each lane.

The workspace has one entry where that of `elimination_steps` has a row. The arithmetic is the same.
"""

import numpy as np

from pgm_post.engine.jit import inlined, kernel
from pgm_post.engine.kernels.elimination_steps import Room, address, version_start
from pgm_post.engine.kernels.program import Program, Tables
from pgm_post.engine.kernels.simd import (
    LANES,
    TRUSTED_SUM,
    Vector,
    above,
    exp,
    filled,
    largest,
    load,
    load_some,
    log,
    maximum,
    multiply_add,
    store,
    where_above,
)


@inlined
def _cells(
    program: Program,
    spare: np.ndarray,
    values: np.ndarray,
    operand: int,
    at: int,
    cell: int,
    n: int,
) -> Vector:
    """An operand at the step's cells from `cell` on, of `n` in all. `at` picks the state."""
    if program.stride[operand] == 1:
        return filled(values, values[np.uint64(at + program.base[operand])])
    if program.stride[operand] == n:
        first = at + program.base[operand] + cell
        return load(values, first) if cell + LANES <= n else load_some(values, first, n - cell)
    for lane in range(LANES):
        spare[lane] = values[np.uint64(at + address(program, operand, min(cell + lane, n - 1)))]
    return load(spare, 0)


@inlined
def _gather(program: Program, room: Room, step: int, cell: int, cells: int, sums: bool) -> Vector:
    size, scale = program.size[step], filled(room.work, -np.inf)
    for state in range(size):
        term = filled(room.work, room.work[program.own[step] + state])
        for operand in range(program.operands[step] + 1, program.operands[step + 1]):
            at = state * program.stride[operand]
            term = term + _cells(program, room.lengths, room.work, operand, at, cell, cells)
        store(room.terms, state * LANES, term)
        scale = maximum(term, scale)
    for state in range(size if sums else 0):
        store(room.plain, state * LANES, exp(load(room.terms, state * LANES) - scale))
    return scale


@kernel
def forward_alone(
    program: Program,
    tables: Tables,
    room: Room,
    summed: int,
    evidence: np.ndarray,
    length: int,
    numbers: np.ndarray,
) -> np.ndarray:
    """The item's total, in an array. `numbers` counts the lanes."""
    total, work, terms, spare = np.zeros(1), room.work, room.terms, room.lengths
    for slot in range(len(evidence)):
        work[slot] = evidence[slot]
    for step in range(len(program.size)):
        if program.time[step] >= length:
            break
        size, first, out = program.size[step], program.operands[step], program.out[step]
        cells, stride, sums = program.out[step + 1] - out, program.stride[first], step < summed
        start = version_start(program, step, min(length - program.time[step], program.last[step]))
        shift = scale = filled(work, 0)
        peak, base = filled(work, -np.inf), start + program.base[first]
        for operand in range(first + 1, program.operands[step + 1]):
            shift = shift + room.peaks[program.sender[operand]]
        for cell in range(0, cells, LANES):
            if not cell or program.run[step] < cells:
                scale = _gather(program, room, step, cell, cells, sums) + tables.ceilings[step]
            mass, used = filled(work, 0), above(cells - cell, load(numbers, 0))
            whole, row = stride == cells >= cell + LANES, base + cell
            for state in range(size if sums else 0):
                at = state * stride
                share = (
                    load(tables.plain, row + at)
                    if whole
                    else _cells(program, spare, tables.plain, first, start + at, cell, cells)
                )
                mass = multiply_add(load(room.plain, state * LANES), share, mass)
            if sums and not above(TRUSTED_SUM, mass) & above(scale, -np.inf) & used:
                value = log(mass) + scale
            else:
                value, mass = filled(work, -np.inf), filled(work, 0)
                for state in range(size):
                    at = state * stride
                    link = (
                        load(tables.logs, row + at)
                        if whole
                        else _cells(program, spare, tables.logs, first, start + at, cell, cells)
                    )
                    value = maximum(load(terms, state * LANES) + link, value)
                for state in range(size if sums else 0):
                    at = start + state * stride
                    link = _cells(program, spare, tables.logs, first, at, cell, cells)
                    mass = mass + exp(load(terms, state * LANES) + link - value)
                value = value + log(mass) if sums else value
            value = maximum(value - shift, -np.inf)
            value = where_above(cells - cell, load(numbers, 0), value, -np.inf)
            store(work, out + cell, value)  # what spills over is overwritten by the next step
            peak = maximum(value, peak)
        room.peaks[step] = largest(peak)
        total[0] += room.peaks[step]
    return total
