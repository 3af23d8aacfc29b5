"""Run a plan on dense tables, with the batch on the last axis."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial, reduce
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine import batches
from pgm_post.engine.batches import Result
from pgm_post.engine.kernels.fused_elimination import FusedElimination
from pgm_post.engine.plan import Plan, Step
from pgm_post.engine.semirings import (
    MAX,
    SUM,
    Backward,
    Beam,
    Best,
    Draws,
    KernelSum,
    Walker,
    finite,
    marginals_of,
)


class Ends(NamedTuple):
    """How a plan that goes in order of time serves items that end sooner.

    Variable v stands at `times[v]`. Factor f stands at `placed[f]`, at most `reach` after its first
    variable. For an item of just that length it is the scope and table `endings[f]`, if any.
    """

    times: Sequence[int]
    placed: Sequence[int]
    endings: Sequence[tuple[tuple[int, ...], Tensor] | None]
    reach: int


class Elimination:
    """score(x) = sum of the tables at x + sum of the evidence at x.

    `evidence` is [batch, slot]: the states of variable 0, then those of variable 1, and so on. A
    table that differs from item to item has the batch as one more axis, its last.
    """

    def __init__(
        self,
        plan: Plan,
        tables: Sequence[Tensor],
        memory: int = batches.MEMORY,
        ends: Ends | None = None,
    ) -> None:
        self.plan, self.memory = plan, memory
        self._tables, self._table_of = _join_tables(plan, tables, ends)
        self._shared = all(table.shape[-1] == 1 for table in self._tables)
        self._times = ends.times if ends else [0] * len(plan.sizes)
        self._lengths: Tensor | None = None
        self._fused = FusedElimination(plan, self._tables, self._table_of, self._times)

    def with_lengths(self, lengths: Tensor | None) -> Self:
        """For one batch. `lengths` need `ends`; they are on the host, and all above 0."""
        return self if lengths is self._lengths else self._with(self._tables, lengths)

    def of_items(self, items: Tensor | slice) -> Self:
        """For a batch that is made of these items."""
        tables = [table if table.shape[-1] == 1 else table[..., items] for table in self._tables]
        return self._with(tables, None if self._lengths is None else self._lengths[items])

    def best(self, evidence: Tensor, top: int) -> Best:
        """States by variable. Those that the plan sums over are -1."""
        if self._fusable(evidence):
            return self._fused.best(evidence, self._lengths, top, self.plan.summed)
        return self._walks(evidence, top, self.plan.summed, Beam)

    @property
    def kernels(self) -> FusedElimination | None:
        """For arrays on the host, where the tables allow it."""
        plain = self._shared and batches.fusable(*self._tables)
        return self._fused if plain and self._fused.fits(self.memory, False) else None

    def sample(self, evidence: Tensor, count: int, generator: torch.Generator | None) -> Tensor:
        draws = partial(Draws, generator=generator)
        return self._walks(evidence, count, len(self.plan.steps), draws).states

    def log_partition(self, evidence: Tensor) -> Tensor:
        def plain(evidence: Tensor, *tables: Tensor) -> Tensor:
            engine = self._with(tables, self._lengths)
            return engine._in_chunks(Elimination._total, evidence, 2 * self.plan.operations)

        def kernel() -> tuple[Tensor, Backward]:
            totals = self._fused.best(evidence, self._lengths, 1, len(self.plan.steps)).scores
            back = partial(self._fused.gradients, evidence, self._lengths, with_counts=trains)
            return totals[:, 0], back

        trains = batches.tracked(*self._tables)
        if not self._fusable(evidence, trains):
            return plain(evidence, *self._tables)
        if trains:
            return KernelSum.apply(kernel, plain, evidence, *self._tables)
        if batches.tracked(evidence):
            return KernelSum.apply(kernel, lambda scores: plain(scores, *self._tables), evidence)
        return kernel()[0]

    def marginals(self, evidence: Tensor) -> Tensor:
        def run(part: Elimination, evidence: Tensor) -> Tensor:
            return marginals_of(part._total, evidence, tracked)

        tracked = batches.tracked(evidence, *self._tables)
        if tracked or not self._fusable(evidence):
            return self._in_chunks(run, evidence, 2 * self.plan.operations)
        ones = evidence.new_ones(len(evidence))
        return self._fused.gradients(evidence, self._lengths, ones, with_counts=False)[0]

    def _with(self, tables: Sequence[Tensor], lengths: Tensor | None) -> Self:
        other = copy(self)
        other._tables, other._lengths = list(tables), lengths
        return other

    def _fusable(self, evidence: Tensor, trains: bool = False) -> bool:
        plain = self._shared and batches.fusable(evidence, *self._tables)
        return plain and self._fused.fits(self.memory, trains)

    def _in_chunks(self, run: Callable[..., Result], evidence: Tensor, kept: int) -> Result:
        def on_rows(evidence: Tensor, rows: range) -> Result:
            return run(self.of_items(slice(rows.start, rows.stop)), evidence)

        size = batches.chunk_size(evidence, self.plan.largest, kept, self.memory)
        return batches.in_chunks(on_rows, size, evidence, range(len(evidence)))

    def _walks(self, evidence: Tensor, top: int, summed: int, walker: Walker) -> Best:
        run = partial(Elimination._walk, top=top, summed=summed, walker=walker)
        kept = self.plan.message_entries + 4 * top * sum(self.plan.sizes)
        return self._in_chunks(
            run, evidence, kept + (self._lengths is not None) * self.plan.operations
        )

    def _left(self, device: torch.device) -> Tensor | None:
        """[variable, batch]: the positions from that variable to the item's end."""
        if self._lengths is None:
            return None
        return (self._lengths - torch.tensor(self._times)[:, None]).clamp(min=0).to(device)

    def _forward(self, evidence: Tensor, summed: int) -> tuple[list[list[Tensor]], Tensor]:
        """Each step's operands, aligned as [variable, *scope, batch], and the totals."""
        plan, batch, left = self.plan, len(evidence), self._left(evidence.device)
        by_variable = evidence.T.contiguous().split_with_sizes(plan.sizes)
        only_first = evidence.new_full((max(plan.sizes), 1), -math.inf)
        only_first[0] = 0
        buckets: list[list[Tensor]] = []
        messages: list[Tensor] = []
        peaks = [evidence.new_zeros(batch)]
        for index, (step, number) in enumerate(zip(plan.steps, self._table_of, strict=True)):
            own = by_variable[step.variable]
            if left is not None:  # past its end, an item has one state and tables of zeros
                own = torch.where(left[step.variable] > 0, own, only_first[: len(own)])
            operands = [own.reshape(*_aligned(plan, step, ()), batch)]
            operands += [
                messages[sender].reshape(*_aligned(plan, step, plan.steps[sender].scope), batch)
                for sender in step.messages
            ]
            if number >= 0:
                table = self._tables[number]
                if left is not None:
                    version = left[step.variable].clamp(max=len(table) - 1)
                    shape = *table.shape[1:-1], batch
                    table = table.expand(-1, *shape).gather(0, version.expand(1, *shape))
                operands.append(table.squeeze(0))
            buckets.append(operands)
            joined = reduce(torch.add, sorted(operands, key=Tensor.numel))
            message = (SUM if index < summed else MAX).reduce(joined)
            if step.scope:
                peaks.append(finite(message.flatten(end_dim=-2).amax(0)))
                message = message - peaks[-1]
            else:
                peaks.append(message)
            messages.append(message)
        return buckets, torch.stack(peaks).sum(0)

    def _total(self, evidence: Tensor) -> Tensor:
        return self._forward(evidence, summed=len(self.plan.steps))[1]

    def _walk(self, evidence: Tensor, top: int, summed: int, walker: Walker) -> Best:
        plan = self.plan
        buckets, totals = self._forward(evidence, summed)
        beam = walker(totals, top)
        item = torch.arange(len(evidence), device=evidence.device)[:, None].expand(-1, top)
        steps = plan.steps[plan.summed :]
        last_needed = {member: step for step in reversed(steps) for member in step.scope}
        chosen: dict[int, Tensor] = {}
        for step, operands in zip(reversed(steps), reversed(buckets), strict=False):
            cell = [*(chosen[member] for member in step.scope), item]
            options = reduce(torch.add, (_options(operand, cell) for operand in operands))
            choice = beam.extend(options)
            chosen = {
                member: beam.inherited(states)
                for member, states in chosen.items()
                if last_needed.get(member, step) is not step
            }
            chosen[step.variable] = choice
        paths, scores = beam.result()
        states = paths.new_full((len(evidence), top, len(plan.sizes)), -1)
        states[..., [step.variable for step in steps]] = paths
        if (left := self._left(evidence.device)) is not None:
            states.masked_fill_(left.T[:, None] == 0, -1)
        return Best(states, scores)


