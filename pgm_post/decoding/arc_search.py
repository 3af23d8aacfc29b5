"""Inference over each item's own arcs. It serves any input under any graph."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pgm_post.candidates.pieces import into_states
from pgm_post.candidates.source import Candidates
from pgm_post.candidates.trie import code_points
from pgm_post.decoding.product import BYTES_PER_ARC, Product
from pgm_post.decoding.search import log_share, ranked
from pgm_post.decoding.steps import END, FIRST, Variable
from pgm_post.engine.batches import widest_float
from pgm_post.engine.labellings import Spelling, best_labellings
from pgm_post.engine.tables import Factor
from pgm_post.engine.trellis import Trellis
from pgm_post.lattice import Reading, Readings, Token
from pgm_post.model_parts import Parts

_ROWS_IN_CACHE = 1 << 12
_ROWS_WORTH_A_RULE = 1 << 14  # a rule costs some calls at each level, however many items share it


class ArcSearch:
    """Row r of the product's candidates comes from row `origin[r]` of the batch's."""

    def __init__(
        self, product: Product, items: Sequence[int], origin: np.ndarray, device: torch.device
    ) -> None:
        self.product, self.items, self.origin, self.device = product, items, origin, device
        self.found, self.slots = product.found, product.slots
        self.trellis = Trellis(product.arcs, device, product.parts.structure.memory)
        self.evidence = self.on_device(self.slots.local)

    def on_device(self, scores: np.ndarray) -> Tensor:
        return torch.from_numpy(scores)[None].to(widest_float(self.device)).to(self.device)

    @cached_property
    def log_partition(self) -> Tensor:
        return self.trellis.log_partition(self.evidence).cpu()

    @property
    def log_totals(self) -> np.ndarray:
        return self.log_partition.numpy(force=True)

    @cached_property
    def marginals(self) -> np.ndarray:
        """Of each slot."""
        return self.trellis.marginals(self.evidence)[0].numpy(force=True)

    @cached_property
    def row_marginals(self) -> np.ndarray:
        return np.bincount(self.slots.row + 1, self.marginals, len(self.found) + 1)[1:].clip(max=1)

    @cached_property
    def labels(self) -> np.ndarray:
        """For each row, the whole label of which it is a piece."""
        first = np.flatnonzero(np.diff(self.origin, prepend=-1))
        whole = np.add.reduceat(self.product.spelt, first) if len(first) else self.found.text
        own = whole.repeat(np.diff(first, append=len(self.origin)))
        gaps = map(self.product.separators.__getitem__, self.found.item.tolist())
        return np.array(list(map(str.removeprefix, own, gaps)), object)

    def best(self, top: int, spelling: Spelling | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest texts: each one's best path [item, top, step] as slots or -1, and its log
        probability. Another `spelling` than the candidates' own ranks other things than texts."""
        if spelling is None and self._one_path_a_text():
            paths, scores = self.trellis.best(self.evidence, top)
        else:
            paths, scores = best_labellings(
                self.trellis, self.evidence, spelling or self._spelling(), top, self.log_partition
            )
        slots = paths.numpy(force=True)
        slots = np.where(np.append(self.slots.kind, END)[slots] == END, -1, slots)
        return slots, log_share(scores, self.log_partition[:, None])

    def readings(self, top: int, tokens: bool) -> list[Readings]:
        results = []
        for separator, paths, shares in zip(self.product.separators, *self.best(top), strict=True):
            readings = []
            for path, share in zip(paths, shares.tolist(), strict=True):
                if share > -math.inf:
                    slots = path[path >= 0]
                    if self.product.parts.structure.fields:
                        slots = slots[np.argsort(self.found.since[self.slots.row[slots]])]
                    text = "".join(self.product.spelt[self.slots.row[slots]])[len(separator) :]
                    parts = tuple(self._tokens(slots)) if tokens else ()
                    readings.append(Reading(text, math.exp(share), parts))
            results.append(ranked(readings))
        return results

    def spelling(self, texts: Sequence[str]) -> "ArcSearch":
        """The search over the paths that spell `texts`."""
        old = self.product
        product = Product(old.parts, old.factors, old.found, old.separators, old.context, texts)
        return ArcSearch(product, self.items, self.origin, self.device)

    def log_probabilities(self, texts: Sequence[str]) -> np.ndarray:
        return log_share(self.spelling(texts).log_partition, self.log_partition)

    def shares(self, text: str) -> dict[str, float]:
        spelt = self.spelling([text])
        trellis, evidence = spelt._by_arc()
        paths, scores = trellis.best(evidence, 1)
        if scores.isinf().all():
            return {"evidence": -math.inf}
        return spelt.product.shares(paths[paths >= 0].numpy(force=True))

    def windows(self, scope: Sequence[Variable]) -> tuple[np.ndarray, np.ndarray]:
        """The states of a template's `scope` along each arc, and the arc's probability."""
        trellis, evidence = self._by_arc()
        arcs = np.flatnonzero(self.slots.kind[self.product.arcs.slot] >= END)
        cells = self.product.cells(self.product.steps[FIRST], arcs, scope)
        return np.stack(cells, axis=1), trellis.marginals(evidence)[0].numpy(force=True)[arcs]

    def _by_arc(self) -> tuple[Trellis, Tensor]:
        """The same search, with each arc a slot of its own."""
        arcs = self.product.arcs
        own = arcs._replace(slot=np.arange(len(arcs.slot), dtype=np.int32))
        return Trellis(own, self.device), self.on_device(self.slots.local[arcs.slot])

    def _one_path_a_text(self) -> bool:
        parts, found = self.product.parts, self.found
        return not (
            parts.structure.hidden
            or parts.structure.context
            or parts.is_ambiguous
            or self.product.empty.any()
            or (found.end - found.start != 1).any()
            or len(set(self.product.separators) | {parts.structure.separator}) > 1
        )

    def _spelling(self) -> Spelling:
        spelt = np.append(self.product.spelt, "")[self.slots.row]
        lengths = np.fromiter(map(len, spelt), np.int64, len(spelt))
        return Spelling(
            np.append(0, lengths.cumsum()), code_points("".join(spelt)).astype(np.int64)
        )

    def _tokens(self, path: np.ndarray) -> Iterator[Token]:
        found, parts, rows = self.found, self.product.parts, self.slots.row[path]
        shown = np.flatnonzero(~self.product.empty[rows])
        until = found.until[rows]
        for at in np.flatnonzero(np.isnan(found.since[rows]))[::-1].tolist():
            until[at - 1] = until[at]
        tags = {
            str(node): (parts.vocabularies[node].states, self.product.states(node))
            for node in (parts.structure.hidden if parts.structure.repeat else ())
        }
        sure = self._nearby(rows[shown]) if found.timed else self.row_marginals[rows[shown]]
        for slot, row, end, p in zip(path[shown], rows[shown], until[shown], sure, strict=True):
            yield Token(
                found.text[row],
                as_number(found.since[row]),
                as_number(end),
                float(p),
                {name: names[states[slot]] for name, (names, states) in tags.items()},
            )

    def _nearby(self, rows: np.ndarray) -> np.ndarray:
        """The probability of each token's text, anywhere nearer to it than to its neighbours."""
        found = self.found
        own = np.arange(*np.searchsorted(found.item, found.item[rows[:1]].sum() + np.arange(2)))
        places = np.unique(found.since[rows])
        nearest = np.searchsorted((places[1:] + places[:-1]) / 2, found.since[own])
        same = nearest == np.searchsorted(places, found.since[rows])[:, None]
        return (
            (same & (found.text[own] == found.text[rows, None])) @ self.row_marginals[own]
        ).clip(max=1)


