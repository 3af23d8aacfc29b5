"""Train the channel and the judge that every speller starts with.

    python -m training.channel ../shared/data PAGES

PAGES is a folder for the rendered pages; those already there are kept. Their prose is from Debian's
`fortunes`, which the language model has not seen. Build the `english` model again afterwards.
"""

import string
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from random import Random

import networkx as nx
import numpy as np

import pgm_post as pp
from pgm_post.candidates.spelling.channel import Channel
from pgm_post.candidates.spelling.default import save_default_networks
from pgm_post.candidates.spelling.glyphs import ABSENT, NOTHING, Glyphs, decode
from pgm_post.candidates.spelling.judge import Judge, Verdicts
from pgm_post.candidates.trie import code_points
from pgm_post.formats.pages.page_file import read_page
from pgm_post.lattice import Lattice
from pgm_post.pages.passages import passage
from pgm_post.pages.truth import page_files, read_truth
from training.english_data import ewt
from training.page_texts import sayings
from training.render_pages import Style, render

_OTHER_SCRIPT = str.maketrans(
    string.ascii_letters, "абвгдежзиклмнопрстуфхцчшщэ" + "абвгдежзиклмнопрстуфхцчшщэ".upper()
)

Labelled = tuple[Glyphs, str]


def read_pages(folder: Path) -> Iterator[Labelled]:
    for path in page_files([folder]):
        page = read_page(path)
        if page.lines and (truth := read_truth(path)):
            yield Glyphs.of(passage(page, range(len(page.lines))).lattice), truth


def without_alternatives(glyphs: Glyphs, confidence: bool) -> Glyphs:
    """The page as ALTO would give it or, with no confidence, as plain text."""
    bare, read = glyphs.without_choices(), glyphs.codes[:, 0] != NOTHING
    kept = bare.confidence if confidence else np.full_like(bare.confidence, np.nan)
    return Glyphs(bare.codes[read], bare.scores[read], kept[read], exact=False)


def in_other_script(glyphs: Glyphs, truth: str) -> Labelled:
    """Letters that the channel has no name for teach it to go by rank and score."""
    codes = code_points(decode(glyphs.codes.clip(min=0)).translate(_OTHER_SCRIPT))
    codes = np.where(glyphs.codes == ABSENT, ABSENT, codes.reshape(glyphs.codes.shape))
    return replace(glyphs, codes=codes), truth.translate(_OTHER_SCRIPT)


def with_slips(glyphs: Glyphs, truth: str, seed: int) -> Labelled:
    """The page had its writer left out a few characters. A slip that was read well is to stay."""
    before, really = glyphs.align(truth)
    chance = np.array(
        [0.03 if sign == "'" else 4e-4 * (sign.isalpha() or sign == " ") for sign in really]
    )
    kept = np.random.default_rng(seed).random(len(glyphs)) >= chance
    kept |= glyphs.codes[:, 0] != code_points("".join(really))
    truth = "".join(
        missing + sign * keep
        for missing, sign, keep in zip(before, really, kept.tolist(), strict=True)
    )
    fewer = Glyphs(glyphs.codes[kept], glyphs.scores[kept], glyphs.confidence[kept], glyphs.exact)
    return fewer, truth.replace("\0", "")


def for_channel(pages: Sequence[Labelled]) -> list[Labelled]:
    bare = [(without_alternatives(g, n % 2 == 0), truth) for n, (g, truth) in enumerate(pages)]
    return [*pages, *bare, *(in_other_script(*page) for page in [*pages[::12], *bare[::25]])]


def for_judge(pages: Sequence[Labelled]) -> Iterator[Labelled]:
    """Each page as it is and with less to go on. Correct text teaches the judge to leave it be."""
    for number, (glyphs, truth) in enumerate(pages):
        slipped, its_truth = with_slips(glyphs, truth, number)
        yield slipped, its_truth
        yield without_alternatives(slipped, confidence=number % 2 == 0), its_truth
        if number % 2 == 0:
            yield Glyphs.of(Lattice([[(sign, 1.0)] for sign in truth.strip()])), truth


def small_model(data: Path, sentences: int) -> pp.Model:
    """What `train english` makes of a short corpus, where many words are unknown."""
    graph = nx.DiGraph(repeat=True)
    graph.add_node("word", unit="word", fold=True, spell=True)
    graph.add_edge("word", "word", lag=1)
    return pp.fit(graph, Random(0).sample(ewt(data, "train"), sentences))


def verdicts(model: pp.Model, channel: Channel, pages: Sequence[Labelled]) -> list[Verdicts]:
    speller = replace(model.sources["spell"], channel=channel)
    return [
        Verdicts.of(*speller.spellings(glyphs, model.decoder), glyphs, truth)
        for glyphs, truth in for_judge(pages)
    ]


def train(data: Path, pages: list[Labelled]) -> tuple[Channel, Judge]:
    """The judge learns on pages that the channel has not seen; then the channel sees those too."""
    seen, unseen = pages[::2], pages[1::2]
    channel = Channel.untrained().trained(for_channel(seen), epochs=2, rate=3e-3)
    lessons = verdicts(pp.load("english"), channel, unseen)
    for part, sentences in enumerate((30, 300, 5000)):
        lessons += verdicts(small_model(data, sentences), channel, unseen[part::13])
    judge = Judge.untrained().trained(lessons, epochs=10, rate=5e-3)
    return channel.trained(for_channel(pages), epochs=1, rate=1.5e-3), judge


if __name__ == "__main__":
    data, folder = map(Path, sys.argv[1:])
    render(sayings(), folder, range(640), Style())
    render(sayings(), folder, range(640, 880), Style(worn=True, grey=0.2))
    save_default_networks(*train(data, list(read_pages(folder))))
