"""Any plan, with one item in each lane. No step builds its joined table."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.jit import in_threads, inlined, kernel
from pgm_post.engine.kernels.k_best import extend
from pgm_post.engine.kernels.program import Program, Tables, lay_out
from pgm_post.engine.kernels.simd import (
    LANES,
    TRUSTED_SUM,
    Vector,
    above,
    exp,
    filled,
    load,
    log,
    maximum,
    multiply_add,
    store,
)
from pgm_post.engine.plan import Plan
from pgm_post.engine.semirings import Best


def fits_workspace(plan: Plan, memory: int) -> bool:
    return 8 * LANES * plan.message_entries * torch.get_num_threads() <= memory


class FusedElimination:
    def __init__(self, plan: Plan, tables: Sequence[Tensor | None]) -> None:
        self.plan, self.tables = plan, tables
        self._programs: dict[np.dtype, tuple[Program, Tables]] = {}

    def best(self, evidence: Tensor, top: int) -> Best:
        return self._run(evidence, self.plan.summed, top)

    def log_partition(self, evidence: Tensor) -> Tensor:
        return self._run(evidence, len(self.plan.steps), 1).scores[:, 0]

    def _run(self, evidence: Tensor, summed: int, top: int) -> Best:
        scores = evidence.contiguous().numpy(force=True)
        if scores.dtype not in self._programs:
            self._programs[scores.dtype] = lay_out(self.plan, self.tables, scores.dtype)
        program, tables = self._programs[scores.dtype]
        states = np.full((len(scores), top, len(self.plan.sizes)), -1, np.int64)
        totals = np.full((len(scores), top), -np.inf, scores.dtype)

        def run(first: int, last: int) -> None:
            share = slice(first * LANES, last * LANES)
            work = evidence.new_zeros(int(program.out[-1]) * LANES).numpy()
            _eliminate(program, tables, summed, work, scores[share], states[share], totals[share])

        operations = len(scores) * self.plan.operations
        in_threads(run, math.ceil(len(scores) / LANES), operations, torch.get_num_threads())
        return Best(torch.from_numpy(states), torch.from_numpy(totals))


@inlined
def _address(program: Program, operand: int, cell: int) -> int:
    return program.base[operand] + program.offsets[np.uint64(program.pattern[operand] + cell)]


@inlined
def _reduce(
    program: Program,
    tables: np.ndarray,
    work: np.ndarray,
    terms: np.ndarray,
    step: int,
    sums: bool,
    shift: Vector,
) -> Vector:
    """Write one step's message less `shift`, and return its peak in each lane."""
    size, own = program.size[step], program.own[step] * LANES
    first, last = program.operands[step], program.operands[step + 1]
    out, stride = program.out[step], program.stride[first]
    peak = filled(work, -np.inf)
    for cell in range(program.out[step + 1] - out):
        # The evidence and the messages add up in `terms`; the table joins on the fly.
        source, at = work, own
        for operand in range(first + 1, last):
            address = _address(program, operand, cell) * LANES
            apart = program.stride[operand] * LANES
            for state in range(size):
                term = load(source, at + state * LANES) + load(work, address + state * apart)
                store(terms, state * LANES, term)
            source, at = terms, 0
        address = _address(program, first, cell)
        value = filled(work, -np.inf)
        for state in range(size):
            term = load(source, at + state * LANES) + tables[np.uint64(address + state * stride)]
            value = maximum(term, value)
        if sums:
            mass = filled(work, 0)
            for state in range(size):
                term = (
                    load(source, at + state * LANES) + tables[np.uint64(address + state * stride)]
                )
                mass = mass + exp(term - value)
            value = value + log(mass)
        # Where a lane is impossible this is NaN, which `maximum` turns back into minus infinity.
        value = maximum(value - shift, -np.inf)
        store(work, (out + cell) * LANES, value)
        peak = maximum(value, peak)
    return peak


