"""CSV as spreadsheets save it: any delimiter, a title above the header, empty rows."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass

from pgm_post.errors import Error
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import File, Member, composed, head, lines, name_of, place
from pgm_post.formats.text.numbers import is_number

Row = tuple[int, list[str]]

_DELIMITERS = "\t;,|"
_QUOTED = r'"(?:[^"]++|"")*+"'
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")
_KEPT_AS_TEXT = re.compile(r"""="([^"]*)"|'([-=+@].*|0\d+)""", re.DOTALL)


@dataclass(frozen=True)
class Table:
    """A CSV file's layout. `header` is empty if it has none; the data begins on line `start`."""

    file: File
    encoding: str | None
    delimiter: str
    header: list[str]
    start: int

    def rows(self, limit: int | None = None) -> Iterator[Row]:
        """The rows that hold something, each with its line and at least the header's width."""
        source = (line + "\n" for _, line in lines(self.file, self.encoding, limit=limit))
        for _ in range(self.start - 1):
            next(source, None)
        csv.field_size_limit(max(csv.field_size_limit(), limits.LINE))
        reader = csv.reader(source, delimiter=self.delimiter)
        line = self.start
        try:
            for row in reader:
                # A quote that is never closed would swallow the rows after it without a word.
                if row and row[-1].endswith("\n") and reader.line_num + self.start > line + 1:
                    raise csv.Error("a quotation mark is never closed")
                if "".join(row).strip():
                    cells = [_cell_text(cell) for cell in row]
                    yield line, cells + [""] * (len(self.header) - len(cells))
                line = self.start + reader.line_num
        except csv.Error as error:
            raise Error(f"{place(name_of(self.file), line)}: broken CSV: {error}") from None


def open_table(file: File, encoding: str | None = None, known: Collection[str] = ()) -> Table:
    """Find the delimiter and the header. A row with `known` column names is surely the header."""
    sample = head(file, encoding).split("\n")[:200]
    delimiter = _delimiter(sample)
    rows = _sample_rows(sample, delimiter)
    if not rows:
        return Table(file, encoding, delimiter, [], 1)
    widths = Counter(map(_width, rows))
    width = max(widths, key=lambda filled: (widths[filled], filled))
    named = [row for row in rows[:20] if _names(row) & {*known} and not _has_number(row)]
    named.sort(key=lambda row: _width(row) < min(width, 2))  # A title may be a column's name too.
    # Pandas leaves the header's first cell empty.
    full = (row for row in rows if _width(row) + (not row[2][0].strip()) >= width)
    index = rows.index(named[0] if named else next(full))
    if width == 1 and not named:  # Above a column of numbers, the last text is its name.
        first = next((i for i, row in enumerate(rows[:5]) if _has_number(row)), 0)
        index = max(first - 1, 0)
    first_line, next_line, cells = rows[index]
    if _has_number(rows[index]):
        return Table(file, encoding, delimiter, [], first_line)
    return Table(file, encoding, delimiter, [column_name(cell) for cell in cells], next_line)


@dataclass(frozen=True, slots=True)
class Cell:
    """A cell as it stands in the source, quotation marks and all."""

    start: int
    source: str
    quoted: bool

    @property
    def text(self) -> str:
        return self.source[1:-1].replace('""', '"') if self.quoted else self.source

    def with_text(self, text: str, delimiter: str | None) -> list[tuple[int, int, str]]:
        """With no delimiter, the file does not quote its cells."""
        if self.quoted or (delimiter and (delimiter in text or '"' in text[:1])):
            text = '"' + text.replace('"', '""') + '"'
        return [(self.start, self.start + len(self.source), text)]


def table_in(text: str, known: Collection[str]) -> Table:
    return open_table(Member("", text[: 1 << 16].encode(errors="replace")), "utf-8", known)


def rows_in(
    text: str, delimiter: str, first_line: int = 1, quoted: str = _QUOTED
) -> Iterator[list[Cell]]:
    """The rows with the places of their cells, which the csv module does not give."""
    end = rf"{re.escape(delimiter)}|\r\n?|\n|\Z"
    cell = re.compile(rf"(?:({quoted})|([^{re.escape(delimiter)}\r\n]*+))({end})")
    heading = re.match(rf"\ufeff?(?:[^\r\n]*+(?:\r\n?|\n|\Z)){{{first_line - 1}}}", text)
    row = []
    for found in cell.finditer(text, heading.end() if heading else len(text)):
        row.append(Cell(found.start(), found[1] or found[2], bool(found[1])))
        if found[3] != delimiter:
            yield row
            row = []


def column_name(cell: str) -> str:
    """The form in which column names are compared: `ZIP Code` is `zip_code`."""
    return re.sub(r"[\s_-]+", "_", composed(cell).strip().strip('"').casefold())


def safe_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.startswith(_FORMULA) or text.lstrip().startswith(_FORMULA) else text


def _cell_text(cell: str) -> str:
    """A cell without padding or spreadsheet quoting. A cell of spaces alone is one space."""
    text = cell.strip() or cell[:1]
    if text.startswith(("=", "'")) and (match := _KEPT_AS_TEXT.fullmatch(text)):
        text = match[1] or match[2] or ""
    elif cell.startswith(' "') and len(text) > 1 and text.endswith('"'):
        text = text[1:-1]
    return composed(text)


_Sampled = tuple[int, int, list[str]]  # the row's first line, the line after it, its cells


def _sample_rows(sample: list[str], delimiter: str) -> list[_Sampled]:
    reader = csv.reader(sample, delimiter=delimiter)
    rows, line = [], 1
    with suppress(csv.Error):  # Reading the rows will report it, with its line.
        for cells in reader:
            if "".join(cells).strip() and not sample[line - 1].lower().startswith(
                ("sep=", '"sep=')
            ):
                rows.append((line, reader.line_num + 1, cells))
            line = reader.line_num + 1
    return rows


def _names(row: _Sampled) -> set[str]:
    return set(map(column_name, row[2]))


def _has_number(row: _Sampled) -> bool:
    return any(map(is_number, row[2]))


def _width(row: _Sampled) -> int:
    return sum(bool(cell.strip()) for cell in row[2])


def _delimiter(sample: list[str]) -> str:
    if declared := re.match(r'"?sep=([^"\s]|\t)', sample[0], re.IGNORECASE):
        return declared[1]

    def regularity(delimiter: str) -> int:
        rows = _sample_rows(sample, delimiter)
        sizes = Counter(len(row[2]) for row in rows if len(row[2]) > 1)
        count = max(sizes.values(), default=0)
        return count if 2 * count >= len(rows) else 0

    # Ties go to tabs and semicolons, beside which commas are decimal marks.
    best = max(_DELIMITERS, key=regularity)
    return best if regularity(best) else ","
