"""Learn from lattices that have no truth, with the graph as the only teacher."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

from pgm_post.errors import Error
from pgm_post.evidence.calibration import prepared
from pgm_post.lattice import BadRecord, Lattice

if TYPE_CHECKING:
    from pgm_post.decoding.decoder import Decoder
    from pgm_post.model_parts import Parts

_CANDIDATES_PER_BATCH = 50_000


@dataclass(frozen=True)
class _Batches:
    """The records, read anew at each pass, without their truth."""

    decoder: "Decoder"
    records: Iterable[Lattice | BadRecord]

    def __iter__(self) -> Iterator[list[Lattice]]:
        batch: list[Lattice] = []
        size = 0
        for lattice in prepared(self.decoder, self.records):
            if lattice.form == "positions":
                batch.append(replace(lattice, truth=None))
                size += lattice.size
            if size >= _CANDIDATES_PER_BATCH:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch


def adapted(decoder: "Decoder", records: Iterable[Lattice | BadRecord]) -> "Parts":
    """EM makes several passes, so records that can be read only once are kept in memory."""
    records = list(records) if isinstance(records, Iterator) else records
    if not list(islice(records, 1)):
        raise Error("adaptation needs lattices, and got none")
    batches = _Batches(decoder, records)
    for name, source in decoder.sources.items():
        decoder = decoder.having(sources={**decoder.sources, name: source.adapt(batches, decoder)})
    return decoder.parts
