"""What every decoder does: stream records in batches, and answer each one in its place."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import torch

from pgm_post.errors import Error
from pgm_post.evidence.raw_scores import Listed, without
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import BadRecord, Lattice, Reading, Readings
from pgm_post.model_parts import Parts

T = TypeVar("T")

NO_FIT = "no reading fits"
_CANDIDATES_PER_BATCH = 200_000


class Decoder:
    def __init__(self, parts: Parts, device: torch.device) -> None:
        self.parts, self.device = parts, device
        self.structure = parts.structure

    def decode(
        self, records: Iterable[Lattice | BadRecord], top: int, tokens: bool
    ) -> Iterator[Readings]:
        def run(lattices: Sequence[Lattice], listed: Listed) -> list[Readings]:
            return self._decode(lattices, listed, top, tokens)

        return self.stream(records, run, lambda reason: Readings([], reason, malformed=True))

    def score(self, lattices: Iterable[Lattice], texts: Iterable[str]) -> list[float]:
        """log P(text | lattice) for each pair; minus infinity for a text that cannot be read."""
        labelled = (
            replace(lattice, truth=text) for lattice, text in zip(lattices, texts, strict=True)
        )
        return list(self.stream(labelled, self._score, lambda reason: -math.inf))

    def explain(self, lattice: Lattice, text: str) -> dict[str, float]:
        """What the evidence and each factor give `text`, with the best states of hidden nodes."""
        raise NotImplementedError

    def stream(
        self,
        records: Iterable[Lattice | BadRecord],
        run: Callable[[Sequence[Lattice], Listed], Sequence[T]],
        refuse: Callable[[str], T],
    ) -> Iterator[T]:
        """One answer per record: `run`'s, unless it or an earlier check finds a problem."""
        if self.device.type == "meta":
            raise Error("device 'meta' holds no values, so it cannot give readings")
        room = _CANDIDATES_PER_BATCH if self.device.type == "cpu" else self.structure.memory // 1024
        for batch in _batches(records, room):
            lattices = [self.prepared(record) for record in batch if isinstance(record, Lattice)]
            listed = self.listed(lattices)
            answers = enumerate(run(lattices, listed) if lattices else ())
            for record in batch:
                if isinstance(record, BadRecord):
                    yield refuse(record.reason)
                    continue
                item, answer = next(answers)
                yield (
                    refuse(placed(record, listed.problems[item]))
                    if item in listed.problems
                    else answer
                )

    def prepared(self, lattice: Lattice) -> Lattice:
        """Without the positions that the graph skips, and the gaps in a line of print."""
        skipped = set(self._skipped)
        if lattice.unit == "character" and "spell" not in self.parts.sources:
            skipped |= {"", " ", "\n"} - set(self.alphabet.states if self.alphabet else ())
        return without(lattice, skipped) if skipped else lattice

    def listed(self, lattices: Sequence[Lattice]) -> Listed:
        try:
            listed = Listed.of(lattices, self.alphabet)
        except (TypeError, ValueError, LookupError):
            raise Error("a lattice's positions must be lists of (label, score) pairs") from None
        if self.structure.separator and "spell" not in self.parts.sources:
            for item, lattice in enumerate(lattices):
                if lattice.unit == "character":
                    listed.problems[item] = "the model reads words, and has no `spell` to make them"
        return listed

    @cached_property
    def alphabet(self) -> Vocabulary | None:
        """All the states that any position may take, sorted; None for an open vocabulary."""
        vocabularies = [self.parts.vocabularies[node] for node in self.structure.observed]
        if vocabularies[0].open:
            return None
        states = sorted({state for vocabulary in vocabularies for state in vocabulary.states})
        return Vocabulary(tuple(states), fold=any(vocabulary.fold for vocabulary in vocabularies))

    @cached_property
    def _skipped(self) -> str:
        return "".join(
            self.structure.options(node).get("skip", "") for node in self.structure.observed
        )

    def _decode(
        self, lattices: Sequence[Lattice], listed: Listed, top: int, tokens: bool
    ) -> list[Readings]:
        raise NotImplementedError

    def _score(self, lattices: Sequence[Lattice], listed: Listed) -> list[float]:
        """The log probability of each lattice's truth."""
        raise NotImplementedError


def placed(lattice: Lattice, problem: str) -> str:
    place = lattice.place or (lattice.id is not None and f"lattice {lattice.id!r}")
    return f"{place}: {problem}" if place else problem


def ranked(found: list[Reading]) -> Readings:
    """Best first, each text once: labels of several characters can spell one twice."""
    if len(found) > 1:
        by_text: dict[str, Reading] = {}
        for reading in found:
            if twin := by_text.get(reading.text):
                reading = replace(
                    twin, probability=min(1.0, twin.probability + reading.probability)
                )
            by_text[reading.text] = reading
        found = sorted(by_text.values(), key=lambda reading: -reading.probability)
    return Readings(found, None if found else NO_FIT)


def log_share(part: torch.Tensor, whole: torch.Tensor) -> np.ndarray:
    """part - whole, which rounding must not lift above 0, nor an impossible item turn into NaN."""
    return (
        (part - whole)
        .nan_to_num(-math.inf, neginf=-math.inf)
        .clamp(max=0)
        .double()
        .numpy(force=True)
    )


def _batches(records: Iterable[Any], room: int) -> Iterator[list[Lattice | BadRecord]]:
    batch: list[Lattice | BadRecord] = []
    size = 0
    for record in [records] if isinstance(records, Lattice) else records:
        if isinstance(record, Lattice):
            size += sum(map(len, record.positions))
        elif not isinstance(record, BadRecord):
            raise Error(
                f"expected lattices, as pgm_post.read gives them, not {type(record).__name__}"
            )
        batch.append(record)
        size += 10
        if size >= room:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
