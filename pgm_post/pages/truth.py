"""Finding pages in folders, and the truth that lies beside them."""

import os
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from pathlib import Path

from rapidfuzz.distance import Levenshtein

from pgm_post.errors import Error
from pgm_post.formats.detect import PAGE_FORMATS, is_input, suffixes
from pgm_post.formats.lattices.ctc_file import ALPHABET_FILES
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.page_file import read_page
from pgm_post.formats.text.files import name_of, read_text

_TRUTHS = (".gt.txt", ".gt.xml", ".gt.page.xml")


def page_files(paths: Iterable[str | os.PathLike[str]]) -> Iterator[Path]:
    """Each file, and the pages in each folder: not its images, truths and alphabets."""
    for path in map(Path, paths):
        if not path.is_dir():
            yield path
        elif files := sorted(filter(_is_page, path.iterdir())):
            yield from files
        else:
            endings = ", ".join(suffixes(PAGE_FORMATS))
            raise Error(f"{name_of(path)}: holds no page (a file ending in {endings})")


def read_truth(path: str | os.PathLike[str], encoding: str | None = None) -> str | None:
    """The text of the page's truth: for "a.hocr.gz", "a.hocr.gt.txt" or else "a.gt.txt"."""
    path = Path(path)
    parts = path.name.split(".")
    for stem in (".".join(parts[:count]) for count in range(len(parts), 0, -1)):
        for truth in (path.parent / (stem + ending) for ending in _TRUTHS):
            if truth != path and truth.is_file():
                is_text = truth.suffix == ".txt"
                return read_text(truth, encoding) if is_text else read_page(truth).text
    return None


def truth_of_lines(page: Page, truth: str) -> list[str]:
    """The part of the truth that goes with each printed line, wherever its own lines end."""
    truth = " ".join(truth.split())
    starts = [0, *accumulate(len(line.text) + 1 for line in page.lines)]
    aligned = [len(truth)] * (starts[-1] + 1)
    for run in Levenshtein.opcodes(page.text.replace("\n", " "), truth):
        for offset in range(run.src_end - run.src_start):
            aligned[run.src_start + offset] = min(run.dest_start + offset, run.dest_end)
    cuts = [0, *(aligned[start - 1] for start in starts[1:])]
    return [truth[start:end].strip() for start, end in pairwise(cuts)]


def _is_page(path: Path) -> bool:
    aside = path.name.startswith(".") or ".gt." in path.name or path.name in ALPHABET_FILES
    return path.is_file() and not aside and is_input(path, PAGE_FORMATS)
