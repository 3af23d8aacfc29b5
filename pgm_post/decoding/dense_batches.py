"""Tensors in, tensors out: inference over all the states of every position."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import torch
from torch import Tensor

from pgm_post.decoding.one_length import Change, Changing, UnrolledModel, of_items
from pgm_post.decoding.planner import Planner
from pgm_post.engine.chain import Chain
from pgm_post.engine.plan import Plan
from pgm_post.engine.semirings import Best, log_ratio
from pgm_post.errors import Error
from pgm_post.graph.potentials import GivenTable
from pgm_post.graph.rules import automaton
from pgm_post.model_parts import Parts

_LAYOUTS_KEPT = 128
_LONGEST_SHOWN = 40


class DenseInference:
    """`evidence` is [batch, position, state], `lengths` [batch], and `context` [batch, state].

    `tables` stand in for some factors' own. With `by_name`, a node's states are in sorted order,
    not the declared one, so that ties fall the same way however they were declared.
    """

    def __init__(self, parts: Parts, by_name: bool = False) -> None:
        self.parts, self.by_name = parts, by_name
        structure = parts.structure
        self._is_chain = (
            structure.repeat and len(parts.sizes) == 1 and parts.reach <= 1 and not structure.rules
        )
        self.live = {
            number: factor.table
            for number, factor in enumerate(parts.factors)
            if isinstance(factor.table, GivenTable) and factor.table.live
        }
        self._planner = lru_cache(_LAYOUTS_KEPT)(self._new_planner)
        self._layout = lru_cache(_LAYOUTS_KEPT)(self._new_layout)

    @cached_property
    def orders(self) -> dict:
        return {
            node: np.array(sorted(range(len(names)), key=names.states.__getitem__))
            if self.by_name
            else np.arange(len(names))
            for node, names in self.parts.vocabularies.items()
        }

    def best(
        self,
        evidence: Tensor,
        lengths: Tensor,
        top: int,
        context: Tensor | None = None,
        *,
        tables: Changing | None = None,
    ) -> Best:
        if chain := self._chain(evidence, tables):
            return chain.best(evidence, lengths, top)
        if whole := self._whole(evidence, context, tables):
            return whole[0].best(whole[1], top)
        states = evidence.new_full((len(evidence), top, evidence.shape[1]), -1, dtype=torch.int64)
        scores = evidence.new_full((len(evidence), top), -math.inf)
        scores[:, 0] = self._score_of_nothing
        bound, hidden = scores[:, 0].clone(), len(self.parts.sizes) > 1
        for rows, layout, flat in self._by_length(evidence, lengths, context, tables, hidden):
            best = layout.best(flat, top)
            (states[rows, :, : layout.length], scores[rows]), bound[rows] = best, best.bound
        return Best(states, scores).under(bound)

    def log_partition(
        self,
        evidence: Tensor,
        lengths: Tensor,
        context: Tensor | None = None,
        *,
        tables: Changing | None = None,
    ) -> Tensor:
        if chain := self._chain(evidence, tables):
            return chain.log_partition(evidence, lengths)
        if whole := self._whole(evidence, context, tables):
            return whole[0].log_partition(whole[1])
        # A sum of nothing, so that empty items have a gradient too.
        totals = evidence[:, :0].sum((1, 2)) + self._score_of_nothing
        for rows, layout, flat in self._by_length(evidence, lengths, context, tables):
            totals[rows] = layout.log_partition(flat)
        return totals

    def log_probability(
        self, evidence: Tensor, lengths: Tensor, states: Tensor, tables: Changing | None = None
    ) -> Tensor:
        if chain := self._chain(evidence, tables):
            return chain.log_partition(evidence, lengths, states)
        others = states[..., None] != torch.arange(evidence.shape[2], device=evidence.device)
        both = evidence.masked_fill(others, -math.inf), evidence
        return log_ratio(*(self.log_partition(one, lengths, tables=tables) for one in both))

    def marginals(
        self,
        evidence: Tensor,
        lengths: Tensor,
        context: Tensor | None = None,
        *,
        tables: Changing | None = None,
        node: Hashable | None = None,
    ) -> Tensor:
        """Of the positions, or of one node: [batch, state] unless it has a state at each."""
        if chain := self._chain(evidence, tables):
            return chain.marginals(evidence, lengths)
        structure, (batch, times, width) = self.parts.structure, evidence.shape
        if node is not None:
            times, width = max(1, times * structure.repeat), self.parts.sizes[node]
        shares = evidence.new_zeros(batch, times, width) + evidence[:, :0].sum()
        for rows, layout, flat in self._by_length(evidence, lengths, context, tables):
            shares[rows, : layout.length] = layout.marginals(flat, node)
        if node is None or (structure.repeat and node not in structure.context):
            return shares[:, : evidence.shape[1]]
        return shares[:, 0]

    def sample(
        self,
        evidence: Tensor,
        lengths: Tensor,
        count: int,
        generator: torch.Generator | None,
        tables: Changing | None = None,
    ) -> Tensor:
        if chain := self._chain(evidence, tables):
            return chain.sample(evidence, lengths, count, generator)
        states = evidence.new_full((len(evidence), count, evidence.shape[1]), -1, dtype=torch.int64)
        for rows, layout, flat in self._by_length(evidence, lengths, None, tables):
            states[rows, :, : layout.length] = layout.sample(flat, count, generator)
        return states

    def plan(self, length: int | None = None) -> Plan:
        """Without a `length`, a template shows a short one that its rules allow."""
        live, least = frozenset(self.live), 2 * self.parts.reach + 2
        if any(vocabulary.open for vocabulary in self.parts.vocabularies.values()):
            return self._planner(length or least, live).unrolled.plan(self.parts.sizes)
        if length is None and self.parts.structure.repeat:
            planners = (self._planner(n, live) for n in range(least, _LONGEST_SHOWN))
            fitting = (p.length for p in planners if all(a.fits for _, a in p.automata[0]))
            length = next(fitting, None)
        return self._planner(length or least, live).described()

    def layout(
        self,
        length: int,
        like: Tensor,
        tables: Changing | None = None,
        lengths: Tensor | None = None,
    ) -> UnrolledModel:
        for table in self.live.values():
            if table.source.is_cpu and not table.source.detach().max().item() < math.inf:
                raise Error(f"the table of {table.key!r} now holds NaN or infinity")
        changing = {n: Change(table.oriented(table.source), 0) for n, table in self.live.items()}
        changing |= tables or {}
        # Tensors made in inference mode cannot serve a gradient later.
        key = like.dtype, like.device, torch.is_inference_mode_enabled()
        return self._layout(length, frozenset(changing), *key).for_call(changing, lengths)

    def _new_planner(self, length: int, changing: frozenset[int]) -> Planner:
        return Planner(self.parts, self.orders, length, changing)

    def _new_layout(
        self,
        length: int,
        changing: frozenset[int],
        dtype: torch.dtype,
        device: torch.device,
        _: bool,
    ) -> UnrolledModel:
        return UnrolledModel(self._planner(length, changing), dtype, device)

    def _chain(self, evidence: Tensor, tables: Changing | None) -> Chain | None:
        """A first-order template, unless a table other than the step differs by item."""
        if not self._is_chain or not evidence.numel():
            return None
        shared, steps = dict(tables or {}), []
        for number, (values, leading) in (tables or {}).items():
            if leading:
                factor = self.parts.factors[number]
                if values.ndim != leading + 2 or evidence.shape[1] < 2:
                    return None
                shared[number] = Change(values.new_zeros(values.shape[-2:]), 0)
                values = (values if factor.scope[0][1] else values.mT).to(evidence)
                values = values if factor.weight == 1 else values * factor.weight
                steps.append(values if leading == 2 else values[:, None])
        chain = self.layout(2, evidence, shared).chain
        return replace(chain, step=sum(steps, chain.step)) if steps else chain

    def _whole(
        self, evidence: Tensor, context: Tensor | None, tables: Changing | None
    ) -> tuple[UnrolledModel, Tensor] | None:
        """Fixed positions need no sorting by length, which would cost one record dearly."""
        if self.parts.structure.repeat or not evidence.numel():
            return None
        layout = self.layout(evidence.shape[1], evidence, tables)
        return layout, layout.flatten(evidence, context)

    def _by_length(
        self,
        evidence: Tensor,
        lengths: Tensor,
        context: Tensor | None,
        tables: Changing | None,
        apart: bool = False,
    ) -> Iterator[tuple[Tensor | slice, UnrolledModel, Tensor]]:
        """The items that are not empty, with their layout and flattened evidence.

        One layout serves all lengths, unless there are rules or the caller wants them `apart`.
        """
        counts = lengths.numpy(force=True)
        each = np.unique(counts[counts > 0]).tolist()
        ragged = len(each) > 1 and not (apart or self.parts.structure.rules)
        ragged = ragged and not self._planner(each[-1], frozenset()).approximate
        for length in each[-1:] if ragged else each:
            chosen = counts > 0 if ragged else counts == length
            rows = slice(None) if chosen.all() else torch.from_numpy(np.flatnonzero(chosen))
            own = of_items(tables, rows)
            rows = rows if isinstance(rows, slice) else rows.to(evidence.device)
            ends = torch.from_numpy(counts[chosen].astype(np.int64)) if ragged else None
            layout = self.layout(length, evidence, own, ends)
            yield (
                rows,
                layout,
                layout.flatten(evidence[rows], None if context is None else context[rows]),
            )

    @cached_property
    def _score_of_nothing(self) -> float:
        structure = self.parts.structure
        fits = (
            automaton(structure.options(rule), [], structure.separator and " ").fits
            for rule, _ in structure.rules
        )
        return 0.0 if not structure.repeat or all(fits) else -math.inf
