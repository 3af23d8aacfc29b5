"""Learn from a collection that has no truth: its confusions, its scores and its words."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pgm_post.cli import common
from pgm_post.errors import Error

if TYPE_CHECKING:
    from pgm_post.lattice import Lattice
    from pgm_post.model import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=common.MODEL_HELP)
    parser.add_argument("inputs", metavar="INPUT", nargs="+", help="files or folders")
    common.add_model_output(parser)
    add_extensions(parser, flag=False)
    common.add_file_arguments(parser)


def add_extensions(parser: argparse.ArgumentParser, flag: bool = True) -> None:
    add = parser.add_argument_group("add to the model").add_argument
    if flag:
        add("--adapt", action="store_true", help="learn from all the inputs first")
    add("--words", metavar="FILE", help="your names and terms, one a line, perhaps with a count")
    add("--language-model", metavar="NAME", help="a neural one: a hub name or a folder")


def run(args: argparse.Namespace) -> int:
    from pgm_post.formats.text.output import protect_inputs
    from pgm_post.jobs.inputs import input_files

    files, args.adapt = input_files(args.inputs, args.recursive), True
    protect_inputs(args.output, [args.model, *files, *filter(None, [args.words])])
    extended(common.open_model(args.model), files, args, strict=True).save(args.output)
    return 0


def extended(
    model: "Model", files: Sequence[str], args: argparse.Namespace, strict: bool = False
) -> "Model":
    """Unless `strict`, faulty inputs are passed over: the command reports them in its own pass."""
    from pgm_post.formats.text.files import is_pipe

    if args.words:
        model = model.with_words(args.words)
    if args.language_model:
        model = model.with_language_model(args.language_model)
    if not args.adapt:
        return model
    piped = any(map(is_pipe, files))
    if piped and not strict:
        raise Error(
            "--adapt reads its input several times, and a pipe only once; save it to a file"
        )
    records = _Passes(files, args, model, strict)
    return model.adapt(list(records) if piped else records)


@dataclass(frozen=True)
class _Passes:
    files: Sequence[str]
    args: argparse.Namespace
    model: "Model"
    strict: bool

    def __iter__(self) -> Iterator["Lattice"]:
        from pgm_post.lattice import Lattice

        reader = replace(common.reader_of(self.args), truths=False)
        for file in common.progress(self.files, " files", desc="adapting"):
            try:
                for record in reader.records(file, self.model):
                    if isinstance(record, Lattice):
                        yield record
                    elif self.strict:
                        raise Error(record.reason)
            except Error:
                if self.strict or len(self.files) == 1:
                    raise
