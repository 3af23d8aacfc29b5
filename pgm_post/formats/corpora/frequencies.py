"""Frequency lists: on each line a word or an n-gram, its count, and perhaps a tag."""

import math
import re
from collections.abc import Iterable

from pgm_post.errors import Error
from pgm_post.formats.text.files import composed, place

_ENTRY = re.compile(r"(\S.*?)\s+(\d+\.?\d*(?:[eE][-+]?\d+)?)(?:\s+[A-Za-z]{1,4})?")
_HEADER = re.compile(r"(word|token|n-?gram)s?\s+(count|freq|frequency)", re.IGNORECASE)
_LONGEST = 500


def is_frequency_list(sample: list[str]) -> bool:
    """Short entries of words, each with a count. Codes written in groups are not words."""
    entries = [match[1].split() for line in sample if (match := _entry(line))]
    if sample and _is_header(sample[0]):
        return len(entries) >= 0.9 * (len(sample) - 1)
    words = [word for entry in entries for word in entry]
    return (
        len(entries) >= 0.9 * len(sample) > 0
        and bool(_entry(sample[0]))  # Any other header marks a table.
        and max(map(len, entries)) <= 5
        and 2 * sum(not any(map(str.isdigit, word)) for word in words) > len(words)
    )


def read_frequencies(lines: Iterable[tuple[int, str]], name: str) -> dict[tuple[str, ...], float]:
    """The counts of an n-gram that is listed twice add up."""
    counts: dict[tuple[str, ...], float] = {}
    for number, line in lines:
        if not line.strip() or (not counts and _is_header(line)):
            continue
        match = _entry(composed(line))
        if not match or not math.isfinite(count := float(match[2])):
            cause = (
                "expected words and then a count; if this is no frequency list, pass --from text"
            )
            raise Error(f"{place(name, number)}: {cause}")
        words = tuple(match[1].split())
        counts[words] = counts.get(words, 0.0) + count
    return counts


def _is_header(line: str) -> bool:
    return bool(_HEADER.fullmatch(line.strip()))


def _entry(line: str) -> re.Match[str] | None:
    return _ENTRY.fullmatch(line.strip()) if len(line) <= _LONGEST else None
