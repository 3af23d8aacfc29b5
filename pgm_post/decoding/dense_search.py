"""The fast case: one state at each position, so that a batch is one tensor over all states."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pgm_post.decoding.dense_batches import DenseInference
from pgm_post.decoding.one_length import UnrolledModel
from pgm_post.decoding.search import log_share, ranked
from pgm_post.errors import Error
from pgm_post.evidence.raw_scores import Listed, units
from pgm_post.lattice import Reading, Readings, Token
from pgm_post.model_parts import Parts


class Columns:
    """A model's dense executors, and which state each column of their evidence stands for."""

    def __init__(self, parts: Parts, device: torch.device) -> None:
        assert parts.alphabet is not None
        self.parts, self.alphabet, self.device = parts, parts.alphabet, device
        self.network = DenseInference(parts, by_name=True)
        names = [sorted(parts.vocabularies[node].states) for node in parts.structure.observed]
        width = max(map(len, names))
        # The text and the alphabet's code of each [observed node, column]; the code of none is -1.
        self.labels = np.array([own + [None] * (width - len(own)) for own in names], object)
        self.codes = np.full(self.labels.shape, -1)
        self.columns = np.full((len(names), len(self.alphabet) + 1), -1)  # by [node, code]
        for node, own in enumerate(names):
            self.codes[node, : len(own)] = codes = self.alphabet.index(own)
            self.columns[node, codes] = np.arange(len(own))
        self._refusals: dict[int, str | None] = {0: None}

    @cached_property
    def fixed(self) -> UnrolledModel | None:
        """The one layout of a graph on the CPU whose length and tables never change."""
        structure = self.parts.structure
        if structure.repeat or self.device.type != "cpu" or self.network.live:
            return None
        return self.network.layout(len(structure.observed), torch.zeros(0, dtype=torch.float32))

    def node(self, offset: np.ndarray) -> np.ndarray:
        """The number of the observed node that reads each position."""
        return np.minimum(offset, len(self.labels) - 1)

    def refusal(self, length: int) -> str | None:
        """Why the graph cannot be laid out for this length, if it cannot."""
        if length not in self._refusals and self.parts.structure.rules:
            try:
                evidence = torch.zeros(1, length, self.labels.shape[1], device=self.device)
                self.network.log_partition(evidence, torch.tensor([length]))
                self._refusals[length] = None
            except Error as error:
                self._refusals[length] = str(error)
        return self._refusals.get(length)

    def context(self, weights: dict, items: np.ndarray) -> np.ndarray:
        """The context nodes' log weights [item, state], side by side."""
        each = [table[items[:, None], self.network.orders[node]] for node, table in weights.items()]
        return np.concatenate([np.zeros((len(items), 0)), *each], 1, dtype=np.float32)


