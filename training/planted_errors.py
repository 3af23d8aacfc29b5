"""Correct text that a corrector is tempted to change, with a few misreadings planted in it."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from random import Random

from training.english_data import books, brown
from training.page_results import untokenised
from training.page_texts import FORTUNES

_PLANTED = [("h", "b"), ("m", "rn"), ("e", "c"), ("l", "1"), ("n", "u"), ("d", "cl"), ("f", "t")]
_WORDS, _ERRORS, _PASSAGES = 300, 3, 20


def kinds(data: Path, old_truths: Iterable[Path]) -> dict[str, list[str]]:
    """Passages of each kind. No bundled model was trained on them."""
    poems = (FORTUNES / "songs-poems").read_text("utf-8").split("\n%\n")
    poems = [re.split(r"\n\s+-- ", poem)[0] for poem in poems if poem.count("\n") > 5]
    elided = re.compile(r"\w' | '\w")
    learned = (sample for name, sample in brown(data).items() if name[:2] == "cj")
    old = (path.read_text("utf-8") for path in old_truths)
    texts = {
        "verse": poems[::3],
        "dialect": [text for text in books(data, "dev") if len(elided.findall(text)) > 2],
        "old spelling": [text for text in old if re.search(r"ſ|\b(haue|vpon|bee)\b", text)],
        "science": [" ".join(map(untokenised, sample[:15])) for sample in learned],
    }
    return {kind: list(_passages(own))[:_PASSAGES] for kind, own in texts.items()}


def _passages(texts: Iterable[str]) -> Iterator[str]:
    passage = ""
    for text in texts:
        passage += text.strip() + "\n"
        if len(passage.split()) >= _WORDS:
            yield passage
            passage = ""


def planted(text: str, common: set[str], random: Random) -> str:
    """With a few `common` words misread, each so that it is no common word."""
    pieces = re.split(r"(\s+)", text)
    choices = {}
    for n, word in enumerate(pieces):
        wrong = [word.replace(*pair, 1) for pair in _PLANTED]
        if word in common and len(word) > 2 and (wrong := [w for w in wrong if w not in common]):
            choices[n] = wrong
    for n in random.sample(list(choices), min(_ERRORS, len(choices))):
        pieces[n] = random.choice(choices[n])
    return "".join(pieces)
