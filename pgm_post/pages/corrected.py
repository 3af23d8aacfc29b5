"""A page after correction, and the ways to write it."""

import re
from dataclasses import dataclass, field

from pgm_post.errors import Error, did_you_mean
from pgm_post.formats.lattices.results import RESULT_FORMATS, encode
from pgm_post.formats.pages.page import Corrections, Page
from pgm_post.lattice import Readings

_EAST_ASIAN = r"[\u3000-\u30ff\u3400-\u9fff\uff00-\uffef]"
_IDLE_SPACE = re.compile(rf"(?<={_EAST_ASIAN}) | (?={_EAST_ASIAN})")


@dataclass(frozen=True, slots=True)
class Change:
    """`line` and `word` count printed lines and their words from 1. `id` is the word's, if any.

    `rivals` are the other texts that could stand there, with their probabilities, best first.
    """

    line: int
    word: int
    id: str | None
    before: str
    after: str
    probability: float
    rivals: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True)
class CorrectedPage:
    """`readings` has those of each printed line, and `changes` what was done to the words."""

    changes: list[Change]
    readings: list[Readings] = field(repr=False)
    _page: Page = field(repr=False)
    _corrections: Corrections = field(repr=False)
    _reject_below: float = field(repr=False)
    _spaced: bool = field(repr=False)
    _source: str | None = field(default=None, repr=False)

    @property
    def text(self) -> str:
        """One line for each printed line. A string keeps its own spaces and line ends."""
        if self._source is not None:
            text = self._page.rewrite(self._corrections).decode(errors="surrogatepass")
            ends = iter(re.findall(r"\r\n?|\n", self._source))
            return re.sub("\n", lambda _: next(ends, ""), text)
        text = self._page.corrected(self._corrections)
        return text if self._spaced else unspaced(text)

    def to_bytes(self, format: str | None = None) -> bytes:
        """The page in its own format, or as "text", "jsonl" or "csv" (rows with no header)."""
        if format in (None, self._page.format):
            return self._page.rewrite(self._corrections)
        if format == "text":
            return self.text.encode(errors="replace")
        if format not in RESULT_FORMATS:
            hint = did_you_mean(format, {self._page.format, *RESULT_FORMATS} - {"ctc"})
            raise Error(f"{self._page.name}: cannot write {self._page.format} as {format}; {hint}")
        return b"".join(
            encode(format, f"{self._page.name}:{line}", readings, self._accepts(readings))
            for line, readings in enumerate(self.readings, self._page.first_line + 1)
        )

    def _accepts(self, readings: Readings) -> bool:
        return bool(readings) and readings[0].probability >= self._reject_below


def unspaced(text: str) -> str:
    """Without the spaces that recognisers put around Chinese and Japanese characters."""
    return _IDLE_SPACE.sub("", text)
