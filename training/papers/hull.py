"""Hull's Table 1, ours beside his: python -m training.papers.hull ../shared/data

Every word of one Brown sample becomes the neighbourhood of its shape, and syntax filters that.
"""

import argparse
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx
import numpy as np

from graphs import english, english_tag_trigram, english_tags
from pgm_post.candidates.word_shapes import neighbourhoods, with_holes, without_holes
from pgm_post.corpus import Corpus, Example
from pgm_post.decoding.filtering import Neighbourhoods
from pgm_post.evaluate.text_table import table
from pgm_post.lattice import Lattice
from pgm_post.model import Model, fit
from training.data.english import brown

PARSES = (1, 2, 3, 4, 5)
STARTING_SIZES = {1: 36.0, 2: 4.7}
# (error, reduction) by feature set and order: the first of the paper's seven rows for each.
PAPER = {
    (1, 1): ((12.82, 84.64), (10.95, 83.07), (9.94, 81.91), (9.43, 81.19), (8.83, 80.30)),
    (1, 2): ((12.61, 84.77), (11.25, 83.37), (10.09, 81.90), (9.33, 81.03), (8.83, 80.19)),
    (2, 1): ((2.83, 69.24), (2.07, 68.35), (1.66, 67.42), (1.46, 66.77), (1.21, 65.77)),
    (2, 2): ((2.17, 69.11), (1.66, 68.19), (1.36, 67.34), (1.11, 66.68), (1.01, 65.94)),
}


@dataclass(frozen=True)
class Sample:
    """Sentences, and their words' neighbourhoods. Punctuation is context, and is not counted."""

    sentences: Sequence[Sequence[str]]
    lattices: Sequence[Lattice]

    @classmethod
    def of(
        cls, examples: Sequence[Example], lexicon: Iterable[str], shape: Callable[[str], str]
    ) -> "Sample":
        alike = neighbourhoods(filter(_is_word, lexicon), shape)

        def position(token: str) -> list[tuple[str, float]]:
            words = alike[shape(token)] if _is_word(token) else [token]
            return [(word, 1 / len(words)) for word in words]

        sentences = [example.text for example in examples]
        return cls(sentences, [Lattice(list(map(position, tokens))) for tokens in sentences])

    def words(
        self, found: Iterable[Lattice | Neighbourhoods]
    ) -> list[tuple[str, dict[str, float]]]:
        return [
            (token, dict(position))
            for tokens, each in zip(self.sentences, found, strict=True)
            for token, position in zip(tokens, each.positions, strict=True)
            if _is_word(token)
        ]

    @property
    def size(self) -> float:
        return float(np.mean([len(kept) for _, kept in self.words(self.lattices)]))

    def score(self, model: Model, **bound: float) -> tuple[float, float]:
        """The error rate and the reduction in average neighbourhood size, in percent."""
        words = self.words(model.filter(self.lattices, **bound))
        error = np.mean([token not in kept for token, kept in words])
        return 100 * error, 100 * (1 - np.mean([len(kept) for _, kept in words]) / self.size)

    def bound_for(self, model: Model, reduction: float) -> float:
        """The least probability that reduces this much. It does not look at the truth."""
        words = [
            sorted(kept.values()) for _, kept in self.words(model.filter(self.lattices, above=0))
        ]
        rivals = sorted((p for kept in words for p in kept[:-1]), reverse=True)
        room = int(len(words) * (self.size * (1 - reduction / 100) - 1))
        return rivals[room - 1] if room <= len(rivals) else 0.0


def _is_word(token: str) -> bool:
    return any(map(str.isalnum, token))


def simplified(example: Example) -> Example:
    """In lower case, without the tags' marks for titles, foreign words and contractions."""
    tags = [re.sub(r"^fw-|-(tl|hl|nc)|\+.*|(?<=.)\*", "", tag) for tag in example.fields["tag"]]
    return replace(example, text=[word.lower() for word in example.text], fields={"tag": tags})


def whole_neighbourhoods(graph: nx.Graph) -> nx.Graph:
    """The graph, with nothing added to the candidates and no limit on their number."""
    graph = graph.copy()
    graph.graph["memory"] = 1e15
    for source in ("propose", "spell"):
        graph.nodes["word"].pop(source, None)
    if "prune" in graph.nodes["word"]:
        graph.nodes["word"]["prune"] = {"keep": 16, "below": 1e-4}
    return graph


def reproduce(data: Path, held_out: str) -> None:
    samples = {name: list(map(simplified, examples)) for name, examples in brown(data).items()}
    lexicon = sorted({word for sample in samples.values() for e in sample for word in e.text})
    test = samples.pop(held_out)
    rest = [example for sample in samples.values() for example in sample]
    # The dictionary lists the held-out words too, but nothing about their tags or frequencies.
    corpus = Corpus(rest, [dict.fromkeys(((word,) for word in lexicon), 1.0)])
    models = []
    for module in (english_tags, english_tag_trigram, english):
        graph = whole_neighbourhoods(module.graph)
        graph.nodes["word"]["mix"] = 0.01
        models.append(fit(graph, corpus))
    print(f"{len(lexicon):,} words, {len(models[0].vocabularies['tag'])} tags; error / reduction\n")

    rows = [["features", "order", "", *(f"{count} parses" for count in PARSES)]]
    margins = [["features", "size", "paper's", "5 parses", "tag marginals", "joint marginals"]]
    for features, shape in enumerate((without_holes, with_holes), 1):
        sample = Sample.of(test, lexicon, shape)
        ours = {}
        for order in (1, 2):
            ours[order] = [sample.score(models[order - 1], parses=count) for count in PARSES]
            rows.append([str(features), str(order), "ours", *map(_cell, ours[order])])
            rows.append(["", "", "paper", *map(_cell, PAPER[features, order])])
        five = ours[1][-1]
        equal = [sample.score(m, above=sample.bound_for(m, five[1])) for m in models[::2]]
        sizes = f"{sample.size:.1f}", str(STARTING_SIZES[features])
        margins.append([str(features), *sizes, *map(_cell, [five, *equal])])
    print(table(rows), table(margins), sep="\n\n")


def _cell(figures: tuple[float, float]) -> str:
    return "{:.2f} / {:.1f}".format(*figures)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sample", default="ca06", help="the Brown sample to hold out")
    arguments = parser.parse_args()
    reproduce(arguments.data, arguments.sample)
