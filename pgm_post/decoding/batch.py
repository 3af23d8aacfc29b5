"""Lattices of one form, on their way to an executor: checked, scored and offered as arcs."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pgm_post.candidates import offers
from pgm_post.candidates.frame_arcs import case_of, frame_labels, from_frames
from pgm_post.candidates.recurrence import recurring
from pgm_post.candidates.source import Candidates
from pgm_post.decoding import forms
from pgm_post.errors import Error
from pgm_post.evidence.context import context_evidence
from pgm_post.evidence.raw_scores import Listed
from pgm_post.evidence.scores import SMALL_ALPHABET, evidence
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import BadRecord, Frames, Lattice

if TYPE_CHECKING:
    from pgm_post.decoding.decoder import Decoder


class Batch:
    """`problems` says what is wrong with an item, and `refusals` why an executor left it."""

    def __init__(self, decoder: "Decoder", lattices: Sequence[Lattice]) -> None:
        self.decoder, self.parts, self.lattices = decoder, decoder.parts, lattices
        self.form = lattices[0].form if lattices else "positions"
        self.problems: dict[int, str] = {}
        self.refusals: dict[int, str] = {}
        fields = decoder.structure.fields
        for item, lattice in enumerate(lattices):
            if (fields or lattice.fields is not None) and (
                problem := forms.problem(lattice, fields)
            ):
                self.problems[item] = problem
        self.context: dict[Hashable, np.ndarray] = {
            node: context_evidence(
                lattices, str(node), self.parts.vocabularies[node], self.problems
            )
            for node in decoder.structure.context
        }

    @cached_property
    def makes_words(self) -> bool:
        """Whether the decoder makes words of these characters, as no source does."""
        by_source = self.form == "positions" and self.parts.reads_characters
        spelt = bool(self.lattices) and self.lattices[0].unit == "character"
        return spelt and bool(self.decoder.separator) and not by_source

    @cached_property
    def separators(self) -> list[str]:
        gap = self.decoder.separator
        return [gap if self.makes_words or one.unit != "character" else "" for one in self.lattices]

    @cached_property
    def listed(self) -> Listed:
        structure, parts = self.decoder.structure, self.parts
        try:
            listed = Listed.of(self.lattices, self._alphabet, structure.separator, self.problems)
        except (TypeError, ValueError, LookupError):
            raise Error("a lattice's positions must be lists of (label, score) pairs") from None
        if structure.separator and not all(self.separators):
            long = np.array([len(text) > 1 for text in listed.texts], bool)[listed.code]
            for row in np.flatnonzero(long).tolist():
                if not self.separators[item := int(listed.item[listed.position[row]])]:
                    label = listed.texts[listed.code[row]]
                    self.problems[item] = f"{label!r} is not one character, as `unit` says"
        if structure.repeat or self.makes_words:
            return listed
        length = len(structure.observed)
        for item in (listed.lengths != length).nonzero()[0].tolist():
            cause = f"the model reads {length} positions and the record has {listed.lengths[item]}"
            if not listed.uneven[item]:
                self.problems.setdefault(item, cause)
        if parts.alphabet is None or parts.is_state.all():
            return listed
        # Where the positions line up, a label counts only if its own node has it.
        node = np.minimum(listed.offset, length - 1)[listed.position]
        usable = parts.is_state[node, np.minimum(listed.code, listed.classes - 1)]
        if not usable.all():
            listed = listed.take(usable | listed.uneven[listed.item[listed.position]])
        return listed

    @cached_property
    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The log evidence of each listed row, and of each position's unlisted states."""
        return evidence(self.listed, self.parts.calibrations)

    @cached_property
    def offered(self) -> Candidates:
        """The recogniser's own candidates, as words if the model reads those."""
        decoder, alphabet = self.decoder, self._alphabet
        lines = [lattice.frames for lattice in self.lattices if lattice.frames]
        if lines:
            return self._of_frames(lines)
        if self.form == "arcs":
            found = offers.from_arcs(
                self.lattices, alphabet, list(map(decoder.skipped, self.lattices))
            )
        elif decoder.structure.fields:
            return self._of_fields()
        else:
            spare: Sequence[str] = alphabet.states if alphabet else [""] * self.makes_words
            if not spare and not self.listed.total().all():
                spare = offers.commonest(self.parts.vocabulary, decoder.separator)
            everywhere = len(spare) <= SMALL_ALPHABET or not decoder.structure.repeat
            found = offers.from_positions(
                self.listed,
                self.scores,
                spare,
                bool(alphabet and everywhere) and not decoder.structure.functions,
            )
        return decoder.speller.words(found) if self.makes_words else found

    def _of_frames(self, lines: Sequence[Frames]) -> Candidates:
        decoder, vocabulary = self.decoder, self.parts.vocabulary
        read, scores = decoder.frame_reader(self.lattices[0]), decoder.frame_scores
        if not self.makes_words:
            return from_frames(lines, read, scores)
        labels, texts = frame_labels(lines, read, scores)
        found = decoder.speller.of_frames(labels, texts, scores.bonus, lines[0].prune)
        if vocabulary.open and vocabulary.fold and case_of(lines[0].alphabet) == "upper":
            found.text[:] = list(map(str.upper, found.text))
        return found

    def _of_fields(self) -> Candidates:
        """In the order of the model's `path`. An empty list offers the field's known values."""
        parts, listed, fields = self.parts, self.listed, self.decoder.structure.fields
        own = (parts.vocabularies[node] for node in fields)
        spare = list(dict.fromkeys(state for one in own for state in one.states[: one.known]))
        everywhere = parts.alphabet is not None and not parts.structure.functions
        found = offers.from_positions(listed, self.scores, spare, everywhere)
        turn = np.array(list(map(parts.path.index, fields)))[found.start]
        found = replace(found, start=turn, end=turn + 1)
        # The spare values are those of all the fields; each keeps its own.
        offered = everywhere | (
            listed.total()[found.position - turn + found.since.astype(int)] == 0
        )
        for at, node in enumerate(parts.path):
            rows = np.flatnonzero(offered & (turn == at))
            states = parts.vocabularies[node].index(found.text[rows])
            found.score[rows[states >= parts.vocabularies[node].known]] = -np.inf
        return found

    @property
    def _alphabet(self) -> Vocabulary | None:
        return None if self.makes_words else self.parts.alphabet

    @cached_property
    def candidates(self) -> Candidates:
        """After the model's sources. An item with a problem has none."""
        found = self.offered
        lattices = [
            replace(one, positions=[[]] * len(one.positions)) if item in self.problems else one
            for item, one in enumerate(self.lattices)
        ]
        for source in sorted(self.parts.sources.values(), key=lambda source: source.stage):
            if (self.form == "positions" and not self.makes_words) or not source.needs_positions:
                found = source.apply(found, lattices, self.decoder)
        return recurring(found, lattices, self.decoder)


def batches_of(records: Iterable[Any], room: int) -> Iterator[list[Lattice | BadRecord]]:
    """Runs of records with about `room` candidates in all."""
    batch: list[Lattice | BadRecord] = []
    size = 0
    for record in [records] if isinstance(records, Lattice) else records:
        if isinstance(record, Lattice):
            size += record.size
        elif not isinstance(record, BadRecord):
            kind = type(record).__name__
            raise Error(f"expected lattices, as pgm_post.read gives them, not {kind}")
        batch.append(record)
        size += 10
        if size >= room:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
