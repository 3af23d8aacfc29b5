"""The product of some items' candidates with a graph, as one arc list for the engine."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from pgm_post.candidates.source import Candidates
from pgm_post.decoding.constraints import by_rules, by_texts
from pgm_post.decoding.steps import EMPTY, END, FIRST, Step, Variable, moves_of, steps_of
from pgm_post.engine.arcs import Arcs, ranges
from pgm_post.engine.composition import counted, restricted, targets, trimmed, with_history
from pgm_post.engine.sweep import BYTES_PER_ARC
from pgm_post.engine.tables import Factor
from pgm_post.evidence.raw_scores import units
from pgm_post.graph.functions import Function, Written
from pgm_post.model_parts import Parts, factor_name


@dataclass(frozen=True)
class Slots:
    """Slot s is a step of `kind[s]` in `item[s]`: candidate `row[s]` (-1 for the item's end), with
    `values[s]` as the states of the nodes that it writes. It scores `local[s]` by itself."""

    kind: np.ndarray
    item: np.ndarray
    row: np.ndarray
    values: np.ndarray
    local: np.ndarray


class Product:
    """`found` holds one state or nothing in each row. `context` has log weights [item, state].

    With `texts`, only the paths that spell those are kept. Past the graph's memory budget, this
    raises OverflowError.
    """

    def __init__(
        self,
        parts: Parts,
        factors: Sequence[Factor],
        found: Candidates,
        separators: Sequence[str],
        context: Mapping[Hashable, np.ndarray],
        texts: Sequence[str] | None = None,
    ) -> None:
        self.parts, self.factors, self.found = parts, factors, found
        self.separators, self.context = separators, context
        self._written: dict[str, int] = {}
        if parts.structure.functions:
            unread = (parts.vocabularies[n].states for n in parts.sizes if n not in parts.path)
            texts_in_play = dict.fromkeys(chain(found.text, *unread))
            self._written = {text: at for at, text in enumerate(texts_in_play)}
        self.steps = steps_of(parts, list(map(self._bound, factors)))
        self.limit = parts.structure.memory // BYTES_PER_ARC
        self.empty = (found.text == "") & (found.state < 0) & (not parts.has_empty_state)
        paths = self._with_states(self._paths(texts))
        moves = moves_of(self.steps)
        start = np.zeros(moves.shape[1], np.int64)
        before = self.steps[FIRST].before
        start[: len(before)] = [parts.sizes.get(n, -1) for n, _ in before]
        self.arcs, self._history = with_history(
            paths, self.slots.values, self.slots.kind, moves, start, self.limit
        )
        self._weigh()

    @cached_property
    def spelt(self) -> np.ndarray:
        """What each row adds to its reading, with the separator before it."""
        gaps = np.array(self.separators, object)[self.found.item]
        return np.where(self.empty, "", gaps + self.found.text)

    def states(self, node: Hashable) -> np.ndarray:
        """Of a template's node in each slot."""
        return self.slots.values[:, self.steps[FIRST].writes.index(node)]

    def cells(self, step: Step, arcs: np.ndarray, scope: Sequence[Variable]) -> list[np.ndarray]:
        """The states of `scope` along some `arcs`, which take that `step`."""
        slot, source = self.arcs.slot[arcs], self.arcs.source[arcs]
        return [
            self._history[:, step.before.index((node, lag))][source]
            if (node, lag) in step.before
            else self.slots.values[:, step.writes.index(node)][slot]
            for node, lag in scope
        ]

    def shares(self, path: np.ndarray) -> dict[str, float]:
        """What the evidence, each named share of it and each factor give a path of arcs."""
        slots = self.arcs.slot[path]
        rows = self.slots.row[slots][self.slots.row[slots] >= 0]
        named = {name: float(share[rows].sum()) for name, share in self.found.shares.items()}
        shares = {"evidence": float(self.found.score[rows].sum()) - sum(named.values()), **named}
        shares |= dict.fromkeys(map(factor_name, self.factors), 0.0)
        for kind, step in enumerate(self.steps):
            arcs = path[self.slots.kind[slots] == kind]
            for factor in (*step.local, *step.links):
                scores = factor.lookup(self.cells(step, arcs, factor.scope))
                shares[factor_name(factor)] += float(scores.sum())
        return shares

    def _bound(self, factor: Factor) -> Factor:
        if not isinstance(factor.table, Function):
            return factor
        # A source that reads characters leaves the space after a word on it.
        texts = map(str.strip if self.parts.reads_characters else str, self._written)
        return replace(factor, table=factor.table.over(list(texts)))

    def _paths(self, texts: Sequence[str] | None) -> Arcs:
        """The candidates' own arcs, less the paths that are ruled out."""
        found, items = self.found, len(self.found.lengths)
        base = np.cumsum(found.lengths + 1) - found.lengths - 1
        owner = np.concatenate([found.item, np.arange(items)])
        start = np.concatenate([found.start, found.lengths])
        end = np.concatenate([found.end, found.lengths + 1])
        slot = np.flatnonzero(np.append(found.score, np.zeros(items)) > -np.inf)
        source, target = np.where(start > 0, base[owner] + start, 0), base[owner] + end
        paths = trimmed(source[slot], target[slot], slot, base + found.lengths + 1)
        if texts is not None:
            key = str if self.parts.alphabet is None else self.parts.alphabet.key
            wanted = [
                key("".join(gap + unit for unit in self._in_path_order(units(text, gap))))
                for gap, text in zip(self.separators, texts, strict=True)
            ]
            spelling = by_texts(wanted, found.item, list(map(key, self.spelt)))
            paths = restricted(paths, *spelling, self.limit)
        if self.parts.structure.rules or not self.parts.structure.repeat:
            rows = zip(found.item.tolist(), found.text, self.empty.tolist(), strict=True)
            labels = [None if empty else (self.separators[i], text) for i, text, empty in rows]
            for automaton in by_rules(self.parts, labels, items):
                paths = restricted(paths, *automaton, self.limit)
        return paths

    def _in_path_order(self, values: Sequence[str]) -> Sequence[str]:
        fields = self.parts.structure.fields
        return (
            [values[fields.index(n)] for n in self.parts.path]
            if len(values) == len(fields) > 0
            else values
        )

    def _with_states(self, paths: Arcs) -> Arcs:
        """Make the slots: each arc with every choice of states that its local factors allow."""
        found, items = self.found, len(self.found.lengths)
        kind = np.append(np.where(self.empty, EMPTY, FIRST), np.full(items, END))[paths.slot]
        if not self.parts.structure.repeat:
            kind += counted(paths, kind == FIRST) * (kind == FIRST)
        rows = len(found) + items
        keys, key = np.unique(kind * rows + paths.slot, return_inverse=True)
        kind, row = np.divmod(keys, rows)
        item = np.append(found.item, np.arange(items))[row]
        row[kind == END] = -1
        parts = []
        for number, step in enumerate(self.steps):
            own = np.arange(*np.searchsorted(kind, [number, number + 1]))
            if number >= FIRST:
                kept, states, local = self._joined(step, row[own])
                own = own[kept]
            else:
                states = [np.full(len(own), self.parts.sizes.get(node, -1)) for node in step.writes]
                local = found.score[row[own]] if number == EMPTY else np.zeros(len(own))
            values = np.zeros((len(own), 1 + max(len(s.writes) for s in self.steps)), np.int64)
            values[:, : len(states)] = np.transpose(states) if states else 0
            parts.append((own, values, local))
        own, values, local = map(np.concatenate, zip(*parts, strict=True))
        self.slots = Slots(kind[own], item[own], row[own], values, local)
        bounds = np.searchsorted(own, np.arange(len(keys) + 1))
        if np.diff(bounds)[key].sum() > self.limit:
            raise OverflowError
        arc, slot = ranges(bounds[key], np.diff(bounds)[key])
        return trimmed(paths.source[arc].astype(np.int64), targets(paths)[arc], slot, paths.finals)

    def _joined(
        self, step: Step, rows: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """For each choice of states: which of `rows` it is for, the states, and its score."""
        found, reader = self.found, step.writes[0]
        state = found.state[rows]
        state[state < 0] = self.parts.vocabularies[reader].index(found.text[rows[state < 0]])
        kept, waiting = np.flatnonzero(state >= 0), list(step.local)
        local = found.score[rows[kept]].astype(float)
        states: dict[Hashable, np.ndarray] = {}
        for node in step.writes:
            if isinstance(node, Written):
                names = np.array(self.parts.vocabularies[node.node].states, object)
                texts = found.text[rows[kept]] if node.node == reader else names[states[node.node]]
                options = np.fromiter(map(self._written.__getitem__, texts), np.int64)[:, None]
            else:
                options = (
                    state[kept, None] if node == reader else np.arange(self.parts.sizes[node])[None]
                )
            if len(kept) * options.shape[1] > 8 * self.limit:
                raise OverflowError
            grid = {other: column[:, None] for other, column in states.items()} | {node: options}
            scores = local[:, None] + np.zeros(options.shape)
            if node in self.context:
                given = self.context[node][found.item[rows[kept]]]
                # A template's context counts once, at its end.
                scores += (
                    np.where(given > -np.inf, 0, given) if self.parts.structure.repeat else given
                )
            for factor in [f for f in waiting if all(other in grid for other, _ in f.scope)]:
                scores += factor.lookup([grid[other] for other, _ in factor.scope])
                waiting.remove(factor)
            possible, choice = np.nonzero(scores > -np.inf)
            states = {other: column[possible] for other, column in states.items()}
            kept, local = kept[possible], scores[possible, choice]
            states[node] = np.broadcast_to(options, scores.shape)[possible, choice]
        return kept, list(states.values()), local

    def _weigh(self) -> None:
        kinds = self.slots.kind[self.arcs.slot]
        for kind, step in enumerate(self.steps):
            chosen = np.flatnonzero(kinds == kind)
            scope = list({variable for factor in step.links for variable in factor.scope})
            cells = dict(zip(scope, self.cells(step, chosen, scope), strict=True))
            scores = np.zeros(len(chosen))
            for factor in step.links:
                scores += factor.lookup([cells[variable] for variable in factor.scope])
            for node in self.context if kind == END and step.writes else ():
                weights = self.context[node]
                weights = np.c_[weights, np.logaddexp.reduce(weights, axis=1)]  # of an empty text
                item = self.slots.item[self.arcs.slot[chosen]]
                scores += weights[item, self.cells(step, chosen, [(node, 1)])[0]]
            self.arcs.weight[chosen] = scores
