"""Numbers as spreadsheets write them: decimal commas, thousands separators, percentages."""

import re
import warnings
from collections.abc import Iterable

from pgm_post.errors import Error

_SPACERS = str.maketrans("−", "-", " \xa0\u202f\u2009'’")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_FORMS = {
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?([eE][-+]?\d+)?"),
}


def number(cell: str, decimal: str = ".") -> float:
    """The value of a cell, given the decimal mark. NaN and infinity are the caller's to judge."""
    text = cell.strip().translate(_SPACERS)
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%")
    try:
        if _FORMS[decimal].fullmatch(text):
            thousands = "," if decimal == "." else "."
            return float(text.replace(thousands, "").replace(",", ".")) / scale
        if text.lstrip("+-").isalpha():
            return float(text)
    except ValueError:
        pass
    raise Error(f"{cell[:40]!r} is not a number")


def is_number(cell: str) -> bool:
    text = cell.strip().translate(_SPACERS)
    return any(map(str.isdigit, text)) and any(form.fullmatch(text) for form in _FORMS.values())


def decimal_mark(cells: Iterable[str], delimiter: str, name: str) -> str:
    """The decimal mark of a column. If all it shows is like 1,234, guess and say so."""
    votes = {".": 0, ",": 0}
    doubtful, whole = None, False
    for cell in cells:
        text = cell.strip().translate(_SPACERS).removesuffix("%")
        if text.isdigit():
            whole = True
        elif match := _EITHER.fullmatch(text):
            doubtful = doubtful or match
        else:
            for mark, form in _FORMS.items():
                votes[mark] += bool(form.fullmatch(text))
    if votes["."] != votes[","] or doubtful is None:
        return "," if votes[","] > votes["."] else "."
    mark = doubtful[1]
    if mark == "." and delimiter != ";":
        return "."
    if whole or mark == delimiter:  # Counts: small ones have no separator, large ones have.
        mark = "," if mark == "." else "."
    warnings.warn(
        f"{name}: {doubtful[0]} is read as {number(doubtful[0], mark):g}; "
        "--decimal names the decimal mark",
        stacklevel=2,
    )
    return mark
