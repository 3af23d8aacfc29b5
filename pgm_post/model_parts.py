"""All that a model knows, and so all that a model file holds."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from pgm_post.candidates.source import Source
from pgm_post.engine.tables import DenseTable, Factor
from pgm_post.evidence.scores import Calibration
from pgm_post.graph.structure import Structure, parse
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.stored import stored


@stored("model")
@dataclass(frozen=True, eq=False)
class Parts:
    """`pruner` is the fitted cheap graph of a `prune` attribute; `calibrations` go by kind."""

    graph: nx.Graph
    vocabularies: Mapping[Hashable, Vocabulary]
    learned: Sequence[Factor]
    sources: Mapping[str, Source] = field(default_factory=dict)
    pruner: "Parts | None" = None
    calibrations: Mapping[str, Calibration] = field(default_factory=dict)
    card: Mapping[str, Any] = field(default_factory=dict)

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

    def _unchanging(self, node: Hashable) -> Factor:
        """A template repeats its context nodes too; this ties the copies together."""
        size = self.sizes[node]
        same = np.where(np.eye(size), 0, -np.inf)
        return Factor(((node, 1), (node, 0)), DenseTable(np.pad(same, (0, 1))))


def factor_name(factor: Factor) -> str:
    return ", ".join(f"{node}[-{lag}]" if lag else str(node) for node, lag in factor.scope)
