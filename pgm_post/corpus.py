"""Training data, whatever file it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


@dataclass(slots=True)
class Example:
    """One string to learn from: raw text, or tokens where the file marks them.

    `fields` holds the other columns by name: one value for the example (a CSV's `state`) or one for
    each token (CoNLL-U's `upos`, `xpos`, `space_after`; `tag` is the file's finest tag).
    """

    text: str | Sequence[str]
    weight: float = 1.0
    fields: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    place: str = ""


class Grams(NamedTuple):
    """The n-grams of one order. `rows` [entry, n] numbers their words, oldest first."""

    rows: np.ndarray
    log_probabilities: np.ndarray
    backoffs: np.ndarray


class IndexedArpa(NamedTuple):
    """A back-off n-gram model in natural logs, from order 1 up."""

    words: Sequence[str]
    orders: list[Grams]

    def indexed(self) -> "IndexedArpa":
        return self


@dataclass(slots=True)
class Arpa:
    """The same by name, for a model that is small enough to build entry by entry."""

    log_probabilities: dict[tuple[str, ...], float]
    backoffs: dict[tuple[str, ...], float]

    def indexed(self) -> IndexedArpa:
        words: dict[str, int] = {}
        orders = []
        for order in range(1, max(map(len, self.log_probabilities)) + 1):
            grams = [gram for gram in self.log_probabilities if len(gram) == order]
            rows = [words.setdefault(word, len(words)) for gram in grams for word in gram]
            values = [(self.log_probabilities[gram], self.backoffs.get(gram, 0)) for gram in grams]
            orders.append(Grams(np.reshape(rows, (-1, order)), *np.reshape(values, (-1, 2)).T))
        return IndexedArpa(list(words), orders)


@dataclass(slots=True)
class Corpus:
    """Examples, frequency lists (one mapping of n-grams to counts per file) and ARPA models."""

    examples: list[Example] = field(default_factory=list)
    frequencies: list[dict[tuple[str, ...], float]] = field(default_factory=list)
    arpa: list[Arpa | IndexedArpa] = field(default_factory=list)

    def entries(self) -> list[Example]:
        """The examples, and those of the frequency lists."""
        listed = (item for counts in self.frequencies for item in counts.items())
        return [*self.examples, *(Example(" ".join(key), count) for key, count in listed)]
