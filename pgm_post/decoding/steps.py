"""A graph as the steps of a path: what each reads, scores, and must remember for later ones."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pgm_post.engine.tables import Factor
from pgm_post.graph.functions import Written
from pgm_post.model_parts import Parts

Variable = tuple[Hashable, int]  # a node and its lag
EMPTY, END, FIRST = range(3)  # the kinds of step; position n of a fixed graph is FIRST + n


class Step(NamedTuple):
    """Gives states to the nodes that it `writes`, the one that reads a label first.

    It knows the variables `before` it, and hands on those `after` it. Its `local` factors need
    only its own nodes; its `links` need more.
    """

    writes: Sequence[Hashable] = ()
    before: Sequence[Variable] = ()
    after: Sequence[Variable] = ()
    local: Sequence[Factor] = ()
    links: Sequence[Factor] = ()


def steps_of(parts: Parts, factors: Sequence[Factor]) -> list[Step]:
    """By kind."""
    nodes = dict.fromkeys(node for factor in factors for node, _ in factor.scope)
    texts = [node for node in nodes if isinstance(node, Written)]
    return (_repeated if parts.structure.repeat else _fixed)(parts, factors, texts)


def moves_of(steps: Sequence[Step]) -> np.ndarray:
    """For each kind of step, where the entries of its new history come from: see `with_history`."""
    width = max(1, *(len(step.after) for step in steps))
    moves = np.full((len(steps), width), width - 1)
    moves[EMPTY] = np.arange(width)
    # Unused entries copy a slot's last value, which is always 0.
    moves[END:] = width + max(len(step.writes) for step in steps)
    for row, step in zip(moves, steps, strict=True):
        known = {variable: at for at, variable in enumerate(step.before)}
        known |= {(node, 0): width + at for at, node in enumerate(step.writes)}
        row[: len(step.after)] = [known[variable] for variable in step.after]
    return moves


def _repeated(parts: Parts, factors: Sequence[Factor], texts: list[Written]) -> list[Step]:
    structure = parts.structure
    nodes = [*structure.observed, *structure.context, *structure.hidden, *texts]
    reach = {node: int(node in structure.context) for node in nodes}
    for node, lag in (variable for factor in factors for variable in factor.scope):
        reach[node] = max(reach[node], lag)
    before = [(node, lag) for node in nodes for lag in range(1, reach[node] + 1)]
    after = [(node, lag - 1) for node, lag in before]
    local, links = ([f for f in factors if bool(f.reach) == far] for far in (False, True))
    return [Step(), Step(nodes, before, (), (), links), Step(nodes, before, after, local, links)]


def _fixed(parts: Parts, factors: Sequence[Factor], texts: list[Written]) -> list[Step]:
    """An unobserved node comes with the first position that completes one of its factors."""
    structure, turn = parts.structure, {node: at for at, node in enumerate(parts.path)}
    turn |= {text: turn[text.node] for text in texts if text.node in turn}
    scopes = [[node for node, _ in factor.scope] for factor in factors]
    ready = [max((turn[node] for node in scope if node in turn), default=-1) for scope in scopes]
    for node in (*structure.context, *structure.hidden):
        chances = (at for at, scope in zip(ready, scopes, strict=True) if node in scope and at >= 0)
        turn[node] = min(chances, default=0)
    turn |= {text: turn[text.node] for text in texts}
    closes = [max(map(turn.__getitem__, scope)) for scope in scopes]
    needed = dict(turn)
    for at, scope in zip(closes, scopes, strict=True):
        needed |= {node: max(needed[node], at) for node in scope}
    steps = [Step(), Step()]
    for at in range(len(structure.observed)):
        own = [factor for factor, last in zip(factors, closes, strict=True) if last == at]
        local = [factor for factor in own if all(turn[node] == at for node, _ in factor.scope)]
        steps.append(
            Step(
                [node for node in turn if turn[node] == at],
                steps[-1].after,
                [(node, 0) for node in turn if turn[node] <= at < needed[node]],
                local,
                [factor for factor in own if factor not in local],
            )
        )
    return steps
