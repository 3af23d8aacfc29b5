"""Sentences of `word/tag` pairs, one a line, as in the Brown Corpus."""

import re
from collections.abc import Iterable, Iterator

from pgm_post.corpus import Example
from pgm_post.errors import Error
from pgm_post.formats.text.files import composed, place

_PAIR = re.compile(r".+/[^/\d]{1,20}")


def is_tagged(sample: list[str]) -> bool:
    """Nearly every token ends in a tag. Dates and paths, one a line, do not count."""
    tokens = " ".join(sample).split()
    pairs = sum(bool(_PAIR.fullmatch(token)) for token in tokens)
    return len(tokens) > len(sample) and pairs >= 0.9 * len(tokens)


def read_tagged(lines: Iterable[tuple[int, str]], name: str) -> Iterator[Example]:
    """The tag is what follows the last slash, unchanged, so `1-1/2/cd` is one word."""
    for number, line in lines:
        if pairs := [token.rpartition("/") for token in composed(line).split()]:
            words, _, tags = zip(*pairs, strict=True)
            if not all(words) or not all(tags):
                token = next("".join(pair) for pair in pairs if not pair[0] or not pair[2])
                raise Error(f"{place(name, number)}: {token[:40]!r} is not a word/tag pair")
            yield Example(words, fields={"tag": tags}, place=place(name, number))
