"""Past the memory budget: a good assignment, and a bound that none can exceed.

Mini-buckets give the bound and guide a beam. The best assignment then improves by turns: hold a
few variables still, so that the others can be solved exactly.
"""

import heapq
import math
import random
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import networkx as nx
import torch
from torch import Tensor

from pgm_post.engine import batches
from pgm_post.engine.mini_buckets import MiniBuckets, Scope, Split, repeated
from pgm_post.engine.ordering import least_fill
from pgm_post.engine.plan import Plan
from pgm_post.engine.semirings import Best, marginals_of
from pgm_post.errors import Error

APPROXIMATE = (
    "the graph is past its memory budget, so inference is approximate: a better reading may "
    "exist, and a reading's probability is a lower bound"
)


class _Effort(NamedTuple):
    """One attempt. It is made for the items whose score lies over this `gap` under the bound."""

    gap: float  # as a share of the bound
    entries: int  # of all the clusters, for each variable
    cooling: tuple[float, ...]  # the temperature of each pass
    beam: int
    beams: tuple[int, ...]  # the passes after which a beam runs, besides the last
    turns: int
    planned: bool = False  # take the plan's order, and not the one of least fill


_SLOW = (1, 1, 1, 0.5, 0.5, 0.3, 0.3, 0.2, 0.2, 0.15, 0.1, 0.1, 0.07, 0.05, 0.04, 0.03)
_EFFORTS = (
    _Effort(0, 1 << 6, (1, 0.3, 0.1, 0.03), 8, (), 1),
    _Effort(0, 1 << 11, (1, 0.5, 0.3, 0.2, 0.1, 0.05, 0.03), 256, (), 6),
    _Effort(0.01, 1 << 15, _SLOW, 4096, (2, 6), 12),
    _Effort(0.02, 1 << 14, _SLOW, 4096, (2, 6), 12, planned=True),
)
_MOST_ENTRIES, _SUM_ENTRIES, _SUM_PASSES = 1 << 25, 1 << 12, 6
_PROVED = 1e-3  # nats under the bound
_FORBIDDEN = -1e4  # stands for minus infinity where an impossible assignment is to be mended


