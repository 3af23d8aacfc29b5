"""The output of a CTC network: a row of scores for each time step, a column for each label."""

import math
import os
from pathlib import Path

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.lattices.ctc_alphabets import listed_labels, widths_for
from pgm_post.formats.lattices.ctc_tensors import frames_of
from pgm_post.formats.lattices.matrix import is_matrix, is_npy, read_matrix
from pgm_post.formats.pages.choices import Group
from pgm_post.formats.pages.page import Line, Page
from pgm_post.formats.pages.splicing import split_groups
from pgm_post.formats.pages.time_steps import collapse
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import File, Member, name_of

ALPHABET_FILES = ("chars.txt", "alphabet.txt")


def read_ctc(
    file: File,
    alphabet: str | os.PathLike[str] | None = None,
    blank: str | int | None = None,
    encoding: str | None = None,
) -> Page:
    """One line: its frames, and the words of their greedy reading.

    `alphabet` is a file or the characters themselves. `blank` is "first", "last" or a column.
    """
    name, matrix = name_of(file), read_matrix(file, encoding)
    labels = read_alphabet(file, alphabet, encoding)
    widths = widths_for(labels)
    if matrix.shape[1] not in widths and matrix.shape[0] == len(labels) + 1:
        matrix = matrix.T
    if matrix.shape[1] not in widths:
        hint = "" if alphabet is None or os.path.isfile(alphabet) else ", and names no file"  # noqa: PTH113
        cause = f"{matrix.shape[1]} columns, but --alphabet has {len(labels)} labels{hint}"
        raise Error(f"{name}: {cause}")
    if len(matrix) > limits.POSITIONS:
        raise Error(f"{name}: has more time steps than the limit of {limits.POSITIONS:,}")
    try:
        (frames,) = frames_of([matrix], None, labels, blank, True, "--blank", "row {row}")
    except Error as error:
        raise Error(f"{name}: {error}") from None
    steps = [
        {frames.alphabet[c]: math.exp(s) for s, c in sorted(zip(*row, strict=True))[-20:]}
        for row in zip(frames.score.tolist(), frames.label.tolist(), strict=True)
    ]
    words = split_groups(part for group in collapse(steps) for part in _parted(group))
    return Page([Line(words)], "ctc", name=name, frames=frames)


def _parted(group: Group) -> list[Group]:
    """A word piece may bring the space before it along."""
    if group[0][0][:1] != " " or not group[0][0].strip():
        return [group]
    return [[(" ", 1.0)], [(label.strip(), share) for label, share in group]]


def read_alphabet(
    file: File, given: str | os.PathLike[str] | None, encoding: str | None
) -> list[str]:
    """The labels that were `given`, or else those of a file beside the matrix."""
    if given is None and not isinstance(file, Member) and file != "-":
        beside = (Path(file).with_name(name) for name in ALPHABET_FILES)
        given = next((path for path in beside if path.is_file()), None)
    if given is None:
        cause = "a CTC matrix needs --alphabet (if this is no matrix, pass --from text)"
        raise Error(f"{name_of(file)}: {cause}")
    return listed_labels(given, encoding)


def _recognises(sample: Sample) -> bool:
    return is_npy(sample.file) or is_matrix(sample.text, sample.suffix)


FORMAT = Format("ctc", (".csv", ".npy"), _recognises, rank=4)
