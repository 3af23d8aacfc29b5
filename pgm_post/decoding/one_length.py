"""A model laid out on a device for one length of input: its tables, in the planner's executors."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from functools import reduce
from itertools import accumulate
from typing import NamedTuple, Self, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from pgm_post.decoding.planner import Planner
from pgm_post.engine.approximation import Approximation
from pgm_post.engine.batches import widest_float
from pgm_post.engine.chain import Chain
from pgm_post.engine.elimination import Elimination, Ends
from pgm_post.engine.labellings import Spelling, best_labellings
from pgm_post.engine.lawler import best_summed
from pgm_post.engine.plan import Plan
from pgm_post.engine.semirings import Best
from pgm_post.engine.sweep import Swept
from pgm_post.engine.trellis import Trellis
from pgm_post.graph.unroll import Placement
from pgm_post.model_parts import factor_name

T = TypeVar("T")


class Change(NamedTuple):
    """A factor's values in one call. Its `leading` axes, up to two, are for items and for steps."""

    values: Tensor
    leading: int


Changing = Mapping[int, Change]  # by the factor's number


def of_items(changing: Changing | None, items: Tensor | slice) -> Changing:
    """`items` are on the host."""
    return {
        number: Change(values[items] if leading else values, leading)
        for number, (values, leading) in (changing or {}).items()
    }


