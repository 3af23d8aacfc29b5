"""CTC frames under a weighted automaton, as batched tensor code.

One pass from the last frame gives what every future is worth. With that, the weight of all texts
that begin with a prefix is exact, and bounds each of them. A beam of prefixes grows by a symbol at
a time, and has lost no better text unless it dropped a prefix that outweighs those it found.
"""

import math
from copy import copy
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.arcs import ranges
from pgm_post.engine.semirings import MAX, Best

# Stands for minus infinity in long sums: it makes no NaN, and no slow logarithm of 0.
_NEVER = -1e30


class Machine(NamedTuple):
    """Symbol c leads from state q to `after[c, q]`, and scores `weight[c, q]`.

    A text scores the sum, over the states in `start`, of its path and the `final` of its end.
    """

    start: Tensor
    after: Tensor
    weight: Tensor
    final: Tensor


class _Prefixes(NamedTuple):
    """All are [batch, prefix, ...]. For each start, a prefix has a `state` and a `weight`.

    `blank[..., t]` sums its alignments with the frames up to t that end in a blank, and `either`
    all of them.
    """

    last: Tensor
    state: Tensor
    weight: Tensor
    blank: Tensor
    either: Tensor


class Ctc:
    """`scores` is [frame, batch, symbol], with the blank last; minus infinity is out of play.

    The first frame, and those past an item's end, are sure blanks. A row is a label in play.
    """

    def __init__(self, machine: Machine, scores: np.ndarray) -> None:
        self.machine, (frames, self.batch, labels) = machine, scores.shape
        self.symbols, self.device = labels - 1, machine.final.device
        self._rows = np.nonzero(scores > -np.inf)
        self._bounds = np.searchsorted(self._rows[0], np.arange(frames + 1))
        self.frame, self.item, self.label = map(self._tensor, self._rows)
        self.scores = self._tensor(scores).permute(1, 2, 0)

    @property
    def log_partition(self) -> Tensor:
        return self._futures[0]

    def log_weights(self, texts: np.ndarray) -> Tensor:
        """Of `texts` [batch, position], which are padded with -1."""
        prefixes, symbols = self._empty(), self._tensor(texts)
        totals = self._ended(prefixes)
        for symbol in symbols.split(1, dim=1) if texts.size else ():
            prefixes = self._extended(prefixes, torch.zeros_like(symbol), symbol.clamp(min=0))
            totals = torch.where(symbol >= 0, self._ended(prefixes), totals)
        return totals[:, 0]

    def of_items(self, items: Tensor) -> Self:
        """For `best` alone. `items` are flags, on the CPU."""
        rows, item, frame, label = self._spoken
        other, kept = copy(self), items[item]
        other.scores, other.batch = self.scores[items], int(items.sum())
        other._spoken = rows[kept], items.cumsum(0)[item[kept]] - 1, frame[kept], label[kept]
        return other

    def best(self, top: int, width: int) -> Best:
        """The best texts that a beam of `width` finds. `bound` is for any that it dropped."""
        prefixes = self._empty()
        spelt = self.item.new_full((self.batch, 1, self.scores.shape[2]), -1)
        scores = self.scores.new_full((self.batch, top), -math.inf)
        texts, dropped = spelt.expand(-1, top, -1), scores[:, 0]
        for position in range(spelt.shape[2]):
            scores, order = _sorted(torch.cat([scores, self._ended(prefixes)], 1))
            scores, texts = scores[:, :top], _taken(torch.cat([texts, spelt], 1), order[:, :top])
            masses, order = _sorted(self._masses(prefixes))
            if not (masses[:, 0] > scores[:, -1]).any():
                break
            if masses.shape[1] > width:
                dropped = torch.maximum(dropped, masses[:, width])
            parent, symbol = order[:, :width] // self.symbols, order[:, :width] % self.symbols
            prefixes, spelt = self._extended(prefixes, parent, symbol), _taken(spelt, parent)
            spelt[..., position] = symbol
        return Best(texts, scores).under(dropped)

    @cached_property
    def _futures(self) -> tuple[Tensor, Tensor]:
        """The log partitions, and [row, state] what follows if a row begins a symbol there."""
        machine, bounds = self.machine, self._bounds.tolist()
        # The blank begins no symbol.
        after = torch.nn.functional.pad(machine.after, (0, 0, 0, 1))
        weight = torch.nn.functional.pad(machine.weight.clamp(_NEVER), (0, 0, 0, 1), value=_NEVER)
        score = self.scores[self.item, self.label, self.frame][:, None]
        earlier, option, cuts = self._links()
        begun = score.new_empty(len(score), len(machine.final))
        future = machine.final.clamp(_NEVER).expand(self.batch, -1)
        for frame, (low, high) in reversed(list(enumerate(pairwise(bounds)))[1:]):
            item, label = self.item[low:high], self.label[low:high]
            held = future + score[low:high]
            new = held.gather(1, after.index_select(0, label)).add_(weight.index_select(0, label))
            begun[low:high] = new
            peak = MAX.scatter(torch.maximum(held, new), item, self.batch)
            shares = torch.stack([held, new]).sub_(peak.index_select(0, item)).exp_()
            links, owner = slice(*cuts[frame : frame + 2]), self.item[bounds[frame - 1] : low]
            future = peak.new_zeros(len(owner), peak.shape[1])
            future.index_add_(
                0, earlier[links], shares.flatten(0, 1).index_select(0, option[links])
            )
            future = future.log_().add_(peak.index_select(0, owner)).clamp_(_NEVER)
        return _strictly(future[:, machine.start].logsumexp(1)), begun

    def _links(self) -> tuple[Tensor, Tensor, list[int]]:
        """By frame, the pairs of a row of the frame before and what may follow it, each counted
        within its frame: first the rows as held labels or blanks, then as new symbols."""
        (frame, item, label), bounds = self._rows, self._bounds
        counts = np.bincount(cell := frame * self.batch + item)
        before = cell[self.batch :] - self.batch
        later, earlier = ranges((counts.cumsum() - counts)[before], counts[before])
        later += self.batch
        begins = (label[later] != label[earlier]) & (label[later] < self.symbols)
        frame = frame[later]
        option = later - bounds[frame] + begins * np.diff(bounds)[frame]
        cuts = np.searchsorted(frame, np.arange(len(bounds))).tolist()
        return self._tensor(earlier - bounds[frame - 1]), self._tensor(option), cuts

    def _empty(self) -> _Prefixes:
        silence = self.scores[:, -1:].cumsum(2)
        state = self.machine.start.expand(self.batch, 1, -1)
        last = state.new_full((self.batch, 1), -1)
        return _Prefixes(last, state, silence.new_zeros(state.shape), silence, silence)

    def _ended(self, prefixes: _Prefixes) -> Tensor:
        ends = prefixes.weight + self.machine.final[prefixes.state]
        return prefixes.either[..., -1] + ends.logsumexp(2)

    def _masses(self, prefixes: _Prefixes) -> Tensor:
        """[batch, prefix and symbol]: the weight of all the texts that begin so."""
        rows, item, frame, label = self._spoken
        repeats = prefixes.last.index_select(0, item) == label[:, None]
        before = torch.where(
            repeats, prefixes.blank[item, :, frame], prefixes.either[item, :, frame]
        )
        after = self._futures[1][rows, prefixes.state.index_select(0, item)]
        terms, group = (
            after.add_(before[..., None]).clamp_(_NEVER).flatten(1),
            item * self.symbols + label,
        )
        peak = MAX.scatter(terms, group, self.batch * self.symbols)
        shares = terms.sub_(peak.index_select(0, group)).exp_()
        sums = torch.zeros_like(peak).index_add_(0, group, shares).clamp_(1).log_().add_(peak)
        masses = sums.view(self.batch, self.symbols, *after.shape[1:]) + prefixes.weight[:, None]
        return _strictly(reduce(torch.logaddexp, masses.unbind(3))).mT.flatten(1)

    @cached_property
    def _spoken(self) -> tuple[Tensor, ...]:
        """The rows that are no blank, with the item, the frame before and the symbol of each."""
        rows = self._tensor(np.flatnonzero(self._rows[2] < self.symbols))
        return rows[:, None, None], self.item[rows], self.frame[rows] - 1, self.label[rows]

    def _extended(self, prefixes: _Prefixes, parent: Tensor, symbol: Tensor) -> _Prefixes:
        last, state, weight, blank, either = (_taken(column, parent) for column in prefixes)
        before = torch.where((last == symbol)[..., None], blank, either)
        spoken = _carried(_taken(self.scores, symbol), before)
        blank = _carried(self.scores[:, -1:], spoken)
        move = symbol[..., None], state
        weight = weight + self.machine.weight[move]
        return _Prefixes(symbol, self.machine.after[move], weight, blank, spoken.logaddexp(blank))

    def _tensor(self, array: np.ndarray) -> Tensor:
        dtype = self.machine.final.dtype if array.dtype.kind == "f" else None
        return torch.as_tensor(array, dtype=dtype).to(self.device)


def _carried(scores: Tensor, entering: Tensor) -> Tensor:
    """x[t] = scores[t] + logaddexp(x[t - 1], entering[t - 1]) along the last axis, by doubling."""
    sums = scores + torch.nn.functional.pad(entering[..., :-1], (1, 0), value=-math.inf)
    span = 1
    while span < sums.shape[2]:
        # `scores` has the products over `span` frames, for each frame from number `span` on.
        scores = (
            scores[..., 1:] if span == 1 else scores[..., span // 2 :] + scores[..., : -span // 2]
        )
        sums[..., span:] = sums[..., span:].logaddexp(sums[..., :-span] + scores)
        span *= 2
    return sums


def _strictly(scores: Tensor) -> Tensor:
    return scores.masked_fill(scores < _NEVER / 2, -math.inf)


def _taken(values: Tensor, index: Tensor) -> Tensor:
    """`values[b, index[b, n]]`"""
    return values[torch.arange(len(index), device=index.device)[:, None], index]


def _sorted(scores: Tensor) -> tuple[Tensor, Tensor]:
    """Stable, so that ties fall the same way in every batch."""
    return scores.sort(dim=1, descending=True, stable=True)
