"""A user's own words, each with a count."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Real
from os import PathLike
from typing import Any

from pgm_post.errors import Error
from pgm_post.formats.text.files import name_of, read_text

_COUNTED = re.compile(r"(.*\S)[\s,;]+(\d+(?:\.\d+)?)")


def word_counts(words: Any) -> Counter[str]:
    """From a list, a mapping, or a file with a word or phrase a line, perhaps with its count."""
    place = "the list of words"
    if isinstance(words, str | PathLike):
        place, lines = name_of(words), map(str.strip, read_text(words).splitlines())
        pairs = [(m[1], float(m[2])) if (m := _COUNTED.fullmatch(x)) else (x, 1) for x in lines]
    elif isinstance(words, Iterable):
        pairs = list(words.items()) if isinstance(words, Mapping) else [(w, 1) for w in words]
    else:
        raise Error(f"expected words as a list, a dict of counts or a file, not {words!r:.40}")
    counts = Counter[str]()
    for word, count in pairs:
        if not isinstance(word, str):
            raise Error(f"{place}: {word!r:.40} is no string")
        if not isinstance(count, Real) or not 0 <= count < math.inf:
            raise Error(f"{place}: the count of {word!r:.40} must be a number from 0 up")
        counts[unicodedata.normalize("NFC", word)] += count
    return counts
