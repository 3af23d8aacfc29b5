"""Which single trigger helps the first-order ZIP chain most.

python -m training.papers.zip_triggers ../shared/data
"""

import sys
from itertools import combinations
from pathlib import Path

import networkx as nx

import pgm_post as pp


def with_each_trigger(chain: nx.DiGraph) -> dict[str, nx.DiGraph]:
    graphs = {"chain": chain}
    for source, target in combinations(chain, 2):
        if not chain.has_edge(source, target):
            graph = graphs[f"chain + {source} -> {target}"] = chain.copy()
            graph.add_edge(source, target)
    return graphs


def main(data: Path) -> None:
    folder = data / "zip"
    result = pp.compare(
        with_each_trigger(pp.chain(5)),
        train=folder / "directory.csv",
        calibration=pp.read(folder / "knn-calibration.jsonl.gz"),
        test=pp.read(folder / "knn-test.jsonl.gz"),
    )
    print(result)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
