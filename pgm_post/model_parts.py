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
        return self.alphabet is not None and "" in self.alphabet.numbers

    @cached_property
    def is_ambiguous(self) -> bool:
        """Whether two different runs of states could spell one text."""
        states = self.alphabet.states if self.alphabet else ()
        if self.structure.separator:
            return any(len(state.split()) != 1 for state in states)
        return any(len(state) != 1 for state in states)

    @property
    def reads_characters(self) -> bool:
        return any(source.reads_characters for source in self.sources.values())

    def _unchanging(self, node: Hashable) -> Factor:
        """A template repeats its context nodes too; this ties the copies together."""
        size = self.sizes[node]
        same = np.where(np.eye(size), 0, -np.inf)
        return Factor(((node, 1), (node, 0)), DenseTable(np.pad(same, (0, 1))))


def factor_name(factor: Factor) -> str:
    return ", ".join(f"{node}[-{lag}]" if lag else str(node) for node, lag in factor.scope)
