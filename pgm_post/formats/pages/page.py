"""A recognised page, whatever file it came from, and the corrections that can be made to it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from pgm_post.lattice import Frames

Choice = tuple[str, float]


@dataclass(slots=True)
class Word:
    """One word as the recogniser read it. `confidence` runs from 0 to 100.

    `choices` is empty, or has a group of `(label, score)` for each position. Each group lists the
    word's own character first, so the first labels spell `text`; "" means that nothing is there.
    `space` is such a group for the gap before the word. `alternatives` are whole words, best first.
    `id` is the file's name for the word, if it has one. A `fixed` word is marked as already
    corrected, or is code: it serves as context and is never changed. `language` is the file's own
    mark, as a lower-case code with no region: "en", "de".
    """

    text: str
    confidence: float | None = None
    choices: list[list[Choice]] = field(default_factory=list)
    alternatives: list[tuple[str, float | None]] = field(default_factory=list)
    space: list[Choice] = field(default_factory=list)
    id: str | None = None
    fixed: bool = False
    language: str | None = None


@dataclass(slots=True)
class Line:
    """One printed line. A word broken at its end keeps the hyphen. `block` counts paragraphs.

    The lines of one `stream` read on from each other, whatever lies between them. 0 is the body;
    each header, caption, float or cell has its own.
    """

    words: list[Word]
    block: int = 0
    stream: int = 0

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


# (line index, word index) -> (new text, probability). Text with a space splits the word; empty text
# removes it, as when it was merged into the word before.
Corrections = Mapping[tuple[int, int], tuple[str, float]]


@dataclass(slots=True)
class Page:
    """All the lines of one file, in reading order.

    `kind` says what the scores of choices and alternatives are: "confidence" (0 to 100, and not
    summing to anything) or "probability". A part of a long file has `first_line` lines before it.
    """

    lines: list[Line]
    format: str = "text"
    kind: str = "probability"
    name: str = ""
    writer: Callable[[Corrections], bytes] | None = field(default=None, repr=False, compare=False)
    first_line: int = 0
    frames: Frames | None = None  # of a CTC matrix, whose one line is their greedy reading

    @property
    def words(self) -> Iterator[Word]:
        return (word for line in self.lines for word in line.words)

    @property
    def text(self) -> str:
        return "\n".join(line.text for line in self.lines)

    def corrected(self, corrections: Corrections) -> str:
        """The text after the corrections, with a line end after each printed line."""
        return "".join(
            " ".join(filter(None, corrected_words(line, row, corrections))) + "\n"
            for row, line in enumerate(self.lines)
        )

    def rewrite(self, corrections: Corrections) -> bytes:
        """The file as it was, but for the corrections. Plain text and matrices give UTF-8 text."""
        return self.writer(corrections) if self.writer else self.corrected(corrections).encode()


def corrected_words(line: Line, row: int, corrections: Corrections) -> list[str]:
    return [corrections.get((row, i), (word.text,))[0] for i, word in enumerate(line.words)]
