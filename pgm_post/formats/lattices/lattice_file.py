"""Reading a file of lattices, whichever format it is in."""

from collections.abc import Iterator

from pgm_post.errors import Error, did_you_mean
from pgm_post.formats.detect import LATTICE_FORMATS, detect
from pgm_post.formats.lattices.jsonl import parse_records, raw_records
from pgm_post.formats.lattices.lattice_csv import read_lattice_csv
from pgm_post.formats.text.files import File, name_of
from pgm_post.lattice import KINDS, BadRecord, Lattice


def read_records(
    path: File,
    *,
    kind: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    format: str | None = None,
) -> Iterator[Lattice | BadRecord]:
    """Stream the records of JSON Lines, a JSON array or CSV. `kind` serves those that name none.

    A faulty record becomes a BadRecord. Only a fault of the whole file raises `Error`.
    """
    if kind is not None and kind not in KINDS:
        raise Error(f"unknown kind {kind!r}; {did_you_mean(kind, KINDS)}")
    format = format or detect(path, encoding)
    if format == "csv":
        return read_lattice_csv(path, kind, encoding, decimal)
    if format not in (*LATTICE_FORMATS, "text"):  # Text here is JSON Lines gone wrong.
        raise Error(f"{name_of(path)}: holds a page ({format}), not lattices in JSON Lines or CSV")
    return parse_records(raw_records(path, encoding), name_of(path), kind)
