"""Learn from lattices that have no truth, with the graph as the only teacher."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from pgm_post.errors import Error
from pgm_post.evidence.calibration import lined_up, prepared, with_scores
from pgm_post.evidence.frame_calibration import with_frame_scores
from pgm_post.evidence.scores import SMALL_ALPHABET
from pgm_post.lattice import BadRecord, Lattice

if TYPE_CHECKING:
    from pgm_post.decoding.decoder import Decoder
    from pgm_post.model_parts import Parts

_CANDIDATES_PER_BATCH, _SAMPLE = 50_000, 500_000
_ROUNDS, _DRAWN_FROM = 5, 10


@dataclass(frozen=True)
class _Batches:
    """The records, read anew at each pass, without their truth. A batch is of one kind."""

    decoder: "Decoder"
    records: Iterable[Lattice | BadRecord]

    def __iter__(self) -> Iterator[list[Lattice]]:
        batch: list[Lattice] = []
        size = 0
        for lattice in prepared(self.decoder, self.records):
            if batch and (size >= _CANDIDATES_PER_BATCH or lattice.kin != batch[0].kin):
                yield batch
                batch, size = [], 0
            batch.append(replace(lattice, truth=None))
            size += lattice.size
        if batch:
            yield batch


def adapted(decoder: "Decoder", records: Iterable[Lattice | BadRecord]) -> "Parts":
    """EM makes several passes, so records that can be read only once are kept in memory."""
    records = list(records) if isinstance(records, Iterator) else records
    if not (first := list(islice(prepared(decoder, records), 1))):
        raise Error("adaptation needs lattices, and got none")
    if first[0].arcs and not (first[0].unit == "character" and decoder.parts.reads_characters):
        cause = "the scores of arcs are taken as they are, so nothing is learned from them"
        warnings.warn(first[0].placed(cause), stacklevel=3)
    # Scores that an open vocabulary taught would count its language twice, so it learns only words.
    sample = _sample(decoder, records) if decoder.parts.alphabet else []
    if heard := [lattice for lattice in sample if lattice.frames]:
        decoder = _self_taught(decoder, heard, partial(with_frame_scores, weigh=False), 2, False)
    # With a large alphabet, only a source can learn which labels are confused.
    listed = [one for one in sample if one.form == "positions" and not one.unit]
    if listed and decoder.parts.alphabet and len(decoder.parts.alphabet) <= SMALL_ALPHABET:
        decoder = _self_taught(decoder, listed, _with_scores, _ROUNDS, True)
    batches = _Batches(decoder, records)
    for name, source in decoder.sources.items():
        decoder = decoder.having(sources={**decoder.sources, name: source.adapt(batches, decoder)})
    return decoder.parts


def _sample(decoder: "Decoder", records: Iterable[Lattice | BadRecord]) -> list[Lattice]:
    """Evenly spaced records with a bounded number of candidates, so that memory stays flat."""
    kept: list[Lattice] = []
    size, every = 0, 1
    for number, lattice in enumerate(prepared(decoder, records)):
        if number % every == 0:
            kept.append(lattice)
            size += lattice.size
        if size > _SAMPLE and len(kept) > 1:
            kept, every = kept[::2], 2 * every
            size = sum(one.size for one in kept)
    return kept


def _self_taught(
    decoder: "Decoder",
    lattices: Sequence[Lattice],
    fit: Callable[["Decoder", Sequence[Lattice]], "Decoder"],
    rounds: int,
    draw: bool,
) -> "Decoder":
    """Calibrate on the model's own readings: the best, or one drawn by its probability."""
    random = np.random.default_rng(0)
    for _ in range(rounds):
        labelled = []
        for lattice, readings in zip(
            lattices, decoder.decode(lattices, _DRAWN_FROM if draw else 1, False), strict=True
        ):
            if readings.malformed:
                raise Error(readings.reason)
            if readings:
                shares = np.cumsum([reading.probability for reading in readings])
                drawn = readings[int(np.searchsorted(shares, random.random() * shares[-1]))]
                labelled.append(replace(lattice, truth=drawn.text))
        decoder = fit(decoder, labelled) if labelled else decoder
    return decoder


def _with_scores(decoder: "Decoder", labelled: Sequence[Lattice]) -> "Decoder":
    return with_scores(
        decoder, [one for lattice in labelled if (one := lined_up(lattice, decoder.separator))]
    )
