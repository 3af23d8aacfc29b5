"""Results on rendered pages: python -m training.results.pages ../shared/data PAGES

PAGES is a folder for the pages rendered here, whose prose and fonts no bundled model has seen.
Besides what render_pages needs, install fonts-cmu, fonts-ebgaramond and fonts-lato.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from pydoc_data.topics import topics

import pgm_post as pp
from pgm_post.evaluate.evaluation import LeftOut
from pgm_post.evaluate.page_errors import count_errors, summarise
from pgm_post.evaluate.text_table import table
from pgm_post.formats.pages.page import Line, Page, Word
from pgm_post.formats.pages.page_file import read_page
from pgm_post.pages.correction import correct
from pgm_post.pages.truth import page_files, read_truth
from training.data.english import brown, untokenised
from training.data.render_pages import Style, render

UNSEEN = Style(fonts=("CMU Serif", "EB Garamond 12", "Lato", "CMU Typewriter Text", "CMU Bright"))
STYLES = {
    "prose, 85 to 100 dpi": replace(UNSEEN, letters=0, grey=1, grey_dpi=(85, 90, 100)),
    "worn letters, 100 dpi": replace(UNSEEN, letters=1, worn=True, grey=0, bilevel_dpi=(100,)),
    "clean letters, 300 dpi": replace(UNSEEN, letters=1, grey=1, grey_dpi=(300,)),
}
PAGES, LINES = 25, 40

Labelled = list[tuple[Page, str]]


def labelled(paths: Iterable[Path]) -> Labelled:
    return [(read_page(path), read_truth(path) or "") for path in page_files(paths)]


def without_choices(pages: Labelled, confidence: bool) -> Labelled:
    def bare(line: Line) -> Line:
        return Line([Word(w.text, w.confidence if confidence else None) for w in line.words])

    return [(Page(list(map(bare, page.lines))), truth) for page, truth in pages]


def handwriting(folder: Path) -> Iterator[tuple[Page, str]]:
    for path in sorted(folder.glob("*/*.csv")):
        name = path.stem.replace("mat", "gt").replace("rnnOutput", "gt")
        yield read_page(path), (path.parent / f"{name}.txt").read_text("utf-8")


def page_sets(data: Path, folder: Path) -> Iterator[tuple[str, Labelled]]:
    test = labelled([data / "english/tesseract/test"])
    yield "tesseract/test", test
    yield "the same, word confidences only", without_choices(test, confidence=True)
    yield "the same, plain text", without_choices(test, confidence=False)
    for dpi in (100, 300):
        yield f"scans, {dpi} dpi", labelled((data / "english/scans").glob(f"*{dpi}dpi.hocr.gz"))
    yield "handwriting", list(handwriting(data / "english/ctc"))
    sentences = [untokenised(one) for sample in brown(data).values() for one in sample]
    for number, (name, style) in enumerate(STYLES.items()):
        render(sentences, folder / str(number), range(number * PAGES, (number + 1) * PAGES), style)
        yield name, labelled([folder / str(number)])
    truths = [*folder.glob("*/*.gt.txt"), *data.glob("english/tesseract/test/*.gt.txt")]
    yield "correct plain text", [(page, page.text) for page in map(read_page, truths)]
    yield "correct technical text", [(page, page.text) for page in reference_pages()]


def reference_pages() -> Iterator[Page]:
    """Python's language reference, which is full of symbols and code."""
    lines = [line.split() for text in topics.values() for line in text.splitlines() if line.split()]
    for first in range(0, len(lines), 5 * LINES):
        yield Page([Line([Word(w, None) for w in line]) for line in lines[first : first + LINES]])


def row(model: pp.Model, name: str, pages: Labelled) -> list[str]:
    counts: list[Counter[str]] = [
        count_errors(truth, page.text, correct(model, page).text) for page, truth in pages
    ]
    result = summarise(counts, LeftOut())
    rates = [f"{rate.before:.2%} to {rate.after:.2%}" for rate in (result.wer, result.cer)]
    return [name, f"{result.wer.count:,}", *rates, str(result.fixed), str(result.broken)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    english = pp.load("english")
    rows = [row(english, *pair) for pair in page_sets(*map(Path, sys.argv[1:]))]
    print(table([["pages", "words", "WER", "CER", "fixed", "broken"], *rows]))
