"""Drop the candidates that the recogniser holds to be far worse than their best rival."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from pgm_post.candidates.source import Candidates, Host, Source
from pgm_post.corpus import Corpus
from pgm_post.graph import attributes
from pgm_post.lattice import Lattice
from pgm_post.stored import stored


@stored("beam")
@dataclass(frozen=True)
class Beam(Source):
    stage = 0
    takes = attributes.NATS
    needs_positions = False

    nats: float

    @classmethod
    def fit(cls, options: Any, host: Host, corpus: Corpus) -> Self:
        return cls(float(options))

    def apply(self, found: Candidates, lattices: Sequence[Lattice], host: Host) -> Candidates:
        return found.take(found.leading(found.score, beam=self.nats))