@dataclass
class DenseSearch:
    """`evidence` [row, position, column], `lengths` and `context` have a row for each item."""

    model: Columns
    items: Sequence[int]
    evidence: np.ndarray
    lengths: np.ndarray
    context: np.ndarray

    @cached_property
    def tensors(self) -> tuple[Tensor, Tensor, Tensor]:
        return self._tensors(self.evidence)

    @cached_property
    def totals(self) -> Tensor:
        return self.model.network.log_partition(*self.tensors)

    @cached_property
    def log_totals(self) -> np.ndarray:
        return self.totals.numpy(force=True).astype(float)

    def readings(self, top: int, tokens: bool) -> list[Readings]:
        states, scores, totals = self._best(top)
        shares = log_share(scores, totals)
        labels = self.model.labels[self.model.node(np.arange(states.shape[2])), states].tolist()
        if tokens:
            with torch.no_grad():
                marginals = self.model.network.marginals(*self.tensors).numpy(force=True)
            sure = np.take_along_axis(marginals[:, None], states[..., None], 3).clip(max=1)[..., 0]
        results, join = [], self.model.parts.structure.separator.join
        found, probabilities = (shares > -np.inf).sum(1).tolist(), np.exp(shares).tolist()
        for row, length in enumerate(self.lengths.tolist()):
            readings = []
            for rank in range(found[row]):
                texts = labels[row][rank][:length]
                parts = _tokens(texts, sure[row, rank]) if tokens else ()
                readings.append(Reading(join(texts), probabilities[row][rank], parts))
            results.append(ranked(readings))
        return results

    def _best(self, top: int) -> Sequence[np.ndarray]:
        """The best states and scores, and the totals [row, 1]."""
        if (layout := self.model.fixed) and (
            found := layout.on_host(self.evidence, self.context, top)
        ):
            self.log_totals = found[2][:, 0].astype(float)
            return found
        with torch.no_grad():
            evidence, lengths, context = self.tensors
            best = self.model.network.best(evidence, lengths, top, context)
            return [one.numpy(force=True) for one in (*best, self.totals[:, None])]

    @torch.no_grad()
    def log_probabilities(self, texts: Sequence[str]) -> np.ndarray:
        return log_share(self.clamped_totals(texts), self.totals)

    def shares(self, text: str) -> dict[str, float]:
        texts = [text] * len(self.evidence)
        row = int((totals := self.clamped_totals(texts)).argmax())
        if totals[row] == -math.inf or not self.lengths[row]:
            return {"evidence": float(totals[row])}
        evidence, _, context = (tensor[row, None] for tensor in self._clamped(texts))
        evidence = evidence[:, : self.lengths[row]]
        layout = self.model.network.layout(evidence.shape[1], evidence)
        factors = layout.contributions(layout.flatten(evidence, context))
        return {"evidence": float(evidence.amax(2).sum()), **factors}

    def clamped_totals(self, texts: Sequence[str]) -> Tensor:
        """For each row, the log of the sum over the assignments that spell its text."""
        separator = self.model.parts.structure.separator
        fits = np.array([len(units(text, separator)) for text in texts]) == self.lengths
        totals = self.model.network.log_partition(*self._clamped(texts)).detach().cpu()
        return totals.masked_fill(torch.from_numpy(~fits), -math.inf)

    def _clamped(self, texts: Sequence[str]) -> tuple[Tensor, Tensor, Tensor]:
        model, (_, longest, width) = self.model, self.evidence.shape
        spelt = (units(text, model.parts.structure.separator)[:longest] for text in texts)
        labels = [label for own in spelt for label in (*own, *["\0"] * (longest - len(own)))]
        codes = model.alphabet.index(labels).reshape(len(texts), longest)
        column = model.columns[model.node(np.arange(longest)), codes]
        return self._tensors(
            np.where(column[..., None] == np.arange(width), self.evidence, -np.inf)
        )

    def _tensors(self, evidence: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        scores, known = (
            torch.from_numpy(a).to(self.model.device) for a in (evidence, self.context)
        )
        return scores, torch.from_numpy(self.lengths), known


def dense_searches(
    model: Columns, listed: Listed, scores: tuple, context: dict, refusals: dict[int, str]
) -> Iterator[DenseSearch]:
    """For the sound items whose labels are all states, those of about one length at a time."""
    (own, unlisted), position, code = scores, listed.position, listed.code
    if uneven := len(listed.texts) > listed.classes:
        plain = code < listed.classes
        own, position, code = own[plain], position[plain], code[plain]
    table = unlisted.astype(np.float32)[:, None].repeat(model.labels.shape[1], 1)
    table[position, model.columns[model.node(listed.offset)[position], code]] = own
    if not (model.parts.structure.repeat or uneven or listed.problems or refusals):
        items, whole = np.arange(len(listed.lengths)), table.reshape(-1, *model.labels.shape)
        yield DenseSearch(
            model, items.tolist(), whole, listed.lengths, model.context(context, items)
        )
        return
    for length in np.unique(listed.lengths).tolist() if model.parts.structure.repeat else ():
        if refusal := model.refusal(length):
            refusals |= dict.fromkeys(np.flatnonzero(listed.lengths == length).tolist(), refusal)
    first, bucket = listed.lengths.cumsum() - listed.lengths, np.frexp(listed.lengths)[1]
    bucket[[*listed.problems, *refusals]] = bucket[listed.uneven] = -1
    for size in sorted(set(bucket.tolist()) - {-1}):
        (items,) = (bucket == size).nonzero()
        lengths = listed.lengths[items]
        rows = np.minimum(first[items, None] + np.arange(lengths.max()), len(table) - 1)
        yield DenseSearch(
            model, items.tolist(), table[rows], lengths, model.context(context, items)
        )


def _tokens(texts: Sequence[str], certainty: np.ndarray) -> tuple[Token, ...]:
    return tuple(Token(text, at, at + 1, float(certainty[at])) for at, text in enumerate(texts))
