"""Fit a graph's tables to training data."""

import argparse
from pathlib import Path

from pgm_post.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", metavar="GRAPH", help=common.GRAPH_HELP)
    parser.add_argument(
        "data",
        metavar="DATA",
        nargs="+",
        help="text, CSV, CoNLL-U, word/tag, frequency or ARPA files",
    )
    common.add_model_output(parser, networks=True)
    common.add_file_arguments(parser, lattices=False)


def run(args: argparse.Namespace) -> int:
    from pgm_post.formats.text.files import name_of
    from pgm_post.formats.text.output import protect_inputs
    from pgm_post.graph.structure import parse
    from pgm_post.learn.em import worded
    from pgm_post.learn.fitting import assemble
    from pgm_post.model import Model

    protect_inputs(args.output, [args.graph, *args.data])
    opened = common.open_graph_or_model(args.graph)
    graph, sources = (opened.graph, opened.sources) if isinstance(opened, Model) else (opened, {})
    with common.blaming(args.graph):
        parse(graph)  # before a long read
    corpus = common.corpus_of(args.data, args)
    with common.blaming(args.graph), common.working("fitting"):
        model = Model(assemble(graph, corpus, sources))
    if not model.parts.learned:
        common.say(f"warning: {args.graph}: the graph has nothing to fit")
    names = [Path(name_of(path)).name for path in args.data]
    model.replace(card={"trained on": names, **model.card}).save(args.output)
    for heading, fact in worded(model.card).items():
        common.say(f"{heading}: {fact}")
    return 0
