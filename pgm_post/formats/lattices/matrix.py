"""A matrix of numbers, as CSV or as numpy's `.npy`."""

import csv
import io
import math
import re
import tokenize
import warnings
from itertools import pairwise

import numpy as np

from pgm_post.errors import Error
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import File, byte_blocks, first_bytes, lines, name_of, place
from pgm_post.formats.text.numbers import is_number, number

_HEADING_LINES = 3


def is_matrix(start: str, suffix: str) -> bool:
    """Rows of numbers, perhaps under a heading. Lines of whole numbers are codes, and so text."""
    rows = [cells for line in start.split("\n")[:40] if (cells := _cells(line[:2000])[:50])]
    # In a .txt file, fewer columns than ten digits and a blank are a printed table.
    numeric = [row for row in rows if _is_numeric(row) and (suffix != ".txt" or len(row) > 10)]
    fractions = any(re.search(r"\d[.,]\d+$|[eE]-", cell) for row in numeric for cell in row)
    return 2 * len(numeric) >= len(rows) > 0 and (fractions or suffix == ".csv")


def is_npy(file: File) -> bool:
    return first_bytes(file).startswith(b"\x93NUMPY")


def read_matrix(file: File, encoding: str | None = None) -> np.ndarray:
    if is_npy(file):
        return _read_npy(file)
    name, heading = name_of(file), 0
    rows: list[np.ndarray] = []
    for line, text in lines(file, encoding, limit=limits.DOCUMENT):
        if not (cells := _cells(text)):
            continue
        if not rows and heading < _HEADING_LINES and _is_heading(cells):
            heading += 1
            continue
        try:
            rows.append(_row(cells))
        except Error as error:
            raise Error(f"{place(name, line)}: {error}") from None
        if len(cells) != len(rows[0]):
            cause = f"{len(cells)} numbers, but the first row has {len(rows[0])}"
            raise Error(f"{place(name, line)}: {cause}")
        _check_size(len(rows) * len(cells), name)
    if not rows:
        raise Error(f"{name}: holds no matrix")
    matrix = np.array(rows)
    return matrix[:, 1:] if len(rows) > 3 and _counts_up(matrix[:, 0].tolist()) else matrix


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in ";\t,|" if mark in line), None)
    try:
        cells = next(csv.reader([line], delimiter=delimiter)) if delimiter else line.split()
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells if cell.strip()]


def _is_numeric(cells: list[str]) -> bool:
    return len(cells) > 2 and all(is_number(c) or c.lower() in ("-inf", "nan") for c in cells)


def _is_heading(cells: list[str]) -> bool:
    """A title, the labels, or the columns' numbers."""
    numbers = list(filter(is_number, cells))
    if len(numbers) > 2 and all(map(str.isdecimal, numbers)):
        return not _is_numeric(cells) or _counts_up(list(map(float, numbers)))
    return len(numbers) <= len(cells) / 2 and not _is_numeric(cells)


def _counts_up(values: list[float]) -> bool:
    return values[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(values))


def _row(cells: list[str]) -> np.ndarray:
    try:
        return np.array(cells, dtype=float)
    except ValueError:  # A score is never in the thousands, so its last mark is the decimal one.
        return np.array([number(c, "," if c.rfind(",") > c.rfind(".") else ".") for c in cells])


def _read_npy(file: File) -> np.ndarray:
    name = name_of(file)
    stream = io.BytesIO(b"".join(byte_blocks(file, limit=limits.DOCUMENT)))
    try:
        version = np.lib.format.read_magic(stream)
        readers = np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = readers[version != (1, 0)](stream)
        if dtype.kind not in "fiu":
            raise Error(f"{name}: holds {dtype.name} values, not numbers")
        _check_size(math.prod(shape), name)
        matrix = np.frombuffer(stream.read(), dtype).reshape(shape, order="F" if fortran else "C")
    except Error:
        raise
    except (ValueError, TypeError, SyntaxError, OverflowError, tokenize.TokenError):
        raise Error(f"{name}: the .npy file is cut short or damaged") from None
    if matrix.ndim == 3 and 1 in shape[:2]:  # a batch of one, before or after the time axis
        matrix = matrix.reshape(shape[0] * shape[1], shape[2])
    if matrix.ndim != 2:
        raise Error(f"{name}: has the shape {shape}; save one [time, label] matrix a file")
    with np.errstate(all="ignore"):
        return matrix.astype(float)


def _check_size(cells: int, name: str) -> None:
    if cells > limits.CELLS:
        raise Error(f"{name}: has more numbers than the limit of {limits.CELLS:,}")
