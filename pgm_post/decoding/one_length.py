"""A model laid out for one length of input, with the executor that suits it."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property, partial
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.chain import Chain
from pgm_post.engine.elimination import Elimination
from pgm_post.engine.labellings import Spelling, best_labellings
from pgm_post.engine.plan import Plan
from pgm_post.engine.semirings import Best
from pgm_post.engine.sweep import sweep
from pgm_post.engine.trellis import Trellis
from pgm_post.graph.potentials import GivenTable
from pgm_post.graph.rules import Rule, arranged
from pgm_post.graph.unroll import Placement, unroll
from pgm_post.model_parts import Parts, factor_name

# Summing the unobserved variables first is exact, and worth a table of up to this many entries.
_WORTH_SUMMING = 1 << 22


class Layout:
    """`evidence` is [batch, slot], as `flatten` makes it.

    `orders` lists each node's states in the order of the evidence's columns.
    """

    def __init__(
        self, parts: Parts, orders: Mapping[Hashable, np.ndarray], length: int, like: Tensor
    ) -> None:
        self.parts, self.orders, self.length = parts, orders, length
        self.dtype, self.device = like.dtype, like.device
        self.unrolled = unroll(parts.structure, [factor.scope for factor in parts.factors], length)
        self.sizes = [parts.sizes[node] for node in self.unrolled.nodes]
        self.first_slot = np.array([0, *accumulate(self.sizes)])
        self._tables: dict[tuple, Tensor] = {}

    def flatten(self, evidence: Tensor, context: Tensor) -> Tensor:
        """From [batch, position, state], and the context nodes' [batch, state] side by side."""
        silent = evidence.new_zeros(len(evidence), 1)
        return torch.cat([silent, context, evidence[:, : self.length].flatten(1)], 1)[
            :, self._columns
        ]

    def best(self, evidence: Tensor, top: int) -> Best:
        """The states of the positions. Scores are summed over the unobserved variables."""
        if self._summing_first is None:
            paths, scores = self._best_by_arcs(evidence.double(), top)
            # Slots rise with the variables, wherever the sweep began.
            states = paths.to(self.device).sort().values - self._tensor(self.first_slot[:-1])
            states = states.clamp(min=-1)
        else:
            states, scores = self._summing_first.best(evidence, top)
        return Best(states[..., self.unrolled.positions], scores.to(evidence))

    def log_partition(self, evidence: Tensor) -> Tensor:
        if self.parts.structure.rules:
            return self.trellis.log_partition(evidence.double()).to(evidence)
        return self._elimination.log_partition(evidence)

    def marginals(self, evidence: Tensor) -> Tensor:
        if self.parts.structure.rules:
            shares = self.trellis.marginals(evidence.double()).to(evidence)
        else:
            shares = self._elimination.marginals(evidence)
        spread = shares.new_zeros(len(shares), self._skipped + self.length * self._width)
        spread = spread.index_add(1, self._columns, shares)
        return spread[:, self._skipped :].unflatten(1, (self.length, self._width))

    def contributions(self, evidence: Tensor) -> dict[str, float]:
        """What each factor gives the best assignment of one item. Rules are not asked."""
        states = self._elimination.best(evidence, 1).states[0, 0].tolist()
        shares: dict[str, float] = {}
        for placement in self.unrolled.placements:
            name = factor_name(self.parts.factors[placement.factor])
            value = self._lookup(placement, [np.array([states[at]]) for at in placement.scope])
            shares[name] = shares.get(name, 0.0) + float(value[0])
        return shares

    def chain(self) -> Chain:
        """The tables of a first-order template, read off a layout of length 2."""
        size = self.sizes[0]
        start, step, end = (
            torch.zeros(shape, dtype=self.dtype, device=self.device)
            for shape in (size, (size, size), size)
        )
        for placement in self.unrolled.placements:
            table = self._table(placement)
            if placement.time == 0:
                start = start + table
            elif placement.time == 2:
                end = end + table
            else:
                step = step + {(0,): table[:, None], (1, 0): table.t()}.get(placement.scope, table)
        return Chain(start, step, end, self.parts.structure.memory)

    @cached_property
    def plan(self) -> Plan:
        return self.unrolled.plan(self.parts.sizes)

    @cached_property
    def _elimination(self) -> Elimination:
        return self._executor(self.plan)

    @cached_property
    def _summing_first(self) -> Elimination | None:
        if self.parts.structure.rules:
            return None
        if not self.unrolled.unobserved:
            return self._elimination
        if self.unrolled.repeat and self.length > math.log2(_WORTH_SUMMING):
            return None
        plan = self.unrolled.plan(self.parts.sizes, unobserved_first=True)
        affordable = min(max(_WORTH_SUMMING, self.plan.largest), self.parts.structure.memory // 4)
        return self._executor(plan) if plan.largest <= affordable else None

    def _executor(self, plan: Plan) -> Elimination:
        plan.check(self.parts.structure.memory)
        tables = [self._table(placement) for placement in self.unrolled.placements]
        return Elimination(plan, tables, self.parts.structure.memory)

    @cached_property
    def trellis(self) -> Trellis:
        structure, unrolled = self.parts.structure, self.unrolled
        rules = []
        for rule, nodes in structure.rules:
            scope = tuple(at for at in unrolled.positions if unrolled.nodes[at] in nodes)
            alphabets = [self._states(unrolled.nodes[at]) for at in scope]
            rules.append(Rule(structure.options(rule), scope, alphabets))
        tables = [
            (placement.scope, partial(self._lookup, placement)) for placement in unrolled.placements
        ]
        automata, start = arranged(rules, structure.separator, [scope for scope, _ in tables])
        arcs = sweep(unrolled.names, self.sizes, tables, automata, structure.memory, start)
        return Trellis(arcs, self.device, structure.memory)

    def _best_by_arcs(self, evidence: Tensor, top: int) -> Best:
        if not self.unrolled.unobserved:
            paths, scores = self.trellis.best(evidence, top)
            return Best(
                paths if paths.shape[2] else paths.new_full((*scores.shape, len(self.sizes)), -1),
                scores,
            )
        variable = np.repeat(np.arange(len(self.sizes)), self.sizes)
        observed = np.isin(variable, self.unrolled.positions)
        spelling = Spelling.one_each(np.where(observed, np.arange(len(variable)), -1))
        return best_labellings(self.trellis, evidence, spelling, top)

    def _states(self, node: Hashable) -> list[str]:
        return [self.parts.vocabularies[node].states[state] for state in self.orders[node]]

    def _lookup(self, placement: Placement, cells: Sequence[np.ndarray]) -> np.ndarray:
        factor, given = self.parts.factors[placement.factor], iter(cells)
        return factor.lookup(
            [
                np.array([self.parts.sizes[node]])
                if axis is None
                else self.orders[node][next(given)]
                for axis, (node, _) in zip(placement.axes, factor.scope, strict=True)
            ]
        )

    def _table(self, placement: Placement) -> Tensor:
        key = (placement.factor, *(axis is None for axis in placement.axes))
        if key not in self._tables:
            factor = self.parts.factors[placement.factor]
            if isinstance(factor.table, GivenTable):
                table = factor.table.tensor() * factor.weight
                for axis, (node, _) in reversed(list(enumerate(factor.scope))):
                    index = -1 if placement.axes[axis] is None else self.orders[node].tolist()
                    table = table[(*[slice(None)] * axis, index)]
            else:
                shape = [self.sizes[variable] for variable in placement.scope]
                table = torch.as_tensor(self._lookup(placement, np.indices(shape, sparse=True)))
            self._tables[key] = table.to(self.device, self.dtype)
        return self._tables[key]

    @cached_property
    def _width(self) -> int:
        return max(self.parts.sizes[node] for node in self.parts.structure.observed)

    @cached_property
    def _skipped(self) -> int:
        return 1 + sum(self.parts.sizes[node] for node in self.parts.structure.context)

    @cached_property
    def _columns(self) -> Tensor:
        """Each slot's column in `flatten`. Column 0 is for slots without evidence."""
        unrolled, context = self.unrolled, self.parts.structure.context
        starts = accumulate((self.parts.sizes[node] for node in context), initial=1)
        first = {
            unrolled.nodes.index(node): start for node, start in zip(context, starts, strict=False)
        }
        first |= {at: self._skipped + n * self._width for n, at in enumerate(unrolled.positions)}
        columns = [
            first[at] + np.arange(size) if at in first else np.zeros(size, int)
            for at, size in enumerate(self.sizes)
        ]
        return self._tensor(np.concatenate(columns))

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, device=self.device)
