"""Show what the evidence and each factor gave one record's winner and runner-up."""

import argparse
from dataclasses import asdict
from itertools import islice

import orjson

from pgm_post.cli import common
from pgm_post.errors import Error
from pgm_post.lattice import BadRecord


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help=common.MODEL_HELP)
    add("input", metavar="INPUT", help="lattices or a page; - is standard input")
    add("--against", metavar="TEXT", help="a reading to show in place of the runner-up")
    add("--json", action="store_true", help="print the figures as JSON")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--id", help="the record with this id")
    add("--record", metavar="N", type=common.count, help="the Nth record; by default the first")
    common.add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from pgm_post.evaluate.explanation import explain
    from pgm_post.formats.text.files import name_of

    model = common.open_model(args.model)
    records = common.records_of([args.input], args, model)
    if args.id is None:
        number = args.record or 1
        wanted, record = f"record {number}", next(islice(records, number - 1, None), None)
    else:
        named = (found for found in records if found.id is not None and str(found.id) == args.id)
        wanted, record = f"record with the id {args.id!r}", next(named, None)
    if record is None:
        raise Error(f"{name_of(args.input)}: there is no {wanted}")
    if isinstance(record, BadRecord):
        raise Error(record.reason)
    explanation = explain(model, record, args.against)
    print(orjson.dumps(asdict(explanation)).decode() if args.json else explanation)
    return 0
