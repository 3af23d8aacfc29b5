"""What every rule is: a machine that reads a string from the left, one character at a time."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from pgm_post.engine.automaton import Automaton, Layer, minimise
from pgm_post.errors import Error

_MAX_ARCS = 2_000_000


class Acceptor(ABC):
    """A string obeys if it leads from one of `starts` to a state that `accepts`.

    At most one start may do so, or the string's probability would count twice. States are any
    hashable values but None, and are made only as the input asks for them.
    """

    starts: Sequence[Hashable]
    summary = "rule"  # what a drawing says of it

    @abstractmethod
    def step(self, state: Any, character: str) -> Hashable | None:
        """The next state, or None where no string that goes on so can obey."""

    @abstractmethod
    def accepts(self, state: Any) -> bool:
        """Whether the string may end here."""

    def read(self, state: Hashable | None, text: str) -> Hashable | None:
        for character in text:
            if state is None:
                break
            state = self.step(state, character)
        return state

    def allows(self, text: str) -> bool:
        ends = (self.read(start, text) for start in self.starts)
        return any(end is not None and self.accepts(end) for end in ends)

    def automaton(self, alphabets: Sequence[Sequence[str]]) -> Automaton:
        """All choices of one string from each alphabet that obey. Override it only for speed."""
        if not alphabets:
            return Automaton((), self.allows(""))
        sources = [(0, start) for start in self.starts]
        layers, work = [], 0
        for spellings in alphabets:
            if (work := work + len(sources) * len(spellings)) > _MAX_ARCS:
                raise Error(f"the {self.summary} needs over {_MAX_ARCS:,} arcs; simplify it")
            numbers: dict[Hashable, int] = {}
            arcs = [
                (source, symbol, numbers.setdefault(after, len(numbers)))
                for source, state in sources
                for symbol, spelling in enumerate(spellings)
                if (after := self.read(state, spelling)) is not None
            ]
            layers.append(Layer(*np.array(arcs, np.int64).reshape(-1, 3).T))
            sources = list(enumerate(numbers))
        return minimise(layers, np.array([self.accepts(state) for _, state in sources], bool))
