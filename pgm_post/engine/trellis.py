"""Elimination over an arc list, level by level, with the batch on the last axis."""

import math
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine import batches
from pgm_post.engine.arcs import Arcs
from pgm_post.engine.kernels import fused_trellis as kernels
from pgm_post.engine.semirings import (
    MAX,
    SUM,
    Backward,
    Beam,
    Best,
    Draws,
    KernelSum,
    Semiring,
    Walker,
    marginals_of,
)


class Trellis:
    """`evidence` is [batch, slot], and results have a row for each (batch row, final), in order.

    Items that share their arcs make up the batch; items with arcs of their own each have a final.
    Paths are as long as their inputs and cannot be rescaled level by level, so use float64.
    """

    def __init__(self, arcs: Arcs, device: torch.device, memory: int = batches.MEMORY) -> None:
        self.arcs, self.device, self.memory = arcs, device, memory

    def best(self, evidence: Tensor, top: int) -> Best:
        """Paths as slots, in order. Any entry may be -1, which stands for nothing."""
        if batches.fusable(evidence):
            return kernels.best(self.arcs, evidence, top)
        return self._walks(evidence, top, MAX, Beam)

    def sample(self, evidence: Tensor, count: int, generator: torch.Generator | None) -> Tensor:
        return self._walks(evidence, count, SUM, partial(Draws, generator=generator)).states

    def log_partition(self, evidence: Tensor) -> Tensor:
        def plain(evidence: Tensor) -> Tensor:
            return batches.in_chunks(self._total, self._chunk(evidence), evidence)

        def kernel() -> tuple[Tensor, Backward]:
            totals, shares = kernels.sums(self.arcs, evidence, marginals=True)
            return totals, lambda weights: [weights[:, None] * shares]

        if batches.fusable(evidence) and not batches.tracked(evidence):
            return kernels.sums(self.arcs, evidence, marginals=False)[0]
        if batches.fusable(evidence) and len(self.arcs.finals) == 1:
            return KernelSum.apply(kernel, plain, evidence)
        return plain(evidence)

    def marginals(self, evidence: Tensor) -> Tensor:
        tracked = batches.tracked(evidence)
        if batches.fusable(evidence) and not tracked:
            return kernels.sums(self.arcs, evidence, marginals=True)[1]
        run = partial(marginals_of, self._total, differentiable=tracked)
        return batches.in_chunks(run, self._chunk(evidence, len(self.arcs.source)), evidence)

    @cached_property
    def _tensors(self) -> Any:
        """The arcs on the device."""
        with torch.inference_mode(False):
            arcs: Any = Arcs._make(map(torch.as_tensor, self.arcs))
            arcs = arcs._replace(weight=arcs.weight.to(batches.widest_float(self.device)))
            return Arcs._make(column.to(self.device) for column in arcs)

    @cached_property
    def _targets(self) -> Tensor:
        """Each arc's target, counted from the start of its level."""
        levels, degrees = self.arcs.levels, np.diff(self.arcs.first)
        within = np.arange(levels[-1]) - np.repeat(levels[:-1], np.diff(levels))
        with torch.inference_mode(False):
            return torch.as_tensor(np.repeat(within, degrees), device=self.device)

    @cached_property
    def _widest_node(self) -> int:
        return max(1, int(np.diff(self.arcs.first).max()))

    def _chunk(self, evidence: Tensor, working: int = 0) -> int:
        widest_level = int(np.diff(self.arcs.first[self.arcs.levels]).max())
        return batches.chunk_size(
            evidence, widest_level, 3 * working + len(self.arcs.first), self.memory
        )

    def _forward(self, semiring: Semiring, evidence: Tensor) -> Tensor:
        """The score of reaching each node, [node, batch]."""
        arcs = self._tensors
        evidence = _with_empty_slot(evidence)
        reached = evidence.new_zeros((int(self.arcs.levels[-1]), evidence.shape[1]))
        for low, high in pairwise(self.arcs.levels[1:].tolist()):
            level = slice(int(self.arcs.first[low]), int(self.arcs.first[high]))
            scores = reached[arcs.source[level]] + evidence[arcs.slot[level]]
            scores = scores + arcs.weight[level, None].to(scores.dtype)
            reached[low:high] = semiring.scatter(scores, self._targets[level], high - low)
        return reached

    def _total(self, evidence: Tensor) -> Tensor:
        return self._forward(SUM, evidence)[self._tensors.finals].T.flatten()

    def _walks(self, evidence: Tensor, top: int, semiring: Semiring, walker: Walker) -> Best:
        run = partial(self._walk, top=top, semiring=semiring, walker=walker)
        widest = top * len(self.arcs.finals) * self._widest_node
        return batches.in_chunks(run, self._chunk(evidence, widest), evidence)

    def _walk(self, evidence: Tensor, top: int, semiring: Semiring, walker: Walker) -> Best:
        arcs = self._tensors
        reached = self._forward(semiring, evidence)
        beam = walker(reached[arcs.finals].T.flatten(), top)
        if not len(self.arcs.source):
            return beam.result()
        row = torch.arange(len(evidence), device=self.device)
        row = row[:, None].expand(-1, len(arcs.finals)).reshape(-1, 1, 1)
        node = arcs.finals.repeat(len(evidence))[:, None].expand(-1, top)
        evidence = _with_empty_slot(evidence)
        option = torch.arange(self._widest_node, device=self.device)
        for _ in self.arcs.levels[2:]:
            arc = arcs.first[node][..., None] + option
            absent = arc >= arcs.first[node + 1][..., None]
            arc = arc.masked_fill(absent, -1)
            scores = reached[arcs.source[arc], row] + evidence[arcs.slot[arc], row]
            scores = (scores + arcs.weight[arc].to(scores.dtype)).masked_fill(absent, -math.inf)
            # A path that is back at node 0 waits there, by its one option, for the longer ones.
            arc = beam.extend(scores.masked_fill((node == 0)[..., None] & (option == 0), 0), arc)
            node = arcs.source[arc].masked_fill(arc < 0, 0)
        paths, scores = beam.result()
        return Best(arcs.slot[paths].masked_fill(paths < 0, -1).long(), scores)


def _with_empty_slot(evidence: Tensor) -> Tensor:
    """[slot + 1, batch], so that slot -1 scores 0."""
    return torch.nn.functional.pad(evidence, (0, 1)).T.contiguous()
