"""The steps of a program, forward and back, with one item in each lane. None builds its join."""

from typing import NamedTuple

import numpy as np

from pgm_post.engine.jit import inlined, kernel
from pgm_post.engine.kernels.program import Program, Tables
from pgm_post.engine.kernels.simd import (
    LANES,
    TRUSTED_SUM,
    Vector,
    above,
    equal,
    exp,
    filled,
    load,
    log,
    maximum,
    multiply_add,
    store,
    where_above,
)


class Room(NamedTuple):
    """Rows of lanes. `work` holds evidence and messages, and `peaks` what each message is worth.

    `terms` and their `plain` shares are a run's evidence plus messages, by state.
    """

    lengths: np.ndarray
    work: np.ndarray
    peaks: np.ndarray
    terms: np.ndarray
    plain: np.ndarray


@kernel
def new_room(program: Program, like: np.ndarray, alone: bool) -> Room:
    """Zeros of the type of `like`, whose rows begin with lines of the cache."""
    widest = 0
    for size in program.size:
        widest = max(widest, size * LANES)
    work = LANES * (2 + program.out[-1] // LANES if alone else program.out[-1])
    peaks = LANES + work
    terms = peaks + LANES * len(program.size)
    plain = terms + widest
    space = np.empty(plain + widest + LANES, like.dtype)
    for at in range(len(space)):
        space[at] = 0
    space = space[-np.int64(space.ctypes.data) % 64 // space.itemsize :]
    return Room(
        space[:LANES],
        space[LANES:peaks],
        space[peaks:terms],
        space[terms:plain],
        space[plain : plain + widest],
    )


@inlined
def address(program: Program, operand: int, cell: int) -> int:
    return program.base[operand] + program.offsets[np.uint64(program.pattern[operand] + cell)]


@inlined
def version_start(program: Program, step: int, version: int) -> int:
    return version * program.size[step] * program.stride[program.operands[step]]


@inlined
def _add(rows: np.ndarray, row: int, value: Vector) -> None:
    store(rows, row * LANES, load(rows, row * LANES) + value)


@inlined
def _versions(program: Program, room: Room, step: int) -> Vector:
    """The version of the step's table that each lane takes; -1 past its end."""
    left, last = load(room.lengths, 0) - program.time[step], program.last[step]
    return where_above(left, 0, where_above(left, last, last, left), -1)


@inlined
def _shift(program: Program, room: Room, step: int) -> Vector:
    shift = filled(room.work, 0)
    for operand in range(program.operands[step] + 1, program.operands[step + 1]):
        shift = shift + load(room.peaks, program.sender[operand] * LANES)
    return shift


@inlined
def _gather(program: Program, room: Room, step: int, cell: int, sums: bool) -> Vector:
    """Fill `terms`; for `sums`, `plain` too, and return the log of its scale."""
    size, source, at = program.size[step], room.work, program.own[step] * LANES
    first, last = program.operands[step] + 1, program.operands[step + 1]
    for state in range(size if first == last else 0):
        store(room.terms, state * LANES, load(source, at + state * LANES))
    for operand in range(first, last):
        sent, apart = address(program, operand, cell) * LANES, program.stride[operand] * LANES
        for state in range(size):
            term = load(source, at + state * LANES) + load(room.work, sent + state * apart)
            store(room.terms, state * LANES, term)
        source, at = room.terms, 0
    scale = filled(room.work, -np.inf)
    if sums:
        for state in range(size):
            scale = maximum(load(room.terms, state * LANES), scale)
        for state in range(size):
            store(room.plain, state * LANES, exp(load(room.terms, state * LANES) - scale))
    return scale


@inlined
def _four_sums(
    program: Program, plain: np.ndarray, room: Room, step: int, start: int, cell: int
) -> None:
    """Put the plain sums of four cells in their rows. One alone would wait on its own additions."""
    first, row = program.operands[step], (program.out[step] + cell) * LANES
    i, j = start + address(program, first, cell), start + address(program, first, cell + 1)
    k, n = start + address(program, first, cell + 2), start + address(program, first, cell + 3)
    a = b = c = d = filled(plain, 0)
    for state in range(program.size[step]):
        term, at = load(room.plain, state * LANES), state * program.stride[first]
        a = multiply_add(term, plain[np.uint64(i + at)], a)
        b = multiply_add(term, plain[np.uint64(j + at)], b)
        c = multiply_add(term, plain[np.uint64(k + at)], c)
        d = multiply_add(term, plain[np.uint64(n + at)], d)
    store(room.work, row, a)
    store(room.work, row + LANES, b)
    store(room.work, row + 2 * LANES, c)
    store(room.work, row + 3 * LANES, d)


@inlined
def _reduce(
    program: Program, tables: Tables, room: Room, step: int, version: int, sums: bool, kept: Vector
) -> None:
    """Write a message and its peak, but for the lanes where `kept` is above 0."""
    size, first, out = program.size[step], program.operands[step], program.out[step]
    stride, start, terms = program.stride[first], version_start(program, step, version), room.terms
    shift, peak, blends = _shift(program, room, step), filled(terms, -np.inf), above(kept, 0)
    for head in range(0, program.out[step + 1] - out, program.run[step]):
        scale = _gather(program, room, step, head, sums) + tables.ceilings[step]
        possible, ready = above(scale, -np.inf), head
        if sums and not blends:
            while ready + 4 <= head + program.run[step]:
                _four_sums(program, tables.plain, room, step, start, ready)
                ready += 4
        for cell in range(head, head + program.run[step]):
            at, mass = start + address(program, first, cell), filled(terms, 0)
            if cell < ready:
                mass = load(room.work, (out + cell) * LANES)
            for state in range(size if sums and cell >= ready else 0):
                share = tables.plain[np.uint64(at + state * stride)]
                mass = multiply_add(load(room.plain, state * LANES), share, mass)
            if sums and not above(TRUSTED_SUM, mass) & possible:
                value = log(mass) + scale
            else:
                value, mass = filled(terms, -np.inf), filled(terms, 0)
                for state in range(size):
                    term = load(terms, state * LANES) + tables.logs[np.uint64(at + state * stride)]
                    value = maximum(term, value)
                if sums and above(value, -np.inf):
                    for state in range(size):
                        link = tables.logs[np.uint64(at + state * stride)]
                        mass = mass + exp(load(terms, state * LANES) + link - value)
                    value = value + log(mass)
            # Where a lane is impossible this is NaN, which `maximum` makes minus infinity.
            value = maximum(value - shift, -np.inf)
            if blends:
                value = where_above(kept, 0, load(room.work, (out + cell) * LANES), value)
            store(room.work, (out + cell) * LANES, value)
            peak = maximum(value, peak)
    store(room.peaks, step * LANES, peak)


@kernel
def forward(
    program: Program,
    tables: Tables,
    room: Room,
    summed: int,
    evidence: np.ndarray,
    lengths: np.ndarray,
    items: np.ndarray,
) -> np.ndarray:
    """Eliminate for up to one vector of `items`, and give their totals."""
    totals, work = np.zeros(len(items)), room.work
    for lane in range(LANES):
        room.lengths[lane] = lengths[items[lane]] if lane < len(items) else 0
    for lane, item in enumerate(items):
        for slot in range(np.uint64(evidence.shape[1])):
            work[slot * np.uint64(LANES) + np.uint64(lane)] = evidence[item, slot]
    for step in range(len(program.size)):
        versions, kept = _versions(program, room, step), filled(work, 0)
        for version in range(program.last[step], -1, -1):
            if equal(versions, version):
                _reduce(program, tables, room, step, version, step < summed, kept)
                kept = versions - (version - 1)
        for lane in range(len(items)):
            if room.lengths[lane] > program.time[step]:
                totals[lane] += room.peaks[step * LANES + lane]
    return totals


@inlined
def _hand_back(
    program: Program,
    tables: Tables,
    room: Room,
    step: int,
    version: int,
    beliefs: np.ndarray,
    counts: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Share the belief in each cell of a message among the operands that made it."""
    size, first, out = program.size[step], program.operands[step], program.out[step]
    stride, start = program.stride[first], version_start(program, step, version)
    shift, versions = _shift(program, room, step), _versions(program, room, step)
    shift = where_above(versions, version, -np.inf, where_above(version, versions, -np.inf, shift))
    for head in range(0, program.out[step + 1] - out, program.run[step]):
        scale = _gather(program, room, step, head, True) + tables.ceilings[step]
        for state in range(size):
            store(shares, state * LANES, 0.0)
        for cell in range(head, head + program.run[step]):
            value = load(room.work, (out + cell) * LANES) + shift
            value = where_above(value, -np.inf, value, np.inf)  # no share goes through such a lane
            belief, at = load(beliefs, (out + cell) * LANES), start + address(program, first, cell)
            ratio = exp(scale - value)
            in_logs, ratio = above(scale - value, -np.log(TRUSTED_SUM)), ratio * belief
            for state in range(size):
                entry = np.uint64(at + state * stride)
                if in_logs:
                    share = belief * exp(
                        load(room.terms, state * LANES) + tables.logs[entry] - value
                    )
                else:
                    share = load(room.plain, state * LANES) * tables.plain[entry] * ratio
                _add(shares, state, share)
                if len(counts):
                    _add(counts, at + state * stride, share)
        for state in range(size):
            share = load(shares, state * LANES)
            _add(beliefs, program.own[step] + state, share)
            for operand in range(first + 1, program.operands[step + 1]):
                row = address(program, operand, head) + state * program.stride[operand]
                _add(beliefs, row, share)


@kernel
def gradients(
    program: Program,
    tables: Tables,
    evidence: np.ndarray,
    lengths: np.ndarray,
    items: np.ndarray,
    weights: np.ndarray,
    marginals: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Of the weighted totals: by the evidence, and by the tables if `counts` has room for that."""
    room = new_room(program, evidence, False)
    steps, beliefs, shares = len(program.size), np.empty_like(room.work), np.empty_like(room.terms)
    for block in range(0, len(items), LANES):
        own = items[block : block + LANES]
        totals = forward(program, tables, room, steps, evidence, lengths, own)
        beliefs[:] = 0
        for step in range(steps - 1, -1, -1):
            is_root = program.scopes[step] == program.scopes[step + 1]
            for lane, item in enumerate(own):
                last = (
                    is_root or program.time[program.members[program.scopes[step]]] >= lengths[item]
                )
                if last and totals[lane] > -np.inf:
                    beliefs[program.out[step] * LANES + lane] = weights[item]
            for version in range(program.last[step] + 1):
                if equal(_versions(program, room, step), version):
                    _hand_back(program, tables, room, step, version, beliefs, counts, shares)
        for lane, item in enumerate(own):
            for slot in range(evidence.shape[1]):
                marginals[item, slot] = beliefs[slot * LANES + lane]
