"""Find the best readings of lattices, or correct pages."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from pgm_post.cli import adapt, common
from pgm_post.errors import Error

_FAULTS_SHOWN = 5
# The arguments that leave each result as it is. After a change to any other, --resume starts anew.
_NO_EFFECT = (
    "run",
    "inputs",
    "output",
    "changes",
    "recursive",
    "resume",
    "jobs",
    "scheduler",
    "device",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help=common.MODEL_HELP)
    add("inputs", metavar="INPUT", nargs="+", help="files or folders; - is standard input")
    add("-o", "--output", metavar="PATH", help="a file or a folder, in place of standard output")
    add(
        "--to",
        metavar="FORMAT",
        help="jsonl, csv or text; a page keeps its own format by default",
    )
    add("--top", metavar="K", type=common.count, default=1, help="readings to list for each record")
    add(
        "--reject-below",
        metavar="P",
        type=common.probability,
        default=0.0,
        help="do not accept a reading, or change a word, with a lower probability",
    )
    add(
        "--tokens", action="store_true", help="give each word or character its probability and tags"
    )
    add("--changes", metavar="PATH", help="list the changes as CSV, or to review as .html")
    add("--device", metavar="D", default="cpu", help="a torch device, such as cuda")
    add = parser.add_argument_group("write filtered lattices, not readings").add_argument
    add(
        "--keep-parses",
        metavar="K",
        type=common.count,
        help="keep the words of the K best tag sequences",
    )
    add("--keep-above", metavar="P", type=common.probability, help="keep the words likelier than P")
    group = parser.add_argument_group("large jobs")
    add = group.add_mutually_exclusive_group().add_argument
    add("--jobs", metavar="N", type=common.count, help="start a local cluster of N workers")
    add("--scheduler", metavar="ADDRESS", help="join a Dask cluster")
    group.add_argument("--resume", action="store_true", help="skip the outputs that are up to date")
    adapt.add_extensions(parser)
    common.add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from pgm_post.arguments import checked_top
    from pgm_post.formats.detect import LATTICE_FORMATS, named
    from pgm_post.formats.text.output import protect_inputs
    from pgm_post.jobs.journal import journal_for
    from pgm_post.jobs.outputs import plan_outputs
    from pgm_post.jobs.run import Tally, decode_files
    from pgm_post.jobs.tasks import Settings

    settings = Settings(
        common.reader_of(args),
        args.to and named(args.to).name,
        checked_top(args.top),
        args.reject_below,
        args.tokens,
        args.keep_parses,
        args.keep_above,
    )
    plan = plan_outputs(args.inputs, args.output, settings, args.recursive)
    routes, settings, args.to = plan.routes, plan.settings, plan.settings.to
    _check_flags(args, settings.filters)
    protect_inputs(args.output, [args.model, *filter(None, [args.words])])
    protect_inputs(args.changes, [args.model, *(route.file for route in routes)])
    if args.changes and all(route.format in LATTICE_FORMATS for route in routes):
        raise Error("--changes lists the changes to pages, and no input is one")
    model = common.open_model(args.model).to("cpu" if args.scheduler else args.device)
    model = adapt.extended(model, [route.file for route in routes], args)
    plan.make_folders()

    def report(fault: str, whole_file: bool) -> None:
        if whole_file or tally.faulty <= _FAULTS_SHOWN:
            common.say(fault)

    with ExitStack() as stack:
        recipe = {name: value for name, value in vars(args).items() if name not in _NO_EFFECT}
        journal = stack.enter_context(
            journal_for(plan, args.output, args.changes, args.resume, recipe)
        )
        if journal and args.resume and (done := journal.finished(bool(args.changes))):
            routes = [route for route in routes if route.target not in done]
            skipped = len(plan.routes) - len(routes)
            common.say(f"skipping {skipped:,} finished of {len(plan.routes):,} files")
        tally = Tally(report, stack.enter_context(common.progress()).update, journal)
        if routes and (args.jobs or args.scheduler):
            from pgm_post.jobs.cluster import cluster

            workers = stack.enter_context(
                cluster(model, settings, args.device, args.jobs, args.scheduler)
            )
            decode_files(model, settings, routes, tally, *workers)
        else:
            decode_files(model, settings, routes, tally)

    if tally.faulty > _FAULTS_SHOWN:
        common.say(f"{tally.faulty:,} of {tally.records:,} records are faulty")
    if tally.unfit:
        common.say(f"warning: no reading fits {tally.unfit:,} of {tally.records:,} records")
    if all(route.file in tally.failed for route in plan.routes):
        return 2
    return int(bool(tally.failed or tally.faulty))


def _check_flags(args: argparse.Namespace, filters: bool) -> None:
    if filters and (
        args.top > 1 or args.reject_below or args.tokens or args.to not in (None, "jsonl")
    ):
        raise Error(
            "--keep-parses and --keep-above write lattices; "
            "drop --top, --tokens, --to and --reject-below"
        )
    if args.tokens and args.to not in (None, "jsonl"):
        raise Error("--tokens needs --to jsonl")
    if args.resume and args.output in (None, "-"):
        raise Error("--resume needs -o, to see which files are finished")
    if args.changes and Path(args.changes).resolve() == Path(args.output or "-").resolve():
        raise Error("--changes needs a file of its own")
