"""The ZIP paper's Tables 3 and 4 beside ours: python -m training.papers.zip ../shared/data"""

import sys
from pathlib import Path

import pgm_post as pp
from pgm_post.evaluate.evaluation import evaluate
from pgm_post.evaluate.text_table import table

PAPER_SETS = [(87.683, 89.551), (84.641, 86.575), (84.312, 86.373), (79.603, 81.021)]
PAPER_COSTS = ["43.1", "39.9"]


def main(folder: Path) -> None:
    sets = [
        ["Table 3", "paper"],
        *([f"set {n}", f"{a:.1f} -> {b:.1f}"] for n, (a, b) in enumerate(PAPER_SETS, 1)),
    ]
    costs = [
        ["Table 4: least 10E+R", "paper"],
        *map(list, zip(["alone", "with context"], PAPER_COSTS, strict=True)),
    ]
    whole = [["whole file", "alone", "after", "top 2", "calibration error", "10E+R"]]
    bundled = pp.load("zip")
    for name in ("knn", "net"):
        model = bundled.calibrate(pp.read(folder / f"{name}-calibration.jsonl.gz"))
        test = list(pp.read(folder / f"{name}-test.jsonl.gz"))
        sets[0].append(name)
        for number, row in enumerate(sets[1:]):
            part = evaluate(
                model,
                test[number * len(test) // 4 : (number + 1) * len(test) // 4],
                ignore_context=True,
            ).records
            row.append(f"{100 * part.before:.1f} -> {100 * part.after:.1f}")
        alone = pp.compile(pp.chain(5, order=0)).calibrate(
            pp.read(folder / f"{name}-calibration.jsonl.gz")
        )
        costs[0].append(name)
        for row, subject in zip(costs[1:], (alone, model), strict=True):
            row.append(f"{evaluate(subject, test, ignore_context=True).rejection.cost:.1f}")
        for label, subject, ignore in (
            ("not calibrated, no state", bundled, True),
            ("no state", model, True),
            ("state", model, False),
        ):
            result = evaluate(subject, test, ignore_context=ignore)
            shares = (
                f"{100 * share:.2f}"
                for share in (result.records.before, result.records.after, result.top_2)
            )
            whole.append(
                [
                    f"{name}, {label}",
                    *shares,
                    f"{result.calibration_error:.3f}",
                    f"{result.rejection.cost:.1f}",
                ]
            )
    print(*map(table, (sets, costs, whole)), sep="\n\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) / "zip")
