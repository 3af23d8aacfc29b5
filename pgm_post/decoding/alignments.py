"""Arcs that line up with the positions in few ways, each of which is a row of a dense batch.

This keeps the cost at what the graph's treewidth says, times the number of ways.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import torch

from pgm_post.candidates.pieces import into_states
from pgm_post.candidates.source import Candidates
from pgm_post.decoding.arc_search import as_number
from pgm_post.decoding.dense_search import Columns, DenseSearch
from pgm_post.decoding.search import log_share, ranked
from pgm_post.lattice import Reading, Readings, Token

_LARGEST_POOL = 256
_CELLS_AT_ONCE = 1 << 22


@dataclass
class Alignments(DenseSearch):
    """Item number n has rows `bounds[n]` to `bounds[n + 1]`.

    The arcs between two nodes make a bundle. `bundles` is [row, position], and `spans` has each
    bundle's place in its lattice.
    """

    bounds: np.ndarray
    bundles: np.ndarray
    spans: np.ndarray

    @cached_property
    def log_totals(self) -> np.ndarray:
        return self._by_item(self.totals).numpy()

    def log_probabilities(self, texts: Sequence[str]) -> np.ndarray:
        each = [text for text, n in zip(texts, np.diff(self.bounds), strict=True) for _ in range(n)]
        return log_share(*map(self._by_item, (self.clamped_totals(each), self.totals)))

    @torch.no_grad()
    def readings(self, top: int, tokens: bool) -> list[Readings]:
        """Take ever more of each row's best, until no other text could be among the `top`."""
        totals, (evidence, lengths, context) = self._by_item(self.totals).tolist(), self.tensors
        results: dict[int, Readings] = {}
        marginals, pool = self._marginals(np.array(totals)) if tokens else None, top + 1
        while waiting := [item for item in range(len(self.items)) if item not in results]:
            rows = np.concatenate([np.arange(*self.bounds[n : n + 2]) for n in waiting])
            best = self.model.network.best(evidence[rows], lengths[rows], pool, context[rows])
            cuts = np.cumsum(np.diff(self.bounds)[waiting])[:-1]
            own = (np.split(tensor.numpy(force=True), cuts) for tensor in best[:2])
            for item, states, scores in zip(waiting, *own, strict=True):
                found = self._summed(item, states, scores)[:top]
                rest = np.logaddexp.reduce(scores[:, -1])
                if rest == -np.inf or found[-1][0] >= rest or pool >= max(_LARGEST_POOL, 2 * top):
                    each = (self._reading(s - totals[item], r, c, marginals) for s, r, c in found)
                    results[item] = ranked(list(each))
            pool *= 4
        return [results[item] for item in range(len(self.items))]

    def _summed(self, item: int, states: np.ndarray, scores: np.ndarray) -> list[tuple]:
        """The distinct texts, best first: the sum over all rows, the best row, and the columns."""
        first, last = self.bounds[item : item + 2]
        found: dict[tuple, tuple] = {}
        for row, rank in np.argwhere(scores > -np.inf).tolist():
            length = self.lengths[first + row]
            if (columns := tuple(states[row, rank, :length].tolist())) not in found:
                own = self.evidence[first:last, range(length), columns].sum(1, float)
                own[self.lengths[first:last] != length] = -np.inf
                total = scores[row, rank] - own[row] + np.logaddexp.reduce(own)
                found[columns] = total, first + own.argmax(), columns
        return sorted(found.values(), key=lambda text: -text[0])

    def _reading(
        self, share: float, row: int, columns: tuple, marginals: np.ndarray | None
    ) -> Reading:
        cells = self.model.node(np.arange(len(columns))), columns
        texts, bundles = self.model.labels[cells], self.bundles[row, : len(columns)]
        tokens: tuple[Token, ...] = ()
        if marginals is not None:
            sure = marginals[bundles, self.model.codes[cells]].clip(max=1).tolist()
            parts = zip(texts, self.spans[bundles], sure, strict=True)
            tokens = tuple(Token(text, as_number(a), as_number(b), p) for text, (a, b), p in parts)
        return Reading(
            self.model.parts.structure.separator.join(texts), math.exp(min(share, 0)), tokens
        )

    def _marginals(self, totals: np.ndarray) -> np.ndarray:
        """[bundle, code]"""
        whole = torch.from_numpy(totals.repeat(np.diff(self.bounds)))
        shares = self.model.network.marginals(*self.tensors).numpy(force=True)
        shares = shares * np.exp(log_share(self.totals, whole))[:, None, None]
        marginals = np.zeros((len(self.spans), len(self.model.alphabet) + 1))
        codes = self.model.codes[self.model.node(np.arange(shares.shape[1]))]
        np.add.at(marginals, (self.bundles[..., None], codes), shares)
        return marginals

    def _by_item(self, totals: torch.Tensor) -> torch.Tensor:
        scores = totals.numpy(force=True).astype(float)
        return torch.from_numpy(np.logaddexp.reduceat(scores, self.bounds[:-1]))


