"""Training data from files, folders and tar archives, each file's format told from its content."""

import io
import os
import re
import tarfile
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path, PurePath

from pgm_post.corpus import Corpus, Example
from pgm_post.errors import Error, did_you_mean
from pgm_post.formats.corpora.arpa import read_arpa
from pgm_post.formats.corpora.conllu import read_conllu
from pgm_post.formats.corpora.corpus_csv import WEIGHT_COLUMNS, read_examples
from pgm_post.formats.corpora.frequencies import is_frequency_list, read_frequencies
from pgm_post.formats.corpora.tagged import is_tagged, read_tagged
from pgm_post.formats.lattices.lattice_file import read_records
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import (
    File,
    Member,
    byte_blocks,
    composed,
    first_bytes,
    head,
    lines,
    name_of,
    place,
    suffix_of,
)
from pgm_post.formats.text.spreadsheet import column_name, open_table
from pgm_post.lattice import BadRecord

TRAINING_FORMATS = ("text", "csv", "conllu", "tagged", "frequencies", "arpa", "jsonl")

_NOT_DATA = re.compile(r"(readme|licen[cs]e|copying|contents|sources)([.-].*)?", re.IGNORECASE)
_CONLLU_WORD = re.compile(r"\d+(-\d+)?(\t[^\t]*){9}")


def read_corpus(
    paths: File | Iterable[File],
    *,
    column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    format: str | None = None,
) -> Corpus:
    """All that the files hold. `format` is one of `TRAINING_FORMATS`, and overrides detection."""
    if format is not None and format not in TRAINING_FORMATS:
        raise Error(f"unknown format {format!r}; {did_you_mean(format, TRAINING_FORMATS)}")
    corpus = Corpus()
    for path in [paths] if isinstance(paths, str | os.PathLike | Member) else paths:
        files = [(file, format or _format(file, column, encoding)) for file in _files(path)]
        if column and all(found != "csv" for _, found in files):
            warnings.warn(f"{name_of(path)}: no table, so --column is ignored", stacklevel=2)
        before = _size(corpus)
        for file, found in _without_notes(files):
            name, numbered = name_of(file), lines(file, encoding, limit=limits.TRAINING)
            examples: Iterable[Example] = ()
            if found == "arpa":
                corpus.arpa.append(read_arpa(numbered, name))
            elif found == "frequencies":
                corpus.frequencies.append(read_frequencies(numbered, name))
            elif found == "csv":
                examples = read_examples(file, column, encoding, decimal)
            elif found == "jsonl":
                examples = _truths(file, encoding)
            else:
                reader = {"text": _read_lines, "conllu": read_conllu, "tagged": read_tagged}[found]
                examples = reader(numbered, name)
            corpus.examples += islice(examples, limits.EXAMPLES + 1 - len(corpus.examples))
            if len(corpus.examples) > limits.EXAMPLES:
                raise Error(f"{name}: more examples than the limit of {limits.EXAMPLES:,}")
        if _size(corpus) == before:
            raise Error(f"{name_of(path)}: holds no training data")
    return corpus


def _size(corpus: Corpus) -> int:
    return len(corpus.examples) + sum(map(len, corpus.frequencies)) + len(corpus.arpa)


def _read_lines(numbered: Iterable[tuple[int, str]], name: str) -> Iterator[Example]:
    for number, line in numbered:
        if text := line.strip():
            yield Example(composed(text), place=place(name, number))


def _truths(file: File, encoding: str | None) -> Iterator[Example]:
    """The truth of labelled lattices. Their scores are not used, so any kind will do."""
    for record in read_records(file, kind="log_probability", encoding=encoding, format="jsonl"):
        if isinstance(record, BadRecord):
            raise Error(record.reason)
        if record.truth is None:
            raise Error(f'{record.place}: no "truth" to train on')
        fields = {key: value for key, value in record.context.items() if isinstance(value, str)}
        text, values = ("", record.truth) if record.fields else (record.truth, {})
        yield Example(text, fields=fields | values, place=record.place)


def _format(file: File, column: str | None, encoding: str | None) -> str:
    start, suffix = head(file, encoding), suffix_of(file)
    sample = [line.strip() for line in start.split("\n") if line.strip()]
    sample = sample[:-1][:200] if len(start) > 10_000 and sample[1:] else sample[:200]
    if "\\data\\" in sample or suffix == ".arpa":
        return "arpa"
    first = next((line for line in sample if not line.startswith("#")), "")
    if _CONLLU_WORD.fullmatch(first) or suffix == ".conllu":
        return "conllu"
    if re.match(r'\s*+\[?\s*+\{\s*+"', start) and '"positions"' in start:
        return "jsonl"
    if re.match(r"\s*<(\?xml|!doctype|html)", start, re.IGNORECASE):
        raise Error(
            f"{name_of(file)}: XML or HTML is no training data; to use it, pass --from text"
        )
    known = {*WEIGHT_COLUMNS, column_name(column or "weight")}
    table = open_table(file, encoding, known)
    named = known & set(table.header) and (len(table.header) > 1 or column)
    if (
        named
        and not is_frequency_list(sample)
        and max(map(len, table.header)) <= 40
        and (table.start <= 2 or suffix != ".txt")
    ):
        return "csv"
    if is_frequency_list(sample) and suffix != ".csv":
        return "frequencies"
    if suffix in (".csv", ".tsv"):
        return "csv"
    return "tagged" if is_tagged(sample) else "text"


def _files(path: File) -> Iterator[File]:
    """The file itself, or the data files in a folder or tar archive, by name."""
    if not isinstance(path, Member) and path != "-" and os.path.isdir(path):  # noqa: PTH112
        found = sorted(Path(path).rglob("*"))
        yield from (file for file in found if file.is_file() and _is_data(file.relative_to(path)))
    elif first_bytes(path)[257:263] in (b"ustar\0", b"ustar "):
        yield from sorted(_members(path), key=name_of)
    else:
        yield path


def _members(path: File) -> Iterator[Member]:
    content = io.BytesIO(b"".join(byte_blocks(path, limit=limits.TRAINING)))
    try:
        with tarfile.open(fileobj=content, mode="r:") as archive:
            for entry in archive:
                if entry.isfile() and not entry.issparse() and _is_data(PurePath(entry.name)):
                    data = archive.extractfile(entry).read()  # type: ignore[union-attr]
                    yield Member(f"{name_of(path)}/{name_of(entry.name)}", data)
            content.seek(archive.offset)
            if content.read(512) != bytes(512):  # tarfile takes a damaged header for the end.
                raise tarfile.TarError
    except (tarfile.TarError, ValueError):
        raise Error(f"{name_of(path)}: the tar archive is cut short or damaged") from None


def _is_data(path: PurePath) -> bool:
    return not _NOT_DATA.fullmatch(path.name) and not any(p.startswith(".") for p in path.parts)


def _without_notes(files: list[tuple[File, str]]) -> list[tuple[File, str]]:
    """In a folder of tagged files, the odd plain one is an index or a note, not data."""
    plain = [file for file, found in files if found == "text"]
    tagged = [file for file, found in files if found in ("tagged", "conllu")]
    if not plain or len(tagged) < 10 * len(plain):
        return files
    names = ", ".join(map(name_of, plain))
    warnings.warn(f"{names}: passed over, as the files beside it are tagged", stacklevel=2)
    return [(file, found) for file, found in files if found != "text"]
