"""Decode over all states: for fixed positions, rules, and templates over small alphabets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pgm_post.decoding.decoder import Decoder, log_share, ranked
from pgm_post.decoding.dense_batches import Network
from pgm_post.errors import Error
from pgm_post.evidence import scores
from pgm_post.evidence.context import context_evidence
from pgm_post.evidence.raw_scores import Listed, aligned_truth
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import Lattice, Reading, Readings, Token


class DenseDecoder(Decoder):
    alphabet: Vocabulary

    @cached_property
    def network(self) -> Network:
        return Network(self.parts, by_name=True)

    def listed(self, lattices: Sequence[Lattice]) -> Listed:
        listed = super().listed(lattices)
        if self.structure.repeat:
            for item, length in enumerate(listed.lengths.tolist() if self.structure.rules else ()):
                if refusal := self._refusal(length):
                    listed.problems.setdefault(item, refusal)
            return listed
        length = len(self.structure.observed)
        for item in np.flatnonzero(listed.lengths != length).tolist():
            listed.problems[item] = (
                f"the model reads {length} positions and the record has {listed.lengths[item]}"
            )
        usable = self._columns[self._node(listed.offset[listed.position]), listed.code] >= 0
        return listed if usable.all() else listed.take(usable)

    def explain(self, lattice: Lattice, text: str) -> dict[str, float]:
        lattices = [self.prepared(replace(lattice, truth=text))]
        listed = self.listed(lattices)
        for _, evidence, _, context in self._tensors(lattices, listed, truth_only=True):
            own = float(evidence.amax(2).sum())
            if not evidence.numel() or own == -math.inf:
                return {"evidence": own}
            layout = self.network.layout(evidence.shape[1], evidence)
            return {"evidence": own, **layout.contributions(layout.flatten(evidence, context))}
        return {"evidence": -math.inf}

    @torch.no_grad()
    def _decode(
        self, lattices: Sequence[Lattice], listed: Listed, top: int, tokens: bool
    ) -> list[Readings]:
        results = [Readings() for _ in lattices]
        join = self.structure.separator.join
        for items, evidence, lengths, context in self._tensors(lattices, listed):
            best = self.network.best(evidence, lengths, top, context)
            totals = self.network.log_partition(evidence, lengths, context)
            shares = np.exp(log_share(best.scores, totals[:, None])).tolist()
            states = best.states.numpy(force=True)
            labels = self._labels[self._node(np.arange(states.shape[2])), states].tolist()
            found = best.scores.isfinite().sum(1).tolist()
            if tokens:
                marginals = self.network.marginals(evidence, lengths, context).numpy(force=True)
                certainty = np.take_along_axis(marginals[:, None], states[..., None], 3)[
                    ..., 0
                ].clip(max=1)
            for row, (item, length) in enumerate(
                zip(items.tolist(), lengths.tolist(), strict=True)
            ):
                readings = []
                for rank in range(found[row]):
                    texts = labels[row][rank][:length]
                    parts = _tokens(texts, certainty[row, rank]) if tokens else ()
                    readings.append(Reading(join(texts), shares[row][rank], parts))
                results[item] = ranked(readings)
        return results

    def _score(self, lattices: Sequence[Lattice], listed: Listed) -> list[float]:
        results = np.full(len(lattices), -math.inf)
        free, clamped = (
            self._tensors(lattices, listed),
            self._tensors(lattices, listed, truth_only=True),
        )
        for (items, *whole), (_, *part) in zip(free, clamped, strict=True):
            results[items] = log_share(
                self.network.log_partition(*part), self.network.log_partition(*whole)
            )
        return results.tolist()

    def _tensors(
        self, lattices: Sequence[Lattice], listed: Listed, truth_only: bool = False
    ) -> Iterator[tuple[np.ndarray, Tensor, Tensor, Tensor]]:
        """Sound items of about one length at a time, with their evidence, lengths and context."""
        own, unlisted = scores.evidence(listed, self.parts.calibrations)
        node = self._node(listed.offset)
        table = np.repeat(unlisted.astype(np.float32)[:, None], self._labels.shape[1], axis=1)
        table[listed.position, self._columns[node[listed.position], listed.code]] = own
        if truth_only:
            truth = self.alphabet.index(
                label or "" for label in aligned_truth(lattices, self.structure.separator)
            )
            column = np.where(truth >= 0, self._columns[node, truth], -1)
            table[column[:, None] != np.arange(table.shape[1])] = -np.inf
        contexts = [np.zeros((len(lattices), 0))]
        for name in self.structure.context:
            weights = context_evidence(
                lattices, str(name), self.parts.vocabularies[name], listed.problems
            )
            contexts.append(weights[:, self.network.orders[name]])
        context = np.hstack(contexts, dtype=np.float32)

        first = np.cumsum(listed.lengths) - listed.lengths
        bucket = np.frexp(listed.lengths)[1]
        bucket[list(listed.problems)] = -1
        for size in np.unique(bucket[bucket >= 0]):
            items = np.flatnonzero(bucket == size)
            lengths = listed.lengths[items]
            rows = np.minimum(first[items, None] + np.arange(lengths.max()), len(table) - 1)
            evidence, known = (
                torch.from_numpy(a).to(self.device) for a in (table[rows], context[items])
            )
            yield items, evidence, torch.from_numpy(lengths), known

    def _refusal(self, length: int) -> str | None:
        """Why a template's rules cannot be laid out for this length, if they cannot."""
        if length not in self._refusals:
            try:
                self.network.layout(length, torch.empty(0, device=self.device)).trellis  # noqa: B018
                self._refusals[length] = None
            except Error as error:
                self._refusals[length] = str(error)
        return self._refusals[length]

    @cached_property
    def _refusals(self) -> dict[int, str | None]:
        return {0: None}

    def _node(self, offset: np.ndarray) -> np.ndarray:
        """The number of the observed node that reads each position."""
        return np.minimum(offset, len(self.structure.observed) - 1)

    @cached_property
    def _labels(self) -> np.ndarray:
        """The text of each [observed node, column]."""
        names = [sorted(self.parts.vocabularies[node].states) for node in self.structure.observed]
        width = max(map(len, names))
        return np.array([states + [None] * (width - len(states)) for states in names], object)

    @cached_property
    def _columns(self) -> np.ndarray:
        """The column of each [observed node, code], or -1."""
        columns = np.full((len(self._labels), len(self.alphabet)), -1)
        for row, labels in zip(columns, self._labels, strict=True):
            codes = self.alphabet.index(label for label in labels if label is not None)
            row[codes] = np.arange(len(codes))
        return columns


def _tokens(texts: Sequence[str], certainty: np.ndarray) -> tuple[Token, ...]:
    return tuple(Token(text, at, at + 1, float(certainty[at])) for at, text in enumerate(texts))
