"""Learn a recogniser's scores and confusions from lattices or pages with their truth."""

import argparse

from pgm_post.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=common.MODEL_HELP)
    parser.add_argument(
        "labelled",
        metavar="LABELLED",
        nargs="+",
        help="lattices with `truth`, or pages beside .gt.txt files",
    )
    common.add_model_output(parser)
    parser.add_argument(
        "--method",
        choices=["logistic", "density"],
        default="logistic",
        help="fit P(class | scores), or P(score | class)",
    )
    common.add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from pgm_post.formats.text.output import protect_inputs

    protect_inputs(args.output, [args.model, *args.labelled])
    model = common.open_model(args.model)
    records = list(common.records_of(args.labelled, args, model))
    with common.working("calibrating"):
        model.calibrate(records, args.method).save(args.output)
    return 0
