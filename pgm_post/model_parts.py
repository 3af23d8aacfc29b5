"""All that a model knows, and so all that a model file holds."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from pgm_post.candidates.source import Source
from pgm_post.engine.tables import DenseTable, Factor
from pgm_post.evidence.frame_scores import FrameScores
from pgm_post.evidence.scores import Calibration
from pgm_post.graph.functions import node_of
from pgm_post.graph.structure import Structure, parse
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.stored import stored


@stored("model")
@dataclass(frozen=True, eq=False)
class Parts:
    """`sources` go by their attribute, and `calibrations` by the kind of score."""

    graph: nx.Graph
    vocabularies: Mapping[Hashable, Vocabulary]
    learned: Sequence[Factor]
    sources: Mapping[str, Source] = field(default_factory=dict)
    calibrations: Mapping[str, Calibration] = field(default_factory=dict)
    card: Mapping[str, Any] = field(default_factory=dict)
    frame_scores: FrameScores | None = None

    @cached_property
    def structure(self) -> Structure:
        return parse(self.graph)

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        return {node: len(vocabulary) for node, vocabulary in self.vocabularies.items()}

    @cached_property
    def factors(self) -> list[Factor]:
        structure = self.structure
        constant = structure.context if structure.repeat else ()
        return [*structure.given, *self.learned, *(self._unchanging(node) for node in constant)]

    @cached_property
    def reach(self) -> int:
        return max((factor.reach for factor in self.factors), default=0)

    @property
    def vocabulary(self) -> Vocabulary:
        """Of the first node that reads a position."""
        return self.vocabularies[self.structure.observed[0]]

    @cached_property
    def alphabet(self) -> Vocabulary | None:
        """All the states that any position may take, sorted; None for an open vocabulary."""
        vocabularies = [self.vocabularies[node] for node in self.structure.observed]
        if any(vocabulary.open for vocabulary in vocabularies):
            return None
        states = sorted({state for vocabulary in vocabularies for state in vocabulary.states})
        return Vocabulary(tuple(states), fold=any(vocabulary.fold for vocabulary in vocabularies))

    @cached_property
    def is_state(self) -> np.ndarray:
        """Whether each [observed node, state of the alphabet] go together."""
        states = self.alphabet.states if self.alphabet else ()
        return np.array([self.vocabularies[n].index(states) >= 0 for n in self.structure.observed])

    @property
    def has_empty_state(self) -> bool:
        return bool(self.structure.fields or (self.alphabet and "" in self.alphabet.numbers))

    @cached_property
    def is_ambiguous(self) -> bool:
        """Whether two different runs of states could spell one text."""
        states = self.alphabet.states if self.alphabet and not self.structure.fields else ()
        if self.structure.separator:
            return any(len(state.split()) != 1 for state in states)
        return any(len(state) != 1 for state in states)

    @cached_property
    def path(self) -> tuple[Hashable, ...]:
        """The observed nodes in the order in which arcs read them. Fields may be read in any, so
        the next is always the one that leaves the fewest nodes waiting for a factor."""
        structure = self.structure
        if not structure.fields or any(len(scope) > 1 for _, scope in structure.rules):
            return structure.observed
        scopes = [{node_of(n) for n, _ in f.scope} & {*structure.fields} for f in self.scored]
        order: list[Hashable] = []

        def waiting(node: Hashable) -> tuple[int, int]:
            read = {*order, node}
            unfinished = [scope for scope in scopes if scope & read and scope - read]
            lacking = min((len(scope - read) for scope in unfinished), default=0)
            return len(read & set().union(*unfinished)), lacking

        while left := [node for node in structure.fields if node not in order]:
            order.append(min(left, key=waiting))
        return tuple(order)

    @property
    def scored(self) -> list[Factor]:
        """The factors with tables, and the functions."""
        return [*self.factors, *self.structure.functions]

    @property
    def reads_characters(self) -> bool:
        return any(source.reads_characters for source in self.sources.values())

    def _unchanging(self, node: Hashable) -> Factor:
        """A template repeats its context nodes too; this ties the copies together."""
        size = self.sizes[node]
        same = np.where(np.eye(size), 0, -np.inf)
        return Factor(((node, 1), (node, 0)), DenseTable(np.pad(same, (0, 1))))


def factor_name(factor: Factor) -> str:
    scope = (f"{node}[-{lag}]" if lag else str(node) for node, lag in factor.scope)
    return getattr(factor.table, "name", None) or ", ".join(scope)
