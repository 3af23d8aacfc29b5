"""Training data, whatever file it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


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


@dataclass(slots=True)
class Arpa:
    """A back-off n-gram model in natural logs. Keys list their words oldest first."""

    log_probabilities: dict[tuple[str, ...], float]
    backoffs: dict[tuple[str, ...], float]


@dataclass(slots=True)
class Corpus:
    """Examples, frequency lists (one mapping of n-grams to counts per file) and ARPA models."""

    examples: list[Example] = field(default_factory=list)
    frequencies: list[dict[tuple[str, ...], float]] = field(default_factory=list)
    arpa: list[Arpa] = field(default_factory=list)

    def entries(self) -> list[Example]:
        """The examples, and those of the frequency lists."""
        listed = (item for counts in self.frequencies for item in counts.items())
        return [*self.examples, *(Example(" ".join(key), count) for key, count in listed)]
