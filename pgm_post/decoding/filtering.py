"""Hull's and Srihari's product: each word's candidates, less those that its context rules out."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import orjson

from pgm_post.decoding.arc_search import ArcSearch
from pgm_post.decoding.batch import Batch
from pgm_post.decoding.decoder import Decoder
from pgm_post.decoding.search import NO_FIT
from pgm_post.decoding.steps import FIRST
from pgm_post.engine.labellings import Spelling
from pgm_post.errors import Error
from pgm_post.graph.attributes import is_whole
from pgm_post.graph.vocabulary import UNLABELLED
from pgm_post.lattice import BadRecord, Lattice


@dataclass(frozen=True, slots=True)
class Neighbourhoods:
    """For each position, the `(word, probability)` candidates that survive, and the tags that do.

    Both are in falling order of probability. If the lattice has no reading, `reason` says why, and
    `malformed` tells whether the record was at fault.
    """

    positions: Sequence[Sequence[tuple[str, float]]] = ()
    tags: Sequence[Sequence[str]] = ()
    reason: str | None = None
    malformed: bool = False


def filtered_line(record: Lattice | BadRecord, kept: Neighbourhoods) -> bytes:
    """The record as a line of a lattice file, with the candidates that were `kept`."""
    fields: dict[str, object] = {
        "id": record.id,
        "positions": kept.positions,
        "tags": kept.tags,
        "reason": kept.reason,
    }
    if isinstance(record, Lattice):
        fields |= {"truth": record.truth, "context": record.context or None, "unit": record.unit}
    given = {name: value for name, value in fields.items() if value is not None}
    return orjson.dumps(given, option=orjson.OPT_APPEND_NEWLINE)


def filter_lattices(
    decoder: Decoder,
    records: Iterable[Lattice | BadRecord],
    parses: int | None = None,
    above: float | None = None,
) -> Iterator[Neighbourhoods]:
    """Keep the words with a tag on one of the best `parses`, and a probability `above` the bound.

    In a model without tags, a parse is a reading. No position is left without a word.
    """
    parts, structure = decoder.parts, decoder.structure
    if parses is None and above is None:
        raise Error("filtering needs a number of parses, a least probability, or both")
    if parses is not None and not (is_whole(parses) and parses > 0):
        raise Error(f"the number of parses must be a whole number above 0, not {parses!r}")
    if above is not None and not (isinstance(above, Real) and 0 <= float(above) <= 1):
        raise Error(f"the least probability must be from 0 to 1, not {above!r}")
    if not structure.repeat or structure.options(decoder.node).get("segment"):
        raise Error("filtering needs a template with one state a position")
    tags = [node for node in structure.hidden if parts.vocabularies[node].states != UNLABELLED]

    def by_positions(batch: Batch) -> Iterator[ArcSearch]:
        for item, lattice in enumerate(batch.lattices):
            if lattice.form != "positions" or (lattice.unit, structure.unit) == (
                "character",
                "word",
            ):
                batch.problems[item] = "filtering needs a lattice with a position for each word"
        return decoder.by_arcs(batch) if batch.form == "positions" else iter(())

    return decoder.stream(
        records,
        lambda search, own: _filtered(search, own, tags[0] if tags else None, parses, above or 0),
        lambda reason: Neighbourhoods(reason=reason, malformed=True),
        [by_positions],
    )


def _filtered(
    search: ArcSearch,
    lattices: Sequence[Lattice],
    tag: Hashable | None,
    parses: int | None,
    above: float,
) -> Iterator[Neighbourhoods]:
    slots, found, marginals = search.slots, search.found, search.marginals
    lengths = np.array([len(lattice.positions) for lattice in lattices])
    kept, ends = (marginals > 0) & (slots.row >= 0), lengths.cumsum()
    position = (ends - lengths)[slots.item] + np.append(found.since, 0)[slots.row].astype(int)
    label = slots.row if tag is None else search.product.states(tag)
    if parses:
        group = np.unique(
            np.c_[slots.item, position, label, slots.kind], axis=0, return_inverse=True
        )[1].ravel()
        paths = _best_parses(search, tag, group, parses)
        kept &= np.isin(group, group[paths[paths >= 0]])
    probability = np.append(search.row_marginals, 0)[slots.row]
    likeliest = np.zeros(ends[-1] + 1)
    np.maximum.at(likeliest, position[kept], probability[kept])
    kept &= probability >= np.minimum(above, likeliest[position])

    words: list[dict[str, float]] = [{} for _ in likeliest]
    tags: list[dict[str, float]] = [{} for _ in likeliest]
    whole = search.labels
    for slot in np.flatnonzero(kept).tolist():
        words[position[slot]][whole[slots.row[slot]]] = float(probability[slot])
        if tag is not None and slots.kind[slot] == FIRST:
            name = search.product.parts.vocabularies[tag].states[label[slot]]
            tags[position[slot]][name] = tags[position[slot]].get(name, 0) + marginals[slot]
    for span, total in zip(map(slice, ends - lengths, ends), search.log_partition, strict=True):
        if total == -np.inf:
            yield Neighbourhoods(reason=NO_FIT)
            continue
        ranked_tags = [[name for name, _ in _ranked(totals)] for totals in tags[span]]
        yield Neighbourhoods(list(map(_ranked, words[span])), ranked_tags)


def _best_parses(
    search: ArcSearch, tag: Hashable | None, group: np.ndarray, top: int
) -> np.ndarray:
    """As paths of slots. Those of one `group` differ only in their words."""
    product, slots = search.product, search.slots
    if tag is None:
        return search.best(top)[0]
    plain = not product.parts.structure.rules and (search.found.end - search.found.start == 1).all()
    if plain and all(node == tag for f in product.factors if f.reach for node, _ in f.scope):
        # Only the tags interact, so one slot can stand for its whole group, and no pool is needed.
        first = np.unique(group, return_index=True)[1]
        summed = np.full(len(group), -np.inf)
        np.logaddexp.at(summed, first[group], slots.local)
        return search.trellis.best(search.on_device(summed), top).states.numpy(force=True)
    tags = np.where(slots.kind == FIRST, product.states(tag), -1)
    return search.best(top, Spelling.one_each(tags))[0]


def _ranked(probabilities: dict[str, float]) -> list[tuple[str, float]]:
    return sorted(probabilities.items(), key=lambda pair: (-pair[1], pair[0]))
