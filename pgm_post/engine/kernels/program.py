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
    `base[o] + offsets[pattern[o] + c] + x * stride[o]`, in `tables` or in the workspace. No message
    changes within a `run` of cells. An item takes the version of a table that is numbered by its
    length less the step's `time`, up to the `last`.
    """

    variable: np.ndarray
    size: np.ndarray
    time: np.ndarray
    last: np.ndarray
    run: np.ndarray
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


def lay_out(
    plan: Plan, tables: Sequence[Tensor], table_of: Sequence[int], times: Sequence[int]
) -> Program:
    """`tables` are [version, variable, *scope, 1]. A step whose `table_of` is -1 reads zeros."""
    first_slot = [0, *accumulate(plan.sizes)]
    bases = [0, *accumulate(table.numel() for table in tables)]
    sizes = [plan.sizes[step.variable] for step in plan.steps]
    shapes = [tuple(plan.sizes[member] for member in step.scope) for step in plan.steps]
    out = list(accumulate(map(math.prod, shapes), initial=first_slot[-1]))
    turn = {step.variable: index for index, step in enumerate(plan.steps)}
    starts: dict[tuple, int] = {}
    operands, runs, patterns, used = [], [], [], 0
    for step, shape, table in zip(plan.steps, shapes, table_of, strict=True):
        sources = [
            (-1, bases[table], tables[table].shape[2:-1] if table >= 0 else (1,) * len(shape))
        ]
        read = 0
        for sender in step.messages:
            sent = plan.steps[sender].scope
            kept = tuple(plan.sizes[member] if member in sent else 1 for member in step.scope)
            sources.append((sender, out[sender], kept))
            read = max(read, step.scope.index(sent[-1]) + 1 if len(sent) > 1 else 0)
        runs.append(math.prod(shape[read:]))
        for sender, base, kept in sources:
            if (shape, kept) not in starts:
                offsets = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), shape)
                patterns.append(offsets.ravel())
                starts[shape, kept], used = used, used + offsets.size
            operands.append((sender, base, starts[shape, kept], math.prod(kept)))
    columns = (
        [step.variable for step in plan.steps],
        sizes,
        [times[step.variable] for step in plan.steps],
        [len(tables[table]) - 1 if table >= 0 else 0 for table in table_of],
        runs,
        [first_slot[step.variable] for step in plan.steps],
        out,
        [0, *accumulate(1 + len(step.messages) for step in plan.steps)],
        *zip(*operands, strict=True),
        np.concatenate(patterns),
        [0, *accumulate(map(len, shapes))],
        [turn[member] for step in plan.steps for member in step.scope],
    )
    return Program(*(np.array(column, np.int64) for column in columns))


def pooled(tables: Sequence[Tensor], table_of: Sequence[int], zeros: np.ndarray) -> Tables:
    logs = [*(table.numpy(force=True).ravel().astype(zeros.dtype) for table in tables), zeros]
    ceilings = np.nan_to_num(np.array([table.max() for table in logs]), neginf=0)
    plain = [np.exp(table - ceiling) for table, ceiling in zip(logs, ceilings, strict=True)]
    return Tables(np.concatenate(logs), np.concatenate(plain), ceilings[list(table_of)])
