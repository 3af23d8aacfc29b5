"""Training examples as CSV: one a row, with a weight and the values of context nodes."""

import math
import re
import warnings
from collections.abc import Iterator

from pgm_post.corpus import Example
from pgm_post.errors import Error, did_you_mean
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import File, name_of, place
from pgm_post.formats.text.numbers import decimal_mark, is_number, number
from pgm_post.formats.text.spreadsheet import Row, column_name, open_table

WEIGHT_COLUMNS = ("weight", "count", "frequency")

_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


def read_examples(
    file: File, column: str | None, encoding: str | None, decimal: str | None
) -> Iterator[Example]:
    """The example is in `column`, or else in the first column that is named and not the weight.

    The field `_spreadsheet` tells the fitter that digits may have lost their leading zeros, and
    `_weight` which column gave the weight.
    """
    name, wanted = name_of(file), column and column_name(column)
    table = open_table(file, encoding, [*WEIGHT_COLUMNS, wanted or "text"])
    rows = list(table.rows(limits.TRAINING))
    if not rows:
        return
    header = table.header or _assumed_header(rows, name)
    weights = next((key for key in WEIGHT_COLUMNS if key in header and key != wanted), None)
    wanted = wanted or next((key for key in header if key and key != weights), "text")
    if wanted not in header:
        raise Error(f"{name}: no column {column or wanted!r}; {did_you_mean(wanted, header)}")
    if weights and not decimal:
        index = header.index(weights)
        cells = (row[index] for _, row in rows if index < len(row))
        decimal = decimal_mark(cells, table.delimiter, name)
    total = 0.0
    for line, row in rows:
        where = place(name, line)
        if "".join(row[len(header) :]).strip() and table.header:
            raise Error(f"{where}: more cells than the header has; quote any cell with a comma")
        if column_name(row[0]) == header[0] and [*map(column_name, row)] == header != header[:1]:
            continue  # The header again, where files were joined.
        # Reversed, so that the first of two columns with one name counts.
        fields = {key: cell.strip() for key, cell in [*zip(header, row, strict=False)][::-1] if key}
        if not (text := fields.get(wanted, "")):
            raise Error(f"{where}: the column {wanted!r} is empty")
        weight = _weight(fields.get(weights, ""), decimal or ".", where) if weights else 1.0
        if (
            line == rows[-1][0]
            and _TOTAL.fullmatch(text)
            and math.isclose(weight, total, rel_tol=1e-3)
        ):
            warnings.warn(f"{where}: passed over, as it is the sum of the rows", stacklevel=2)
            return
        total += weight
        yield Example(
            text, weight, {**fields, "_spreadsheet": "yes", "_weight": weights or ""}, where
        )


def _assumed_header(rows: list[Row], name: str) -> list[str]:
    if all(len(row) == 1 for _, row in rows):
        return ["text"]
    weighted = all(len(row) == 2 and is_number(row[1]) for _, row in rows)
    use = "examples and their weights" if weighted else "examples in its first column alone"
    warnings.warn(f"{name}: has no header, so it is read as {use}", stacklevel=2)
    return ["text", "weight"] if weighted else ["text"]


def _weight(cell: str, decimal: str, where: str) -> float:
    try:
        weight = number(cell, decimal)
    except Error as error:
        raise Error(f"{where}: the weight {error}") from None
    if not 0 <= weight < math.inf:
        raise Error(f"{where}: a weight must be a finite number, 0 or more, not {cell[:40]}")
    return weight