def _options(operand: Tensor, cell: Sequence[Tensor]) -> Tensor:
    """An operand's scores [batch, top, state] at each survivor's `cell` of the other axes."""
    spread = (at if size > 1 else at * 0 for at, size in zip(cell, operand.shape[1:], strict=True))
    return operand.movedim(0, -1)[tuple(spread)]


def _aligned(plan: Plan, step: Step, scope: Sequence[int]) -> list[int]:
    """The shape under which a table over `scope` broadcasts along the axes of `step`."""
    rest = (plan.sizes[member] if member in scope else 1 for member in step.scope)
    return [plan.sizes[step.variable], *rest]


def _join_tables(
    plan: Plan, tables: Sequence[Tensor], ends: Ends | None
) -> tuple[list[Tensor], list[int]]:
    """Sums of tables [version, variable, *scope, batch or 1], and each step's number among them.

    With `ends`, version d is for items that have d positions left. Steps that repeat share a sum.
    """

    def summed(step: Step, parts: Sequence[tuple[tuple[int, ...], Tensor]]) -> Tensor:
        axes, aligned = (step.variable, *step.scope), []
        for scope, table in parts:
            order = np.argsort([axes.index(member) for member in scope]).tolist()
            table = table.movedim(order, sorted(order))
            aligned.append(table.reshape(*_aligned(plan, step, scope), -1))
        return reduce(torch.add, aligned)

    numbers: dict[tuple, int] = {}
    joined: list[Tensor] = []
    table_of = []
    for step in plan.steps:
        axes, parts = (
            (step.variable, *step.scope),
            [(plan.scopes[f], tables[f]) for f in step.factors],
        )
        later = [ends.placed[f] - ends.times[step.variable] for f in step.factors] if ends else []
        key = len(axes), *later, *((id(table), *map(axes.index, scope)) for scope, table in parts)
        if parts and key not in numbers:
            numbers[key], versions = len(joined), [summed(step, parts)]
            for left in range(ends.reach if ends else -1, -1, -1):
                own = [
                    part if after < left else ends.endings[factor]  # type: ignore[union-attr]
                    for part, after, factor in zip(parts, later, step.factors, strict=True)
                    if after <= left > 0
                ]
                present = list(filter(None, own))
                versions.append(summed(step, present) if present else versions[0].new_zeros(()))
            joined.append(torch.stack(torch.broadcast_tensors(*versions[::-1])))
        table_of.append(numbers.get(key, -1))
    return joined, table_of
