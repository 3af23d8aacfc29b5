"""Elimination along a first-order chain with one table, over items of any lengths."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle

import torch
from torch import Tensor

from pgm_post.engine import batches, scan
from pgm_post.engine.batches import Result
from pgm_post.engine.kernels.fused_chain import FusedChain
from pgm_post.engine.semirings import (
    MAX,
    SUM,
    Beam,
    Best,
    Draws,
    KernelSum,
    Semiring,
    Walker,
    finite,
    log_ratio,
    marginals_of,
)


@dataclass
class Chain:
    """score(x) = start[x_0] + sum_t (step[x_t-1, x_t] + evidence[t, x_t]) + end[x_last].

    `evidence` is [batch, position, state], with at least one position; `lengths` is [batch].
    A `step` that differs by item is [batch, position - 1, source, target], with 1 for a second
    size where it is the same at each position.
    """

    start: Tensor
    step: Tensor
    end: Tensor
    memory: int = batches.MEMORY

    def __post_init__(self) -> None:
        self._fused: FusedChain | None = None

    def best(self, evidence: Tensor, lengths: Tensor, top: int) -> Best:
        if fused := self._kernels(evidence):
            return fused.best(evidence, lengths, top)
        return self._walks(evidence, lengths, top, MAX, Beam)

    def sample(
        self, evidence: Tensor, lengths: Tensor, count: int, generator: torch.Generator | None
    ) -> Tensor:
        return self._walks(evidence, lengths, count, SUM, partial(Draws, generator=generator))[0]

    def log_partition(
        self, evidence: Tensor, lengths: Tensor, states: Tensor | None = None
    ) -> Tensor:
        """With `states` [batch, position], their log probabilities instead."""

        def plain(evidence: Tensor, start: Tensor, step: Tensor, end: Tensor) -> Tensor:
            chain, ends = Chain(start, step, end, self.memory), lengths.to(evidence.device)
            whole = chain._in_chunks(Chain._total, evidence, ends)
            return (
                whole if states is None else log_ratio(chain._score(evidence, ends, states), whole)
            )

        inputs = evidence, self.start, self.step, self.end
        if not (fused := self._kernels(evidence)):
            return plain(*inputs)
        if states is None and not batches.tracked(*inputs):
            return torch.from_numpy(fused.sums(evidence, lengths, depth=0)[0])
        kernel = partial(fused.with_gradients, evidence, lengths, states)
        return KernelSum.apply(kernel, plain, *inputs)

    def marginals(self, evidence: Tensor, lengths: Tensor) -> Tensor:
        tracked = batches.tracked(evidence, self.start, self.step, self.end)
        if not tracked and (fused := self._kernels(evidence)):
            return torch.from_numpy(fused.sums(evidence, lengths, depth=1)[1])

        def run(part: Chain, evidence: Tensor, lengths: Tensor) -> Tensor:
            return marginals_of(partial(part._total, lengths=lengths.clone()), evidence, tracked)

        # The gradient keeps every step's temporary.
        return self._in_chunks(run, evidence, lengths, top=2 * len(self.end))

    def _score(self, evidence: Tensor, lengths: Tensor, states: Tensor) -> Tensor:
        padding = _padding(evidence, lengths).T
        states = states.masked_fill(padding, 0)
        cells = states[:, :-1] * len(self.end) + states[:, 1:]
        if self.step.ndim == 2:
            steps = self.step.flatten().gather(0, cells.flatten())
        else:
            steps = self.step.flatten(2).gather(2, cells.view(*self.step.shape[:2], -1))
        links = torch.cat([self.start[states[:, :1]], steps.view_as(cells)], 1)
        terms = (evidence.gather(2, states[..., None])[..., 0] + links).masked_fill(padding, 0)
        last = states.gather(1, (lengths[:, None] - 1).clamp(min=0))[:, 0]
        return terms.sum(1) + self.end[last].masked_fill(lengths == 0, 0)

    def _kernels(self, evidence: Tensor) -> FusedChain | None:
        if self.step.ndim > 2 or not batches.fusable(evidence, self.start, self.step, self.end):
            return None
        self._fused = self._fused or FusedChain(self.start, self.step, self.end)
        return self._fused

    def _in_chunks(
        self, run: Callable[..., Result], evidence: Tensor, lengths: Tensor, top: int = 1
    ) -> Result:
        def on_rows(rows: range, *batch: Tensor) -> Result:
            whole = self.step.ndim == 2 or len(rows) == len(evidence)
            own = self if whole else replace(self, step=self.step[rows.start : rows.stop])
            return run(own, *batch)

        batch, positions, states = evidence.shape
        kept = positions * states * (3 + top + 3 * states * (self.step.ndim > 2))
        size = batches.chunk_size(evidence, states * states, kept, self.memory)
        return batches.in_chunks(on_rows, size, range(batch), evidence, lengths.to(evidence.device))

    def _links(self, padding: Tensor) -> Tensor:
        """[position - 1, source, target, batch], with 1 for a first or last size that is shared."""
        if self.step.ndim == 2:
            return self.step[None, ..., None]
        links = self.step.permute(1, 2, 3, 0)
        if len(links) == len(padding) - 1:  # NaN in the padding would reach the gradient.
            links = links.masked_fill(padding[1:, None, None], 0)
        return links.contiguous()

    def _forward(
        self, semiring: Semiring, evidence: Tensor, links: Tensor, lengths: Tensor, padding: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The messages [position, state, batch], each with its peak taken out, and the totals."""
        scores = evidence.permute(1, 2, 0).contiguous()
        if scan.is_cheaper(evidence, self.memory):
            arrivals = scan.arrivals(semiring, self.start, links, scores)
        else:
            steps, each = cycle(links.unbind()), scores.unbind()
            found = [self.start[:, None] + each[0]]
            # A new temporary at each step costs more in page faults than the arithmetic does.
            room = (
                None
                if torch.is_grad_enabled()
                else links.new_empty(*links.shape[1:3], len(lengths))
            )
            for own, step in zip(each[1:], steps, strict=False):
                # Without this, float32 drifts over thousands of steps and picks another path.
                message = found[-1] - finite(found[-1].amax(0))
                found.append(semiring.reduce(torch.add(message[:, None], step, out=room)) + own)
            arrivals = torch.stack(found)
        peaks = finite(arrivals.amax(1))
        messages = arrivals - peaks[:, None]
        last = messages.gather(0, (lengths - 1).clamp(min=0).expand(1, len(self.end), -1))[0]
        totals = semiring.reduce(last + self.end[:, None]) + peaks.masked_fill(padding, 0).sum(0)
        return messages, totals.masked_fill(lengths == 0, 0)

    def _total(self, evidence: Tensor, lengths: Tensor) -> Tensor:
        padding = _padding(evidence, lengths)
        # NaN in the padding would reach the gradient.
        evidence = evidence.masked_fill(padding.T[..., None], 0)
        return self._forward(SUM, evidence, self._links(padding), lengths, padding)[1]

    def _walks(
        self, evidence: Tensor, lengths: Tensor, top: int, semiring: Semiring, walker: Walker
    ) -> Best:
        run = partial(Chain._walk, top=top, semiring=semiring, walker=walker)
        return self._in_chunks(run, evidence, lengths, top)

    def _walk(
        self, evidence: Tensor, lengths: Tensor, top: int, semiring: Semiring, walker: Walker
    ) -> Best:
        padding, states = _padding(evidence, lengths), len(self.end)
        links = self._links(padding)
        messages, totals = self._forward(semiring, evidence, links, lengths, padding)
        beam = walker(totals, top)
        # Column j holds the scores of going on to state j, and the last one those of ending.
        onward = torch.cat([links, self.end[:, None, None].expand_as(links[:, :, :1])], 2)
        onward = torch.cat([onward, onward[-1:]]) if len(onward) > 1 else onward
        if semiring is MAX and top == 1 and scan.is_cheaper(evidence, self.memory):
            pointers = (messages[:, :, None] + onward).argmax(1)
            pointers = pointers.masked_fill(padding[:, None], states).flip(0)
            paths = scan.followed(torch.full_like(lengths, states), pointers).flip(0)
            paths = paths.masked_fill(padding | (totals == -math.inf), -1)
            return Best(paths.T[:, None], totals[:, None])
        one_option = self.end.new_zeros(states)
        one_option[1:] = -math.inf
        following = lengths.new_full((len(totals), top), states)
        onward = onward.mT.expand(len(messages), -1, len(totals), -1)
        for position in reversed(range(len(messages))):
            options = onward[position].gather(2, following.expand(states, -1, -1))
            options = options.add_(messages[position][..., None]).permute(1, 2, 0)
            past_end = padding[position, :, None]
            if top > 1:
                options = torch.where(past_end[..., None], one_option, options)
            following = torch.where(past_end, states, beam.extend(options))
        paths, scores = beam.result()
        return Best(paths.masked_fill_(padding.T[:, None], -1), scores)


def _padding(evidence: Tensor, lengths: Tensor) -> Tensor:
    """[position, batch]"""
    return torch.arange(evidence.shape[1], device=evidence.device)[:, None] >= lengths
