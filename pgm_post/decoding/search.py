"""Inference over each item's own candidates, for large vocabularies and hidden nodes."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pgm_post.candidates.source import Candidates
from pgm_post.decoding.decoder import log_share
from pgm_post.engine.labellings import Labels, best_labellings
from pgm_post.engine.runs import Linked, Slots, link
from pgm_post.engine.sweep import BYTES_PER_ARC
from pgm_post.engine.tables import Factor
from pgm_post.engine.trellis import Trellis
from pgm_post.model_parts import Parts

_ARCS_IN_CACHE = 1 << 17


@dataclass(frozen=True)
class Search:
    """The trellis of some `items` of a batch, numbered here from 0.

    A slot is row `row` of the batch's `candidates` with a state for every node, and scores `local`
    by itself. A `refusal` says why the one item here was left without slots.
    """

    parts: Parts
    factors: Sequence[Factor]
    device: torch.device
    candidates: Candidates
    items: range
    row: np.ndarray
    slots: Slots
    local: np.ndarray
    refusal: str | None = None

    @cached_property
    def linked(self) -> Linked:
        return link(self.slots, self.factors, self.parts.sizes)

    @cached_property
    def trellis(self) -> Trellis:
        return Trellis(self.linked.arcs, self.device, self.parts.structure.memory)

    @cached_property
    def evidence(self) -> Tensor:
        return torch.from_numpy(self.local)[None].to(self.device)

    @cached_property
    def log_partition(self) -> Tensor:
        return self.trellis.log_partition(self.evidence).cpu()

    @cached_property
    def marginals(self) -> np.ndarray:
        """Of each slot."""
        return self.trellis.marginals(self.evidence)[0].numpy(force=True)

    @cached_property
    def candidate_marginals(self) -> np.ndarray:
        """Of each slot's candidate, whatever its hidden states."""
        row = self.row - self.row.min(initial=len(self.candidates))
        return np.bincount(row, self.marginals)[row].clip(max=1)

    def best(self, top: int, by: Hashable | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The most probable texts, or state sequences of node `by`.

        Returns each one's best path [item, top, step] as slots or -1, and its log probability.
        """
        structure, slots = self.parts.structure, self.slots
        if by is None and len(slots.states) == 1 and (slots.end - slots.start == 1).all():
            paths, scores = self.trellis.best(self.evidence, top)
        else:
            pieces = (
                self._spelling(not structure.separator)
                if by is None
                else 1 + slots.states[by][:, None]
            )
            base = (np.cumsum(slots.lengths) - slots.lengths)[slots.item]
            labels = Labels(slots.lengths, base + slots.start, base + slots.end, pieces)
            paths, scores = best_labellings(self.trellis, self.evidence, labels, top)
        return paths.numpy(force=True), log_share(scores.cpu(), self.log_partition[:, None])

    def only(self, allowed: np.ndarray) -> Tensor:
        """The evidence, with every slot that is not `allowed` made impossible."""
        return torch.from_numpy(np.where(allowed, self.local, -np.inf))[None].to(self.device)

    def windows(self, scope: Sequence[tuple[Hashable, int]]) -> tuple[np.ndarray, np.ndarray]:
        """Each run of slots as its states over `scope`, and its posterior probability."""
        arcs = self.linked.arcs
        own_slots = arcs._replace(slot=np.arange(len(arcs.slot), dtype=np.int32))
        evidence = torch.from_numpy(np.append(self.local, 0)[arcs.slot])[None].to(self.device)
        shares = Trellis(own_slots, self.device).marginals(evidence)[0].numpy(force=True)
        rows = np.stack([self.linked.states(node, lag) for node, lag in scope], axis=1)
        return rows, shares[: len(rows)]

    def _spelling(self, by_character: bool) -> np.ndarray:
        """A label for each position of each slot, so that segmentations of one text look alike."""
        texts = self.candidates.text[self.row]
        whole = np.fromiter(map(hash, texts), np.int64, len(texts))[:, None] | 1
        span = self.slots.end - self.slots.start
        if not by_character or not len(texts):
            return whole
        written = texts.astype(str)
        pieces = written.view(np.uint32).reshape(len(texts), -1).astype(np.int64)
        unaligned = np.char.str_len(written) != span
        pieces[unaligned] = 0
        pieces[unaligned, :1] = whole[unaligned]
        return pieces[:, : span.max()]


def searches(
    parts: Parts,
    factors: Sequence[Factor],
    candidates: Candidates,
    context: Mapping[Hashable, np.ndarray],
    device: torch.device,
) -> Iterator[Search]:
    """Cover a batch with searches that fit the cache, or the device's memory."""
    row, states, local = _join_hidden(parts, factors, candidates, context)
    columns = candidates.item[row], candidates.start[row], candidates.end[row]
    arcs = Slots(candidates.lengths, *columns, states).arcs_per_item(
        max((f.reach for f in factors), default=0)
    )
    limit = parts.structure.memory // BYTES_PER_ARC
    room = min(_ARCS_IN_CACHE, limit) if device.type == "cpu" else limit
    ends, first = np.cumsum(arcs), 0
    while first < len(arcs):
        last = max(first + 1, int(np.searchsorted(ends, ends[first] - arcs[first] + room, "right")))
        refusal = None
        share = slice(*np.searchsorted(columns[0], [first, last]))
        if arcs[first] > limit:
            share = slice(0)
            refusal = (
                f"the record needs {arcs[first]:,.0f} arcs and the budget is {limit:,}; "
                "split it, list fewer candidates, or raise the graph's `memory`"
            )
        item, start, end = (column[share] for column in columns)
        chosen = {node: column[share] for node, column in states.items()}
        slots = Slots(candidates.lengths[first:last], item - first, start, end, chosen)
        yield Search(
            parts,
            factors,
            device,
            candidates,
            range(first, last),
            row[share],
            slots,
            local[share],
            refusal,
        )
        first = last


def _join_hidden(
    parts: Parts,
    factors: Sequence[Factor],
    candidates: Candidates,
    context: Mapping[Hashable, np.ndarray],
) -> tuple[np.ndarray, dict[Hashable, np.ndarray], np.ndarray]:
    """Every candidate with every choice of unobserved states that the factors of reach 0 allow."""
    structure = parts.structure
    (word,) = structure.observed
    state = candidates.state.copy()
    state[state < 0] = parts.vocabularies[word].index(candidates.text[state < 0])
    row = np.flatnonzero(state >= 0)
    row = row[np.argsort(candidates.item[row], kind="stable")]
    states: dict[Hashable, np.ndarray] = {}
    local = candidates.score[row].astype(float)
    waiting = [factor for factor in factors if not factor.reach]
    for node in (word, *structure.context, *structure.hidden):
        options = state[row, None] if node == word else np.arange(parts.sizes[node])[None]
        grid = {other: column[:, None] for other, column in states.items()} | {node: options}
        scores = local[:, None] + np.zeros(options.shape)
        if node in context:
            given = context[node][candidates.item[row]]
            scores += np.where((candidates.start[row, None] == 0) | (given == -np.inf), given, 0)
        for factor in [f for f in waiting if all(other in grid for other, _ in f.scope)]:
            scores += factor.lookup([grid[other] for other, _ in factor.scope])
            waiting.remove(factor)
        kept, choice = np.nonzero(scores > -np.inf)
        states = {other: column[kept] for other, column in states.items()}
        states[node] = state[row[kept]] if node == word else choice
        row, local = row[kept], scores[kept, choice]
    return row, states, local
