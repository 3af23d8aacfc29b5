"""Learn a graph from data, or rank the trigger edges that would help a graph most.

The graph goes to -o and the ranking to standard output. Without -o, the graph goes to standard
output and the ranking to standard error.
"""

import argparse
import sys

from pgm_post.cli import common

_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", nargs="+", help="examples of one length")
    start = parser.add_mutually_exclusive_group()
    start.add_argument("--graph", help=f"add the best trigger to this graph: {common.GRAPH_HELP}")
    start.add_argument(
        "--method",
        choices=["exact", "chow-liu", "greedy"],
        help="default: greedy, which builds on one of the others",
    )
    parser.add_argument(
        "--max-parents",
        type=common.count,
        metavar="N",
        help="default: 3, or no limit with --graph",
    )
    parser.add_argument("-o", "--output", metavar="PATH", help="a .py, .json or .graphml file")
    common.add_file_arguments(parser, lattices=False)


def run(args: argparse.Namespace) -> int:
    from pgm_post.evaluate.text_table import table
    from pgm_post.formats.graphs.graph_file import write_graph
    from pgm_post.formats.text.output import protect_inputs
    from pgm_post.graph.structure import parse
    from pgm_post.learn.suggestions import suggest
    from pgm_post.model import Model

    protect_inputs(args.output, filter(None, [args.graph, *args.data]))
    given = None
    if args.graph:
        opened = common.open_graph_or_model(args.graph)
        given = opened.graph if isinstance(opened, Model) else opened
        with common.blaming(args.graph):
            parse(given)
    corpus = common.corpus_of(args.data, args)
    with common.working("searching"):
        graph, triggers = suggest(
            corpus, graph=given, method=args.method, max_parents=args.max_parents
        )
    write_graph(graph, args.output)
    rows = [
        [f"{source!r} -> {target!r}", f"{gain:+.3f}", f"{parameters:,}"]
        for source, target, gain, parameters in triggers[:_SHOWN]
    ]
    ranking = table([["trigger", "gain (bits)", "parameters"], *rows])
    print(
        ranking if rows else "no edge can be added",
        file=sys.stderr if args.output in (None, "-") else sys.stdout,
    )
    return 0
