"""Measure a model against the truth: before and after."""

import argparse
import json
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from pgm_post.cli import adapt, common
from pgm_post.errors import Error

if TYPE_CHECKING:
    from pgm_post.evaluate.evaluation import LeftOut


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help=common.MODEL_HELP)
    add("inputs", metavar="INPUT", nargs="+", help="lattices with `truth`, or pages beside .gt.txt")
    add(
        "--reject-below",
        metavar="P",
        type=common.probability,
        default=0.0,
        help="on pages, do not make a change with a lower probability",
    )
    add_report_arguments(parser)
    adapt.add_extensions(parser)
    common.add_file_arguments(parser)


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--ignore-context", action="store_true", help="decode without each record's `context`")
    add("--json", action="store_true", help="print the figures as JSON")


def run(args: argparse.Namespace) -> int:
    from pgm_post.evaluate.evaluation import evaluate
    from pgm_post.evaluate.page_errors import evaluate_pages
    from pgm_post.jobs.inputs import input_files

    files = input_files(args.inputs, args.recursive)
    pages = _are_pages(files, args)
    model = adapt.extended(common.open_model(args.model), files, args)
    result: Any
    if pages:
        reading = {name: getattr(args, name) for name in ("format", "alphabet", "blank")}
        reading["reject_below"] = args.reject_below
        counted = common.progress(files, " pages")
        result = evaluate_pages(model, counted, encoding=args.encoding, **reading)
    elif args.reject_below:
        raise Error("--reject-below is for pages; for lattices, the table shows each threshold")
    else:
        records = common.records_of(files, args, model)
        result = evaluate(model, records, ignore_context=args.ignore_context)
    return report(json.dumps(asdict(result)) if args.json else str(result), result.left_out)


def report(text: str, left_out: "LeftOut") -> int:
    """Print the figures and name the bad records. Returns the exit status."""
    print(text)
    for reason in left_out.reasons:
        common.say(reason)
    if unnamed := left_out.bad - len(left_out.reasons):
        common.say(f"and {unnamed:,} more bad records")
    return int(left_out.bad > 0)


def _are_pages(files: list[str], args: argparse.Namespace) -> bool:
    from pgm_post.formats.detect import PAGE_FORMATS

    reader, examples = common.reader_of(args), {}
    for file in files:
        with suppress(Error):  # A file that cannot be read is reported in its turn.
            examples[reader.format_of(file) in PAGE_FORMATS] = file
    if len(examples) > 1:
        both = f"{examples[True]} is a page and {examples[False]} holds lattices"
        raise Error(f"{both}; evaluate them separately")
    return True in examples
