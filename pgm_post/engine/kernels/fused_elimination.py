"""Any plan on the kernels, with items of about one length side by side."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.jit import in_threads, inlined, kernel
from pgm_post.engine.kernels.elimination_steps import (
    address,
    forward,
    gradients,
    new_room,
    version_start,
)
from pgm_post.engine.kernels.k_best import extend
from pgm_post.engine.kernels.lone_item import forward_alone
from pgm_post.engine.kernels.program import Program, Tables, lay_out, pooled
from pgm_post.engine.kernels.simd import LANES
from pgm_post.engine.plan import Plan
from pgm_post.engine.semirings import Best

_FEW_ITEMS = 3  # that go one by one, if their messages can fill the lanes


class FusedElimination:
    """The arguments are those of `lay_out`. `lengths` is None where all steps serve all items."""

    def __init__(
        self, plan: Plan, tables: Sequence[Tensor], table_of: Sequence[int], times: Sequence[int]
    ) -> None:
        self.plan, self.tables, self.table_of, self.times = plan, tables, table_of, times
        self._pools: dict[np.dtype, Tables] = {}

    def fits(self, memory: int, with_counts: bool) -> bool:
        rows = self.plan.message_entries + sum(
            map(Tensor.numel, self.tables if with_counts else ())
        )
        return 8 * LANES * rows * torch.get_num_threads() <= memory

    def best(self, evidence: Tensor, lengths: Tensor | None, top: int, summed: int) -> Best:
        """With all steps `summed`, the scores are the log partitions."""
        arrays = self.best_of_array(evidence.numpy(force=True), lengths, top, summed)
        return Best(*map(torch.from_numpy, arrays))

    def best_of_array(
        self, scores: np.ndarray, lengths: Tensor | None, top: int, summed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        states = np.empty((len(scores), top, len(self.plan.sizes)), np.int64)
        totals = np.empty((len(scores), top), scores.dtype)
        alone = len(scores) <= _FEW_ITEMS and self.plan.message_entries >= 4 * len(self.plan.steps)
        way = (np.arange(LANES, dtype=scores.dtype), None) if alone else (None, True)
        self._run(lambda *own: _best(*own, summed, states, totals, *way), scores, lengths)
        return states, totals

    def gradients(
        self, evidence: Tensor, lengths: Tensor | None, weights: Tensor, with_counts: bool
    ) -> list[Tensor]:
        """Of the weighted log partitions: by the evidence and, `with_counts`, by each table."""
        marginals, counted = evidence.new_empty(evidence.shape), []
        seeds = weights.contiguous().numpy(force=True)

        def run(program: Program, tables: Tables, *rest: object) -> None:
            counts = evidence.new_zeros(len(tables.logs) * with_counts, LANES)
            gradients(program, tables, *rest, seeds, marginals.numpy(), counts.numpy().ravel())
            counted.append(counts.sum(1))

        self._run(run, evidence.numpy(force=True), lengths)
        if not with_counts:
            return [marginals]
        sizes = [*map(Tensor.numel, self.tables), max(self.plan.sizes)]
        by_table = zip(torch.stack(counted).sum(0).split(sizes), self.tables, strict=False)
        return [marginals, *(counts.view_as(table) for counts, table in by_table)]

    @cached_property
    def _program(self) -> Program:
        return lay_out(self.plan, self.tables, self.table_of, self.times)

    def _run(self, run: Callable[..., None], scores: np.ndarray, lengths: Tensor | None) -> None:
        if scores.dtype not in self._pools:
            zeros = np.zeros(max(self.plan.sizes), scores.dtype)
            self._pools[scores.dtype] = pooled(self.tables, self.table_of, zeros)
        counts = np.ones(len(scores), np.int64) if lengths is None else lengths.numpy()
        order = np.arange(len(scores)) if lengths is None else np.argsort(-counts, kind="stable")
        given = self._program, self._pools[scores.dtype], np.ascontiguousarray(scores), counts

        def share(first: int, last: int) -> None:
            run(*given, order[first * LANES : last * LANES])

        operations = len(scores) * self.plan.operations
        in_threads(share, math.ceil(len(scores) / LANES), operations, torch.get_num_threads())


@kernel
def _best(
    program: Program,
    tables: Tables,
    evidence: np.ndarray,
    lengths: np.ndarray,
    items: np.ndarray,
    summed: int,
    states: np.ndarray,
    totals: np.ndarray,
    numbers: np.ndarray | None,
    together: bool | None,
) -> None:
    """With the lanes' `numbers`, the items go one by one; else `together`.

    The way not taken is None, which keeps numba from compiling it.
    """
    lanes, room = LANES if numbers is None else 1, new_room(program, evidence, numbers is not None)
    steps, top, work = len(program.size), totals.shape[1], room.work
    widest = -(-len(room.terms) // LANES**2) * LANES
    options, regrets = np.empty(top * widest, work.dtype), np.empty((3, top), work.dtype)
    parents, choices = np.empty((steps, top), np.int64), np.empty((steps, top), np.int64)
    for block in range(0, len(items), lanes):
        own = items[block : block + lanes]
        if together is not None:
            scores = forward(program, tables, room, summed, evidence, lengths, own)
        if numbers is not None:
            given, length = evidence[own[0]], lengths[own[0]]
            scores = forward_alone(program, tables, room, summed, given, length, numbers)
        for lane, item in enumerate(own):
            alive, regrets[0, 0], end = int(scores[lane] > -np.inf), 0, steps
            while end and program.time[end - 1] >= lengths[item]:
                end -= 1
            for step in range(end - 1, summed - 1, -1):
                width = -(-program.size[step] // LANES) * LANES
                version = min(lengths[item] - program.time[step], program.last[step])
                for rank in range(alive):
                    cell = _cell(program, step, end, rank, parents, choices)
                    row = options[rank * width : (rank + 1) * width]
                    _options(program, tables.logs, work, step, version, cell, lane, lanes, row)
                alive = extend(options, width, alive, regrets, parents[step], choices[step])
            for rank in range(top):
                totals[item, rank] = scores[lane] + regrets[0, rank] if rank < alive else -np.inf
                ancestor = rank
                for variable in range(steps):
                    states[item, rank, variable] = -1
                for step in range(summed, end if rank < alive else 0):
                    states[item, rank, program.variable[step]] = choices[step, ancestor]
                    ancestor = parents[step, ancestor]


@inlined
def _cell(
    program: Program, step: int, end: int, rank: int, parents: np.ndarray, choices: np.ndarray
) -> int:
    """The cell of a step's message that a survivor's choices in the steps before `end` pick."""
    cell, later = 0, step + 1
    for index in range(program.scopes[step], program.scopes[step + 1]):
        member = program.members[index]
        while later < member < end:
            rank = parents[later, rank]
            later += 1
        cell = cell * program.size[member] + (choices[member, rank] if member < end else 0)
    return cell


@inlined
def _options(
    program: Program,
    tables: np.ndarray,
    work: np.ndarray,
    step: int,
    version: int,
    cell: int,
    lane: int,
    lanes: int,
    options: np.ndarray,
) -> None:
    first, size = program.operands[step], program.size[step]
    for state in range(size):
        options[state] = work[np.uint64((program.own[step] + state) * lanes + lane)]
    for operand in range(first + 1, program.operands[step + 1]):
        at, apart = address(program, operand, cell) * lanes + lane, program.stride[operand] * lanes
        for state in range(size):
            options[state] += work[np.uint64(at + state * apart)]
    at = version_start(program, step, version) + address(program, first, cell)
    for state in range(size):
        options[state] += tables[np.uint64(at + state * program.stride[first])]
    for state in range(size, len(options)):
        options[state] = -np.inf
