"""Run us and each peer on the same inputs: python -m tests.benchmarks [NAME...] [options]"""

import argparse
import os
from contextlib import nullcontext

import torch

from pgm_post import Error
from pgm_post.arguments import checked_device
from tests.benchmarks import chains, cliffs, ctc, measure, structures, tasks
from tests.benchmarks.measure import DATA
from tests.pretend_device import pretending, register

SELF_CONTAINED = [
    chains.viterbi,
    chains.marginals,
    chains.threads,
    cliffs.ragged,
    cliffs.training,
    cliffs.step_tables,
    cliffs.sweep,
    structures.ring,
    structures.rules,
]
ON_DATA = [
    structures.directory,
    tasks.english,
    tasks.chinese,
    tasks.page,
    tasks.plain_text,
    ctc.ctc_digits,
    ctc.ctc_letters,
    ctc.ctc_neural,
    tasks.one_record,
    tasks.closed_ctc,
    tasks.device_share,
    tasks.whole,
    tasks.growth,
]


def cells(run):
    return [f"{1000 * run.seconds:,.2f}", f"{run.megabytes:,.0f}"] if run else ["", ""]


def main():
    cases = {case.__name__: case for case in SELF_CONTAINED + ON_DATA}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(cases))
    parser.add_argument("--threads", type=int, nargs="+", default=sorted({1, os.cpu_count()}))
    parser.add_argument("--device", default="cpu", help='a torch device, or "pretend"')
    args = parser.parse_args()
    for name in set(args.names) - set(cases):
        parser.error(f"no benchmark is named {name!r}; choose from {', '.join(cases)}")
    measure.device = args.device
    register()
    with pretending() if args.device == "pretend" else nullcontext():
        try:
            checked_device(args.device)
        except Error as error:
            parser.error(str(error))
        report(args, cases)


def report(args, cases):
    for threads in args.threads:
        torch.set_num_threads(threads)
        print(f"\n{threads} thread(s), device {args.device}\n")
        print(f"| Work | ms | MB | Peer | ms | MB | Ratio | Note |\n{'|---' * 8}|")
        for name in args.names or cases:
            if cases[name] in ON_DATA and not DATA.is_dir():
                print(f"| {name} | | | | | | | skipped: needs ../shared/data |")
                continue
            for row in cases[name]():
                ratio = f"{row.theirs.seconds / row.ours.seconds:,.2f}" if row.theirs else ""
                line = [row.work, *cells(row.ours), row.peer, *cells(row.theirs), ratio, row.note]
                print(f"| {' | '.join(line)} |", flush=True)


main()
