"""What is written may itself break the rules. With `invalid`, a graph allows for that.

The best reading without the rules then competes with those that obey them, at `invalid` times the
weight by which it exceeds their sum. So it takes nothing where the recogniser read a valid text,
and nearly all where a rule had to overturn clear evidence.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pgm_post.decoding.dense_search import DenseSearch
from pgm_post.decoding.search import NO_FIT, Search
from pgm_post.lattice import Lattice, Readings

if TYPE_CHECKING:
    from pgm_post.decoding.decoder import Decoder

FORCED = f"{NO_FIT} well: what is written more likely breaks the rules"


class InvalidText:
    def __init__(self, decoder: "Decoder") -> None:
        self._decoder, structure = decoder, decoder.structure
        self._weight = structure.graph.graph.get("invalid", 0) if structure.rules else 0

    def readings(
        self, search: Search, lattices: Sequence[Lattice], top: int, tokens: bool
    ) -> list[Readings]:
        found = search.readings(top, tokens)
        if not self._weight:
            return found
        return list(map(_scaled, found, np.exp(self.log_valid(search, lattices)).tolist()))

    def log_valid(self, search: Search, lattices: Sequence[Lattice]) -> np.ndarray:
        """For each item, log P(the text obeys the rules)."""
        if not self._weight:
            return np.zeros(len(lattices))
        if type(search) is DenseSearch and not (self._decoder.factors or search.context.size):
            best = np.zeros(len(lattices))  # Each position's best state has log evidence 0.
        else:
            free = self._without_rules
            best = np.array(list(free.stream(lattices, _best, lambda _: -math.inf, free.plan())))
        with np.errstate(invalid="ignore", over="ignore"):
            excess = np.nan_to_num(np.expm1(best - search.log_totals)).clip(min=0)
        return -np.log1p(self._weight * excess)

    @cached_property
    def _without_rules(self) -> "Decoder":
        return self._decoder.with_rules(())


def _best(search: Search, _: Sequence[Lattice]) -> np.ndarray:
    shares = [found[0].probability if found else 0 for found in search.readings(1, False)]
    with np.errstate(divide="ignore"):
        return search.log_totals + np.log(shares)


def _scaled(readings: Readings, valid: float) -> Readings:
    if valid == 1 or not readings:
        return readings
    scaled = (
        replace(
            reading,
            probability=reading.probability * valid,
            tokens=tuple(replace(t, probability=t.probability * valid) for t in reading.tokens),
        )
        for reading in readings
    )
    return Readings(scaled, FORCED if valid < 0.5 else None)
