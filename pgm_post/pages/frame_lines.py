"""The line of a CTC matrix is decoded from its frames, and then laid over its greedy words."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from pgm_post.lattice import Reading


class Replacement(NamedTuple):
    """What stands in place of the greedy `words`, by their indices."""

    words: range
    text: str
    probability: float
    rivals: tuple[tuple[str, float], ...]


def replacements(
    words: Sequence[str], readings: Sequence[Reading], separator: str, kept: Collection[str]
) -> Iterator[Replacement]:
    """By the first of `readings`, which have tokens. The marks that are `kept` stay as read."""
    (texts, chances, starts), *others = (_laid(words, one, separator, kept) for one in readings)
    for start, stop in pairwise(starts):
        text, rivals = "".join(texts[start:stop]).strip(), Counter[str]()
        for (other, _, bounds), reading in zip(others, readings[1:], strict=True):
            if start in bounds and stop in bounds:
                rivals["".join(other[start:stop]).strip()] += reading.probability  # type: ignore[assignment]
        chance = min(chances[start:stop])
        if not text:  # no token speaks for a word that went
            chance = readings[0].probability + rivals[text]
        del rivals[text]
        yield Replacement(range(start, stop), text, chance, tuple(rivals.most_common()))


def _laid(
    words: Sequence[str], reading: Reading, separator: str, kept: Collection[str]
) -> tuple[list[str], list[float], list[int]]:
    """Each word's new text and probability, and the bounds that no token reaches across."""
    old = "".join(words)
    owner = [index for index, word in enumerate(words) for _ in word]
    free = [at for at, sign in enumerate(old) if sign not in kept] or [0]
    token_of = [number for number, token in enumerate(reading.tokens) for _ in token.text]
    new = "".join(token.text for token in reading.tokens)
    over: list[list[int]] = [[] for _ in reading.tokens]
    for step in Levenshtein.opcodes([old[at].lower() for at in free], list(map(str.lower, new))):
        pairs = free[step.src_start : step.src_end], token_of[step.dest_start : step.dest_end]
        for at, number in zip(*pairs, strict=False):
            over[number].append(at)

    cells = [sign * (sign in kept) for sign in old]
    chances, bounds, last = [1.0] * len(words), set(range(len(words) + 1)), free[0]
    for token, own in zip(reading.tokens, over, strict=True):
        first, last = (own[0], own[-1]) if own else (last, last)
        cells[first] += token.text + separator
        chances[owner[first]] = min(chances[owner[first]], token.probability)
        bounds -= set(range(owner[first] + 1, owner[last] + 1))
    texts = [""] * len(words)
    for index, cell in zip(owner, cells, strict=True):
        texts[index] += cell
    return texts, chances, sorted(bounds)
