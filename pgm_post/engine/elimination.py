"""Run a plan on dense tables, with the batch on the last axis."""

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from itertools import accumulate

import torch
from torch import Tensor

from pgm_post.engine import batches
from pgm_post.engine.kernels.fused_elimination import FusedElimination, fits_workspace
from pgm_post.engine.plan import Plan, Step
from pgm_post.engine.semirings import MAX, SUM, Beam, Best, finite, marginals_of


class Elimination:
    """score(x) = sum of the tables at x + sum of the evidence at x.

    `evidence` is [batch, slot]: the states of variable 0, then those of variable 1, and so on.
    """

    def __init__(self, plan: Plan, tables: Sequence[Tensor], memory: int = batches.MEMORY) -> None:
        self.plan, self.memory = plan, memory
        self._first_slot = [0, *accumulate(plan.sizes)]
        self._joined = _join_tables(plan, tables)

    def best(self, evidence: Tensor, top: int) -> Best:
        """States by variable. Those that the plan sums over are -1."""
        if self._fusable(evidence):
            return self._fused.best(evidence, top)
        kept = self.plan.message_entries + 4 * top * sum(self.plan.sizes)
        size = batches.chunk_size(evidence, self.plan.largest, kept, self.memory)
        return batches.in_chunks(partial(self._best, top=top), size, evidence)

    def log_partition(self, evidence: Tensor) -> Tensor:
        if self._fusable(evidence):
            return self._fused.log_partition(evidence)
        return batches.in_chunks(self._total, self._sum_chunk(evidence), evidence)

    def marginals(self, evidence: Tensor) -> Tensor:
        run = partial(marginals_of, self._total)
        return batches.in_chunks(run, self._sum_chunk(evidence), evidence)

    def _fusable(self, evidence: Tensor) -> bool:
        tables = (table for table in self._joined if table is not None)
        return batches.fusable(evidence, *tables) and fits_workspace(self.plan, self.memory)

    @cached_property
    def _fused(self) -> FusedElimination:
        return FusedElimination(self.plan, self._joined)

    def _sum_chunk(self, evidence: Tensor) -> int:
        return batches.chunk_size(
            evidence, self.plan.largest, 2 * self.plan.operations, self.memory
        )

    def _forward(self, evidence: Tensor, summed: int) -> tuple[list[list[Tensor]], Tensor]:
        """Each step's operands, aligned as [variable, *scope, batch], and the totals."""
        plan = self.plan
        evidence = evidence.T.contiguous()
        buckets: list[list[Tensor]] = []
        messages: list[Tensor] = []
        peaks = [evidence.new_zeros(evidence.shape[1])]
        for index, (step, table) in enumerate(zip(plan.steps, self._joined, strict=True)):
            own = evidence[self._first_slot[step.variable] : self._first_slot[step.variable + 1]]
            operands = [own.reshape(*_aligned(plan, step, ()), own.shape[1])]
            operands += [
                messages[sender].reshape(
                    *_aligned(plan, step, plan.steps[sender].scope), own.shape[1]
                )
                for sender in step.messages
            ]
            if table is not None:
                operands.append(table[..., None])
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

    def _best(self, evidence: Tensor, top: int) -> Best:
        plan = self.plan
        buckets, totals = self._forward(evidence, plan.summed)
        beam = Beam(totals, top)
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
                .permute(sorted(range(len(place)), key=place.__getitem__))
                .reshape(_aligned(plan, step, plan.scopes[factor]))
                for factor, place in zip(step.factors, places, strict=True)
            )
            shared[key] = reduce(torch.add, parts).contiguous()
        joined.append(shared.get(key))
    return joined
