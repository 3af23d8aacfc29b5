"""Results on real OCR: python -m training.results.archives ../shared/data"""

import argparse
import re
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from random import Random

import numpy as np
import wordfreq
from symspellpy import SymSpell, Verbosity

import pgm_post as pp
from pgm_post.cli import main as command
from pgm_post.evaluate.page_errors import count_errors, letters_and_digits, right_words
from pgm_post.evaluate.text_table import table
from pgm_post.formats.pages.page import Page
from pgm_post.pages.correction import correct
from pgm_post.pages.page_lattices import page_lattices
from training.data.english import commonest
from training.data.planted_errors import kinds, planted
from training.results.pages import Labelled, labelled

# Impresso's dev parts have under 900 words, and no model was fitted to its train parts.
ENGLISH = ("overproof/dev", "mibio/dev", "icdar-en/dev", "impresso-en/train", "old-books-100/dev")
OTHERS = {"de": ["impresso-de/train"], "fr": ["impresso-fr/train", "icdar-fr/dev"]}
BINS = (0, 0.6, 0.7, 0.8, 0.85, 0.95, 0.99, 1.01)
Rows = Iterator[list[str]]


@cache
def _symspell() -> SymSpell:
    speller = SymSpell()
    speller.load_dictionary(str(files("symspellpy") / "frequency_dictionary_en_82_765.txt"), 0, 1)
    return speller


def symspell(page: Page) -> str:
    """The nearest word within two edits, for each that is unknown and not broken by a line."""

    def nearest(word: re.Match[str]) -> str:
        found = _symspell().lookup(word[0], Verbosity.TOP, 2, transfer_casing=True)
        return found[0].term if found else word[0]

    return re.sub(r"(?<![\w'’-])(?<!-\s)[A-Za-z]{2,}(?![\w'’-])", nearest, page.text)


def cell(pages: Labelled, corrector: Callable[[Page], str]) -> str:
    counts = sum((count_errors(t, page.text, corrector(page)) for page, t in pages), Counter[str]())
    removed = 1 - counts["letters after"] / counts["letters before"]
    return f"{removed:.1%} ({counts['letters fixed']}:{counts['letters broken']})"


def by(model: pp.Model) -> Callable[[Page], str]:
    return lambda page: correct(model, page).text


def adapted(model: pp.Model, pages: Labelled) -> pp.Model:
    return model.adapt([one for page, _ in pages for one in page_lattices(page, None, model)])


def english(args: argparse.Namespace) -> Rows:
    model = pp.load("english")
    yield ["", "words", "SymSpell", "english", "--adapt"]
    for name in ENGLISH:
        pages = labelled([args.data / "archives" / name])
        correctors = symspell, by(model), by(adapted(model, pages))
        words = sum(len(letters_and_digits(truth)) for _, truth in pages)
        yield [name, f"{words:,}", *(cell(pages, each) for each in correctors)]


def neural(args: argparse.Namespace) -> Rows:
    yield ["", "words", "--adapt", "and --language-model", "words a second"]
    for name in ENGLISH[:3]:
        pages = labelled([args.data / "archives" / name])
        model, sample = adapted(pp.load("english"), pages), pages[:: args.every]
        words = sum(len(letters_and_digits(truth)) for _, truth in sample)
        asking, start = by(model.with_language_model(args.language_model)), time.process_time()
        asked, rate = cell(sample, asking), words / (time.process_time() - start)
        yield [name, f"{words:,}", cell(sample, by(model)), asked, f"{rate:.0f}"]


def languages(args: argparse.Namespace) -> Rows:
    yield ["", "frequency list", "--adapt"]
    for language, names in OTHERS.items():
        listed = list(wordfreq.get_frequency_dict(language).items())[:200_000]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "words.txt"
            path.write_text("".join(f"{w}\t{share * 1e9:.0f}\n" for w, share in listed), "utf-8")
            command(["train", "english", str(path), "--from", "frequencies", "-o", f"{path}.model"])
            model = pp.load(f"{path}.model")
        for name in names:
            pages = labelled([args.data / "archives" / name])
            yield [name, cell(pages, by(model)), cell(pages, by(adapted(model, pages)))]


def harm(args: argparse.Namespace) -> Rows:
    model, common, random = pp.load("english"), set(commonest(5000)), Random(0)
    yield ["", "words", "changed in 1,000", "planted errors mended"]
    for kind, passages in kinds(args.data).items():
        pairs = [(text, planted(text, common, random)) for text in passages]
        counts = (count_errors(t, read, pp.correct_text(model, read).text) for t, read in pairs)
        total = sum(counts, Counter[str]())
        mended = f"{total['fixed']} of {total['words before']}"
        yield [
            kind,
            f"{total['words']:,}",
            f"{1000 * total['broken'] / total['words']:.1f}",
            mended,
        ]


def verdicts(model: pp.Model, pages: Labelled) -> Iterator[tuple[float, bool]]:
    """Each change of letters or digits: its probability, and whether all its words are right."""
    for page, truth in pages:
        done = correct(model, page)
        words, at = letters_and_digits(done.text), 0
        right = right_words(words, letters_and_digits(truth))
        lines = done.text.split("\n")
        for change in done.changes:
            new = letters_and_digits(change.after)
            if new and new != letters_and_digits(change.before):
                before = page.lines[change.line - 1].words[: change.word - 1]
                near = "\n".join([*lines[: change.line - 1], " ".join(w.text for w in before)])
                near_at = len(letters_and_digits(near))
                found = [n for n in range(at, len(words)) if words[n : n + len(new)] == new]
                if found:
                    at = min(found, key=lambda n: abs(n - near_at))
                    yield change.probability, right.issuperset(range(at, at + len(new)))


def reliability(args: argparse.Namespace) -> Rows:
    model, sets = pp.load("english"), (labelled([args.data / "archives" / n]) for n in ENGLISH)
    chance, right = np.array([one for pages in sets for one in verdicts(model, pages)]).T
    yield ["probability", "changes", "mean", "right"]
    for low, high in pairwise(BINS):
        own = (low <= chance) & (chance < high)
        shares = f"{chance[own].mean():.2f}", f"{right[own].mean():.2f}"
        yield [f"{low} to {min(high, 1)}", str(own.sum()), *shares]


if __name__ == "__main__":
    tables = {make.__name__: make for make in (english, reliability, harm, languages, neural)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    parser.add_argument("--language-model", default="HuggingFaceTB/SmolLM2-135M")
    parser.add_argument("--every", type=int, default=3, help="the neural model gets every nth file")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name in arguments.tables:
        print(table(list(tables[name](arguments))), end="\n\n", flush=True)
