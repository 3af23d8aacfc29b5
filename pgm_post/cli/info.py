"""Show a model's card: its graph, size, sources and terms."""

import argparse
from typing import Any

from pgm_post.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=common.MODEL_HELP)
    parser.add_argument("--plan", action="store_true", help="print the order of elimination too")


def run(args: argparse.Namespace) -> int:
    from pgm_post.learn.em import worded
    from pgm_post.model_parts import factor_name

    model = common.open_model(args.model)
    structure = model.structure
    roles = {"reads": structure.observed, "hidden": structure.hidden, "context": structure.context}
    facts = {
        "name": model.graph.name,
        "input": f"{'any number of' if structure.repeat else len(structure.observed)} positions",
        "nodes": [
            f"{node}: {role}, {len(model.vocabularies[node]):,} states"
            for role, nodes in roles.items()
            for node in nodes
        ],
        "tables": [
            f"({factor_name(factor)}): {factor.table.parameters:,} parameters"
            for factor in model.factors
        ],
        "rules": [str(rule) for rule, _ in structure.rules],
        "candidates from": ", ".join(["the lattice", *model.sources]),
        "calibrated for": ", ".join(model.parts.calibrations) or "no one recogniser",
        **worded(model.card),
    }
    for heading, fact in facts.items():
        if fact:
            print(f"{heading}:{_shown(fact, 1)}")
    if args.plan:
        print(f"\n{model.plan()}")
    return 0


def _shown(fact: Any, depth: int) -> str:
    indent = "\n" + "  " * depth
    if isinstance(fact, dict):
        return "".join(f"{indent}{key}:{_shown(value, depth + 1)}" for key, value in fact.items())
    if isinstance(fact, list | tuple):
        return "".join(f"{indent}-{_shown(item, depth + 1)}" for item in fact)
    return f" {fact}"
