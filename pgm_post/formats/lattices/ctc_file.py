"""The output of a CTC network: a row of scores for each time step, a column for each label."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.lattices.frames import MOST_LABELS, WEAKEST_LABEL, collapse
from pgm_post.formats.lattices.jsonl import parse_json
from pgm_post.formats.lattices.matrix import is_matrix, is_npy, read_matrix
from pgm_post.formats.pages.page import Line, Page
from pgm_post.formats.pages.splicing import split_groups
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import File, Member, composed, name_of, read_text

ALPHABET_FILES = ("chars.txt", "alphabet.txt")

_BLANK = re.compile(r"|[<[](blank|blk|pad|ctc|eps|epsilon)[>\]]", re.IGNORECASE)
_SPACE = re.compile(r"\s|[<[](space|sp)[>\]]", re.IGNORECASE)
_SPECIAL = re.compile(r"[<[](unk|/?s|sos|eos|bos)[>\]]", re.IGNORECASE)


def read_ctc(
    file: File,
    alphabet: str | os.PathLike[str] | None = None,
    blank: str | int | None = None,
    encoding: str | None = None,
) -> Page:
    """One line of words. The scores may be logits, log probabilities or probabilities.

    `alphabet` is a file or the characters themselves. `blank` is "first", "last" or a column.
    """
    name, matrix = name_of(file), read_matrix(file, encoding)
    labels = read_alphabet(file, alphabet, encoding)
    widths = (len(labels), len(labels) + 1)
    if matrix.shape[1] not in widths and matrix.shape[0] == len(labels) + 1:
        matrix = matrix.T
    if matrix.shape[1] not in widths or matrix.shape[1] < 2:
        hint = "" if alphabet is None or os.path.isfile(alphabet) else ", and names no file"  # noqa: PTH113
        cause = f"{matrix.shape[1]} columns, but --alphabet has {len(labels)} labels{hint}"
        raise Error(f"{name}: {cause}")
    if len(matrix) > limits.POSITIONS:
        raise Error(f"{name}: has more time steps than the limit of {limits.POSITIONS:,}")
    probabilities = _probabilities(matrix, name)
    column = _blank_column(probabilities, labels, blank, name)
    labels[column : column + (len(labels) == matrix.shape[1])] = [""]
    labels = [_spelling(label) for label in labels]

    frames = []
    for row in probabilities:
        frame: dict[str, float] = {}
        strong = np.flatnonzero(row >= min(WEAKEST_LABEL / 10, row.max()))
        for index in strong[np.argsort(-row[strong], kind="stable")[: 2 * MOST_LABELS]].tolist():
            frame[labels[index]] = frame.get(labels[index], 0.0) + float(row[index])
        frames.append(frame)
    words = split_groups(collapse(frames))
    for word in words:
        word.confidence = 100 * math.prod(group[0][1] for group in word.choices)
    return Page([Line(words)], "ctc", name=name)


def read_alphabet(
    file: File, given: str | os.PathLike[str] | None, encoding: str | None
) -> list[str]:
    """The labels, from one line of characters, a label a line, or a JSON list or vocabulary."""
    if given is None and not isinstance(file, Member) and file != "-":
        beside = (Path(file).with_name(name) for name in ALPHABET_FILES)
        given = next((path for path in beside if path.is_file()), None)
    if given is None:
        cause = "a CTC matrix needs --alphabet (if this is no matrix, pass --from text)"
        raise Error(f"{name_of(file)}: {cause}")
    text = read_text(given, encoding) if os.path.isfile(given) else os.fspath(given)  # noqa: PTH113
    with suppress(Error):
        listed = parse_json(text)
        if isinstance(listed, dict) and {type(index) for index in listed.values()} == {int}:
            listed = sorted(listed, key=listed.__getitem__)
            # In wav2vec's vocabularies a bar parts the words.
            listed = [" " if label == "|" and " " not in listed else label for label in listed]
        if isinstance(listed, list) and {type(label) for label in listed} == {str}:
            return listed
    rows = [row for row in text.split("\n") if row]
    return [row.strip() or " " for row in rows] if len(rows) > 1 else list(composed("".join(rows)))


def _spelling(label: str) -> str:
    if _BLANK.fullmatch(label) or _SPECIAL.fullmatch(label):
        return ""
    return " " if _SPACE.fullmatch(label) else "".join(composed(label).replace("\0", "").split())


def _probabilities(matrix: np.ndarray, name: str) -> np.ndarray:
    top = matrix.max(axis=1, keepdims=True)
    if (faulty := np.flatnonzero(~np.isfinite(top))).size:
        raise Error(f"{name}: row {faulty[0] + 1} holds NaN or infinity")
    with np.errstate(over="ignore"):
        sums = matrix.sum(axis=1)
        # Rows of zeros are padding. Rounding and pruning leave the others a little off 1.
        if (matrix >= 0).all() and sums.any() and (abs(sums[sums > 0] - 1) < 0.2).all():
            return matrix[sums > 0] / sums[sums > 0, None]
        weights = np.exp(matrix - top)
    return weights / weights.sum(axis=1, keepdims=True)


def _blank_column(
    probabilities: np.ndarray, labels: list[str], given: str | int | None, name: str
) -> int:
    last = probabilities.shape[1] - 1
    if given is not None:
        column = {"first": "0", "last": str(last), "-1": str(last)}.get(str(given), str(given))
        if not column.isdecimal() or int(column) > last:
            raise Error(f"{name}: --blank must be first, last or a column from 0 to {last}")
        return int(column)
    if len(labels) > last and (named := [i for i, x in enumerate(labels) if _BLANK.fullmatch(x)]):
        return named[0]
    # A CTC network returns to the blank between most characters, and to a space far less often.
    best = probabilities.argmax(axis=1)
    visits = np.bincount(best[np.diff(best, prepend=-1) != 0], minlength=last + 1)
    if visits[0] == visits[last] or max(visits[0], visits[last]) < visits.max() / 2:
        raise Error(f"{name}: cannot tell which column is the blank; pass --blank first or last")
    return 0 if visits[0] > visits[last] else last


def _recognises(sample: Sample) -> bool:
    return is_npy(sample.file) or is_matrix(sample.text, sample.suffix)


FORMAT = Format("ctc", (".csv", ".npy"), _recognises, rank=4)
