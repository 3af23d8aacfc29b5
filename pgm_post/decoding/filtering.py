"""Hull's and Srihari's product: each word's candidates, less those that its context rules out."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import orjson
import torch

from pgm_post.decoding.decoder import NO_FIT
from pgm_post.decoding.search import Search
from pgm_post.decoding.slots import SlotDecoder
from pgm_post.engine.runs import Slots
from pgm_post.errors import Error
from pgm_post.evidence.raw_scores import Listed
from pgm_post.graph.attributes import is_whole
from pgm_post.lattice import BadRecord, Lattice
from pgm_post.learn.encoding import UNLABELLED
from pgm_post.model_parts import Parts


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
    parts: Parts,
    device: torch.device,
    records: Iterable[Lattice | BadRecord],
    parses: int | None = None,
    above: float | None = None,
) -> Iterator[Neighbourhoods]:
    """Keep the words with a tag on one of the best `parses`, and a probability `above` the bound.

    In a model without tags, a parse is a reading. No position is left without a word.
    """
    structure = parts.structure
    if parses is None and above is None:
        raise Error("filtering needs a number of parses, a least probability, or both")
    if parses is not None and not (is_whole(parses) and parses > 0):
        raise Error(f"the number of parses must be a whole number above 0, not {parses!r}")
    if above is not None and not (isinstance(above, Real) and 0 <= float(above) <= 1):
        raise Error(f"the least probability must be from 0 to 1, not {above!r}")
    if not structure.repeat or structure.rules or "segment" in parts.sources:
        raise Error("filtering needs a template with one state a position, and no rule")
    decoder = SlotDecoder(parts, device)
    tags = [node for node in structure.hidden if parts.vocabularies[node].states != UNLABELLED]
    tag = tags[0] if tags else None

    def run(lattices: Sequence[Lattice], listed: Listed) -> list[Neighbourhoods]:
        for item, lattice in enumerate(lattices):
            if lattice.unit == "character" and structure.unit == "word":
                listed.problems[item] = "filtering needs a lattice of words, not of characters"
        searches = decoder.search(lattices, listed)
        return [each for search in searches for each in _filtered(search, tag, parses, above or 0)]

    return decoder.stream(
        records, run, lambda reason: Neighbourhoods(reason=reason, malformed=True)
    )


def _filtered(
    search: Search, tag: Hashable | None, parses: int | None, above: float
) -> Iterator[Neighbourhoods]:
    slots = search.slots
    position = (np.cumsum(slots.lengths) - slots.lengths)[slots.item] + slots.start
    label = search.row if tag is None else slots.states[tag]
    _, first, group = np.unique(
        position * (label.max(initial=0) + 1) + label, return_index=True, return_inverse=True
    )
    if tag is not None and all(
        node == tag for f in search.factors if f.reach for node, _ in f.scope
    ):
        # Only the tags interact, so the words can be summed out first: the search is far smaller.
        coarse = _summed(search, tag, first, group)
        marginals = coarse.marginals[group] * np.exp(search.local - coarse.local[group])
        group_of = np.arange(len(first))
    else:
        coarse, marginals, group_of = search, search.marginals, group

    kept = marginals > 0
    if parses:
        paths, shares = coarse.best(parses, None if coarse is not search else tag)
        chosen = paths[shares > -np.inf]
        kept &= np.isin(group, group_of[chosen[chosen >= 0]])
    _, word = np.unique(search.row, return_inverse=True)
    probability = np.bincount(word, marginals)[word].clip(max=1)
    likeliest = np.zeros(slots.lengths.sum())
    np.maximum.at(likeliest, position[kept], probability[kept])
    kept &= probability >= np.minimum(above, likeliest[position])

    words: list[dict[str, float]] = [{} for _ in likeliest]
    tags: list[dict[str, float]] = [{} for _ in likeliest]
    for slot in np.flatnonzero(kept).tolist():
        words[position[slot]][search.candidates.text[search.row[slot]]] = float(probability[slot])
        if tag is not None:
            name, totals = search.parts.vocabularies[tag].states[label[slot]], tags[position[slot]]
            totals[name] = totals.get(name, 0) + marginals[slot]
    for end, length in zip(np.cumsum(slots.lengths), slots.lengths, strict=True):
        span = slice(end - length, end)
        if not all(words[span]):
            yield Neighbourhoods(reason=NO_FIT)
            continue
        ranked_tags = [[name for name, _ in _ranked(totals)] for totals in tags[span]]
        yield Neighbourhoods(list(map(_ranked, words[span])), ranked_tags)


def _summed(search: Search, tag: Hashable, first: np.ndarray, group: np.ndarray) -> Search:
    """The search with one slot for each group, whose first member is in `first`."""
    local = np.full(len(first), -np.inf)
    np.logaddexp.at(local, group, search.local)
    old = search.slots
    states = {tag: old.states[tag][first]}
    slots = Slots(old.lengths, old.item[first], old.start[first], old.end[first], states)
    return replace(search, row=search.row[first], slots=slots, local=local)


def _ranked(probabilities: dict[str, float]) -> list[tuple[str, float]]:
    return sorted(probabilities.items(), key=lambda pair: (-pair[1], pair[0]))