def as_number(place: float) -> int:
    """A place as the lattice gave it: whole, unless its nodes are times."""
    return int(place) if place % 1 == 0 else float(place)  # type: ignore[return-value]


def arc_searches(
    parts: Parts,
    factors: Sequence[Factor],
    found: Candidates,
    separators: Sequence[str],
    context: Mapping[Hashable, np.ndarray],
    device: torch.device,
    refusals: dict[int, str],
) -> Iterator[ArcSearch]:
    """Cover a batch with searches that fit the cache, or the device's memory.

    An item that is over the budget by itself gets an entry in `refusals`.
    """
    found, origin = into_states(
        found, parts.alphabet or parts.vocabulary, parts.structure.separator
    )
    order = np.argsort(found.item, kind="stable")
    bounds = np.searchsorted(found.item[order], np.arange(len(found.lengths) + 1))
    limit = parts.structure.memory // BYTES_PER_ARC
    room = _ROWS_WORTH_A_RULE if parts.structure.rules else _ROWS_IN_CACHE
    first, room = 0, room if device.type == "cpu" else limit // 16
    while first < len(found.lengths):
        last = max(first + 1, int(np.searchsorted(bounds, bounds[first] + room, "right")) - 1)
        rows, items = order[bounds[first] : bounds[last]], slice(first, last)
        own = replace(found.take(rows), lengths=found.lengths[items], item=found.item[rows] - first)
        known = {node: weights[items] for node, weights in context.items()}
        try:
            product = Product(parts, factors, own, separators[items], known)
        except OverflowError:
            if last > first + 1:
                room = len(rows) // 2 - 1
                continue
            refusals[first] = (
                f"the record needs more than the budget of {limit:,} arcs; "
                "split it, list fewer candidates, or raise the graph's `memory`"
            )
        else:
            yield ArcSearch(product, range(first, last), origin[rows], device)
        first = last