class Approximation:
    """Takes the place of an `Elimination`. `best` sums over the variables in `summed`."""

    def __init__(
        self, plan: Plan, tables: Sequence[Tensor], memory: int, summed: Collection[int] = ()
    ) -> None:
        self.sizes, self.memory, self.summed = plan.sizes, memory, frozenset(summed)
        self.scopes = [*plan.scopes, *((variable,) for variable in range(len(plan.sizes)))]
        shared = zip(tables, plan.scopes, strict=True)
        self._tables = [t if t.ndim > len(scope) else t[..., None] for t, scope in shared]
        self._certain = frozenset(v for v, size in enumerate(plan.sizes) if size == 1)
        self._planned = [step.variable for step in plan.steps]
        self._splits: dict[tuple, Split] = {}

    def best(self, evidence: Tensor, top: int, shown: Sequence[int] | slice = slice(None)) -> Best:
        """The states of the `shown` variables. Scores are exact if the summed ones alone fit."""
        rows = torch.arange(len(evidence), device=evidence.device)
        states = rows.new_full((len(rows), top, len(self.sizes)), -1)
        scores = evidence.new_full((len(rows), top), -math.inf)
        bound = evidence.new_full((len(rows),), math.inf)
        for number, effort in enumerate(_EFFORTS):
            if number > (top > 1):
                slack = _PROVED + effort.gap * bound.abs()
                rows = (bound - scores[:, 0] > slack).nonzero()[:, 0]
            if not len(rows):
                break
            split = self._split(self.summed, effort.entries, effort.planned)
            for part in rows.split(self._chunk(split, evidence)):
                tables = self._with_evidence(evidence[part], part)
                known = states[part].permute(2, 0, 1)
                ceiling, starts = self._bounded(split, tables, effort)
                starts = torch.cat([starts, known[..., : min(number, 1)]], 2)
                found = torch.cat([known, starts, *self._improved(tables, starts, number, top)], 2)
                found, scores[part] = self._ranked(tables, found, top)
                states[part] = found.permute(1, 2, 0)
                bound[part] = bound[part].minimum(ceiling.to(bound))
        states = states.masked_fill((scores == -math.inf)[..., None], -1)
        return Best(states[..., shown], scores).under(bound.maximum(scores[:, 0]))

    def log_partition(self, evidence: Tensor) -> Tensor:
        """An upper bound."""
        return self._summing(evidence, lambda total, evidence: total(evidence))

    def marginals(self, evidence: Tensor) -> Tensor:
        """The gradient of that bound."""
        ask = partial(marginals_of, differentiable=batches.tracked(evidence, *self._tables))
        return self._summing(evidence, ask)

    def sample(self, evidence: Tensor, count: int, generator: torch.Generator | None) -> Tensor:
        raise Error("samples need exact inference, and this graph is past its memory budget")

    def _summing(self, evidence: Tensor, ask: Callable[..., Tensor]) -> Tensor:
        split = self._split(frozenset(), _SUM_ENTRIES)
        heat = [1] * len(self.sizes)

        def run(part: Tensor) -> Tensor:
            shifts: dict[tuple[int, int], Tensor] = {}

            def engine(own: Tensor) -> MiniBuckets:
                tables = self._held(self._with_evidence(own, part), self._certain, None)
                return MiniBuckets(split, tables, shifts)

            with torch.inference_mode(False), torch.no_grad():
                tightened = engine(evidence[part])
                for _ in range(_SUM_PASSES):
                    tightened.forward(heat, match=True)
                    tightened.backward(heat)
            return ask(lambda own: engine(own).forward(heat).to(own), evidence[part])

        rows = torch.arange(len(evidence), device=evidence.device)
        return torch.cat([run(part) for part in rows.split(self._chunk(split, evidence))])

    def _bounded(
        self, split: Split, tables: list[Tensor], effort: _Effort
    ) -> tuple[Tensor, Tensor]:
        """The bound [batch], and the beams' assignments [variable, batch, beam]."""
        engine = MiniBuckets(split, self._held(tables, self._certain, None), {})
        blank = tables[-1].new_zeros(len(self.sizes), tables[-1].shape[-1], dtype=torch.int64)
        order, width = _depth_first(split), min(effort.beam, 4 * len(self.sizes))

        def temperatures(rest: float) -> list[float]:
            return [1 if v in self.summed else rest * self._scale for v in range(len(self.sizes))]

        found = []
        for number, temperature in enumerate(() if split.exact else effort.cooling):
            engine.forward(temperatures(temperature), match=True)
            engine.backward(temperatures(temperature))
            if number in effort.beams:  # A warm beam runs into fewer dead ends.
                found.append(engine.search(blank, order, width, 1))
        bound = engine.forward(temperatures(0))
        return bound, torch.cat([*found, engine.search(blank, order, width, 1)], 2)

    def _improved(
        self, tables: list[Tensor], starts: Tensor, attempt: int, top: int
    ) -> Iterator[Tensor]:
        """The best assignments of each turn, from each of `starts` [variable, batch, start]."""
        effort, width = _EFFORTS[attempt], top * (4 if self.summed else 1)
        mendable = _repeated([table.clamp(min=_FORBIDDEN) for table in tables], starts.shape[2])
        states = starts.flatten(1)
        for turn in range(effort.turns):
            held, split = self._neighbourhood(4 * effort.entries, turn + 100 * attempt)
            engine = MiniBuckets(split, self._held(mendable, held, states), {})
            engine.forward([0] * len(self.sizes))
            found = engine.search(states, [*reversed(split.buckets)], width, width)
            states = found[..., 0]
            if width > 1 or turn == effort.turns - 1:
                yield found.reshape(*starts.shape[:2], -1)

    def _ranked(self, tables: list[Tensor], states: Tensor, top: int) -> tuple[Tensor, Tensor]:
        """The best different ones of `states` [variable, batch, any], and their scores."""
        batch, count = states.shape[1:]
        kept = sorted({*range(len(self.sizes))} - self.summed)
        held, split = self._summed_alone
        tables = self._held(_repeated(tables, count), held, states.flatten(1).clamp(min=0))
        scores = MiniBuckets(split, tables, {}).forward([1] * len(self.sizes))
        scores = scores.expand(batch * count).reshape(batch, count).to(tables[-1])
        scores = scores.masked_fill(states[0] < 0, -math.inf)
        salts = torch.randint(
            1 << 40, (len(kept), 1, 1), generator=torch.Generator().manual_seed(0)
        )
        keys = (states[kept] * salts.to(states.device)).sum(0)
        scores = scores.masked_fill(repeated(keys, scores), -math.inf)
        scores, chosen = (part[:, :top] for part in scores.sort(descending=True, stable=True))
        return states.gather(2, chosen.expand(len(states), -1, -1)).clamp(min=0), scores

    @cached_property
    def _summed_alone(self) -> tuple[frozenset[int], Split]:
        everything = frozenset(range(len(self.sizes)))
        held = everything - self.summed | self._certain
        split = Split(self.sizes, self._without(held), self._order(held), self.memory // 4)
        if split.exact and split.total <= _MOST_ENTRIES:
            return held, split
        return everything, Split(self.sizes, self._without(everything), (), 0)

    @cached_property
    def _scale(self) -> float:
        """How strong the tables are, which is where cooling starts."""
        spreads = [t[t.isfinite()] for t in {id(t): t for t in self._tables}.values()]
        spread = [float(values.max() - values.min()) for values in spreads if len(values)]
        spread = [value for value in spread if 0 < value < 1e3]
        return sum(spread) / len(spread) / 1.5 if spread else 1.0

    def _split(self, first: frozenset[int], entries: int, planned: bool = False) -> Split:
        """The one with the largest clusters that the budget, and `entries` a variable, allow."""
        if (key := (first, entries, planned)) not in self._splits:
            scopes, order = self._without(self._certain), self._order(self._certain, first)
            if planned:
                order = [variable for variable in self._planned if variable not in self._certain]
                order.sort(key=lambda variable: variable not in first)
            room = min(_MOST_ENTRIES, entries * len(order))
            limit = min(self.memory // 4, room // 8)
            split = Split(self.sizes, scopes, order, limit)
            while split.total > room and limit > 1:
                limit //= max(2, min(16, split.total // room))
                split = Split(self.sizes, scopes, order, limit)
            self._splits[key] = split
        return self._splits[key]

    def _order(self, held: frozenset[int], first: frozenset[int] = frozenset()) -> list[int]:
        order = least_fill(self.sizes, tuple(self._without(held)), first)
        return [variable for variable in order if variable not in held]

    def _neighbourhood(self, limit: int, seed: int) -> tuple[frozenset[int], Split]:
        """The variables to hold, and the exact elimination of the others."""
        if (limit, seed) not in self._splits:
            scopes = self._without(self._certain)
            free = _free(self.sizes, scopes, min(self.memory // 4, limit), seed)
            order = [variable for variable in free if variable not in self._certain]
            held = {*range(len(self.sizes))} - {*order}
            self._splits[limit, seed] = Split(self.sizes, self._without(held), order, math.inf)
        split = self._splits[limit, seed]
        return frozenset(range(len(self.sizes))).difference(split.buckets), split

    def _without(self, held: Collection[int]) -> list[Scope]:
        return [tuple(v for v in scope if v not in held) for scope in self.scopes]

    def _held(self, tables: list[Tensor], held: Collection[int], at: Tensor | None) -> list[Tensor]:
        """The tables with the `held` variables `at` [variable, batch], or at their first state."""
        reduced = []
        for table, scope in zip(tables, self.scopes, strict=True):
            axes = [axis for axis, variable in enumerate(scope) if variable in held]
            if axes and at is None:
                table = table.squeeze(axes)
            elif axes and at is not None:
                item = torch.arange(table.shape[-1], device=table.device)
                table = table.movedim(axes, [*range(len(scope) - len(axes), len(scope))])
                cell: list[Any] = [..., *(at[scope[axis]] for axis in axes), item]
                table = table[tuple(cell)]
            reduced.append(table)
        return reduced

    def _with_evidence(self, evidence: Tensor, rows: Tensor) -> list[Tensor]:
        """The tables of some `rows` of the batch, and then their evidence on each variable."""
        tables = [table[..., rows] if table.shape[-1] > 1 else table for table in self._tables]
        return [*tables, *evidence.T.contiguous().split_with_sizes(self.sizes)]

    def _chunk(self, split: Split, evidence: Tensor) -> int:
        kept = 4 * split.total + 1024 * len(self.sizes)
        return max(1, max(self.memory, 1 << 26) // (evidence.element_size() * kept))


def _repeated(tables: list[Tensor], count: int) -> list[Tensor]:
    return [t.repeat_interleave(count, -1) if t.shape[-1] > 1 else t for t in tables]


def _depth_first(split: Split) -> list[int]:
    """The last variable first, and then one branch of the elimination tree after another."""
    turn = {variable: at for at, variable in enumerate(split.buckets)}
    later: dict[int, set[int]] = {variable: set() for variable in turn}
    below: dict[int | None, list[int]] = {}
    for variable, bucket in split.buckets.items():
        rest = later.pop(variable).union(*(split.clusters[at].axes for at in bucket)) - {variable}
        parent = min(rest, key=turn.__getitem__, default=None)
        below.setdefault(parent, []).append(variable)
        if parent is not None:
            later[parent] |= rest
    order, waiting = [], below.pop(None, [])
    while waiting:
        order.append(waiting.pop())
        waiting += below.pop(order[-1], [])
    return order


def _free(sizes: Sequence[int], scopes: Sequence[Scope], limit: int, seed: int) -> Iterator[int]:
    """A random order that needs no table over `limit`.

    It leaves out the variables in its way, and of those rather the ones far from a random centre.
    """
    chance = random.Random(seed)
    around: dict[int, set[int]] = {variable: set() for variable in range(len(sizes))}
    for scope in scopes:
        for variable in scope:
            around[variable].update(other for other in scope if other != variable)
    far = nx.single_source_shortest_path_length(nx.Graph(around), chance.randrange(len(sizes)))
    logs, noise = [math.log2(size) for size in sizes], [chance.uniform(1, 1.5) for _ in sizes]

    def key(variable: int) -> tuple[float, int]:
        return sum(map(logs.__getitem__, around[variable])) * noise[variable], variable

    heap = sorted(map(key, around))
    while heap:
        entry = heapq.heappop(heap)
        if (variable := entry[1]) not in around or entry != key(variable):
            continue
        clique = around[variable]
        if clique and entry[0] / noise[variable] + logs[variable] > math.log2(max(limit, 1)):
            cost = {v: len(around[v]) * far.get(v, 1) ** 2 for v in (variable, *clique)}
            variable = max(cost, key=lambda v: cost[v] * chance.uniform(0.5, 1))
            clique = set()
        else:
            yield variable
        for other in around.pop(variable):
            around[other] |= clique
            around[other] -= {other, variable}
            heapq.heappush(heap, key(other))
