"""CoNLL-U, the format of the Universal Dependencies treebanks."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from pgm_post.corpus import Example
from pgm_post.errors import Error
from pgm_post.formats.text.files import composed, place

_ID = re.compile(r"(\d{1,9})(?:([-.])(\d{1,9}))?")
_FIELDS = ("lemma", "upos", "xpos", "surface", "space_after")


def read_conllu(lines: Iterable[tuple[int, str]], name: str) -> Iterator[Example]:
    """Sentences as their syntactic words: "didn't" is "did" and "n't".

    `surface` has the written token at its first word and "" at the others, and `space_after` is " "
    or "", so joining the two gives the sentence as written. `tag` is `xpos`, or else `upos`.
    """
    words: list[tuple[str, ...]] = []
    first_line, previous, token_end, token, token_space = 0, 0, 0, "", ""
    for number, line in chain(lines, [(0, "1" + "\t_" * 9)]):  # A last start ends the last one.
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        cells = [cell.strip(" ") for cell in composed(line).strip().split("\t")]
        match = _ID.fullmatch(cells[0])
        if len(cells) != 10 or not match or not cells[1]:
            cause = "expected a word's number and nine more columns, separated by tabs"
            raise Error(f"{place(name, number)}: broken CoNLL-U: {cause}")
        if match[2] == ".":  # An empty node stands for a word that was not written.
            continue
        index = int(match[1])
        # Numbering marks the sentences even where blank lines were lost or doubled.
        if words and index <= previous:
            yield _sentence(words, place(name, first_line))
            words, token_end, previous = [], 0, 0
        first_line = first_line if words else number
        space = "" if "SpaceAfter=No" in cells[9].split("|") else " "
        if match[2]:
            token_end, token, token_space = int(match[3]), cells[1], space
            continue
        surface, previous = cells[1], index
        if index <= token_end:
            surface, token, space = token, "", token_space if index == token_end else ""
        words.append((*cells[1:5], surface, space))


def _sentence(words: list[tuple[str, ...]], where: str) -> Example:
    forms, *columns = zip(*words, strict=True)
    fields = dict(zip(_FIELDS, columns, strict=True))
    pairs = zip(fields["xpos"], fields["upos"], strict=True)
    tags = tuple(coarse if fine == "_" else fine for fine, coarse in pairs)
    if set(tags) != {"_"}:
        fields["tag"] = tags
    return Example(forms, fields=fields, place=where)
