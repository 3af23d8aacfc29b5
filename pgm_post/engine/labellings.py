"""The most probable labellings of a trellis, where many paths may spell the same one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.kernels.fused_trellis import scrambled
from pgm_post.engine.semirings import Best
from pgm_post.engine.trellis import Trellis

# Labellings summed for an item of at most _SHORT positions, and for a longer one.
_SHORT, _POOL_IF_SHORT, _POOL = 6, 64, 16


@dataclass(frozen=True)
class Labels:
    """Slot s puts label `pieces[s, j]` on position `start[s] + j`, up to `end[s]`; 0 is no label.

    Positions are counted through all the items, whose `lengths` these are.
    """

    lengths: np.ndarray
    start: np.ndarray
    end: np.ndarray
    pieces: np.ndarray

    @cached_property
    def hashes(self) -> np.ndarray:
        """Of each piece with its position. A labelling is known by their sum."""
        position = self.start[:, None] + np.arange(self.pieces.shape[1])
        return np.where(self.pieces == 0, 0, scrambled(scrambled(self.pieces) + position))

    @cached_property
    def identity(self) -> np.ndarray:
        return self.hashes.sum(1)

    def agreeing(self, paths: np.ndarray) -> np.ndarray:
        """For `paths` [row, step] of slots, which slots [row, slot] spell a part of the same."""
        row, step = np.nonzero(paths >= 0)
        slot = paths[row, step]
        taken, offset = np.nonzero(self.pieces[slot])
        spelled = np.zeros((len(paths), self.lengths.sum() + 1), np.int64)
        spelled[row[taken], self.start[slot[taken]] + offset + 1] = self.hashes[slot[taken], offset]
        so_far = spelled.cumsum(1)
        return so_far[:, self.end] - so_far[:, self.start] == self.identity


def best_labellings(trellis: Trellis, evidence: Tensor, labels: Labels, top: int) -> Best:
    """Each labelling's best path, with the log of the sum over all its paths as its score.

    Maximising such sums is NP-hard. So the labellings with the best single paths make a pool, each
    is summed exactly, and the sums rank them.
    """
    wanted = np.maximum(2 * top, np.where(labels.lengths <= _SHORT, _POOL_IF_SHORT, _POOL))
    paths, scores = trellis.best_distinct(evidence, labels.identity, wanted)
    rows, items = len(evidence), len(labels.lengths)
    pool = max(top, int(scores.isfinite().sum(1).max()))
    paths, scores = paths[:, :pool], scores[:, :pool]
    by_rank = paths.unflatten(0, (rows, items)).transpose(1, 2).reshape(rows * pool, -1)
    allowed = torch.as_tensor(labels.agreeing(by_rank.numpy()), device=evidence.device)
    clamped = evidence.repeat_interleave(pool, 0).masked_fill(~allowed, -np.inf)
    sums = (
        trellis.log_partition(clamped).cpu().view(rows, pool, items).transpose(1, 2).flatten(0, 1)
    )
    sums, order = sums.masked_fill(scores.isinf(), -np.inf).sort(descending=True, stable=True)
    return Best(paths.take_along_dim(order[:, :top, None], 1), sums[:, :top])