class UnrolledModel:
    """`evidence` is [batch, slot], as `flatten` makes it."""

    def __init__(self, planner: Planner, dtype: torch.dtype, device: torch.device) -> None:
        self.planner, self.parts, self.length = planner, planner.parts, planner.length
        self.unrolled, self.sizes = planner.unrolled, planner.sizes
        self.dtype, self.device = dtype, device
        self.first_slot = np.array([0, *accumulate(self.sizes)])
        self._kept: dict[Hashable, object] = {}  # shared with each `for_call`
        self._current: dict[Hashable, object] = {}
        self._changing: Changing = {}
        self._lengths: Tensor | None = None

    def for_call(self, changing: Changing, lengths: Tensor | None = None) -> Self:
        """With `lengths`, a template without rules serves shorter items too."""
        if not changing and lengths is None:
            return self
        layout = copy(self)
        layout._changing, layout._lengths = changing, lengths
        layout._current = {} if changing else self._current
        return layout

    def flatten(self, evidence: Tensor, context: Tensor | None) -> Tensor:
        """From [batch, position, state], and the context nodes' [batch, state] side by side."""
        columns, silent = self._once("columns", self._columns)
        if evidence.shape[1] > self.length:
            evidence = evidence[:, : self.length]
        if context is None:
            whole = torch.nn.functional.pad(evidence.flatten(1), (silent, 0))
        else:
            whole = torch.cat(
                [evidence.new_zeros(len(context), 1), context, evidence.flatten(1)], 1
            )
        return whole.index_select(1, columns)

    def best(self, evidence: Tensor, top: int) -> Best:
        """The states of the positions. Scores are summed over the unobserved variables."""
        route, positions = self.planner.for_best, self.unrolled.positions
        if isinstance(route, Swept):
            trellis, scores = self._trellis(route), self._by_slot(route, evidence)
            if self.planner.summed:
                paths, totals = best_labellings(trellis, scores, self._spelling(route), top)
            else:
                paths, totals = trellis.best(scores, top)
            return Best(self._states(route, paths), totals.to(evidence))
        engine, evidence = self._elimination(route), self._widened(evidence)
        if isinstance(engine, Approximation):
            return engine.best(evidence, top, positions)
        if self.planner.summed and not route.summed:
            return best_summed(engine, evidence, positions, top)
        states, totals = engine.best(evidence, top)
        places = self._once("positions", lambda: self._tensor(np.array(positions, np.int64)))
        return Best(states.index_select(2, places), totals)

    def on_host(
        self, evidence: np.ndarray, context: np.ndarray, top: int
    ) -> tuple[np.ndarray, ...] | None:
        """`best` and `log_partition` of arrays, if kernels give both.

        One record alone would spend more on the way through tensors than on its inference.
        """
        if not (kernels := self._once("kernels", self._kernels, changes=True)):
            return None
        best, sums, columns = kernels
        silent = np.zeros((len(evidence), 1), evidence.dtype)
        flat = np.concatenate([silent, context, evidence.reshape(len(silent), -1)], 1).take(
            columns, 1
        )
        states, scores = best.best_of_array(flat, None, top, best.plan.summed)
        totals = sums.best_of_array(flat, None, 1, len(sums.plan.steps))[1]
        return states.take(self.unrolled.positions, 2), scores, totals

    def _kernels(self) -> tuple | None:
        planner = self.planner
        best, sums = planner.for_best, planner.for_sums
        if (
            isinstance(best, Swept)
            or isinstance(sums, Swept)
            or (planner.summed and not best.summed)
        ):
            return None
        kernels = [getattr(self._elimination(plan), "kernels", None) for plan in (best, sums)]
        columns = self._once("columns", self._columns)[0].numpy(force=True)
        columns = np.pad(columns, (0, sum(planner.plan.sizes) - len(columns)))
        return (*kernels, columns) if all(kernels) else None

    def log_partition(self, evidence: Tensor) -> Tensor:
        route = self.planner.for_sums
        if isinstance(route, Swept):
            return self._trellis(route).log_partition(self._by_slot(route, evidence)).to(evidence)
        return self._elimination(route).log_partition(self._widened(evidence))

    def marginals(self, evidence: Tensor, node: Hashable | None = None) -> Tensor:
        """[batch, position, state], or [batch, time, state] for one node."""
        route = self.planner.for_sums
        if isinstance(route, Swept):
            shares = self._trellis(route).marginals(self._by_slot(route, evidence))
            if route.columns.shape[1] > 1:
                by_state = shares.new_zeros(evidence.shape)
                shares = by_state.index_add(1, self._slot_columns(route)[:, 0], shares)
        else:
            shares = self._elimination(route).marginals(self._widened(evidence))
        slots = self._once(("slots", node), lambda: self._slots(node))
        return torch.nn.functional.pad(shares.to(evidence), (0, 1))[:, slots]

    def sample(self, evidence: Tensor, count: int, generator: torch.Generator | None) -> Tensor:
        route = self.planner.for_sums
        if isinstance(route, Swept):
            paths = self._trellis(route).sample(self._by_slot(route, evidence), count, generator)
            return self._states(route, paths)
        states = self._elimination(route).sample(self._widened(evidence), count, generator)
        return states[..., self.unrolled.positions]

    def contributions(self, evidence: Tensor) -> dict[str, float]:
        """What each factor gives the best assignment of one item. Rules are not asked."""
        plan = self.unrolled.plan(self.parts.sizes)
        kind = Approximation if self.planner.approximate else Elimination
        if kind is Elimination:
            plan.check(self.planner.memory)
        engine = kind(plan, list(map(self._table, self.unrolled.placements)), self.planner.memory)
        states = engine.best(evidence, 1).states[0, 0].tolist()
        shares: dict[str, float] = {}
        for placement in self.unrolled.placements:
            name = factor_name(self.parts.factors[placement.factor])
            cell = [np.array([states[at]]) for at in placement.scope]
            shares[name] = shares.get(name, 0.0) + float(self.planner.lookup(placement, cell)[0])
        return shares

    @property
    def chain(self) -> Chain:
        """The tables of a first-order template, read off a layout of length 2."""
        return self._once("chain", self._chain, changes=True)

    def _chain(self) -> Chain:
        def placed() -> list[Placement]:
            planner.plan.check(planner.memory)
            every = self.unrolled.placements
            return [one for one in every if planner.changes(one) or planner.lookup(one).any()]

        planner, size = self.planner, self.sizes[0]
        terms: list[list[Tensor]] = [[], [], []]  # of the start, a step and the end
        for placement in self._once("placed", placed):
            table = self._table(placement)
            if placement.time == 1 and placement.scope in ((0,), (1, 0)):
                table = table[:, None] if placement.scope == (0,) else table.t()
            terms[placement.time].append(table)
        start, step, end = (
            reduce(torch.add, own or [torch.zeros(size, dtype=self.dtype, device=self.device)])
            for own in terms
        )
        step = step if step.shape == (size, size) else step.expand(size, size)
        return Chain(start, step, end, planner.memory)

    def _once(self, key: Hashable, make: Callable[[], T], changes: bool = False) -> T:
        """Make a thing once; or once a call, if it `changes` with the tables."""
        store = self._current if changes else self._kept
        if key not in store:
            store[key] = make()
        return cast(T, store[key])

    def _elimination(self, plan: Plan) -> Elimination | Approximation:
        def layers() -> list[Tensor]:
            return [
                self._tensor(automaton.table(layer, self.sizes[variable]))
                for scope, automaton in self.planner.automata[0]
                for layer, variable in enumerate(scope)
            ]

        def make() -> Elimination | Approximation:
            tables = [*map(self._table, self.unrolled.placements), *self._once("layers", layers)]
            if self.planner.approximate:
                return Approximation(plan, tables, self.planner.memory, self.planner.summed)
            return Elimination(plan, tables, self.planner.memory, self._ends() if ragged else None)

        ragged = self._lengths is not None
        engine = self._once(("elimination", plan.summed, ragged), make, changes=True)
        return engine.with_lengths(self._lengths) if isinstance(engine, Elimination) else engine

    def _ends(self) -> Ends:
        placements, endings = self.unrolled.placements, []
        for placement in placements:
            lags = (lag for _, lag in self.parts.factors[placement.factor].scope)
            axes = tuple(at if lag else None for at, lag in zip(placement.axes, lags, strict=True))
            ending = placement._replace(axes=axes)
            endings.append((ending.scope, self._table(ending)) if ending.scope else None)
        placed = [placement.time for placement in placements]
        return Ends(self.unrolled.times, placed, endings, self.parts.reach)

    def _widened(self, evidence: Tensor) -> Tensor:
        """With slots for the automata's states."""
        extra = sum(self.planner.plan.sizes) - evidence.shape[1]
        return torch.nn.functional.pad(evidence, (0, extra)) if extra else evidence

    def _trellis(self, route: Swept) -> Trellis:
        return self._once("trellis", lambda: Trellis(route.arcs, self.device, self.planner.memory))

    def _by_slot(self, route: Swept, evidence: Tensor) -> Tensor:
        """Changing tables join the evidence, and so keep their gradients."""
        if route.columns.shape[1] > 1:
            cells = (
                self._table(one).reshape(math.prod(self.sizes[at] for at in one.scope), -1).T
                for one in self.unrolled.placements
                if self.planner.changes(one)
            )
            pieces = (evidence, *cells, evidence.new_zeros(1, 1))
            whole = torch.cat([piece.expand(len(evidence), -1) for piece in pieces], 1)
            evidence = whole[:, self._slot_columns(route)].sum(2)
        return evidence.to(widest_float(self.device))

    def _slot_columns(self, route: Swept) -> Tensor:
        return self._once("slot columns", lambda: self._tensor(route.columns))

    def _states(self, route: Swept, paths: Tensor) -> Tensor:
        positions = self.unrolled.positions
        if not paths.shape[2] or not len(route.arcs.source):
            return torch.full((*paths.shape[:2], len(positions)), -1, device=self.device)
        # Slots rise with the variables, wherever the sweep began.
        slots = paths.to(self.device).sort().values[..., positions]
        states = self._slot_columns(route)[slots, 0] - self._tensor(self.first_slot[positions])
        return states.masked_fill(slots < 0, -1)

    def _spelling(self, route: Swept) -> Spelling:
        state = route.columns[:, 0]
        variable = np.searchsorted(self.first_slot, state, "right") - 1
        return Spelling.one_each(np.where(np.isin(variable, self.unrolled.positions), state, -1))

    def _table(self, placement: Placement) -> Tensor:
        """An axis for each variable, and then one for the batch if the items differ."""
        number, sides = placement.factor, tuple(axis is None for axis in placement.axes)
        if not self.planner.changes(placement):
            return self._once((number, sides), lambda: self._tensor(self.planner.lookup(placement)))
        (values, leading), factor = self._changing[number], self.parts.factors[number]

        def by_step() -> Sequence[Tensor]:
            table = values.to(self.dtype).to(self.device)
            table = table if factor.weight == 1 else table * factor.weight
            for axis, variable in enumerate(placement.scope, leading):
                order = self.planner.orders[self.unrolled.nodes[variable]]
                if (order[1:] < order[:-1]).any():
                    table = table.index_select(axis, self._tensor(order))
            table = table.movedim(0, -1) if leading else table
            return table.unbind() if leading == 2 else [table]

        steps = self._once(number, by_step, changes=True)
        return steps[placement.time - factor.reach if leading == 2 else 0]

    def _slots(self, node: Hashable | None) -> Tensor:
        """[variable, state] of a node's variables, or of the positions; -1 for a spare column."""
        own = [at for at, other in enumerate(self.unrolled.nodes) if other == node]
        variables = own or self.unrolled.positions
        sizes = np.array(self.sizes)[variables, None]
        states = np.arange(sizes.max())
        return self._tensor(np.where(states < sizes, self.first_slot[variables, None] + states, -1))

    def _columns(self) -> tuple[Tensor, int]:
        """Each slot's column in `flatten`, and the first of the positions. Column 0 is silent."""
        unrolled, structure = self.unrolled, self.parts.structure
        width = max(self.parts.sizes[node] for node in structure.observed)
        *starts, skipped = accumulate((self.parts.sizes[n] for n in structure.context), initial=1)
        first = dict(zip(map(unrolled.nodes.index, structure.context), starts, strict=True))
        first |= {at: skipped + n * width for n, at in enumerate(unrolled.positions)}
        columns = [
            first[at] + np.arange(size) if at in first else np.zeros(size, int)
            for at, size in enumerate(self.sizes)
        ]
        return self._tensor(np.concatenate(columns)), skipped

    def _tensor(self, array: np.ndarray) -> Tensor:
        dtype = self.dtype if array.dtype.kind == "f" else None
        return torch.as_tensor(array, dtype=dtype).to(self.device)
