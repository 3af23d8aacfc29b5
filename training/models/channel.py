"""Learn the channel and the outline of print that every speller starts with.

    python -m training.models.channel ../shared/data PAGES

PAGES is a folder for the rendered pages; those already there are kept. Build the `english` model
again afterwards.
"""

import re
import sys
import tarfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from rapidfuzz.distance import Levenshtein
from scipy.optimize import minimize
from wordfreq import word_frequency

from pgm_post.candidates.spelling.channel import (
    Channel,
    Pair,
    confusions,
    doubts,
    substrings,
    tally,
)
from pgm_post.candidates.spelling.characters import CharacterModel
from pgm_post.candidates.spelling.default import FILE, Defaults
from pgm_post.candidates.spelling.glyphs import Glyphs, straight
from pgm_post.candidates.spelling.orthography import ORDER, written
from pgm_post.candidates.spelling.signs import WORD, outline
from pgm_post.formats.model_file import write_stored
from pgm_post.formats.pages.page_file import read_page
from pgm_post.graph.vocabulary import folded
from pgm_post.pages.passages import passage
from pgm_post.pages.truth import page_files, read_truth, truth_of_lines
from training.data.english import books, ewt
from training.data.look_alikes import look_alikes
from training.data.old_print import matched_glyphs, read_pages
from training.data.page_texts import sayings
from training.data.render_pages import Style, render

# Each kind of damage: its share of the channel's errors.
SHARES = {
    "tesseract": 0.15,
    "books": 0.2,
    "ocrad": 0.05,
    "gocr": 0.05,
    "glyphs": 0.15,
    "alike": 0.4,
}
ENGINES = ("tesseract", "books", "ocrad", "gocr")
RATE = 0.02  # errors for each character
FLATTER = 0.85  # an exponent on all chances: other engines have other favourites

Line = tuple[Glyphs, str]
Tally = tuple[Counter[Pair], Counter[str]]


def lines_of(folder: Path) -> Iterator[Line]:
    """Each printed line with its truth, but for those whose alignment is chance."""
    for path in page_files([folder]):
        if not path.stat().st_size:
            continue
        page = read_page(path, format="hocr" if ".hocr" in path.name else "text")
        for row, truth in enumerate(truth_of_lines(page, read_truth(path))):
            read = page.lines[row].text
            # A truth may join broken words, and the engines mark what they cannot read.
            sound = "_" not in read or folder.name in ("books", "tesseract")
            joined = folder.name == "books" and "-" in read[-1] + page.lines[row - 1].text[-1]
            if sound and not joined and Levenshtein.distance(truth, read) < 0.3 * len(truth):
                yield Glyphs.of(passage(page, [row]).lattice), truth


def mixed(tallies: dict[str, Tally], text: str) -> Channel:
    seen, chances = substrings(text), defaultdict(float)
    for name, (counts, its_seen) in tallies.items():
        trust = 300 if name in ENGINES else 0
        own = {
            pair: (n - 0.6 * (trust > 0 and len("".join(pair)) > 2)) / (its_seen[pair[0]] + trust)
            for pair, n in counts.items()
            if len(pair[0]) < 2 or len(pair[1]) < 2 or name == "alike"
        }
        own = {pair: chance**FLATTER for pair, chance in own.items()}
        total = sum(chance * seen[pair[0]] for pair, chance in own.items()) / seen[""]
        for pair, chance in own.items():
            chances[pair] += chance * SHARES[name] * RATE / total
    pairs = sorted(pair for pair, chance in chances.items() if chance > 3e-6 and seen[pair[0]])
    often = np.array([seen[printed] / seen[""] for printed, _ in pairs], np.float32)
    return Channel(
        *zip(*pairs, strict=True), np.array([*map(chances.get, pairs)], np.float32), often
    )


