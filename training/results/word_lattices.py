"""Measure the bundled `english` model: python -m training.results.word_lattices ../shared/data"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from graphs import english_tags
from pgm_post.corpus import Example
from pgm_post.engine.tables import BackoffTable, Factor, SparseTable
from pgm_post.evaluate.evaluation import evaluate
from pgm_post.evaluate.text_table import table
from pgm_post.formats.lattices.lattice_file import read_records
from pgm_post.lattice import Lattice
from pgm_post.learn.tokens import Sentence
from pgm_post.model import Model, fit, load
from training.data.english import as_examples, bare, brown, commonest, ewt
from training.data.word_recognisers import NoisyNeighbours, lattice

GENRES = {"press": "abc", "learned, official": "hj", "essays, lore": "defg", "fiction": "klmnpr"}
SENTENCES = 250


def simulated(examples: Iterable[Example], recogniser: NoisyNeighbours) -> list[Lattice]:
    sentences = [each.tokens for each in bare(examples)]
    fitting = [words for words in sentences if 7 <= len(words) <= 45 and "".join(words).isalpha()]
    chosen = fitting[:: len(fitting) // SENTENCES][:SENTENCES]
    return [lattice(words, list(map(recogniser.read, words))) for words in chosen]


def ablations(model: Model) -> dict[str, Model]:
    def without(unwanted: Callable[[Factor], bool]) -> list[Factor]:
        return [factor for factor in model.factors if not unwanted(factor)]

    def is_trigger(factor: Factor) -> bool:
        return isinstance(factor.table, SparseTable)

    def shortened(factor: Factor) -> Factor:
        if factor.reach > 1 and isinstance(factor.table, BackoffTable):
            return Factor(factor.scope[1:], factor.table.lower, factor.weight)
        return factor

    untagged = model.graph
    untagged.remove_node("tag")
    return {
        "english": model,
        "less proposed words": model.replace(sources={}),
        "less collocations": model.replace(learned=without(is_trigger)),
        "less tags": model.replace(
            graph=untagged,
            vocabularies={"word": model.vocabularies["word"]},
            learned=without(lambda factor: ("tag", 0) in factor.scope),
        ),
        "bigrams for trigrams": model.replace(learned=list(map(shortened, model.factors))),
    }


def accuracy(data: Path) -> None:
    recogniser = NoisyNeighbours(commonest(21_000), np.random.default_rng(0))
    samples = brown(data)
    sets = {"web (test)": list(read_records(data / "english" / "words" / "test.jsonl.gz"))}
    for genre, letters in GENRES.items():
        examples = [e for name, sample in samples.items() if name[1] in letters for e in sample]
        sets[genre] = simulated(examples, recogniser)
    results = {
        name: [evaluate(model, lattices).units for lattices in sets.values()]
        for name, model in ablations(load("english")).items()
    }
    rows = [["", *sets], ["words", *(f"{units.count:,}" for units in results["english"])]]
    rows.append(["first choice", *(f"{units.before:.1%}" for units in results["english"])])
    rows += [[name, *(f"{units.after:.1%}" for units in row)] for name, row in results.items()]
    print(table(rows), end="\n\n")


def tags_right(model: Model, sentences: Sequence[Sentence]) -> float:
    lattices = [Lattice([[(word, 1.0)] for word in each.tokens]) for each in sentences]
    found = [t.tags["tag"] for each in model.decode(lattices, tokens=True) for t in each[0].tokens]
    return float(np.mean(np.array(found) == [tag for s in sentences for tag in s.labels["tag"]]))


def adaptation(data: Path) -> None:
    train, test = as_examples(bare(ewt(data, "train"))), bare(ewt(data, "test"))
    rows = [["tagged sentences", "tags right", "with the others untagged"]]
    for step in (100, 10, 2):
        rest = [Example(example.text) for n, example in enumerate(train) if n % step]
        models = (fit(english_tags.graph, train[::step] + more) for more in ([], rest))
        rows.append([f"{len(train[::step]):,}", *(f"{tags_right(m, test):.1%}" for m in models)])
    print(table(rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data
    accuracy(folder)
    adaptation(folder)
