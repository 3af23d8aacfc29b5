"""A neural language model as one more factor over the candidates that are still in doubt."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from pgm_post.candidates.neural import Question, gains, opened
from pgm_post.candidates.source import Candidates, Host, Source
from pgm_post.corpus import Corpus
from pgm_post.errors import Error
from pgm_post.graph import attributes
from pgm_post.lattice import Lattice
from pgm_post.stored import stored

NAME = "language model"
_OPTIONS: dict[str, attributes.Check] = {
    "name": (lambda value: isinstance(value, str), "a hub name or a folder"),
    "weight": attributes.SHARE,
    "above": attributes.SHARE,
}
_RIVALS = 4

Path = tuple[float, list[int]]


@stored("language model")
@dataclass(frozen=True, eq=False)
class LanguageModel(Source):
    """Takes the share `weight` of the say in the words, in each stretch that has rivals.

    A rival is a way through the stretch with a probability `above` this; others are dropped. Each
    is scored amid the graph's best reading of all else, so the result is no longer exact.
    """

    stage = 70
    needs_positions = False
    takes = (lambda value: isinstance(value, str | dict), "a hub name, a folder or a dict")

    name: str
    weight: float = 0.5
    above: float = 0.045

    @classmethod
    def fit(cls, options: Any, host: Host, corpus: Corpus) -> Self:
        place = f"node {host.node!r}, `language_model`"
        given = {"name": options} if isinstance(options, str) else options
        if "name" not in (given := attributes.options(place, given, _OPTIONS)):
            raise Error(f"{place}: give the model's `name`")
        if not host.vocabulary.open:
            raise Error(f"{place}: it scores running text, and this node has declared `states`")
        opened(given["name"], host.device)
        return cls(**given)

    def apply(self, found: Candidates, lattices: Sequence[Lattice], host: Host) -> Candidates:
        posterior, share = host.posterior(found, lattices), np.zeros(len(found))
        # The graph's say falls as the neural model's rises. The evidence keeps its own.
        evidence = found.score - found.shares.get("spelling", 0.0)
        kept, doubts, documents = np.ones(len(found), bool), [], []
        for lattice, best in zip(lattices, host.best(found, lattices), strict=True):
            gap = "" if lattice.unit == "character" else host.separator
            starts = np.cumsum([0, *(len(text + gap) for text in found.text[best])]).tolist()
            questions = []
            for first, last, rows, paths in self._stretches(found, posterior, best):
                kept[rows] = np.isin(rows, [row for _, path in paths for row in path])
                if len(paths) > 1:
                    texts = ["".join(text + gap for text in found.text[p]) for _, p in paths[1:]]
                    questions.append(Question(starts[first], starts[last], texts))
                    doubts.append(paths)
            documents.append(("".join(text + gap for text in found.text[best]), questions))
        for paths, neural in zip(doubts, gains(self.name, host.device, documents), strict=True):
            said = np.array([np.log(chance) - evidence[path].sum() for chance, path in paths])
            changes = self.weight * (np.append(0, neural) - (said - said[0]))
            done: set[int] = set(paths[0][1])
            for (_, path), change in zip(paths[1:], changes[1:], strict=True):
                if free := [row for row in path if row not in done]:
                    share[free[0]] = change - share[path].sum()
                    done.update(path)
        shares = {**found.shares, NAME: share}
        return replace(found, score=found.score + share, shares=shares).take(np.flatnonzero(kept))

    def _stretches(
        self, found: Candidates, posterior: np.ndarray, best: np.ndarray
    ) -> Iterator[tuple[int, int, np.ndarray, list[Path]]]:
        """Between the nodes that no likely arc passes over: the span of the best reading there,
        all the rows, and the likeliest ways through, the best reading's first."""
        if not len(best):
            return
        rows = np.flatnonzero(found.item == found.item[best[0]])
        rows = rows[np.argsort(found.start[rows], kind="stable")]
        likely = rows[(posterior[rows] > self.above) | np.isin(rows, best)]
        starts, through = found.start[likely], np.bincount(found.start[rows], posterior[rows])
        reach = np.append(0, np.maximum.accumulate(found.end[likely]))
        cuts = np.append(starts[reach[:-1] <= starts], reach[-1])
        bounds = (np.searchsorted(found.start[each], cuts) for each in (best, likely, rows))
        for (start, end), own, open_, every in zip(
            pairwise(cuts), *map(pairwise, bounds), strict=True
        ):
            ways: dict[int, list[Path]] = {start: [(1.0, [])]}
            steps = {
                row: posterior[row] / through[found.start[row]] for row in likely[slice(*open_)]
            }
            for row, step in steps.items():
                before = sorted(ways.get(found.start[row], ()), reverse=True)[: 2 * _RIVALS]
                ways.setdefault(found.end[row], []).extend((p * step, [*w, row]) for p, w in before)
            first = list(best[slice(*own)])
            others = [way for way in sorted(ways[end], reverse=True) if way[1] != first]
            paths = [(np.prod([steps[row] for row in first]), first), *others[:_RIVALS]]
            yield own[0], own[1], rows[slice(*every)], paths