def variants(text: str) -> dict[Pair, float]:
    """How the rare and clipped words of correct text differ from common ones, one edit away."""
    counts = Counter(re.findall(rf"'?{WORD.pattern}'?", folded(text)))
    near = defaultdict(set)
    for word, count in counts.items():
        for n in range(len(word) + 1) if count >= 10 and word.isalpha() else ():
            near[word[:n] + word[n + 1 :]].add(word)
    found = defaultdict(float)
    for word, count in counts.items():
        clipped = word != word.strip("'") or ("'" in word and word_frequency(word, "en") < 1e-6)
        if clipped or (count <= 5 and len(word) > 2 and word_frequency(word, "en") < 3e-7):
            keys = (word[:n] + word[n + 1 :] for n in range(len(word) + 1))
            others = {other for key in keys for other in near.get(key, ())}
            others = [other for other in others if Levenshtein.distance(other, word) == 1]
            for other in others:
                for pair, _ in confusions(other, word):
                    found[pair] += count * counts[other] / sum(map(counts.get, others))
    seen = substrings(folded(text[: len(text) // 10]))
    return {pair: n / (10 * seen[pair[0]] + 1e5) for pair, n in sorted(found.items()) if n > 1}


def regressed(features: np.ndarray, happened: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The weights of a logistic regression."""

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = features @ weights + offset
        errors = 1 / (1 + np.exp(-logits)) - happened
        total = np.logaddexp(0, logits).sum() - logits @ happened + weights @ weights / 20
        return total, features.T @ errors + weights / 10

    return minimize(loss, np.zeros(features.shape[1]), jac=True, method="L-BFGS-B").x


def with_scores(channel: Channel, lines: Sequence[Line], text: str) -> Channel:
    """Learn what Tesseract's confidences say of the choices that it lists, and of all others."""
    often, rivals, positions = substrings(text), [], []
    for glyphs, truth in lines:
        read, printed = straight(glyphs.text[:-1]), list(straight(glyphs.text))
        wrong = np.zeros(len(glyphs), bool)
        for (true, taken), at in confusions(straight(truth), read):
            wrong[at], printed[at] = True, true if len(taken) == 1 else printed[at]
        labels = [straight(chr(code)).strip("\0") for code in glyphs.rivals]
        pairs = list(zip(labels, glyphs.rival_at, strict=True))
        right = np.array([label == printed[at] != read[at] for label, at in pairs], bool)
        # The regression gives a posterior, and the language brings its own prior.
        prior = [np.log((often[label] + 50) / (often[read[at]] + 50)) for label, at in pairs]
        rivals.append((channel.rivalries(glyphs), right, np.clip(prior, -4, 4) / 2))
        bare = replace(glyphs, rivals=glyphs.rivals[:0])
        positions.append((doubts(bare), wrong.copy()))
        wrong[glyphs.rival_at[right]] = False
        positions.append((doubts(glyphs), wrong))
    features, wrong = map(np.concatenate, zip(*positions, strict=True))
    doubt = regressed(features, wrong, np.full(len(wrong), np.log(RATE)))
    rivalry = regressed(*map(np.concatenate, zip(*rivals, strict=True)))
    return replace(channel, doubt=doubt, rivalry=rivalry)


def gather(data: Path, folder: Path) -> None:
    render(sayings(), folder / "tesseract", range(70), Style())
    render(sayings(), folder / "tesseract", range(70, 90), Style(worn=True, grey=0.2))
    if not (folder / "gocr").exists():
        read_pages(books(data, "dev"), folder, range(90))
    (folder / "books").mkdir(exist_ok=True)
    for dpi in (100, 300):
        with tarfile.open(data / "archives" / f"old-books-{dpi}" / "train.tar.gz") as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                name = f"{dpi}-{Path(member.name).name}"
                (folder / "books" / name).write_bytes(archive.extractfile(member).read())


def train(data: Path, folder: Path) -> Defaults:
    text = " ".join(books(data, "dev"))
    lines = {name: list(lines_of(folder / name)) for name in ENGINES}
    tallies = {name: tally((t, glyphs.text) for glyphs, t in own) for name, own in lines.items()}
    channel = mixed(tallies | {"glyphs": matched_glyphs(text, 12), "alike": look_alikes()}, text)
    channel = replace(channel, variants=variants(" ".join(books(data, "train"))))
    texts = [*books(data, "train")[::12], *map(written, ewt(data, "train")), *sayings()]
    forms = CharacterModel.fit(list(map(outline, texts)), ORDER)
    return Defaults(with_scores(channel, lines["tesseract"] + lines["books"], text), forms)


if __name__ == "__main__":
    data, folder = map(Path, sys.argv[1:])
    gather(data, folder)
    write_stored(train(data, folder), FILE)
