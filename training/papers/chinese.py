"""Li, Tan, Ding and Liu's tables beside ours: python -m training.papers.chinese ../shared/data"""

import argparse
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np

import pgm_post as pp
from graphs import chinese, chinese_characters, chinese_words
from pgm_post.candidates.confusions.ranked_lists import Lists
from pgm_post.candidates.sources.segment import Segment
from pgm_post.evaluate.evaluation import evaluate
from pgm_post.evaluate.text_table import table
from pgm_post.evidence.raw_scores import aligned_truth
from pgm_post.formats.corpora.corpus_file import read_corpus
from training.models.chinese import dictionary

Scripts = Sequence[Sequence[pp.Lattice]]


class Method(NamedTuple):
    """One column of the paper's tables, with its accuracy on each script and its mean seconds."""

    graph: str
    candidates: str
    size: int
    accuracy: tuple[float, float, float]
    seconds: int | None = None
    approximate: int = 0


METHODS = {
    "Org10": Method("characters", "original", 10, (98.49, 93.34, 84.38), 5),
    "Com10": Method("characters", "combined", 10, (98.53, 93.61, 85.42)),
    "Org60": Method("characters", "original", 60, (98.79, 94.80, 90.02), 30),
    "Sim60": Method("characters", "similar", 60, (98.81, 95.03, 90.75)),
    "Mix60": Method("characters", "expanded", 60, (98.92, 96.16, 92.04)),
    "Com60": Method("characters", "combined", 60, (99.01, 96.33, 92.83)),
    "AWM0": Method("words", "original", 10, (98.73, 94.01, 84.92), 52),
    "AWM1": Method("words", "original", 10, (98.82, 95.97, 87.83), approximate=2),
    "AWM2": Method("words", "original", 10, (98.83, 96.11, 88.01), approximate=4),
    "Word60": Method("words", "original", 60, (99.10, 96.35, 92.19), 3683),
    "Com60_1": Method("marginals", "combined", 60, (98.79, 96.56, 92.97), 110),
    "Int1": Method("hybrid", "combined", 60, (99.11, 97.14, 94.09), 163),
    "Int2": Method("hybrid", "combined", 60, (99.18, 97.29, 94.36), 171, approximate=4),
}
TABLES = {
    "Table 2": ("Org10", "Com10", "Org60", "Sim60", "Mix60", "Com60"),
    "Table 3": ("AWM0", "AWM1", "AWM2"),
    "Table 4": ("Org10", "Org60", "AWM0", "Word60", "Com60_1", "Int1", "Int2"),
}
SIZES = (1, 10, 20, 30, 40, 50, 100)
COVERAGE = {
    "original": (87.85, 97.96, 98.72, 99.01, 99.16, 99.26, 99.49),
    "expanded": (62.94, 97.97, 98.86, 99.11, 99.24, 99.33, 99.55),
    "combined": (88.21, 98.20, 98.93, 99.22, 99.45, 99.54, 99.69),
}
SCRIPT_LENGTH = 22_000
PRUNING = {"marginals": {"keep": 1}, "hybrid": {"keep": 10, "below": 0}}


def changed(graph: nx.DiGraph, **attributes: object) -> nx.DiGraph:
    """A copy of a one-node template, with these attributes on its node."""
    copy = graph.copy()
    copy.add_nodes_from(graph, **attributes)
    return copy


def variant(method: Method, characters: pp.Model, hybrid: pp.Model) -> pp.Model:
    """The fitted tables and the calibration serve every method; only options differ."""
    expand = characters.sources["expand"]
    scorer = replace(expand.scorer, name=method.candidates, size=method.size)
    sources = {"expand": replace(expand, keep=method.size, beam=np.inf, scorer=scorer)}
    if method.graph == "characters":
        return characters.replace(sources=sources)
    if method.graph in PRUNING:
        sources["prune"] = replace(hybrid.sources["prune"], **PRUNING[method.graph])
    return hybrid.replace(
        sources={**sources, "segment": Segment(method.approximate, sure=0.99)},
        calibrations=characters.parts.calibrations,
    )


