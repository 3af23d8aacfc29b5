"""The arcs of a batch of lattices, and the interface of the sources that add or drop some."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np
import torch

from pgm_post.corpus import Corpus
from pgm_post.engine.arcs import ranges
from pgm_post.engine.tables import Factor
from pgm_post.graph.attributes import OPTIONS, SOURCES, Check
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import Lattice

if TYPE_CHECKING:
    from pgm_post.model_parts import Parts

_COLUMNS = ("item", "start", "end", "text", "score", "state", "since", "until")


@dataclass(frozen=True)
class Candidates:
    """One row for each arc. A reading is a path of rows from node 0 to its item's `lengths`.

    A row runs from node `start` to node `end` of `item`; in a lattice of positions, node n stands
    before position n. `score` is its log evidence, of which `shares` names some parts. `text` (an
    array of str objects) is what a reading shows; `state` is its index in the node's vocabulary,
    or -1 to have it looked up. `since` and `until` are its span in the lattice's own numbers, by
    default its nodes. An empty row whose `since` is NaN prolongs the token before it. Where
    rows are `timed`, one token may stand in several that differ a little in span.
    """

    lengths: np.ndarray
    item: np.ndarray
    start: np.ndarray
    end: np.ndarray
    text: np.ndarray
    score: np.ndarray
    state: np.ndarray
    shares: Mapping[str, np.ndarray] = field(default_factory=dict)
    since: np.ndarray = field(default_factory=lambda: np.zeros(0))
    until: np.ndarray = field(default_factory=lambda: np.zeros(0))
    timed: bool = False

    def __post_init__(self) -> None:
        if len(self.since) != len(self.item):
            vars(self).update(since=self.start.astype(float), until=self.end.astype(float))

    def __len__(self) -> int:
        return len(self.item)

    @property
    def position(self) -> np.ndarray:
        """Each row's first node, counted through the whole batch."""
        return (np.cumsum(self.lengths) - self.lengths)[self.item] + self.start

    def take(self, rows: np.ndarray) -> Self:
        shares = {name: share[rows] for name, share in self.shares.items()}
        return replace(self, shares=shares, **{c: getattr(self, c)[rows] for c in _COLUMNS})

    def joined(self, other: Self) -> Self:
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _COLUMNS
        }
        shares = {
            name: np.concatenate(
                [one.shares.get(name, np.zeros(len(one))) for one in (self, other)]
            )
            for name in {**self.shares, **other.shares}
        }
        return replace(self, shares=shares, **columns)

    def leading(
        self, merit: np.ndarray, keep: int | None = None, beam: float = np.inf
    ) -> np.ndarray:
        """The rows among the `keep` best of their span by `merit`, and within `beam` of it."""
        span = self.position * (self.lengths.max(initial=0) + 1) + self.end
        order = np.argsort(span, kind="stable")
        first = np.flatnonzero(np.diff(span[order], prepend=-1))
        peak = np.fmax.reduceat(merit[order], first).repeat(np.diff(first, append=len(order)))
        order = order[merit[order] >= peak - beam]
        if keep is not None:
            order = order[np.lexsort((-merit[order], span[order]))]
            order = order[np.arange(len(order)) - np.searchsorted(span[order], span[order]) < keep]
        return np.sort(order)

    def merged(self, apart: np.ndarray) -> tuple[Self, np.ndarray]:
        """With the rows of one span, text and `apart` summed. Also returns the rows kept."""
        text = np.fromiter(map(hash, self.text), np.int64, len(self))
        order = np.lexsort(
            (-self.score, *(keys := np.stack([text, apart, self.end, self.position])))
        )
        first = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(0))
        score = np.logaddexp.reduceat(self.score[order], first) if len(first) else self.score
        return replace(self.take(order[first]), score=score), order[first]

    def cut(self, pieces: Mapping[int, Sequence[str]]) -> tuple[Self, np.ndarray]:
        """With the rows in `pieces` as chains of those texts. Also returns each row's old row."""
        counts = np.ones(len(self), np.int64)
        counts[list(pieces)] = list(map(len, pieces.values()))
        origin, piece = ranges(np.zeros_like(counts), counts)
        if not pieces:
            return self, origin
        # A chain's inner nodes are numbered straight after its first.
        base = np.cumsum(self.lengths + 1) - self.lengths - 1
        start, end = base[self.item] + self.start, base[self.item] + self.end
        order = np.argsort(start, kind="stable")
        inner = np.zeros(len(self), np.int64)
        inner[order] = start[order] + np.cumsum(counts[order] - 1) - (counts[order] - 1)
        added = np.bincount(start, counts - 1, (self.lengths + 1).sum()).astype(np.int64)
        node = np.arange(len(added)) + np.cumsum(added) - added
        rows, zero = self.take(origin), node[base][self.item[origin]]
        chained = np.isin(origin, list(pieces))
        rows.text[chained] = [text for row in sorted(pieces) for text in pieces[row]]
        for scores in (rows.score, *rows.shares.values()):
            scores[piece > 0] = 0
        first = np.where(piece == 0, node[start[origin]], inner[origin] + piece)
        last = np.where(piece == counts[origin] - 1, node[end[origin]], inner[origin] + piece + 1)
        lengths = node[base + self.lengths] - node[base]
        return replace(rows, lengths=lengths, start=first - zero, end=last - zero), origin


