"""Any input file as lattices."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pgm_post.errors import Error
from pgm_post.formats.detect import PAGE_FORMATS, detect, is_input
from pgm_post.formats.graphs.uai import read_evidence
from pgm_post.formats.lattices.ctc_file import ALPHABET_FILES
from pgm_post.formats.lattices.lattice_file import read_records
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.page_file import read_page, read_pages
from pgm_post.formats.text.files import File, Hints, is_pipe, name_of, suffix_of
from pgm_post.lattice import BadRecord, Lattice
from pgm_post.pages.truth import read_truth

if TYPE_CHECKING:
    from pgm_post.model import Model

_NAMED = 4


@dataclass(frozen=True)
class Reader:
    """What settles an ambiguous file. docs/formats.md explains each."""

    format: str | None = None
    encoding: str | None = None
    kind: str | None = None
    decimal: str | None = None
    alphabet: Any = None
    blank: str | int | None = None
    column: str | None = None
    truths: bool = True

    @property
    def hints(self) -> Hints:
        return Hints(self.encoding, self.kind, self.decimal, self.alphabet, self.blank, self.column)

    def format_of(self, file: File) -> str:
        return self.format or (
            "evid" if suffix_of(file) == ".evid" else detect(file, self.encoding, self.column)
        )

    def page(self, file: File, format: str) -> Page:
        return read_page(file, format=format, **vars(self.hints))

    def records(self, file: Any, model: "Model | None" = None) -> Iterator[Lattice | BadRecord]:
        """A page's lattices carry the truth that lies beside it, and suit `model`."""
        format = self.format_of(file)
        if format in PAGE_FORMATS:
            from pgm_post.pages.page_lattices import page_lattices

            truth = None if is_pipe(file) or not self.truths else read_truth(file, self.encoding)
            if truth is not None:
                return page_lattices(self.page(file, format), truth, model)
            pages = read_pages(file, format=format, **vars(self.hints))
            return (lattice for page in pages for lattice in page_lattices(page, None, model))
        if format != "evid":
            return read_records(
                file, kind=self.kind, encoding=self.encoding, decimal=self.decimal, format=format
            )
        if model is None:
            raise Error(
                f"{name_of(file)}: UAI evidence needs its network; pass both to `pgm-post decode`"
            )
        states = [model.vocabularies[node].states for node in model.structure.observed]
        lattices, names = read_evidence(file, states, self.encoding), model.structure.fields
        for lattice in lattices if names else ():
            lattice.fields, lattice.positions = dict(zip(names, lattice.positions, strict=True)), ()
        return iter(lattices)


def input_files(
    paths: Iterable[str | PathLike[str]], recursive: bool = False, output: str | None = None
) -> list[str]:
    """Each file, and the lattice files and pages in each folder. The others are named in a warning.

    With an `output`, truths count among those, and the output's own folder is left out.
    """
    files: list[str] = []
    for path in paths:
        if path == "-" or not Path(path).is_dir():
            files.append(str(path))
            continue
        found, folders, others = [], [], []
        for entry in _entries(Path(path), recursive, Path(output).resolve() if output else None):
            if entry.is_dir():
                folders.append(str(entry.relative_to(path)))
            elif entry.is_file() and not _is_aside(entry) and is_input(entry):
                found.append(str(entry))
            elif entry.name not in ALPHABET_FILES and (output or ".gt." not in entry.name):
                others.append(str(entry.relative_to(path)))
        advice = "name a link to follow it" if recursive else "add --recursive"
        unread = [f"subfolders are not read ({advice}): {some_of(folders)}"] * bool(folders)
        unread += [f"not taken for a recogniser's output: {some_of(others)}"] * bool(others)
        if not found:
            raise Error("; ".join([f"{name_of(path)}: holds no lattice file and no page", *unread]))
        for message in unread:
            warnings.warn(f"{name_of(path)}: {message}", stacklevel=2)
        files += sorted(found)
    return files


def _entries(folder: Path, recursive: bool, output: Path | None) -> Iterator[Path]:
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith(".") or (entry.is_dir() and entry.resolve() == output):
            continue
        if recursive and entry.is_dir() and not entry.is_symlink():  # A link may lead in a circle.
            yield from _entries(entry, recursive, output)
        else:
            yield entry


def _is_aside(file: Path) -> bool:
    return ".gt." in file.name or file.name in ALPHABET_FILES


def some_of(names: Sequence[str]) -> str:
    """For a message. Of many, the first few with each extension, so that an odd one shows."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for name in names:
        kinds[suffix_of(name)].append(name_of(name))
    shown = [name for kind in kinds.values() for name in kind[:_NAMED]][: 10 * _NAMED]
    return ", ".join(shown) + (f" and {more:,} more" if (more := len(names) - len(shown)) else "")


@dataclass(frozen=True)
class _Lattices:
    path: str | PathLike[str]
    reader: Reader
    strict: bool
    recursive: bool

    def __iter__(self) -> Iterator[Any]:
        for file in input_files([self.path], self.recursive):
            for record in self.reader.records(file):
                if self.strict and isinstance(record, BadRecord):
                    raise Error(record.reason)
                yield record


def read(
    path: str | PathLike[str],
    *,
    strict: bool = True,
    format: str | None = None,
    encoding: str | None = None,
    kind: str | None = None,
    decimal: str | None = None,
    alphabet: str | PathLike[str] | None = None,
    blank: str | int | None = None,
    column: str | None = None,
    recursive: bool = False,
) -> Iterable[Lattice]:
    """The lattices of a file or folder, streamed anew each time they are iterated.

    A faulty record raises `Error`. With `strict=False` a stand-in takes its place, which
    `Model.decode` answers with no readings and the reason.
    """
    if path != "-" and not Path(path).exists():
        raise Error(f"{name_of(path)}: no such file")
    reader = Reader(format, encoding, kind, decimal, alphabet, blank, column)
    return _Lattices(path, reader, strict, recursive)
