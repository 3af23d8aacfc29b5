"""Picture a graph or a model as SVG, PNG or DOT."""

import argparse

from pgm_post.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "graph",
        metavar="GRAPH",
        help="a graph file (one named .py is run), or a model, whose tables set the edges' widths",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="a .svg, .png or .dot file (default: SVG on standard output)",
    )


def run(args: argparse.Namespace) -> int:
    from pgm_post.drawing.picture import draw
    from pgm_post.formats.text.output import atomic, protect_inputs
    from pgm_post.graph.structure import parse
    from pgm_post.model import Model

    protect_inputs(args.output, [args.graph])
    subject = common.open_graph_or_model(args.graph)
    if not isinstance(subject, Model):
        with common.blaming(args.graph):
            parse(subject)
    if args.output in (None, "-"):
        with atomic(None) as stream:
            stream.write(draw(subject))
    else:
        draw(subject, args.output)
    return 0
