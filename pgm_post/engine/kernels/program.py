"""A plan and its tables as the flat arrays that a kernel can walk."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from torch import Tensor

from pgm_post.engine.plan import Plan


class Program(NamedTuple):
    """A plan as flat arrays. The workspace has a row of lanes per slot and per message cell.

    Step s reads operands `operands[s]` to `operands[s + 1]`. The first is its table, the others
    are messages. For the step's cell c and its variable's state x, operand o is at
    `base[o] + offsets[pattern[o] + c] + x * stride[o]`, in `tables` or in the workspace.
    """

    variable: np.ndarray
    size: np.ndarray
    own: np.ndarray
    out: np.ndarray
    operands: np.ndarray
    sender: np.ndarray
    base: np.ndarray
    pattern: np.ndarray
    stride: np.ndarray
    offsets: np.ndarray
    scopes: np.ndarray
    members: np.ndarray


class Tables(NamedTuple):
    """The steps' tables, end to end: as `logs`, and as `plain` shares of each step's `ceiling`."""

    logs: np.ndarray
    plain: np.ndarray
    ceilings: np.ndarray


def lay_out(plan: Plan, tables: Sequence[Tensor | None], dtype: np.dtype) -> tuple[Program, Tables]:
    pool, patterns = _Pool(), _Pool()
    first_slot = [0, *accumulate(plan.sizes)]
    sizes = [plan.sizes[step.variable] for step in plan.steps]
    shapes = [tuple(plan.sizes[member] for member in step.scope) for step in plan.steps]
    out = list(accumulate(map(math.prod, shapes), initial=first_slot[-1]))
    turn = {step.variable: index for index, step in enumerate(plan.steps)}
    operands, bases = [], []
    for step, size, shape, table in zip(plan.steps, sizes, shapes, tables, strict=True):
        values = (
            np.zeros((size, *[1] * len(shape)))
            if table is None
            else table.numpy(force=True)[..., 0]
        )
        bases.append(pool.place(size if table is None else id(table), values))
        sources = [(-1, bases[-1], values.shape[1:])]
        for sender in step.messages:
            sent = plan.steps[sender].scope
            kept = tuple(plan.sizes[member] if member in sent else 1 for member in step.scope)
            sources.append((sender, out[sender], kept))
        for sender, base, kept in sources:
            cells = math.prod(kept)
            offsets = np.broadcast_to(np.arange(cells).reshape(kept), shape)
            operands.append((sender, base, patterns.place((shape, kept), offsets), cells))
    columns = (
        [step.variable for step in plan.steps],
        sizes,
        [first_slot[step.variable] for step in plan.steps],
        out,
        [0, *accumulate(1 + len(step.messages) for step in plan.steps)],
        *zip(*operands, strict=True),
        patterns.joined(),
        [0, *accumulate(map(len, shapes))],
        [turn[member] for step in plan.steps for member in step.scope],
    )
    logs = pool.joined().astype(dtype, copy=False)
    starts, own = np.unique(bases, return_inverse=True)
    ceilings = np.nan_to_num(np.maximum.reduceat(logs, starts), neginf=0)
    plain = np.exp(logs - np.repeat(ceilings, np.diff(starts, append=len(logs))))
    program = Program(*(np.array(column, np.int64) for column in columns))
    return program, Tables(logs, plain, ceilings[own])


class _Pool:
    """Arrays laid end to end, each key once."""

    def __init__(self) -> None:
        self._starts: dict[object, int] = {}
        self._arrays: list[np.ndarray] = []
        self._size = 0

    def place(self, key: object, array: np.ndarray) -> int:
        if key not in self._starts:
            self._starts[key] = self._size
            self._arrays.append(array.ravel())
            self._size += array.size
        return self._starts[key]

    def joined(self) -> np.ndarray:
        return np.concatenate(self._arrays)
