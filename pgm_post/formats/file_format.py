"""What a format says of itself. A module in pages/ or lattices/ that defines `FORMAT` is one."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from pgm_post.formats.pages.page import Page
from pgm_post.formats.text.files import File, Hints, head, suffix_of
from pgm_post.formats.text.parts import Part, Starts
from pgm_post.lattice import BadRecord, Lattice

_RECORD = re.compile(r"""(?:.{0,200}\n){0,3}?[\s\[(]*+\{\s*+["']""")
_PROLOGUE = re.compile(
    r"\s*(?:(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE(?:[^>[]|\[.*?\])*+>)\s*)*+", re.S | re.I
)


class Sample:
    """The start of a file, from which its format is told."""

    def __init__(self, file: File, hints: Hints) -> None:
        self.file, self.hints = file, hints
        self.text, self.suffix = head(file, hints.encoding), suffix_of(file)

    @cached_property
    def prologue(self) -> str:
        return _PROLOGUE.match(self.text)[0]  # type: ignore[index]

    @cached_property
    def root(self) -> str:
        """The first element of XML or HTML, without its prefix; else empty."""
        found = re.match(r"<(?:[\w.-]+:)?([\w.-]+)[\s/>]", self.text[len(self.prologue) :])
        return found[1] if found else ""

    @cached_property
    def keys(self) -> set[str]:
        """The keys at any depth, if JSON or a Python dict begins within the first few lines."""
        if self.suffix == ".md" or not _RECORD.match(self.text):
            return set()
        return set(re.findall(r"""["'](\w+)["']\s*:""", self.text))


@dataclass(frozen=True)
class Format:
    """A format has either `lattices`, which reads a file, or `page`, which reads a part of one.

    `suffixes` are those of the files to take from a folder. Formats are asked in the order of
    `rank`, so one that would take the files of others has a higher rank than they. With `starts`,
    a long file is read in parts.
    """

    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[Sample], object]
    lattices: Callable[[File, Hints], Iterator[Lattice | BadRecord]] | None = None
    page: Callable[[Part], Page] | None = None
    starts: Starts | None = None
    rank: int = 0
