"""For one length of input: a model's variables and factors, and the cheapest way to run them."""

import math
import warnings
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pgm_post.engine.approximation import APPROXIMATE
from pgm_post.engine.automaton import Automaton
from pgm_post.engine.plan import Plan, make_plan
from pgm_post.engine.sweep import BYTES_PER_ARC, Swept, sweep
from pgm_post.errors import Error
from pgm_post.graph.potentials import GivenTable
from pgm_post.graph.rules import Rule, arranged
from pgm_post.graph.unroll import Placement, unroll
from pgm_post.model_parts import Parts

# Summing the unobserved variables first is exact, and worth a table of up to this many entries.
_WORTH_SUMMING = 1 << 22
_ENTRIES_PER_ARC = 4  # that take the same time


class Planner:
    """A route is a `Plan` over dense tables, or the arc list of a sweep.

    `orders` lists each node's states in the order of the evidence's columns. The factors numbered
    in `changing` have new values at each call, so nothing here depends on those.
    """

    def __init__(
        self,
        parts: Parts,
        orders: Mapping[Hashable, np.ndarray],
        length: int,
        changing: Collection[int] = (),
    ) -> None:
        self.parts, self.orders, self.length, self.changing = parts, orders, length, changing
        self.memory = parts.structure.memory
        self.unrolled = unroll(parts.structure, [factor.scope for factor in parts.factors], length)
        self.sizes = [parts.sizes[node] for node in self.unrolled.nodes]
        self.scopes = [placement.scope for placement in self.unrolled.placements]
        self._swept: Swept | None = None

    @cached_property
    def plan(self) -> Plan:
        """Over the variables, and then the states that each automaton has between two of them."""
        if not self.parts.structure.rules:
            return self.unrolled.plan(self.parts.sizes)
        names, sizes, scopes = self.unrolled.names, list(self.sizes), list(self.scopes)
        for name, (scope, automaton) in zip(self._rules, self.automata[0], strict=True):
            before: tuple[int, ...] = ()
            for variable, width in zip(scope, automaton.widths[1:], strict=True):
                after = (len(sizes),) * (width > 1)
                names += [f"{name}@{names[variable]}"] * len(after)
                sizes += [width] * len(after)
                scopes.append((*before, variable, *after))
                before = after
        return make_plan(names, sizes, scopes)

    @cached_property
    def approximate(self) -> bool:
        """Whether the graph allows an approximation, and nothing exact fits the budget."""
        if not self.parts.graph.graph.get("approximate") or self._fits:
            return False
        if self.parts.structure.rules and (self._sweep(self.memory) or not self._rules_fit):
            return False
        warnings.warn(APPROXIMATE, stacklevel=2)
        return True

    @cached_property
    def for_sums(self) -> Plan | Swept:
        if self.approximate:
            return self.plan
        if not self.parts.structure.rules:
            self.plan.check(self.memory)
            return self.plan
        if not self._fits:
            return self.swept()
        return self._sweep(self.plan.operations // _ENTRIES_PER_ARC) or self.plan

    @cached_property
    def for_best(self) -> Plan | Swept:
        """Where variables are `summed`, only a plan that sums them first needs no search."""
        if not self.summed or self.approximate:
            return self.for_sums
        plan = self.plan
        if self._fits and not (self.unrolled.repeat and self.length > math.log2(_WORTH_SUMMING)):
            first = make_plan(plan.names, plan.sizes, plan.scopes, self.summed)
            dense = plan.largest if self.for_sums is plan else 0
            if first.fits(self.memory) and first.largest <= max(_WORTH_SUMMING, dense):
                return first
        if isinstance(self.for_sums, Swept):
            return self.for_sums
        return self._sweep(4 * len(self.unrolled.positions) * plan.operations) or plan

    @cached_property
    def summed(self) -> set[int]:
        """The unobserved variables, but for those that a text leaves one state, such as carries."""
        unknown, placements = self.unrolled.unobserved, list(self.unrolled.placements)
        before = len(unknown) + self._fits
        while 0 < len(unknown) < before:
            before = len(unknown)
            for placement in placements:
                free = unknown.intersection(placement.scope)
                if len(free) == 1 and self._fixes(placement, *free):
                    unknown -= free
            placements.reverse()
        return unknown

    @cached_property
    def automata(self) -> tuple[list[tuple[tuple[int, ...], Automaton]], int]:
        structure, nodes = self.parts.structure, self.unrolled.nodes
        rules = []
        for name, members in self._rules.items():
            scope = tuple(at for at in self.unrolled.positions if nodes[at] in members)
            alphabets = [
                [
                    self.parts.vocabularies[nodes[at]].states[state]
                    for state in self.orders[nodes[at]]
                ]
                for at in scope
            ]
            rules.append(Rule(structure.options(name), scope, alphabets))
        return arranged(rules, structure.separator and " ", self.scopes)

    def swept(self) -> Swept:
        """The arc list, whatever it costs within the budget."""
        if swept := self._sweep(self.memory):
            return swept
        raise Error(
            f"the rules and tables need more than {self.memory // BYTES_PER_ARC:,} arcs; "
            "simplify them, raise the graph's `memory`, or give it approximate=True"
        )

    def changes(self, placement: Placement) -> bool:
        """Whether its values change. Where a factor meets the boundary, they stay."""
        table = self.parts.factors[placement.factor].table
        is_end = isinstance(table, GivenTable) and table.is_end
        inside = placement.axes[is_end:] == placement.scope
        return inside and placement.factor in self.changing

    def lookup(self, placement: Placement, cells: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """A placed factor's values at `cells`, or all of them."""
        if cells is None:
            cells = np.indices([self.sizes[at] for at in placement.scope], sparse=True)
        factor, given = self.parts.factors[placement.factor], iter(cells)
        return factor.lookup(
            [
                np.array([self.parts.sizes[node]])
                if axis is None
                else self.orders[node][next(given)]
                for axis, (node, _) in zip(placement.axes, factor.scope, strict=True)
            ]
        )

    def described(self) -> Plan:
        """What runs, as a plan to print. One that is refused shows its dense cost."""
        try:
            route = self.for_sums
        except Error as error:
            return replace(self.plan, note=f"refused: {error}")
        note = APPROXIMATE * self.approximate
        if not self.unrolled.repeat and self.summed and not self.approximate:
            best = self.for_best
            note = "best texts: " + (
                "a search among arcs"
                if isinstance(best, Swept)
                else f"hidden nodes summed first, {best.operations:,} operations"
                if best.summed
                else "a search by Lawler's partition"
            )
        if isinstance(route, Plan):
            return replace(route, note=note)
        widths = (max(automaton.widths) for _, automaton in self.automata[0])
        names, sizes = (*self.unrolled.names, *map(str, self._rules)), (*self.sizes, *widths)
        return Plan(names, sizes, tuple(self.scopes), route.steps, 0, True, note)

    @cached_property
    def _rules(self) -> dict[Hashable, tuple[Hashable, ...]]:
        """In the order in which `arranged` gives them back."""
        structure = self.parts.structure
        return dict(
            sorted(structure.rules, key=lambda r: structure.options(r[0]).get("checksum") == "iban")
        )

    @cached_property
    def _fits(self) -> bool:
        return self.plan.fits(self.memory) and self._rules_fit

    @cached_property
    def _rules_fit(self) -> bool:
        plan = self.plan
        layers = plan.scopes[len(self.scopes) :]
        entries = sum(math.prod(plan.sizes[at] for at in scope) for scope in layers)
        return 16 * entries <= self.memory

    def _fixes(self, placement: Placement, variable: int) -> bool:
        given = isinstance(self.parts.factors[placement.factor].table, GivenTable)
        if not given or placement.factor in self.changing:
            return False
        choices = np.isfinite(self.lookup(placement)).sum(placement.scope.index(variable))
        return bool(choices.max() <= 1)

    def _sweep(self, room: int) -> Swept | None:
        if self._swept is None:
            tables = [
                (one.scope, None if self.changes(one) else partial(self.lookup, one))
                for one in self.unrolled.placements
            ]
            automata, start = self.automata
            room = min(room, self.memory // BYTES_PER_ARC)
            self._swept = sweep(self.sizes, tables, automata, room, start)
        return self._swept