def measured(model: pp.Model, scripts: Scripts) -> tuple[list[float], float]:
    """The accuracy on each script in percent, and the characters decoded in a second of CPU."""
    evaluate(model, scripts[0][:5])
    start = time.process_time()
    accuracy = [100 * evaluate(model, script).positions.after for script in scripts]
    length = sum(len(lattice.positions) for script in scripts for lattice in script)
    return accuracy, length / (time.process_time() - start)


def coverage(
    paper: pp.Model, ours: pp.Model, lattices: Sequence[pp.Lattice]
) -> Iterator[list[str]]:
    """Table 1: how often the truth is among the first few of each set."""
    ranks: dict[str, list[np.ndarray]] = {name: [] for name in (*COVERAGE, "profile")}
    for model in (paper, ours):
        expand = model.sources["expand"]
        scorer, confusions = expand.scorer, expand.scorer.confusions
        found = model.decoder.offered(lattices)
        found = found.take(np.flatnonzero(expand.serves(lattices)[found.position]))
        lists, best = Lists.of(
            found, confusions.index(found.text), len(confusions.labels), lattices
        )
        truth = confusions.index(aligned_truth(lattices, ""))[found.position[best]]
        for block in lists.blocks():
            part = lists.take(block)
            scores = scorer.scores(part)
            higher = scores >= scores[np.arange(len(block)), truth[block], None]
            ranks["profile" if model is ours else "combined"].append(higher.sum(axis=1) - 1)
            if model is paper:
                for name, listed in (("original", part), ("expanded", scorer.expanded(part))):
                    ranks[name].append(listed.rank[listed.label == truth[block][listed.owner]])
    yield ["Table 1", *map(str, SIZES)]
    for name, parts in ranks.items():
        yield [
            name,
            *(f"{100 * (np.concatenate(parts) < n).sum() / len(truth):.2f}" for n in SIZES),
        ]
        if name in COVERAGE:
            yield ["  paper", *(f"{share:.2f}" for share in COVERAGE[name])]


def with_mean(accuracy: Sequence[float]) -> list[str]:
    return [f"{share:.2f}" for share in (*accuracy, np.mean(accuracy))]


def main(folder: Path, smoothing: str) -> None:
    corpus = read_corpus([folder / "corpus" / "train.txt.gz", dictionary()])
    labelled = [
        *pp.read(folder / "calibration.jsonl.gz"),
        *pp.read(folder / "isolated-train.jsonl.gz"),
    ]
    scripts = [list(pp.read(folder / f"script-{name}.jsonl.gz")) for name in "abc"]

    cheap = changed(chinese.characters, smoothing=smoothing)
    hybrid = pp.fit(
        changed(chinese_words.graph, smoothing=smoothing, prune={"graph": cheap}), corpus
    )
    graph = changed(chinese_characters.graph, smoothing=smoothing, expand={"method": "combined"})
    characters = pp.fit(graph, corpus).calibrate(labelled)
    ours, bundled = pp.fit(chinese.graph, corpus), pp.load("chinese")
    models = {
        "bundled, not calibrated": bundled,
        "bundled": bundled.calibrate(labelled),
        "news, not calibrated": ours,
        "news": ours.calibrate(labelled),
    }
    print(table(list(coverage(characters, models["news"], [one for s in scripts for one in s]))))

    results = {n: measured(variant(m, characters, hybrid), scripts) for n, m in METHODS.items()}
    for title, names in TABLES.items():
        rows = [[n, *with_mean(results[n][0]), *with_mean(METHODS[n].accuracy)] for n in names]
        print("", table([[title, *"ABC", "mean", "paper: A", *"BC", "mean"], *rows]), sep="\n")
    rows = [
        [name, f"{results[name][1]:,.0f}", f"{SCRIPT_LENGTH / method.seconds:,.0f}"]
        for name, method in METHODS.items()
        if method.seconds
    ]
    print("", table([["Table 5, as characters a second", "ours", "paper"], *rows]), sep="\n")
    rows = [["graphs/chinese.py", *"ABC", "mean", "characters a second"]]
    for name, model in models.items():
        accuracy, speed = measured(model, scripts)
        rows.append([name, *with_mean(accuracy), f"{speed:,.0f}"])
    print("", table(rows), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--smoothing", choices=("witten-bell", "kneser-ney"), default="witten-bell")
    arguments = parser.parse_args()
    main(arguments.data / "chinese", arguments.smoothing)
