"""Sets of strings of one length, as arc lists with one layer per position."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np


class Layer(NamedTuple):
    """The arcs of one position. `symbol` indexes its states; `target` is the next `source`."""

    source: np.ndarray
    symbol: np.ndarray
    target: np.ndarray


@dataclass(frozen=True, eq=False)
class Automaton:
    """Paths start at state 0 of the first layer, and every target of the last layer accepts.

    Arcs are sorted by source and each lies on a whole path. A state may have several arcs for one
    symbol, but no two paths spell the same string, so a sum over paths is a sum over strings.
    `fits` is false when no string is accepted, the empty one of length 0 included.
    """

    layers: tuple[Layer, ...]
    fits: bool

    @property
    def arcs(self) -> int:
        return sum(len(layer.source) for layer in self.layers)

    def is_narrow(self, position: int) -> bool:
        """Whether all paths meet before this layer, so that the two parts are independent."""
        return position == len(self.layers) or not self.layers[position].source.any()

    @cached_property
    def widths(self) -> list[int]:
        """How many states stand before each layer, and after the last."""
        return [*(int(layer.source.max(initial=0)) + 1 for layer in self.layers), 1]

    def table(self, position: int, symbols: int) -> np.ndarray:
        """A layer as log scores [source, symbol, target], less the axes that have one state."""
        source, symbol, target = self.layers[position]
        before, after = self.widths[position : position + 2]
        table = np.full((before, symbols, after), -np.inf, np.float32)
        table[source, symbol, np.minimum(target, after - 1)] = 0
        return table[slice(None) if before > 1 else 0, :, slice(None) if after > 1 else 0]

    def reversed(self) -> "Automaton":
        """The same strings, read from their other end."""
        layers = (_sorted(target, symbol, source) for source, symbol, target in self.layers[::-1])
        return Automaton(tuple(layers), self.fits)


def minimise(layers: Sequence[Layer], accepting: np.ndarray) -> Automaton:
    """Drop dead ends and merge the states that have the same future, last layer first.

    The states of `layers` are all reachable and numbered from 0; `accepting` has one flag for each
    target of the last layer. Deterministic layers give the smallest deterministic automaton.
    """
    merged = np.where(accepting, 0, -1)
    smaller = []
    for position in reversed(range(len(layers))):
        source, symbol, target = layers[position]
        alive = merged[target] >= 0
        layer = _sorted(source[alive], symbol[alive], merged[target[alive]])
        sources = layers[position - 1].target.max(initial=-1) + 1 if position else 1
        merged, layer = _merge_sources(layer, sources)
        smaller.append(layer)
    return Automaton(tuple(smaller[::-1]), bool(merged[0] == 0))


def _sorted(source: np.ndarray, symbol: np.ndarray, target: np.ndarray) -> Layer:
    columns = (source, symbol, target)
    order = np.argsort(np.ravel_multi_index(columns, [c.max(initial=0) + 1 for c in columns]))
    return Layer(*(column[order].astype(np.int64) for column in columns))


def _merge_sources(layer: Layer, sources: int) -> tuple[np.ndarray, Layer]:
    """Each source's new number (-1 if it has no arc), and the layer with one source per number."""
    present, starts, counts = np.unique(layer.source, return_index=True, return_counts=True)
    futures = np.stack([layer.symbol, layer.target], axis=1)
    packed, size = futures.tobytes(), 2 * futures.itemsize
    numbers: dict[bytes, int] = {}
    merged = np.full(sources, -1)
    merged[present] = [
        numbers.setdefault(packed[start * size : end * size], len(numbers))
        for start, end in zip(starts.tolist(), (starts + counts).tolist(), strict=True)
    ]
    first = np.zeros(sources, bool)
    first[present[np.unique(merged[present], return_index=True)[1]]] = True
    keep = first[layer.source]
    return merged, Layer(merged[layer.source[keep]], layer.symbol[keep], layer.target[keep])
