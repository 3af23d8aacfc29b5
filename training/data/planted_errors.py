"""Correct text that a corrector is tempted to change, with a few misreadings planted in it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from random import Random

from pgm_post.corpus import Example
from training.data.english import books, brown, untokenised
from training.data.page_texts import FORTUNES

_PLANTED = [("h", "b"), ("m", "rn"), ("e", "c"), ("l", "1"), ("n", "u"), ("d", "cl"), ("f", "t")]
_OLD = [
    *[(r"(?<=[aeiou])v(?=[aeiou])", "u"), (r"(?<=\w\w[^aeiou\W])y\b", "ie"), (r"ic\b", "ick")],
    *[(r"(?<=\w[aeiou][aeiou][dklmnpr])\b", "e"), (r"(?<=\w\w[aeu])l\b", "ll"), (r"ss\b", "sse")],
    *[(r"(?<=\w\w[lmnrsv])ed\b", "'d"), (r"\bu(?=[np])", "v"), (r"(?<=\w[aeo])i(?=[ln])", "y")],
]
_WORDS, _ERRORS, _PASSAGES = 300, 3, 20


def kinds(data: Path) -> dict[str, list[str]]:
    """Passages of each kind. No bundled model was trained on them."""
    poems = (FORTUNES / "songs-poems").read_text("utf-8").split("\n%\n")
    poems = [re.split(r"\n\s+-- ", poem)[0] for poem in poems if poem.count("\n") > 5]
    elided = re.compile(r"\w' | '\w")
    learned = (sample for name, sample in brown(data).items() if name[:2] == "cj")
    texts = {
        "verse": poems[::3],
        "dialect": [text for text in books(data, "dev") if len(elided.findall(text)) > 2],
        "old spelling": [_respelled(text) for text in books(data, "dev")[::40]],
        "science": [
            " ".join(map(untokenised, sample[:15])) for sample in learned if _plain(sample)
        ],
    }
    return {kind: list(_passages(own))[:_PASSAGES] for kind, own in texts.items()}


def _plain(sample: Sequence[Example]) -> bool:
    """Brown writes "Af" for every formula."""
    return not any("Af" in sentence.text for sentence in sample[:15])


def _respelled(text: str) -> str:
    """Composed: some words take a spelling of the seventeenth century."""
    random = Random(text)
    for pattern, old in _OLD:
        text = re.sub(pattern, lambda m, old=old: old if random.random() < 0.4 else m[0], text)
    return text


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
