"""Fit, calibrate and test several structures alike, and rank them."""

import argparse
import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, count
from pathlib import Path

from pgm_post.cli import common
from pgm_post.cli.evaluate import add_report_arguments, report
from pgm_post.errors import Error


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("graphs", metavar="GRAPH", nargs="+", help="graph files (.py is run) or fitted models")
    for flag, metavar, meaning in (
        ("--train", "DATA", "what the graphs are fitted to"),
        ("--test", "INPUT", "lattices with `truth`, or pages and matrices beside .gt.txt"),
        ("--calibration", "LABELLED", "other lattices with `truth`, from the same recogniser"),
    ):
        required = flag == "--test"
        add(flag, metavar=metavar, nargs="+", action="extend", required=required, help=meaning)
    add(
        "--folds", metavar="K", type=int, help="cross-validate: learn from the other test folds too"
    )
    add("--top", metavar="K", type=common.count, default=2, help="the k of top-k accuracy")
    add(
        "--per",
        choices=["record", "unit", "position"],
        help="what accuracy counts; by default units for sentence models, else records",
    )
    add("--html", metavar="PATH", help="also write a page with charts and pictures")
    add_report_arguments(parser)
    common.add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from pgm_post.evaluate.comparison import compare
    from pgm_post.evaluate.ranking import failures
    from pgm_post.formats.text.output import protect_inputs
    from pgm_post.model import Model

    if args.html == "-":
        raise Error("--html needs a file: the table goes to standard output")
    if args.html and not Path(args.html).parent.is_dir():  # before the long work
        raise Error(f"{args.html}: cannot write: its folder does not exist")
    data = [*(args.train or ()), *args.test, *(args.calibration or ())]
    protect_inputs(args.html, [*args.graphs, *data])
    opened, unread = {}, {}
    for name, path in zip(_names(args.graphs), args.graphs, strict=True):
        try:
            opened[name] = common.open_graph_or_model(path)
        except Error as error:
            unread[name] = str(error)
    if not opened:
        raise Error("; ".join(unread.values()))
    model = next((subject for subject in opened.values() if isinstance(subject, Model)), None)
    result = compare(
        opened,
        train=args.train and common.corpus_of(args.train, args),
        test=common.records_of(args.test, args, model),
        calibration=args.calibration and common.records_of(args.calibration, args, model),
        folds=args.folds,
        top=args.top,
        per=args.per,
        ignore_context=args.ignore_context,
        progress=True,
    )
    result = replace(result, failed=unread | result.failed)
    status = report(json.dumps(result.to_dict()) if args.json else str(result), result.left_out)
    for failure in failures(result.failed):
        common.say(failure)
    if args.html:
        result.to_html(args.html)
    return 1 if result.failed else status


def _names(paths: Sequence[str]) -> list[str]:
    """Each file's stem, numbered where it is taken."""
    from pgm_post.evaluate.ranking import RECOGNISER

    names = [RECOGNISER]
    for path in paths:
        stem = Path(path.removesuffix(".gz")).stem
        choices = chain([stem], (f"{stem} ({number})" for number in count(2)))
        names.append(next(name for name in choices if name not in names))
    return names[1:]
