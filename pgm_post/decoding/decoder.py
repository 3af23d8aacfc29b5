"""The one decoder: it streams records in batches, and hands each to the cheapest executor."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import torch

from pgm_post.candidates.frame_arcs import reader_for
from pgm_post.candidates.source import Candidates
from pgm_post.candidates.word_arcs import Speller
from pgm_post.decoding import forms
from pgm_post.decoding.alignments import alignment_searches
from pgm_post.decoding.arc_search import ArcSearch, arc_searches
from pgm_post.decoding.batch import Batch, batches_of
from pgm_post.decoding.dense_search import Columns, dense_searches
from pgm_post.decoding.frame_search import FrameSearches
from pgm_post.decoding.invalid_text import InvalidText
from pgm_post.decoding.search import Search
from pgm_post.engine.batches import is_out_of_memory
from pgm_post.engine.tables import Factor
from pgm_post.errors import Error
from pgm_post.evidence.frame_scores import FrameScores, Reader
from pgm_post.evidence.raw_scores import as_arcs_if_uneven, without
from pgm_post.graph.rules import RULES
from pgm_post.lattice import BadRecord, Lattice, Readings
from pgm_post.model_parts import Parts

T = TypeVar("T")
Executor = Callable[[Batch], Iterable[Any]]
CPU = torch.device("cpu")
_CANDIDATES_PER_BATCH = 200_000
# A template is decoded over all its states while one step's table has at most this many entries.
_DENSE_STEP = 1 << 20
_SPELLING_BONUS = 1.0
# Dense rows are far cheaper than arcs, up to the first number. The second is for a last resort.
_FEW_ALIGNMENTS, _MOST_ALIGNMENTS = 64, 20_000


class Decoder:
    """Also the `Host` of the model's sources."""

    def __init__(self, parts: Parts, device: torch.device = CPU) -> None:
        self.parts, self.device, self.structure = parts, device, parts.structure
        self.node, self.vocabulary = self.structure.observed[0], parts.vocabulary
        self.factors: Sequence[Factor] = parts.scored
        self.separator, self.sources = self.structure.separator, parts.sources
        self.recurrence = self.structure.recurrence
        self._invalid = InvalidText(self)

    def having(self, **fields: Any) -> "Decoder":
        return Decoder(replace(self.parts, **fields), self.device)

    def with_rules(self, kept: Sequence[Any]) -> "Decoder":
        graph = self.structure.graph.copy()
        for node in (node for node, _ in self.structure.rules if node not in kept):
            if node not in self.structure.fields:
                graph.remove_node(node)
            for name in RULES if node in graph else ():
                graph.nodes[node].pop(name, None)
        return self.having(graph=graph)

    def decode(
        self, records: Iterable[Lattice | BadRecord], top: int, tokens: bool
    ) -> Iterator[Readings]:
        found = self.stream(
            records,
            partial(self._invalid.readings, top=top, tokens=tokens),
            lambda reason: Readings([], reason, malformed=True),
            self.plan(tokens),
        )
        fields = self.structure.fields
        return (forms.with_values(readings, fields) for readings in found) if fields else found

    def score(self, lattices: Iterable[Lattice], texts: Iterable[str]) -> list[float]:
        """log P(text | lattice) for each pair; minus infinity for a text that cannot be read."""

        def ask(search: Search, own: Sequence[Lattice]) -> list[float]:
            if_valid = search.log_probabilities([one.truth or "" for one in own])
            return (if_valid + self._invalid.log_valid(search, own)).tolist()

        labelled = (replace(one, truth=text) for one, text in zip(lattices, texts, strict=True))
        return list(self.stream(labelled, ask, lambda _: -math.inf, self.plan()))

    def explain(
        self, lattice: Lattice, text: str, factors: Sequence[Factor] | None = None
    ) -> dict[str, float]:
        """What the evidence and each factor give `text`, with the best states of hidden nodes."""
        (shares,) = self.stream(
            [replace(lattice, truth=text)],
            lambda search, own: [search.shares(own[0].truth)],
            lambda _: {"evidence": -math.inf},
            self.plan() if factors is None else [lambda b: self.over(b.candidates, b, factors)],
        )
        return shares

    def plan(self, tokens: bool = False) -> list[Executor]:
        """The executors, cheapest first. Each takes the items that it can, and leaves the rest."""
        parts, structure = self.parts, self.structure
        if parts.alphabet is None or parts.sources or structure.functions or self.recurrence:
            return [self.by_arcs]
        few, most = (partial(self._aligned, n) for n in (_FEW_ALIGNMENTS, _MOST_ALIGNMENTS))
        wide = len(parts.alphabet) ** (max(1, parts.reach) + 1) > _DENSE_STEP
        if structure.repeat and not structure.rules and (wide or len(parts.vocabularies) > 1):
            return [self.by_arcs]
        # Only arcs give a template's tags, and sum the ways in which states spell one text.
        if parts.is_ambiguous or (structure.repeat and (wide or (tokens and structure.hidden))):
            return [self.by_arcs, self._dense, most]
        return (
            [self._dense, self.by_arcs]
            if structure.fields
            else [self._dense, few, *[self._frames] * (not tokens), self.by_arcs, most]
        )

    def stream(
        self,
        records: Iterable[Lattice | BadRecord],
        ask: Callable[[Any, Sequence[Lattice]], Iterable[T]],
        refuse: Callable[[str], T],
        plan: Sequence[Executor],
    ) -> Iterator[T]:
        """One answer for each record, in its place: `ask`'s, unless the record has a problem."""
        if self.device.type == "meta":
            raise Error("device 'meta' holds no values, so it cannot give readings")
        room = _CANDIDATES_PER_BATCH if self.device.type == "cpu" else self.structure.memory // 1024
        for given in batches_of(records, room):
            answers: dict[int, T] = {}
            kinds: dict[Any, dict[int, Lattice]] = {}
            for at, record in enumerate(given):
                if isinstance(record, BadRecord):
                    answers[at] = refuse(record.reason)
                else:
                    lattice = self.prepared(record)
                    kinds.setdefault(lattice.kin, {})[at] = lattice
            for lattices in kinds.values():
                answers |= self._in_halves(lattices, ask, refuse, plan)
            yield from (answers[at] for at in range(len(given)))

    def _in_halves(self, waiting: dict[int, Lattice], *question: Any) -> dict[int, Any]:
        """Halve what the device has no memory for. A record that is too much goes to the host."""
        try:
            return self._answers(waiting, *question)
        except RuntimeError as error:
            if self.device == CPU or not is_out_of_memory(error):
                raise
        if len(waiting) == 1:
            return Decoder(self.parts)._answers(waiting, *question)
        records, half = list(waiting.items()), len(waiting) // 2
        first, second = dict(records[:half]), dict(records[half:])
        return self._in_halves(first, *question) | self._in_halves(second, *question)

    def _answers(
        self,
        waiting: dict[int, Lattice],
        ask: Callable[[Any, Sequence[Lattice]], Iterable[T]],
        refuse: Callable[[str], T],
        plan: Sequence[Executor],
    ) -> dict[int, T]:
        answers: dict[int, T] = {}
        refusals: dict[int, str] = {}
        batch = Batch(self, list(waiting.values()))
        for execute in plan:
            places = list(waiting)
            if len(places) < len(batch.lattices):
                batch = Batch(self, list(waiting.values()))
            for search in execute(batch):
                found = ask(search, [batch.lattices[item] for item in search.items])
                answers.update(zip([places[item] for item in search.items], found, strict=True))
            for item, problem in batch.problems.items():
                answers[places[item]] = refuse(batch.lattices[item].placed(problem))
            refusals = {places[item]: cause for item, cause in batch.refusals.items()} | refusals
            if len(answers) == len(answers | waiting):
                return answers
            waiting = {at: lattice for at, lattice in waiting.items() if at not in answers}
        return answers | {at: refuse(one.placed(refusals[at])) for at, one in waiting.items()}

    def skipped(self, lattice: Lattice) -> set[str]:
        """The marks that the graph skips, and the gaps in a line of print."""
        if lattice.unit == "character" and not self.separator:
            states = self.parts.alphabet.numbers if self.parts.alphabet else ()
            return self._skipped | {gap for gap in " \n" if gap not in states}
        return self._skipped

    def prepared(self, lattice: Lattice) -> Lattice:
        """Without the positions where a skipped mark wins, and without those marks in its truth."""
        if fields := self.structure.fields:
            return forms.as_positions(lattice, fields)
        if self.parts.reads_characters and lattice.unit == "character":
            lattice = as_arcs_if_uneven(lattice)
        marks = self.skipped(lattice)
        return without(lattice, marks) if marks else lattice

    def frame_reader(self, lattice: Lattice) -> Reader:
        vocabulary = self.parts.alphabet or self.vocabulary
        assert lattice.frames
        return reader_for(lattice.frames, vocabulary, self.separator, self.skipped(lattice))

    @property
    def frame_scores(self) -> FrameScores:
        """A language charges for each word, so characters get a bonus that offsets it."""
        return self.parts.frame_scores or FrameScores(
            bonus=_SPELLING_BONUS * self.parts.reads_characters
        )

    @cached_property
    def speller(self) -> Speller:
        return Speller(self)

    def offered(self, lattices: Sequence[Lattice]) -> Candidates:
        return Batch(self, lattices).offered

    def posterior(
        self,
        found: Candidates,
        lattices: Sequence[Lattice],
        factors: Sequence[Factor] | None = None,
        cheap: Parts | None = None,
    ) -> np.ndarray:
        if cheap:
            unresolved = replace(found, state=np.full(len(found), -1))
            return Decoder(cheap, self.device).posterior(unresolved, lattices)
        posterior = np.zeros(len(found))
        for search in self.over(found, Batch(self, lattices), factors):
            posterior[search.origin] = search.row_marginals
        return posterior

    def best(self, found: Candidates, lattices: Sequence[Lattice]) -> list[np.ndarray]:
        rows = [np.zeros(0, np.int64)] * len(lattices)
        for search in self.over(found, Batch(self, lattices)):
            for item, (path,) in zip(search.items, search.best(1)[0], strict=True):
                taken = search.origin[search.slots.row[path[path >= 0]]]
                rows[item] = taken[np.diff(taken, prepend=-1) != 0]
        return rows

    def search(self, lattices: Sequence[Lattice]) -> Iterator[ArcSearch]:
        return self.by_arcs(Batch(self, lattices))

    def by_arcs(self, batch: Batch) -> Iterator[ArcSearch]:
        return batch.decoder.over(batch.candidates, batch)

    def over(
        self, found: Candidates, batch: Batch, factors: Sequence[Factor] | None = None
    ) -> Iterator[ArcSearch]:
        factors = self.factors if factors is None else factors
        known = batch.separators, batch.context
        return arc_searches(self.parts, factors, found, *known, self.device, batch.refusals)

    def _dense(self, batch: Batch) -> Iterable[Search]:
        if batch.form != "positions" or batch.makes_words:
            return ()
        known = batch.listed, batch.scores, batch.context
        return dense_searches(batch.decoder._columns, *known, batch.refusals)

    def _aligned(self, most: int, batch: Batch) -> Iterable[Search]:
        if batch.form == "frames" and most == _FEW_ALIGNMENTS:
            return ()
        return alignment_searches(batch.decoder._columns, batch.offered, batch.context, most)

    @cached_property
    def _frames(self) -> Executor:
        return FrameSearches()

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self.parts, self.device)

    @cached_property
    def _skipped(self) -> set[str]:
        options = map(self.structure.options, self.structure.observed)
        return {mark for each in options for mark in each.get("skip", "")}
