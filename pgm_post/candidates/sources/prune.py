"""Let a cheap graph choose the candidates that a costly one gets to see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pgm_post.candidates.source import Candidates, Host, Source
from pgm_post.corpus import Corpus
from pgm_post.engine.tables import BackoffTable, Factor
from pgm_post.errors import Error
from pgm_post.graph import attributes
from pgm_post.lattice import Lattice
from pgm_post.stored import stored

if TYPE_CHECKING:
    from pgm_post.model_parts import Parts

_OPTIONS: dict[str, attributes.Check] = {
    "graph": (lambda value: hasattr(value, "structure"), "a networkx graph"),
    "keep": attributes.COUNT,
    "below": attributes.SHARE,
    "blend": attributes.SHARE,
}


@stored("prune")
@dataclass(frozen=True, eq=False)
class Prune(Source):
    """Keep the `keep` likeliest candidates of each span that reach `below` times its likeliest.

    Without a fitted `graph`, the cheap one is the model's own, cut to first order. With `blend`,
    that share of each score comes from the cheap graph's posterior.
    """

    stage = 60
    needs_positions = False

    graph: "Parts | None" = None
    keep: int = 10
    below: float = 1e-4
    blend: float = 0.0

    @classmethod
    def fit(cls, options: Any, host: Host, corpus: Corpus) -> Self:
        place = f"node {host.node!r}, `prune`"
        prune = cls(**attributes.options(place, options, _OPTIONS))
        if prune.graph and (prune.graph.sources or not prune.graph.structure.repeat):
            raise Error(f"{place}: its graph must be a template that only scores candidates")
        return prune

    def apply(self, found: Candidates, lattices: Sequence[Lattice], host: Host) -> Candidates:
        factors = None if self.graph else _first_order(host.factors)
        posterior = host.posterior(found, lattices, factors, self.graph)
        # Where the cheap graph has nothing to say, the evidence ranks the candidates.
        judged = np.bincount(found.item, posterior, len(found.lengths))[found.item] > 0
        merit = np.where(judged, np.log(posterior + 1e-300), found.score)
        rows = found.leading(merit, self.keep, -np.log(self.below + 1e-300))
        if self.blend:
            found = replace(found, score=(1 - self.blend) * found.score + self.blend * merit)
        return found.take(rows)


def _first_order(factors: Sequence[Factor]) -> list[Factor]:
    kept = []
    for factor in factors:
        while factor.reach > 1 and isinstance(factor.table, BackoffTable):
            factor = Factor(factor.scope[1:], factor.table.lower, factor.weight)
        if factor.reach <= 1:
            kept.append(factor)
    return kept
