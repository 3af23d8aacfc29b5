"""Tensors in, tensors out: inference over all the states of every position."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from pgm_post.decoding.one_length import Layout
from pgm_post.engine.chain import Chain
from pgm_post.engine.semirings import Best
from pgm_post.graph.rules import automaton
from pgm_post.model_parts import Parts

T = TypeVar("T")

_LAYOUTS_KEPT = 64


class Network:
    """`evidence` is [batch, position, state], `lengths` [batch], and `context` [batch, state].

    With `by_name`, a node's states are in sorted order, not the declared one, so that ties fall
    the same way however they were declared.
    """

    def __init__(self, parts: Parts, by_name: bool = False) -> None:
        self.parts, self.by_name = parts, by_name
        structure = parts.structure
        self._is_chain = (
            structure.repeat and len(parts.sizes) == 1 and parts.reach <= 1 and not structure.rules
        )
        self._trainable = any(factor.table.source.requires_grad for factor in structure.given)  # type: ignore[attr-defined]
        self._layouts: dict[tuple, Layout] = {}
        self._chains: dict[tuple, Chain] = {}

    @cached_property
    def orders(self) -> dict:
        return {
            node: np.array(sorted(range(len(names)), key=names.states.__getitem__))
            if self.by_name
            else np.arange(len(names))
            for node, names in self.parts.vocabularies.items()
        }

    def best(
        self, evidence: Tensor, lengths: Tensor, top: int, context: Tensor | None = None
    ) -> Best:
        if chain := self._chain(evidence):
            return chain.best(evidence, lengths, top)
        states = evidence.new_full((len(evidence), top, evidence.shape[1]), -1, dtype=torch.int64)
        scores = evidence.new_full((len(evidence), top), -math.inf)
        scores[:, 0] = self._score_of_nothing
        for rows, layout, flat in self._by_length(evidence, lengths, context):
            states[rows, :, : layout.length], scores[rows] = layout.best(flat, top)
        return Best(states, scores)

    def log_partition(
        self, evidence: Tensor, lengths: Tensor, context: Tensor | None = None
    ) -> Tensor:
        if chain := self._chain(evidence):
            return chain.log_partition(evidence, lengths)
        # A sum of nothing, so that empty items have a gradient too.
        totals = evidence[:, :0].sum((1, 2)) + self._score_of_nothing
        for rows, layout, flat in self._by_length(evidence, lengths, context):
            totals[rows] = layout.log_partition(flat)
        return totals

    def marginals(self, evidence: Tensor, lengths: Tensor, context: Tensor | None = None) -> Tensor:
        if chain := self._chain(evidence):
            return chain.marginals(evidence, lengths)
        shares = torch.zeros_like(evidence)
        for rows, layout, flat in self._by_length(evidence, lengths, context):
            shares[rows, : layout.length] = layout.marginals(flat)
        return shares

    def layout(self, length: int, like: Tensor) -> Layout:
        return self._cached(
            self._layouts, length, like, lambda: Layout(self.parts, self.orders, length, like)
        )

    def _chain(self, evidence: Tensor) -> Chain | None:
        if not self._is_chain or not evidence.numel():
            return None

        def make() -> Chain:
            layout = self.layout(2, evidence)
            layout.plan.check(self.parts.structure.memory)
            return layout.chain()

        return self._cached(self._chains, 2, evidence, make)

    def _cached(self, cache: dict[tuple, T], length: int, like: Tensor, make: Callable[[], T]) -> T:
        if self._trainable:  # the user's tables may have changed
            return make()
        # Tensors made in inference mode cannot serve a gradient later.
        key = (length, like.dtype, like.device, torch.is_inference_mode_enabled())
        cache[key] = cache.pop(key, None) or make()
        if len(cache) > _LAYOUTS_KEPT:
            del cache[next(iter(cache))]
        return cache[key]

    def _by_length(
        self, evidence: Tensor, lengths: Tensor, context: Tensor | None
    ) -> Iterator[tuple[Tensor | slice, Layout, Tensor]]:
        """The items of each length above 0, with their layout and flattened evidence."""
        if context is None:
            context = evidence.new_zeros(
                len(evidence), sum(map(self.parts.sizes.__getitem__, self.parts.structure.context))
            )
        counts = lengths.numpy(force=True)
        for length in np.unique(counts[counts > 0]).tolist():
            chosen = counts == length
            rows = (
                slice(None)
                if chosen.all()
                else torch.as_tensor(np.flatnonzero(chosen), device=evidence.device)
            )
            layout = self.layout(length, evidence)
            yield rows, layout, layout.flatten(evidence[rows], context[rows])

    @cached_property
    def _score_of_nothing(self) -> float:
        structure = self.parts.structure
        fits = (
            automaton(structure.options(rule), [], structure.separator).fits
            for rule, _ in structure.rules
        )
        return 0.0 if not structure.repeat or all(fits) else -math.inf
