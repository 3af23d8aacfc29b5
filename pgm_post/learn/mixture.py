"""Several back-off tables merged into one.

Lists and speech models often hold no punctuation or numbers. Such a part is *blind* to those
states: it leaves their probability to the text, and has no say in what follows one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pgm_post.engine.smoothing import by_history
from pgm_post.engine.tables import BackoffTable, Table, pack, unpack
from pgm_post.learn.frequency_lists import backoff_table


@dataclass(frozen=True)
class Part:
    table: Table
    share: float
    blind: np.ndarray


def blind_states(counts: np.ndarray, kinds: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The states of each kind that gets under a tenth of its probability in `reference`."""
    blind = np.bincount(kinds, counts) / counts.sum() < 0.1 * np.bincount(kinds, reference)
    blind[0] = False
    return blind[kinds]


def filled(counts: np.ndarray, blind: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Unigram probabilities: `reference` for the blind states, the rest shared out by `counts`."""
    rest = (1 - reference[blind].sum()) / max(counts[~blind].sum(), 1e-300)
    return np.where(blind, reference, counts * rest)


def merged(parts: Sequence[Part], unigram: Table) -> Table:
    """Interpolate every n-gram that some part holds. The first part guides the blind ones."""
    if len(parts) == 1:
        return parts[0].table
    table = unigram
    for order in range(2, max(len(part.table.shape) for part in parts) + 1):
        levels = [_level(part.table, order) for part in parts]
        full = [t for t in levels if isinstance(t, BackoffTable) and len(t.shape) == order]
        keys = np.unique(np.concatenate([level.seen.packed for level in full]))
        shape = full[0].shape
        cells = unpack(keys, shape)
        contexts, context = by_history(keys, shape)
        histories = unpack(contexts, shape[:-1])

        guide = _probabilities(levels[0], cells)
        total, shares = np.zeros(len(keys)), np.zeros(len(keys))
        for part, level in zip(parts, levels, strict=True):
            left = 1 - _mass(levels[0], part.blind, histories)
            scale = left / np.maximum(1 - _mass(level, part.blind, histories), 1e-6)
            own = _probabilities(level, cells) * np.maximum(scale, 0)[context]
            share = part.share * np.where(part.blind[cells[-2]], 1e-6, 1)
            total += share * np.where(part.blind[cells[-1]], guide, own)
            shares += share
        seen = np.maximum(total / shares, 1e-30)
        table = renormalised(keys, seen, table)
    return table


def renormalised(keys: np.ndarray, seen: np.ndarray, lower: Table) -> BackoffTable:
    """A table with these probabilities at `keys`, and back-off weights that sum each row to 1."""
    shape = (lower.shape[0], *lower.shape)
    contexts, context = by_history(keys, shape)
    below = _probabilities(lower, unpack(keys, shape))
    spare, room = (np.maximum(1 - np.bincount(context, p), 1e-5) for p in (seen, below))
    return backoff_table(keys, np.log(seen), contexts, np.log(spare / room), lower)


def _level(table: Table, order: int) -> Table:
    while isinstance(table, BackoffTable) and len(table.shape) > order:
        table = table.lower
    return table


def _probabilities(table: Table, cells: Sequence[np.ndarray]) -> np.ndarray:
    return np.exp(table.lookup(cells[-len(table.shape) :]).astype(np.float64))


def _mass(table: Table, chosen: np.ndarray, histories: Sequence[np.ndarray]) -> np.ndarray:
    """The total probability of the `chosen` states after each history."""
    if not isinstance(table, BackoffTable):
        return np.full(len(histories[0]), _probabilities(table, [np.flatnonzero(chosen)]).sum())
    recent = histories[1 - len(table.shape) :]
    mass = np.exp(table.backoff.lookup(recent)) * _mass(table.lower, chosen, histories)
    keys = table.seen.packed[chosen[unpack(table.seen.packed, table.shape)[-1]]]
    if not len(keys):
        return mass
    cells = unpack(keys, table.shape)
    backed_off = np.exp(table.backoff.lookup(cells[:-1])) * _probabilities(table.lower, cells)
    contexts, context = by_history(keys, table.shape)
    extra = np.bincount(context, _probabilities(table, cells) - backed_off)
    wanted = pack(recent, table.shape[:-1])
    found = np.minimum(np.searchsorted(contexts, wanted), len(contexts) - 1)
    return mass + np.where(contexts[found] == wanted, extra[found], 0)
