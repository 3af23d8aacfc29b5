"""Formulas, code and addresses: print that is no prose, and that a misreading seldom makes."""

import re

import numpy as np

_FORMS = (
    r"\w(?:\([^()\n]{0,40}\)|\([^()\n]{0,20}[(\[{]|\[[\w:, +-]{1,12}\])",  # f(x), a[i]
    r"[a-z]_[a-z]|__[a-z]",
    r"(?<![\w'’])[a-z] ?(?:[<>=+*/^]|[<>=!+-]=) ?-?(?:[a-z]|\d+)(?![\w'’])",  # x<y, n = 3
    r"(?<=['\"])\\[a-z]['\"]",
)
_NOTATION = re.compile("|".join(_FORMS))
# Addresses and "i.e." stand in any prose, so they vouch for nothing else.
_ADDRESS = re.compile(r"\w@\w+\.\w|\w://\w|\bwww\.|(?<![\w.])(?:[A-Za-z]\.){2,}(?!\w)")
_TOKEN = re.compile(r"\S+")
# The share of words that look like notation in any OCR, and in a technical text; words added.
_CHANCE, _TECHNICAL, _SHORT = 0.002, 0.01, 100
_ALONE, _AMONG_OTHERS = 2.0, 10.0


def assurance(text: str) -> np.ndarray:
    """For each character, the nats against a misreading. Notation vouches for other notation."""
    nats, found = np.zeros(len(text)), list(_NOTATION.finditer(text))
    share = (len({match[0] for match in found}) - 1) / (text.count(" ") + _SHORT)
    weight = _ALONE + _AMONG_OTHERS * np.clip((share - _CHANCE) / _TECHNICAL, 0, 1)
    for matches, own in (
        (found, weight),
        (_ADDRESS.finditer(text), max(weight, _AMONG_OTHERS / 2)),
    ):
        for match in matches:
            nats[match.start() : match.end()] = own
    if nats.any():
        for token in _TOKEN.finditer(text):
            nats[token.start() : token.end() + 1] = nats[token.start() : token.end()].max()
    return nats
