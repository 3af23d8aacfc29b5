"""Run a plan on dense tables, with the batch on the last axis."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, partial, reduce

import torch
from torch import Tensor

from pgm_post.engine import batches
from pgm_post.engine.batches import Result
from pgm_post.engine.kernels.fused_elimination import FusedElimination, fits_workspace
from pgm_post.engine.plan import Plan, Step
from pgm_post.engine.semirings import MAX, SUM, Beam, Best, Draws, Walker, finite, marginals_of


class Elimination:
    """score(x) = sum of the tables at x + sum of the evidence at x.

    `evidence` is [batch, slot]: the states of variable 0, then those of variable 1, and so on. A
    table that differs from item to item has the batch as one more axis, its last.
    """

    def __init__(self, plan: Plan, tables: Sequence[Tensor], memory: int = batches.MEMORY) -> None:
        self.plan, self.memory = plan, memory
        self._joined = _join_tables(plan, tables)
        self._tables = list({id(t): t for t in self._joined if t is not None}.values())
        self._shared = all(table.shape[-1] == 1 for table in self._tables)

    def of_items(self, items: Tensor | slice) -> "Elimination":
        """For a batch that is made of these items."""
        if self._shared:
            return self
        return self._with([t if t.shape[-1] == 1 else t[..., items] for t in self._tables])

    def best(self, evidence: Tensor, top: int) -> Best:
        """States by variable. Those that the plan sums over are -1."""
        if self._fusable(evidence):
            return self._fused.best(evidence, top)
        return self._walks(evidence, top, self.plan.summed, Beam)

    def sample(self, evidence: Tensor, count: int, generator: torch.Generator | None) -> Tensor:
        draws = partial(Draws, generator=generator)
        return self._walks(evidence, count, len(self.plan.steps), draws).states

    def log_partition(self, evidence: Tensor) -> Tensor:
        if self._fusable(evidence) and not batches.tracked(evidence, *self._tables):
            return self._fused.log_partition(evidence)
        return self._in_chunks(Elimination._total, evidence, 2 * self.plan.operations)

    def marginals(self, evidence: Tensor) -> Tensor:
        tracked = batches.tracked(evidence, *self._tables)

        def run(part: Elimination, evidence: Tensor) -> Tensor:
            return marginals_of(part._total, evidence, tracked)

        return self._in_chunks(run, evidence, 2 * self.plan.operations)

    def _with(self, tables: Sequence[Tensor]) -> "Elimination":
        other, new = copy(self), dict(zip(map(id, self._tables), tables, strict=True))
        other._tables, other._joined = list(tables), [new.get(id(t)) for t in self._joined]
        return other

    def _fusable(self, evidence: Tensor) -> bool:
        plain = self._shared and batches.fusable(evidence, *self._tables)
        return plain and fits_workspace(self.plan, self.memory)

    @cached_property
    def _fused(self) -> FusedElimination:
        return FusedElimination(self.plan, self._joined)

    def _in_chunks(self, run: Callable[..., Result], evidence: Tensor, kept: int) -> Result:
        def on_rows(evidence: Tensor, rows: range) -> Result:
            return run(self.of_items(slice(rows.start, rows.stop)), evidence)

        size = batches.chunk_size(evidence, self.plan.largest, kept, self.memory)
        return batches.in_chunks(on_rows, size, evidence, range(len(evidence)))

    def _walks(self, evidence: Tensor, top: int, summed: int, walker: Walker) -> Best:
        run = partial(Elimination._walk, top=top, summed=summed, walker=walker)
        return self._in_chunks(
            run, evidence, self.plan.message_entries + 4 * top * sum(self.plan.sizes)
        )

    def _forward(self, evidence: Tensor, summed: int) -> tuple[list[list[Tensor]], Tensor]:
        """Each step's operands, aligned as [variable, *scope, batch], and the totals."""
        plan = self.plan
        by_variable = evidence.T.contiguous().split_with_sizes(plan.sizes)
        buckets: list[list[Tensor]] = []
        messages: list[Tensor] = []
        peaks = [evidence.new_zeros(len(evidence))]
        for index, (step, table) in enumerate(zip(plan.steps, self._joined, strict=True)):
            own = by_variable[step.variable]
            operands = [own.reshape(*_aligned(plan, step, ()), own.shape[1])]
            operands += [
                messages[sender].reshape(
                    *_aligned(plan, step, plan.steps[sender].scope), own.shape[1]
                )
                for sender in step.messages
            ]
            if table is not None:
                operands.append(table)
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
        return Best(states, scores)


def _options(operand: Tensor, cell: Sequence[Tensor]) -> Tensor:
    """An operand's scores [batch, top, state] at each survivor's `cell` of the other axes."""
    spread = (at if size > 1 else at * 0 for at, size in zip(cell, operand.shape[1:], strict=True))
    return operand.movedim(0, -1)[tuple(spread)]


def _aligned(plan: Plan, step: Step, scope: Sequence[int]) -> list[int]:
    """The shape under which a table over `scope` broadcasts along the axes of `step`."""
    rest = (plan.sizes[member] if member in scope else 1 for member in step.scope)
    return [plan.sizes[step.variable], *rest]


def _join_tables(plan: Plan, tables: Sequence[Tensor]) -> list[Tensor | None]:
    """The sum of each step's tables. Steps that repeat a template share one."""
    shared: dict[tuple, Tensor] = {}
    joined: list[Tensor | None] = []
    for step in plan.steps:
        axes = (step.variable, *step.scope)
        places = [tuple(map(axes.index, plan.scopes[factor])) for factor in step.factors]
        key = (
            len(axes),
            *zip((id(tables[factor]) for factor in step.factors), places, strict=True),
        )
        if step.factors and key not in shared:
            parts = (
                tables[factor]
                .movedim(sorted(range(len(place)), key=place.__getitem__), [*range(len(place))])
                .reshape(*_aligned(plan, step, plan.scopes[factor]), -1)
                for factor, place in zip(step.factors, places, strict=True)
            )
            shared[key] = reduce(torch.add, parts).contiguous()
        joined.append(shared.get(key))
    return joined
