"""Log potentials, dense or sparse, that can be read at any set of cells."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pgm_post.engine.jit import inlined, kernel
from pgm_post.stored import stored

# A hash index is several times as fast as a search, and takes six times the table's own memory.
_MOST_HASHED = 1 << 21
_ODD, _SIDE_BY_SIDE = 0x2545F4914F6CDD1D, 64


def pack(cells: Sequence[np.ndarray], shape: Sequence[int]) -> np.ndarray:
    """A key for each cell, which sorts as the cells do: the flat index, while that fits int64."""
    if math.prod(map(int, shape)) < 2**63:
        keys = np.asarray(cells[0], np.int64)
        for size, cell in zip(shape[1:], cells[1:], strict=True):
            keys = keys * size + cell
        return keys
    rows = np.empty((*np.broadcast_shapes(*map(np.shape, cells)), len(shape)), ">u4")
    for axis, cell in enumerate(cells):
        rows[..., axis] = cell
    return rows.view(f"S{4 * len(shape)}")[..., 0]


def unpack(keys: np.ndarray, shape: Sequence[int]) -> tuple[np.ndarray, ...]:
    if keys.dtype.kind != "S":
        return np.unravel_index(keys, shape)
    return tuple(np.ascontiguousarray(keys).view(">u4").reshape(-1, len(shape)).T.astype(np.int32))


class Table(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def parameters(self) -> int: ...

    def lookup(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        """The values at `cells`: one integer array per axis, broadcast together."""


@stored("factor")
@dataclass(frozen=True, eq=False)
class Factor:
    """`weight` times `table`, over one `(node, lag)` per axis. Outside templates every lag is 0.

    In a template each axis has one index more than its node has states. That last index is the
    boundary: the sentence start at a lag above 0, the sentence end at lag 0.
    """

    scope: tuple[tuple[Hashable, int], ...]
    table: Table
    weight: float = 1.0

    @property
    def reach(self) -> int:
        return max(lag for _, lag in self.scope)

    def lookup(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        values = self.table.lookup(cells)
        return values if self.weight == 1 else values * self.weight

    def dense(self) -> np.ndarray:
        return self.lookup(np.indices(self.table.shape, sparse=True))


@stored("dense")
@dataclass(frozen=True, eq=False)
class DenseTable:
    values: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def parameters(self) -> int:
        return self.values.size

    def lookup(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        return self.values[tuple(cells)]


@stored("sparse")
@dataclass(frozen=True, eq=False)
class SparseTable:
    """`values` at the sorted `keys` that `pack` makes, and `default` everywhere else.

    Keys that are strings of bytes are kept as rows of uint8, which a model file can hold.
    """

    shape: tuple[int, ...]
    keys: np.ndarray
    values: np.ndarray
    default: float = 0.0

    def __post_init__(self) -> None:
        if self.keys.dtype.kind == "S":
            rows = self.keys.view(np.uint8).reshape(-1, self.keys.itemsize)
            object.__setattr__(self, "keys", rows)

    @property
    def parameters(self) -> int:
        return len(self.keys)

    @property
    def packed(self) -> np.ndarray:
        return self.keys if self.keys.ndim == 1 else self.keys.view(f"S{self.keys.shape[1]}")[:, 0]

    def lookup(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        wanted, keys = pack(cells, self.shape), self.packed
        if not len(keys):
            return np.full(wanted.shape, self.default, np.float32)
        if self.keys.ndim == 1 and len(keys) <= _MOST_HASHED // (1 if len(cells) < 4 else 64):
            index, values = self._hashed
            return values[_probe(index, wanted.ravel())].reshape(wanted.shape)
        if self.keys.ndim == 1:
            found = _search(keys, self._marks, wanted.ravel()).reshape(wanted.shape)
            return np.where(found >= 0, self.values[found], np.float32(self.default))
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[found] == wanted, self.values[found], np.float32(self.default))

    @cached_property
    def _marks(self) -> np.ndarray:
        return _marked(self.keys)

    @cached_property
    def _hashed(self) -> tuple[np.ndarray, np.ndarray]:
        values = np.append(self.values, self.default).astype(np.float32)
        return _hash_index(self.keys.astype(np.int64)), values


@stored("backoff")
@dataclass(frozen=True, eq=False)
class BackoffTable:
    """log P(last axis | other axes), as in an ARPA file. Backing off drops the first axis.

    `seen` is NaN where it has no entry. There the value is `backoff[context] + lower[rest]`.
    """

    seen: SparseTable
    backoff: Table
    lower: Table

    @property
    def shape(self) -> tuple[int, ...]:
        return self.seen.shape

    @property
    def parameters(self) -> int:
        return self.seen.parameters + self.backoff.parameters + self.lower.parameters

    def lookup(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        seen = self.seen.lookup(cells)
        unseen = self.backoff.lookup(cells[:-1]) + self.lower.lookup(cells[1:])
        return np.where(np.isnan(seen), unseen, seen)


@inlined
def _mark(marks: np.ndarray, key: int) -> tuple[int, int]:
    """A key's word among the `marks`, and its two bits there."""
    mixed = key * _ODD
    return (mixed >> 32) & (len(marks) - 1), 1 << (mixed >> 26 & 63) | 1 << (mixed >> 20 & 63)


@kernel
def _marked(keys: np.ndarray) -> np.ndarray:
    """A Bloom filter. Most cells of a large table are absent, and need no search."""
    words = 1
    while 8 * words < len(keys):
        words *= 2
    marks = np.zeros(words, np.int64)
    for key in keys:
        word, bits = _mark(marks, key)
        marks[word] |= bits
    return marks


@kernel
def _search(keys: np.ndarray, marks: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The entry of each key, or -1. Searches go side by side, to wait for memory together."""
    entries, likely, count = np.full(len(wanted), -1), np.empty(len(wanted), np.int64), 0
    for at, key in enumerate(wanted):
        word, bits = _mark(marks, key)
        likely[count] = at
        count += marks[word] & bits == bits
    for first in range(0, count, _SIDE_BY_SIDE):
        own, left = likely[first : min(count, first + _SIDE_BY_SIDE)], len(keys)
        low = np.zeros(len(own), np.int64)
        while left > 1:
            half = left >> 1
            for lane, at in enumerate(own):
                low[lane] += half & (keys[low[lane] + half] - wanted[at] - 1) >> 63
            left -= half
        for lane, at in enumerate(own):
            if keys[low[lane]] == wanted[at]:
                entries[at] = low[lane]
    return entries


@kernel
def _find(index: np.ndarray, key: int) -> int:
    """The row of an open-addressing index that holds `key`, or the empty row where it belongs."""
    mask = len(index) - 1
    row = ((key * _ODD) >> 32) & mask
    while index[row, 0] != key and index[row, 0] >= 0:
        row = (row + 1) & mask
    return row


@kernel
def _hash_index(keys: np.ndarray) -> np.ndarray:
    rows = 4
    while rows < 3 * len(keys):
        rows *= 2
    index = np.full((rows, 2), -1, np.int64)
    for entry, key in enumerate(keys):
        row = _find(index, key)
        index[row, 0] = key
        index[row, 1] = entry
    return index


@kernel
def _probe(index: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The entry of each key, or -1."""
    entries = np.empty(len(wanted), np.int64)
    for i, key in enumerate(wanted):
        entries[i] = index[_find(index, key), 1]
    return entries
