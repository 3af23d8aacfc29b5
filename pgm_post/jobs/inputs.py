"""Any input file as lattices."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pgm_post.errors import Error
from pgm_post.formats.detect import LATTICE_FORMATS, PAGE_FORMATS, detect, is_input
from pgm_post.formats.graphs.uai import read_evidence
from pgm_post.formats.lattices.lattice_file import read_records
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.page_file import read_page, read_pages
from pgm_post.formats.text.files import File, Hints, is_pipe, name_of, suffix_of
from pgm_post.lattice import BadRecord, Lattice
from pgm_post.pages.truth import page_files, read_truth

if TYPE_CHECKING:
    from pgm_post.model import Model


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

            truth = None if is_pipe(file) else read_truth(file, self.encoding)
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
        sizes = [model.parts.sizes[node] for node in model.structure.observed]
        return iter(read_evidence(file, sizes, self.encoding))


def input_files(paths: Iterable[str | PathLike[str]]) -> list[str]:
    """Each file, and the lattice files and pages in each folder."""
    files: list[str] = []
    for path in paths:
        if path == "-" or not Path(path).is_dir():
            files.append(str(path))
            continue
        shown = [entry for entry in Path(path).iterdir() if not entry.name.startswith(".")]
        if folders := [entry.name for entry in shown if entry.is_dir()]:
            warnings.warn(f"{path}: subfolders such as {min(folders)} are not read", stacklevel=2)
        found = [entry for entry in shown if entry.is_file() and _holds_lattices(entry)]
        with suppress(Error):
            found += page_files([path])
        if not found:
            raise Error(f"{name_of(path)}: holds no lattice file and no page")
        files += sorted(set(map(str, found)))
    return files


def _holds_lattices(file: Path) -> bool:
    return ".gt." not in file.name and is_input(file, LATTICE_FORMATS)


@dataclass(frozen=True)
class _Lattices:
    path: str | PathLike[str]
    reader: Reader
    strict: bool

    def __iter__(self) -> Iterator[Any]:
        for file in input_files([self.path]):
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
) -> Iterable[Lattice]:
    """The lattices of a file or folder, streamed anew each time they are iterated.

    A faulty record raises `Error`. With `strict=False` a stand-in takes its place, which
    `Model.decode` answers with no readings and the reason.
    """
    if path != "-" and not Path(path).exists():
        raise Error(f"{name_of(path)}: no such file")
    return _Lattices(path, Reader(format, encoding, kind, decimal, alphabet, blank, column), strict)
