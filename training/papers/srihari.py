"""Srihari's figures, ours beside hers: python -m training.papers.srihari ../shared/data

The text is the treebank's e-mail, read by a simulated handwriting recogniser.
"""

import argparse
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np

from graphs import english_collocations, english_tags, english_unigram
from pgm_post.corpus import Corpus
from pgm_post.evaluate.evaluation import evaluate
from pgm_post.evaluate.text_table import table
from pgm_post.formats.lattices.lattice_file import read_records
from pgm_post.lattice import Lattice
from pgm_post.learn.tokens import Sentence
from pgm_post.model import Model, fit, load
from training.data.english import as_examples, bare, commonest, email, ewt
from training.data.word_recognisers import Handwriting, lattice

LEXICON, SENTENCES = 21_000, 140
NOISE, CHOICES = 0.45, 5  # set on the dev split, for the paper's share of right first choices
SEQUENCES = (1, 5, 10, 20)
CRITERIA = ("tags right", "words right", "sentences right", "best sentence", "reduction", "error")
# Her Figure 5, by whether the true word was added where the recogniser missed it.
PAPER = {
    True: (
        (91.34, 95.79, 96.80, 95.38),
        (89.0, 94.10, 95.31, 95.86),
        (32.14, 51.43, 55.71, 58.57),
        (32.14, 51.43, 55.71, 58.57),
        (78.26, 69.83, 63.77, 58.50),
        (10.0, 5.90, 4.69, 4.14),
    ),
    False: (
        (65.19, 70.11, 71.35, 72.75),
        (61.13, 64.85, 66.25, 67.16),
        (4.29, 5.71, 5.71, 5.71),
        (40.0, 57.14, 63.57, 70.0),
        (76.37, 67.34, 61.16, 55.89),
        (11.87, 6.63, 4.61, 3.30),
    ),
}


def unscored(read: Lattice, sentence: Sentence, add_truth: bool) -> Lattice:
    """Her tag model sees which words are listed, and not their scores."""
    listed = [
        dict.fromkeys([*dict(position), *[word] * add_truth], 1.0)
        for position, word in zip(read.positions, sentence.tokens, strict=True)
    ]
    return replace(read, positions=[list(words.items()) for words in listed])


def figures(model: Model, sentences: Sequence[Sentence], lattices: Sequence[Lattice]) -> np.ndarray:
    """Percentages [criterion, number of sequences]. A sequence is a path of (word, tag) pairs."""
    names = np.array(model.vocabularies["tag"].states, object)
    counts = np.zeros((len(CRITERIA), len(SEQUENCES), 2))
    for search in model.decoder.search(lattices):
        ends = search.slots.row < 0
        words = search.found.text[search.slots.row]
        tags = names[np.where(ends, 0, search.product.states("tag"))]
        paths, _ = search.trellis.best(search.evidence, max(SEQUENCES))
        for number, item in enumerate(search.items):
            sentence = sentences[item]
            found = np.array(
                [path[path >= 0][:-1] for path in paths[number].numpy() if path.max() >= 0]
            )
            pairs = zip(sentence.tokens, lattices[item].positions, strict=True)
            listed = np.array([word in dict(position) for word, position in pairs])
            length, slots = len(listed), (search.slots.item == number).sum() - 1
            for column, count in enumerate(SEQUENCES):
                right = words[found[:count]] == np.array(sentence.tokens, object)
                tagged = tags[found[:count]] == np.array(sentence.labels["tag"], object)
                counts[:, column] += [
                    (tagged.any(axis=0).sum(), length),
                    (right.any(axis=0).sum(), length),
                    (right.all(axis=1).any(), 1),
                    (right[:, listed].all(axis=1).any(), 1),
                    (slots - len(np.unique(found[:count])), slots),
                    ((listed & ~right.any(axis=0)).sum(), length),
                ]
    return 100 * counts[..., 0] / counts[..., 1]


def syntax(data: Path, split: str, train: Sequence[Sentence]) -> None:
    seen = Counter(word for sentence in train for word in sentence.tokens if word.isalpha())
    lexicon = list(dict.fromkeys([*dict(seen.most_common()), *commonest(LEXICON)]))[:LEXICON]
    spelled = [s for s in bare(email(data, split)) if all(map(str.isalpha, s.tokens))]
    sentences = [sentence for sentence in spelled if len(sentence.tokens) >= 4][:SENTENCES]
    recogniser = Handwriting(lexicon, np.random.default_rng(0), NOISE, CHOICES)
    read = [lattice(s.tokens, list(map(recogniser.read, s.tokens))) for s in sentences]
    pairs = [pair for one in read for pair in zip(one.truth.split(), one.positions, strict=True)]
    first = np.mean([word == position[0][0] for word, position in pairs])
    among = np.mean([word in dict(position) for word, position in pairs])
    print(f"{len(sentences)} sentences, {len(pairs):,} words")
    print(f"first choice {first:.1%} (51.9%), any choice {among:.1%} (69.5%)\n")

    graph = english_tags.graph.copy()
    graph.nodes["word"]["propose"] = {"short": ("the",), "information": 1e9}
    model = fit(graph, as_examples(train))
    for add_truth in (False, True):
        lattices = [unscored(*pair, add_truth) for pair in zip(read, sentences, strict=True)]
        rows = [["true word added" if add_truth else "as recognised", *map(str, SEQUENCES)]]
        ours = figures(model, sentences, lattices)
        for name, *both in zip(CRITERIA, ours, PAPER[add_truth], strict=True):
            rows.append([name, *(f"{a:.1f} ({b:.1f})" for a, b in zip(*both, strict=True))])
        print(table(rows))
        slots = sum((search.slots.row >= 0).sum() for search in model.decoder.search(lattices))
        print(f"{slots / len(pairs):.1f} (word, tag) pairs a word{' (4.4)' * (not add_truth)}\n")
    for name, each in {"the tag model": model, "the bundled model": load("english")}.items():
        print(f"{name}, given the scores: {evaluate(each, read).units.after:.1%} of words right")
    print()


def collocations(data: Path, split: str, train: Sequence[Sentence]) -> None:
    lattices = list(read_records(data / "english" / "words" / f"{split}.jsonl.gz"))
    corpus = Corpus(as_examples(train))
    # Her method adds mutual information to the recogniser's score, and knows no word frequencies.
    alone = fit(_proposing(english_collocations.graph, False), corpus)
    alone = alone.replace(learned=[factor for factor in alone.factors if factor.reach])
    models = {
        "collocations alone (72.5%)": alone,
        "word frequencies": fit(english_unigram.graph, corpus),
        "frequencies and collocations": fit(_proposing(english_collocations.graph, False), corpus),
        "and proposed words": fit(english_collocations.graph, corpus),
    }
    results = {name: evaluate(model, lattices).units for name, model in models.items()}
    rows = [
        ["", "words right"],
        ["first choice (67%)", f"{results['word frequencies'].before:.1%}"],
    ]
    print(table(rows + [[name, f"{units.after:.1%}"] for name, units in results.items()]))


def _proposing(graph: nx.Graph, propose: bool) -> nx.Graph:
    graph = graph.copy()
    graph.nodes["word"]["propose"] = propose
    return graph


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--split", choices=("dev", "test"), default="test")
    arguments = parser.parse_args()
    print("The paper's figures are in brackets.\n")
    training = bare(ewt(arguments.data, "train"))
    syntax(arguments.data, arguments.split, training)
    collocations(arguments.data, arguments.split, training)
