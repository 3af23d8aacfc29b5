"""Pages against their truth: error rates before and after correction."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rapidfuzz.distance import Levenshtein

from pgm_post.candidates.spelling.glyphs import straight
from pgm_post.errors import Error
from pgm_post.evaluate.evaluation import LeftOut, note_bad
from pgm_post.evaluate.text_table import table
from pgm_post.formats.pages.page_file import read_page
from pgm_post.pages.corrected import unspaced
from pgm_post.pages.correction import correct
from pgm_post.pages.truth import page_files, read_truth

if TYPE_CHECKING:
    from pgm_post.model import Model


@dataclass(frozen=True)
class ErrorRate:
    """Edits needed per word or character of the truth, of which there are `count`."""

    count: int
    before: float
    after: float


@dataclass(frozen=True)
class Letters:
    wer: ErrorRate
    fixed: int
    broken: int


@dataclass(frozen=True)
class PageEvaluation:
    """`fixed` and `broken` count the words of the truth that became right, and wrong.

    `letters` has the same by letters and digits alone.
    """

    pages: int
    wer: ErrorRate
    cer: ErrorRate
    fixed: int
    broken: int
    left_out: LeftOut
    letters: Letters | None = None

    def __str__(self) -> str:
        rows = [["", "count", "before", "after"]]
        rates = {"word error rate": self.wer, "character error rate": self.cer}
        if self.letters:
            rates["word error rate, letters and digits"] = self.letters.wer
        for name, rate in rates.items():
            rows.append([name, f"{rate.count:,}", f"{rate.before:.2%}", f"{rate.after:.2%}"])
        moved = (
            f"Pages: {self.pages:,}. Words fixed: {self.fixed:,}. Words broken: {self.broken:,}."
        )
        if alone := self.letters:
            moved += f"\nBy letters and digits: {alone.fixed:,} fixed, {alone.broken:,} broken."
        return "\n".join([table(rows), "", moved, str(self.left_out)]).rstrip()


def evaluate_pages(
    model: "Model",
    paths: Iterable[str | os.PathLike[str]],
    *,
    encoding: str | None = None,
    reject_below: float = 0.0,
    **reading: Any,
) -> PageEvaluation:
    """Correct each page that has a truth beside it. `reading` is passed to `read_page`."""
    left_out, pages = LeftOut(), []
    for path in page_files(paths):
        try:
            page = read_page(path, encoding=encoding, **reading)
            if (truth := read_truth(path, encoding)) is None:
                left_out.no_truth += 1
                continue
            texts = [truth, page.text, correct(model, page, 1, reject_below).text]
        except Error as error:
            note_bad(left_out, str(error))
            continue
        pages.append(count_errors(*(texts if model.structure.separator else map(unspaced, texts))))
    if not pages:
        cause = left_out.reasons[0] if left_out.reasons else "put NAME.gt.txt beside NAME.hocr"
        raise Error(f"no sound page has a truth to measure against; {cause}")
    return summarise(pages, left_out)


def count_errors(truth: str, before: str, after: str) -> Counter[str]:
    """Case and punctuation count. Line ends, runs of spaces and the curl of quotes do not."""
    true, old, new = (straight(text).split() for text in (truth, before, after))
    counts = Counter({"words": len(true), "characters": len(" ".join(true))})
    for time, words in (("before", old), ("after", new)):
        counts[f"words {time}"] = Levenshtein.distance(true, words)
        counts[f"characters {time}"] = Levenshtein.distance(" ".join(true), " ".join(words))
    was, now = right_words(true, old), right_words(true, new)
    counts.update(fixed=len(now - was), broken=len(was - now))
    true, old, new = map(letters_and_digits, (truth, before, after))
    was, now = right_words(true, old), right_words(true, new)
    counts.update({"letters fixed": len(now - was), "letters broken": len(was - now)})
    for time, words in (("before", old), ("after", new)):
        counts[f"letters {time}"] = Levenshtein.distance(true, words)
    counts["letters"] = len(true)
    return counts


def letters_and_digits(text: str) -> list[str]:
    """The words in NFKC and lower case, with those that a line's end broke joined again."""
    text = re.sub(r"(?<=\w)[-¬]\s+", "", unicodedata.normalize("NFKC", text).lower())
    return re.findall(r"[^\W_]+", text)


def summarise(pages: Sequence[Counter[str]], left_out: LeftOut) -> PageEvaluation:
    total = sum(pages, Counter[str]())
    wer, cer, alone = (
        ErrorRate(
            total[unit], *(total[f"{unit} {t}"] / max(total[unit], 1) for t in ("before", "after"))
        )
        for unit in ("words", "characters", "letters")
    )
    letters = Letters(alone, total["letters fixed"], total["letters broken"])
    return PageEvaluation(len(pages), wer, cer, total["fixed"], total["broken"], left_out, letters)


def right_words(truth: list[str], words: list[str]) -> set[int]:
    """The places in `truth` that `words` has right."""
    blocks = Levenshtein.opcodes(truth, words).as_matching_blocks()
    return {place for block in blocks for place in range(block.a, block.a + block.size)}