class Host(Protocol):
    """What a source may know and ask of its model. `node` is the one that reads the positions."""

    node: Any
    vocabulary: Vocabulary
    factors: Sequence[Factor]
    separator: str
    sources: Mapping[str, "Source"]
    device: torch.device
    recurrence: float

    def offered(self, lattices: Sequence[Lattice]) -> Candidates:
        """The recogniser's own candidates, scored."""

    def posterior(
        self,
        found: Candidates,
        lattices: Sequence[Lattice],
        factors: Sequence[Factor] | None = None,
        cheap: "Parts | None" = None,
    ) -> np.ndarray:
        """The probability of each row under the graph, some of its `factors`, or a `cheap` one."""

    def best(self, found: Candidates, lattices: Sequence[Lattice]) -> list[np.ndarray]:
        """The rows of each item's best reading, in order."""


class Source:
    """One way for a node to get or lose candidates: a stored, frozen dataclass in `sources/`.

    The file's name is the node attribute that declares it. Sources act in order of `stage`. One
    that `reads_characters` makes words from lattices of characters, and is calibrated on those.
    One that `needs_positions` is passed over for arcs and frames.
    """

    stage: ClassVar[int]
    takes: ClassVar[Check] = OPTIONS
    reads_characters: ClassVar[bool] = False
    needs_positions: ClassVar[bool] = True

    @classmethod
    def fit(cls, options: Any, host: Host, corpus: Corpus) -> Self:
        """Learn what training text can teach. A wrong option raises `Error`.

        `options` is the attribute's value, checked by `takes`. True is {}; a graph is fitted.
        """
        raise NotImplementedError

    def inherit(self, old: Self) -> Self:
        """Take over from the source of a retrained model whatever does not depend on the text."""
        return self

    def calibrate(self, labelled: Sequence[Lattice], host: Host) -> Self:
        """Learn what a recogniser's lattices, with their truth, can teach."""
        return self

    def adapt(self, batches: Iterable[Sequence[Lattice]], host: Host) -> Self:
        """Learn what lattices without a truth can teach. `batches` can be read many times."""
        return self

    def apply(self, found: Candidates, lattices: Sequence[Lattice], host: Host) -> Candidates:
        """The candidates after this source. No text may stand twice over one span."""
        raise NotImplementedError


@cache
def source_classes() -> dict[str, type[Source]]:
    """By attribute, in order of stage."""
    modules = {import_module(f"{__package__}.sources.{name}").__name__: name for name in SOURCES}
    classes = sorted(Source.__subclasses__(), key=lambda cls: cls.stage)
    return {modules[cls.__module__]: cls for cls in classes if cls.__module__ in modules}