@inlined
def _sum_leaf(
    program: Program, tables: Tables, work: np.ndarray, terms: np.ndarray, step: int
) -> tuple[Vector, bool]:
    """`_reduce` for a sum without messages, as a rescaled product; False if that underflows."""
    size, own, first = program.size[step], program.own[step] * LANES, program.operands[step]
    out, stride = program.out[step], program.stride[first]
    scale = peak = filled(work, -np.inf)
    for state in range(size):
        scale = maximum(load(work, own + state * LANES), scale)
    for state in range(size):
        store(terms, state * LANES, exp(load(work, own + state * LANES) - scale))
    scale = scale + tables.ceilings[step]
    for cell in range(program.out[step + 1] - out):
        address, mass = _address(program, first, cell), filled(work, 0)
        for state in range(size):
            share = tables.plain[np.uint64(address + state * stride)]
            mass = multiply_add(load(terms, state * LANES), share, mass)
        if above(TRUSTED_SUM, mass):
            return peak, False
        value = log(mass) + scale
        store(work, (out + cell) * LANES, value)
        peak = maximum(value, peak)
    return peak, True


@kernel
def _eliminate(
    program: Program,
    tables: Tables,
    summed: int,
    work: np.ndarray,
    evidence: np.ndarray,
    states: np.ndarray,
    totals: np.ndarray,
) -> None:
    steps, top = len(program.size), totals.shape[1]
    widest = -(-program.size.max() // LANES) * LANES
    terms, peaks = np.empty(widest * LANES, work.dtype), np.empty(steps * LANES, work.dtype)
    options, regrets = np.empty(top * widest, work.dtype), np.empty((3, top), work.dtype)
    parents, choices = np.empty((steps, top), np.int64), np.empty((steps, top), np.int64)
    for block in range(0, len(evidence), LANES):
        lanes = min(LANES, len(evidence) - block)
        for lane in range(lanes):
            for slot in range(evidence.shape[1]):
                work[slot * LANES + lane] = evidence[block + lane, slot]
        for step in range(steps):
            shift = filled(work, 0)
            for operand in range(program.operands[step] + 1, program.operands[step + 1]):
                shift = shift + load(peaks, program.sender[operand] * LANES)
            peak, done = shift, False
            if step < summed and program.operands[step + 1] == program.operands[step] + 1:
                peak, done = _sum_leaf(program, tables, work, terms, step)
            if not done:
                peak = _reduce(program, tables.logs, work, terms, step, step < summed, shift)
            store(peaks, step * LANES, peak)
        for lane in range(lanes):
            score = 0.0
            for step in range(steps):
                score += peaks[step * LANES + lane]
            if score == -np.inf:
                continue
            alive, regrets[0, 0] = 1, 0
            for step in range(steps - 1, summed - 1, -1):
                width = -(-program.size[step] // LANES) * LANES
                for rank in range(alive):
                    cell = _cell(program, step, rank, parents, choices)
                    row = options[rank * width : (rank + 1) * width]
                    _options(program, tables.logs, work, step, cell, lane, row)
                alive = extend(options, width, alive, regrets, parents[step], choices[step])
            for rank in range(alive):
                totals[block + lane, rank] = score + regrets[0, rank]
                ancestor = rank
                for step in range(summed, steps):
                    states[block + lane, rank, program.variable[step]] = choices[step, ancestor]
                    ancestor = parents[step, ancestor]


@inlined
def _cell(program: Program, step: int, rank: int, parents: np.ndarray, choices: np.ndarray) -> int:
    """The cell of a step's message that a survivor's choices so far pick out."""
    cell, later = 0, step + 1
    for index in range(program.scopes[step], program.scopes[step + 1]):
        while later < program.members[index]:
            rank = parents[later, rank]
            later += 1
        cell = cell * program.size[later] + choices[later, rank]
    return cell


@inlined
def _options(
    program: Program,
    tables: np.ndarray,
    work: np.ndarray,
    step: int,
    cell: int,
    lane: int,
    options: np.ndarray,
) -> None:
    first, size = program.operands[step], program.size[step]
    for state in range(size):
        score = work[(program.own[step] + state) * LANES + lane]
        for operand in range(first + 1, program.operands[step + 1]):
            row = _address(program, operand, cell) + state * program.stride[operand]
            score += work[row * LANES + lane]
        options[state] = (
            score + tables[_address(program, first, cell) + state * program.stride[first]]
        )
    for state in range(size, len(options)):
        options[state] = -np.inf
