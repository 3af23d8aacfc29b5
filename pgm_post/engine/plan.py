"""The order in which variables are eliminated, worked out from the graph alone."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from pgm_post.engine.ordering import cheap_order
from pgm_post.errors import Error


@dataclass(frozen=True)
class Step:
    """Join the `factors` and the `messages` of earlier steps, then reduce over `variable`.

    `scope` lists the variables that remain, in the order in which they will go.
    """

    variable: int
    scope: tuple[int, ...]
    factors: tuple[int, ...]
    messages: tuple[int, ...]
    entries: int


@dataclass(frozen=True)
class Plan:
    """Variables are numbered. The first `summed` steps sum even when the others maximise.

    In a `sparse` plan the entries are arcs: only the combinations that can occur.
    """

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    scopes: tuple[tuple[int, ...], ...]
    steps: tuple[Step, ...]
    summed: int
    sparse: bool = False
    note: str = ""

    @property
    def treewidth(self) -> int:
        return max((len(step.scope) for step in self.steps), default=0)

    @cached_property
    def largest(self) -> int:
        return max((step.entries for step in self.steps), default=0)

    @cached_property
    def operations(self) -> int:
        return sum(step.entries for step in self.steps)

    @cached_property
    def message_entries(self) -> int:
        return sum(step.entries // self.sizes[step.variable] for step in self.steps)

    def fits(self, memory: int) -> bool:
        return 4 * self.largest <= memory

    def check(self, memory: int) -> None:
        if not self.fits(memory):
            step = max(self.steps, key=lambda step: step.entries)
            variables = sorted((step.variable, *step.scope))
            raise Error(
                f"exact inference needs a table of {step.entries:,} entries "
                f"({4 * step.entries // 2**20:,} MiB) over {self._named(variables)}, and the "
                f"budget is {memory // 2**20:,} MiB; remove edges, raise the graph's `memory`, "
                "or give it approximate=True for a good reading and a bound"
            )

    def __str__(self) -> str:
        lines = [
            f"{len(self.steps)} steps, treewidth {self.treewidth}, "
            f"{self.operations:,} operations an item",
            f"{'eliminate':<12}{'arcs' if self.sparse else 'entries':>14}  leaves",
        ]
        for step in self.steps:
            name, leaves = self.names[step.variable], self._named(step.scope)
            lines.append(f"{name:<12}{step.entries:>14,}  {leaves}".rstrip())
        return "\n".join([*lines, self.note]).rstrip()

    def _named(self, variables: Sequence[int]) -> str:
        return ", ".join(self.names[variable] for variable in variables)


def make_plan(
    names: Sequence[str],
    sizes: Sequence[int],
    scopes: Sequence[tuple[int, ...]],
    summed: Collection[int] = (),
    in_order: bool = False,
) -> Plan:
    """Eliminate the `summed` variables, then the others: in a cheap order, or by number."""
    order = (
        sorted(range(len(sizes)), key=lambda variable: variable not in summed)
        if in_order
        else cheap_order(tuple(sizes), tuple(scopes), frozenset(summed))
    )
    turn = {variable: index for index, variable in enumerate(order)}
    factors: list[list[int]] = [[] for _ in order]
    messages: list[list[int]] = [[] for _ in order]
    for factor, scope in enumerate(scopes):
        factors[min(turn[variable] for variable in scope)].append(factor)

    steps: list[Step] = []
    for index, variable in enumerate(order):
        joined = {variable}.union(
            *(scopes[factor] for factor in factors[index]),
            *(steps[message].scope for message in messages[index]),
        )
        scope = tuple(sorted(joined - {variable}, key=turn.__getitem__))
        entries = math.prod(sizes[member] for member in joined)
        steps.append(Step(variable, scope, tuple(factors[index]), tuple(messages[index]), entries))
        if scope:
            messages[turn[scope[0]]].append(index)
    return Plan(tuple(names), tuple(sizes), tuple(scopes), tuple(steps), len(summed))
