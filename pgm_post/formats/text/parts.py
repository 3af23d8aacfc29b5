"""A long file in parts that can each be read alone, so that a whole book takes flat memory."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

from pgm_post.errors import Error
from pgm_post.formats.text import limits
from pgm_post.formats.text.encodings import Decoder
from pgm_post.formats.text.files import File, Hints, byte_blocks, name_of, place, require_text

# Where the pages, rows or paragraphs of a text begin. What precedes the first is its heading.
Starts = Callable[[str], Sequence[int]]


@dataclass(frozen=True)
class Part:
    """Whole pages of a file, with its own line ends and byte-order mark.

    A later part begins with the file's heading again: `repeated` characters, which are not written.
    It leaves out `skipped` lines of the file, and follows `printed` lines of text. All parts but
    the `last` stop with the heading's elements still open.
    """

    text: str = field(repr=False)
    encoding: str
    name: str
    hints: Hints
    repeated: int = 0
    skipped: int = 0
    last: bool = True
    printed: int = 0
    counted: list[int] = field(default_factory=list, compare=False)  # its own lines, once parsed

    def place(self, offset: int) -> str:
        return place(self.name, self.skipped + self.text.count("\n", 0, offset) + 1)


def read_parts(file: File, hints: Hints, starts: Starts | None = None) -> Iterator[Part]:
    name = name_of(file)
    decoder = Decoder(name, hints.encoding)
    pieces: list[str] = []
    size, due, repeated, skipped = 0, limits.PART, 0, 0

    def part(text: str, last: bool) -> Part:
        require_text(text, decoder, skipped + 1)
        return Part(text, decoder.for_writing, name, hints, repeated, skipped, last)

    for block in chain(byte_blocks(file), [b""]):
        pieces.append(decoder.decode(block))
        size += len(pieces[-1])
        if size > limits.DOCUMENT:
            limit = f"the limit of {limits.DOCUMENT // limits.MEGABYTE} MB"
            raise Error(f"{name}: {'one page is ' if starts else ''}larger than {limit}")
        if starts and size > due:
            pieces = [text := "".join(pieces)]
            if len(found := starts(text)) > 1:
                first, cut = found[0], found[-1]
                yield part(text[:cut], last=False)
                repeated, skipped = first, skipped + text.count("\n", first, cut)
                pieces, size = [text[:first], text[cut:]], size - cut + first
            due = size + max(size, limits.PART)  # Doubling keeps the search linear.
    yield part("".join(pieces), last=True)


def tag_starts(tag: str) -> Starts:
    """The starts of the tags that match a pattern, but not within comments."""
    pattern = re.compile(rf"<(?:!--.*?(?:-->|\Z)|!\[CDATA\[.*?(?:\]\]>|\Z)|({tag}))", re.DOTALL)
    return lambda text: [found.start() for found in pattern.finditer(text) if found[1]]
