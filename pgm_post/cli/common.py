"""Arguments and messages that the commands share."""

import argparse
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from pgm_post.errors import Error
from pgm_post.lattice import KINDS, BadRecord, Lattice

if TYPE_CHECKING:
    import networkx as nx

    from pgm_post.corpus import Corpus
    from pgm_post.jobs.inputs import Reader
    from pgm_post.model import Model

MODEL_HELP = "a bundled model's name, a model file, or a graph file with nothing left to fit"
GRAPH_HELP = "a graph file (one named .py is run), or a model whose graph is reused"


def say(message: str) -> None:
    """One line on standard error, above any progress bar."""
    tqdm.write(f"pgm-post: {' '.join(message.splitlines())}", file=sys.stderr)


def progress(values: Iterable[Any] | None = None, unit: str = " records", **options: Any) -> tqdm:
    """A bar that shows on a terminal once the work has taken a second."""
    return tqdm(values, unit=unit, disable=None, delay=1, leave=False, **options)


@contextmanager
def working(task: str) -> Iterator[None]:
    """A running clock, for work that cannot be counted."""
    done = threading.Event()
    with progress(desc=task, bar_format="{desc}: {elapsed}", miniters=0) as bar:

        def tick() -> None:
            while not done.wait(0.5):
                bar.update(0)

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            done.set()


def probability(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) <= 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text} is not between 0 and 1")


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number above 0")
    return int(text)


def add_model_output(parser: argparse.ArgumentParser, networks: bool = False) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="MODEL",
        required=True,
        type=partial(_model_path, networks=networks),
        help="the model file to write" + "; .bif or .uai exports its tables" * networks,
    )


def _model_path(text: str, networks: bool) -> str:
    """A name under which the commands will take the file for a model again."""
    from pgm_post.formats.graphs.graph_file import GRAPH_SUFFIXES, NETWORKS

    if networks and text.lower().endswith(tuple(NETWORKS)):
        return text
    if text.lower().endswith((*GRAPH_SUFFIXES, ".gz")):
        raise argparse.ArgumentTypeError(f"{text} is no name for a model; end it in .safetensors")
    return text


def add_file_arguments(parser: argparse.ArgumentParser, lattices: bool = True) -> None:
    """Flags that settle an ambiguous file. Beside lattices, `--from` is not for training data."""
    group = parser.add_argument_group("where a file is ambiguous")
    group.add_argument("--from", dest="format", metavar="FORMAT", help="the format of the input")
    group.add_argument("--encoding", help="such as windows-1252 or gb18030")
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark in CSV"
    )
    group.add_argument("--column", help="the CSV column that holds the examples, or the text")
    if lattices:
        parser.add_argument("--recursive", action="store_true", help="read subfolders too")
        group.add_argument(
            "--kind", choices=KINDS, help="of the scores, for records that name none"
        )
        group.add_argument("--alphabet", help="a CTC matrix's labels: a file, or the characters")
        group.add_argument("--blank", help="a CTC matrix's blank column: first, last or a number")


def reader_of(args: argparse.Namespace) -> "Reader":
    from pgm_post.formats.detect import LATTICE_FORMATS, PAGE_FORMATS
    from pgm_post.jobs.inputs import Reader

    if args.format not in (None, *(known := (*LATTICE_FORMATS, *PAGE_FORMATS))):
        raise Error(f"--from: unknown format {args.format!r}; choose from {', '.join(known)}")
    return Reader(
        args.format, args.encoding, args.kind, args.decimal, args.alphabet, args.blank, args.column
    )


def records_of(
    paths: Iterable[str], args: argparse.Namespace, model: "Model | None" = None
) -> Iterator[Lattice | BadRecord]:
    from pgm_post.jobs.inputs import input_files

    reader, files = reader_of(args), input_files(paths, args.recursive)
    return iter(progress(record for file in files for record in reader.records(file, model)))


def corpus_of(paths: Iterable[str], args: argparse.Namespace) -> "Corpus":
    from pgm_post.formats.corpora.corpus_file import read_corpus

    format = None if hasattr(args, "kind") else args.format
    with working("reading"):
        return read_corpus(
            paths, column=args.column, encoding=args.encoding, decimal=args.decimal, format=format
        )


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Name the graph's file in a message that names only a node or an edge."""
    try:
        yield
    except Error as error:
        if ", line " in str(error) or str(error).startswith(name):
            raise
        raise Error(f"{name}: {error}") from None


def open_graph_or_model(name: str) -> "nx.Graph | Model":
    from pgm_post.formats.graphs.graph_file import GRAPH_SUFFIXES, read_graph
    from pgm_post.formats.text.files import suffix_of
    from pgm_post.model import load

    if suffix_of(name) in GRAPH_SUFFIXES:
        return read_graph(name)
    try:
        return load(name)
    except Error as error:
        if Path(name).is_file() and suffix_of(name) != ".safetensors":
            raise Error(f"{error}; a graph file ends in {', '.join(GRAPH_SUFFIXES)}") from None
        raise


def open_model(name: str) -> "Model":
    from pgm_post.model import Model, compile

    opened = open_graph_or_model(name)
    with blaming(name):
        return opened if isinstance(opened, Model) else compile(opened)
