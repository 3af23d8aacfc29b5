"""Apply the decisions saved from a review page to the originals."""

import argparse
from collections import defaultdict

from pgm_post.cli import common
from pgm_post.errors import Error


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("decisions", metavar="DECISIONS", help="saved from the page of `decode --changes X.html`")
    add("inputs", metavar="INPUT", nargs="+", help="the originals, as `decode` was given them")
    add("-o", "--output", metavar="PATH", help="a file or a folder, in place of standard output")
    add("--to", choices=["text"], help="a page keeps its own format by default")
    common.add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from pgm_post.formats.pages.page_file import read_pages
    from pgm_post.formats.text.output import atomic, protect_inputs
    from pgm_post.jobs.inputs import some_of
    from pgm_post.jobs.journal import digest
    from pgm_post.jobs.outputs import plan_outputs
    from pgm_post.jobs.tasks import Settings
    from pgm_post.review.decisions import decided, original_for, read_decisions

    originals, reader = read_decisions(args.decisions), common.reader_of(args)
    plan = plan_outputs(args.inputs, args.output, Settings(reader, args.to), args.recursive)
    if plan.settings.to not in (None, "text"):
        raise Error(f"{args.output}: a page is written in its own format, or as text")
    feeding, used, failed = defaultdict(list), set(), 0
    for route in plan.routes:
        protect_inputs(route.target, [args.decisions])
        feeding[route.target].append(route)
    plan.make_folders()
    for target, routes in feeding.items():
        try:
            with atomic(target, binary=True) as stream:
                for route in routes:
                    if route.failure:
                        raise Error(route.failure)
                    used.add(original := original_for(route.file, digest(route.file), originals))
                    pages = read_pages(route.file, format=route.format, **vars(reader.hints))
                    for page, corrections in decided(pages, original):
                        text = plan.settings.to not in (None, page.format)
                        stream.write(
                            page.corrected(corrections).encode(errors="replace")
                            if text
                            else page.rewrite(corrections)
                        )
        except Error as error:
            common.say(str(error))
            failed += 1
    if left := [one.name for one in originals if one.accepted and one not in used]:
        common.say(f"warning: accepted changes were not applied to {some_of(left)}")
    return 2 if failed == len(feeding) else int(failed > 0)
