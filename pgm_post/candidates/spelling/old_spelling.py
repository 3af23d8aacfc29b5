"""How much of a document is in old spelling, clipped for verse, or in dialect."""

import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

# Each leads from a writer's spelling towards today's. Recognisers seldom err in these ways.
_STEPS = [
    (re.compile(pattern), modern)
    for pattern, modern in (
        (r"(?<=[aeioulr])u(?=[aeiouy])", "v"),
        (r"^v(?=[^aeiouy])", "u"),
        (r"^i(?=[aeou])", "j"),
        (r"(?<=\w\w)ie$|ye$", "y"),
        (r"(?<=\w\w\w)e(?=s?$)", ""),
        (r"(?<=\w)([^aeiou])\1(?=s?$)|(?<=i)(c)k(?=s?$)", r"\1\2"),
        (r"(?<=\w)y(?=\w)", "i"),
        (r"(?<=\w\w[^aeiou])'?[dt]$|'d$", "ed"),
        (r"(?<=\w\w)in$", "ing"),
        (r"(?<=\w\w)(?:'st|e?st|eth)$", ""),
        (r"'(?!s$)", "e"),
        (r"^d(?=[aei])", "th"),
        (r"ae|ai(?=[^aeiou])", "o"),
        (r"th(?=[aeiouäöü][^aeiouy]*[aeiouäöülnt]|s?$)", "t"),
        (r"c(?=[aoulr])", "k"),
        (r"(?<=\w\w\w)ir(?=t|en|ung)", "ier"),
    )
]
_RARE, _COMMONER = -11.5, 2.5  # a log frequency; nats by which today's spelling must lead
_CHANCE, _SHORT = 0.006, 60  # the share of any text's words that look so; words added to each text


@lru_cache(maxsize=1 << 14)
def _modernised(word: str) -> frozenset[str]:
    forms = {word}
    for pattern, modern in _STEPS if len(word) < 20 else ():
        forms |= {pattern.sub(modern, form) for form in forms if pattern.search(form)}
    return frozenset(forms - {word})


def old_spellings(
    words: np.ndarray, own: np.ndarray, frequencies: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """For the words of a document, with their `own` log frequencies: that of each one's modern
    spelling, or minus infinity, and the share of such spellings among the other words."""
    modern = np.full(len(words), -np.inf)
    for n in np.flatnonzero(own < _RARE).tolist():
        forms = _modernised(words[n])
        modern[n] = max((frequencies.get(form, -np.inf) for form in forms), default=-np.inf)
    old = modern > np.maximum(own + _COMMONER, _RARE - _COMMONER)
    others = len({words[n] for n in np.flatnonzero(old)}) - old
    return np.where(old, modern, -np.inf), (others / (len(words) + _SHORT) - _CHANCE).clip(0)
