"""Reading a file of lattices, whichever format it is in."""

from collections.abc import Iterator

from pgm_post.errors import Error, did_you_mean
from pgm_post.formats.detect import detect, named
from pgm_post.formats.text.files import File, Hints, name_of
from pgm_post.lattice import KINDS, BadRecord, Lattice


def read_records(
    path: File,
    *,
    kind: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    format: str | None = None,
) -> Iterator[Lattice | BadRecord]:
    """Stream the records of a file. `kind` serves those that name none.

    A faulty record becomes a BadRecord. Only a fault of the whole file raises `Error`.
    """
    if kind is not None and kind not in KINDS:
        raise Error(f"unknown kind {kind!r}; {did_you_mean(kind, KINDS)}")
    format = format or detect(path, encoding)
    read = named("jsonl" if format == "text" else format).lattices  # Text is JSON Lines gone wrong.
    if not read:
        raise Error(f"{name_of(path)}: holds a page ({format}), not lattices")
    return read(path, Hints(encoding, kind, decimal))
