"""Figures and tables as plain text."""

from collections.abc import Sequence
from unicodedata import east_asian_width


def figure(value: float | None, style: str) -> str:
    """`value` in a format `style`, or a dash where there is none."""
    return "-" if value is None else format(value, style)


def printable(text: str) -> str:
    """`text` on one line, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        rest = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
        lines.append("  ".join([row[0] + gaps[0], *rest]).rstrip())
    return "\n".join(lines)


def _width(text: str) -> int:
    return sum(2 if east_asian_width(c) in "WF" else 1 for c in text)


def span(low: float, high: float) -> str:
    """An interval of shares, in percent."""
    return f"{100 * low:.1f}-{100 * high:.1f}"