def alignment_searches(
    model: Columns, found: Candidates, context: dict, most: int
) -> Iterator[Alignments]:
    """For the items that line up in at least one way, and at most `most`."""
    parts, structure = model.parts, model.parts.structure
    found, _ = into_states(found, model.alphabet, structure.separator)
    code = model.alphabet.index(found.text)
    empty = (code < 0) & (found.text == "")
    kept = np.flatnonzero(((code >= 0) | empty) & (found.score > -np.inf))
    keys = np.c_[found.item, found.start, found.end, empty][kept]
    keys, first, bundle = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    table = np.full((len(keys) + 1, len(model.alphabet) + 2), -np.inf)  # the last column stays so
    np.logaddexp.at(table, (bundle.ravel(), np.where(empty, -2, code)[kept]), found.score[kept])
    spans = np.c_[found.since, found.until][kept[first]]
    bounds = np.searchsorted(keys[:, 0], np.arange(len(found.lengths) + 1)).tolist()
    length = None if structure.repeat else len(structure.observed)

    def search(ways: dict[int, list]) -> Alignments:
        rows = [way for own in ways.values() for way in own]
        lengths = np.array([len(bundles) for bundles, _ in rows])
        bundles = np.array([own + own[:1] * (lengths.max() - len(own)) for own, _ in rows])
        evidence = table[bundles[..., None], model.codes[model.node(np.arange(lengths.max()))]]
        evidence[:, 0] += np.array([table[passed, -2].sum() for _, passed in rows])[:, None]
        counts = list(map(len, ways.values()))
        known = model.context(context, np.repeat(list(ways), counts))
        dense = evidence.astype(np.float32), lengths, known
        return Alignments(model, list(ways), *dense, np.cumsum([0, *counts]), bundles, spans)

    ways: dict[int, list] = {}
    cells = 0
    for item, last in enumerate(found.lengths.tolist()):
        bundles = list(enumerate(keys[bounds[item] : bounds[item + 1], 1:].tolist(), bounds[item]))
        own = list(islice(_ways(bundles, last, length), most + 1))
        # An empty text has no place in a dense batch for what the graph gives it.
        lengths = {len(read) for read, _ in own}
        if 0 < len(own) <= most and 0 not in lengths and not any(map(model.refusal, lengths)):
            ways[item] = own
            cells += len(own) * max(lengths) * model.labels.shape[1]
        if ways and (
            cells > min(_CELLS_AT_ONCE, parts.structure.memory // 64) or item == len(bounds) - 2
        ):
            yield search(ways)
            ways, cells = {}, 0


def _ways(bundles: list, last: int, length: int | None) -> Iterator[tuple[list[int], list[int]]]:
    """Each path to node `last` that reads `length` states, as its full and its empty bundles."""
    onward: list[list] = [[] for _ in range(last + 1)]
    counts = [0] * last + [1]  # bit n says that the rest of some path reads n states
    for number, (start, end, empty) in reversed(bundles):
        onward[start].append((number, end, empty))
        counts[start] |= counts[end] << (not empty)
    waiting: list[tuple[int, list[int], list[int]]] = [(0, [], [])]
    while waiting:
        node, read, passed = waiting.pop()
        if length is None and not counts[node]:
            continue
        if length is not None and (
            len(read) > length or not counts[node] >> length - len(read) & 1
        ):
            continue
        if node == last:
            yield read, passed
        for number, end, empty in onward[node]:
            waiting.append(
                (end, read, [*passed, number]) if empty else (end, [*read, number], passed)
            )
