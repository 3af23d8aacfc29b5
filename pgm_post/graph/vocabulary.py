"""The states of a node, by name."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import repeat

import numpy as np

from pgm_post.stored import stored

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}
# The dotted capital I is the one letter whose lower case is longer than itself.
_TWINS = _FULL_WIDTH | {ord("’"): ord("'"), ord("İ"): ord("i")}
_CORE = re.compile(r"\w(?:.*\w)?", re.DOTALL)

ANY_UNKNOWN = "<unk>"  # the only class of a model that has it
LONGEST_SUFFIX = 3
UNLABELLED = ("_",)  # the one state of a node that the data says nothing about
ANY = "<any value>"  # the one class of a field: all the values that are not among its states
NUMBERS = ("0", "00", "000", "0000", "00000", "0.0", "0a")
SHAPES = ("lower", "title", "upper", "letter", "other", "mark", *NUMBERS)


def folded(text: str) -> str:
    """`text` in lower case and half width, character for character."""
    return (text if text.isascii() else text.translate(_TWINS)).lower()


def shape(text: str) -> str:
    """Which of `SHAPES` a text has. "other" is for scripts without case."""
    if text.isalpha() and text.islower() and len(text) > 1:
        return "lower"
    if text.isdecimal():
        return "0" * min(len(text), 5)
    has_letter = any(map(str.isalpha, text))
    if any(map(str.isdecimal, text)):
        return "0a" if has_letter else "0.0"
    if not has_letter:
        return "mark"
    if text.lower() == text.upper():
        return "other"
    if len(text) == 1:
        return "letter"
    if text.isupper():
        return "upper"
    return "title" if text[0].isupper() else "lower"


def classes(text: str) -> Iterator[str]:
    """The classes that could stand for an unknown text, narrowest first: shape and suffix."""
    form = shape(text)
    if form in ("lower", "title"):
        for length in range(min(LONGEST_SUFFIX, len(text) - 2), 0, -1):
            yield f"<{form} {text[-length:].lower()}>"
    yield f"<{form} >"


@stored("vocabulary")
@dataclass(frozen=True, eq=False)
class Vocabulary:
    """A closed vocabulary has declared states. An open one has a state for any text.

    The last `classes` states of an open vocabulary each stand for the unknown texts of one shape
    and suffix. `log_frequencies` is log P(text) before context, for each state of the node that
    reads positions; a class has that of one of its texts. With `fold`, case and width do not tell
    states apart.
    """

    states: tuple[str, ...]
    open: bool = False
    fold: bool = False
    classes: int = 0
    log_frequencies: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))

    @classmethod
    def of_field(cls, seen: Iterable[str], fold: bool) -> "Vocabulary":
        return cls((*sorted({*map(folded if fold else str, seen)}), ANY), True, fold, 1)

    def __len__(self) -> int:
        return len(self.states)

    @property
    def known(self) -> int:
        """How many states are texts rather than classes. They come first."""
        return len(self.states) - self.classes

    @cached_property
    def numbers(self) -> dict[str, int]:
        """The state of each known text, by its `key`."""
        texts = self.states[: self.known]
        keys = texts if self.open else map(self.key, texts)
        return {key: number for number, key in enumerate(keys)}

    @cached_property
    def _class_numbers(self) -> dict[str, int]:
        return {name: n for n, name in enumerate(self.states[self.known :], self.known)}

    def key(self, text: str) -> str:
        return folded(text) if self.fold else text

    def index(self, texts: Iterable[str]) -> np.ndarray:
        """The state of each text; -1 where a closed vocabulary has none."""
        texts = list(texts)
        states = np.fromiter(map(self.numbers.get, texts, repeat(-1)), np.int64, len(texts))
        if missed := (states < 0).nonzero()[0].tolist():
            states[missed] = list(map(cache(self._state), map(texts.__getitem__, missed)))
        return states

    def pieces(self, label: str, separator: str) -> list[str]:
        """The states in a label, as the vocabulary spells them if it is closed. One stays one."""
        whole = self.key(label) in self.numbers or separator not in ("", " ")
        pieces = [label] if whole else label.split() if separator else list(label)
        states = [-1 if self.open else self.numbers.get(self.key(text), -1) for text in pieces]
        return [text if n < 0 else self.states[n] for text, n in zip(pieces, states, strict=True)]

    def class_of(self, text: str) -> int:
        """The state that `text` would have if it were unknown."""
        for name in classes(text):
            if name in self._class_numbers:
                return self._class_numbers[name]
        return self._class_numbers.get(ANY_UNKNOWN, -1)

    def _state(self, text: str) -> int:
        state = self.numbers.get(self.key(text), -1)
        if state >= 0 or not self.classes:
            return state
        if self.states[-1] == ANY:
            return self.known
        # Word recognisers leave punctuation attached: "said," is the word "said".
        if not text.isalpha() and (core := _CORE.search(text)) and core[0] != text:
            return self._state(core[0])
        return self.class_of(text)
