"""Markdown. Only its prose is corrected: code, formulas, links, HTML and all its marks stay."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import accumulate, pairwise

from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Sheet, Span
from pgm_post.formats.text.markup import Edit
from pgm_post.formats.text.parts import Part

_SUFFIXES = (".md", ".markdown", ".mmd")
_FRONT_MATTER = re.compile(
    r"\ufeff?(---|\+\+\+)[ \t]*\r?\n[\w\"'#\[].*?\n(\1|\.\.\.)[ \t]*(?=[\r\n]|\Z)", re.DOTALL
)
_KEPT = re.compile(
    r"""(?<!`)(`++).{1,2000}?(?<!`)\1(?!`)                              # code
    | \$\$.{1,5000}?\$\$ | \\\[.{1,5000}?\\\] | \\\(.{1,500}?\\\)       # formulas
    | \$(?=\S)[^$\r\n]{1,500}(?<=\S)\$(?!\d) | \\begin\{.{1,5000}?\\end\{[\w*]+\}
    | !?\[(?:[^\[\]]|\[[^\[\]]*+\])*+\](?:\((?:[^()]|\([^()]*+\))*+\)|\[[^\[\]]*+\]|:)?  # links
    | <!--.{0,5000}?--> | <(code|kbd|samp|tt)>.{0,2000}?</\2> | </?[A-Za-z][^<>]*+>
    | \b(?:https?://|ftp://|www\.)\S++ | (?<![\w.+-])[\w.+-]++@\S++
    | &\#?\w++; | \\\S | \{[^{}]*+\} | (?<=[^\W_])(?:\*++|_++)(?=[^\W_]) | (?<!\S)[*_~|]++(?!\S)""",
    re.DOTALL | re.VERBOSE,
)
_PIECE = re.compile(r"\0+|[*_]+|~~|(?:[^\0*_~]|~(?!~))+")
_CELL = re.compile(r"(?:[^|\\]|\\.?)+")
_SIGNS = re.compile(
    r"^ {0,3}(```|~~~)[\w+-]*[ ]*\n.*?^ {0,3}\1[ ]*$"  # a fence
    r"|^[^|\n]*+\|[^\n]*+\n[ |]*+:?--+:? *\|[ |:-]*$"  # a table's rule
    r"|\]\((?:https?://|#|[\w./-]+\.\w{2,4}\))|^#{2,6} [A-Z\d]|\A# [A-Z][^\n]*\n\n",
    re.DOTALL | re.MULTILINE,
)
_PROSE_CELL = 3  # words; a shorter cell is a label or a code, and has no context


def parse_markdown(part: Part) -> Page:
    from markdown_it import MarkdownIt

    source, sheet = part.text, Sheet(part)
    front = _FRONT_MATTER.match(source)
    begin = front.end() if front else int(source.startswith("\ufeff"))
    lines = re.findall(r"[^\r\n]*(?:\r\n?|\n|\Z)", source[begin:])
    starts = list(accumulate(map(len, lines), initial=begin))
    tokens = MarkdownIt("commonmark").enable("table").disable("inline").parse(source[begin:])
    for before, token in pairwise([None, *tokens]):
        if not token or not token.map:
            continue
        rows = range(token.map[0], min(token.map[1], len(lines)))
        if token.type == "tr_open":
            _add_cells(sheet, lines[rows.start], starts[rows.start])
        elif token.type in ("fence", "code_block", "html_block"):
            sheet.enter(token.map[0] + 0.5)
            sheet.add_lines(Span(token.content, fixed=True))
        elif token.type == "inline" and before and before.tag not in ("td", "th"):
            sheet.enter(None if before.tag == "p" else starts[rows.start])
            sheet.end_block()
            texts = [text.strip() for text in token.content.split("\n")]
            masks = _masked("\n".join(texts))
            for row, text, mask in zip(rows, texts, _cut(masks, texts), strict=False):
                # The marks of quotes, lists and headings come first, so look from the right.
                if (found := lines[row].rfind(text)) >= 0:
                    sheet.end_line()
                    sheet.add_running(list(_pieces(text, mask, starts[row] + found)))
    return sheet.page("markdown")


def _add_cells(sheet: Sheet, row: str, start: int) -> None:
    for cell in _CELL.finditer(row, len(row) - len(row.lstrip("> \t"))):
        sheet.enter(start + cell.start())
        mask = _masked(cell[0])
        is_prose = len(re.findall(r"[^\W\d_]{2,}", mask)) >= _PROSE_CELL
        mask = re.sub(r"(?<!\S)(?=\S*\d)\S+" if is_prose else r"\S+", _blank, mask)
        sheet.add_running(list(_pieces(cell[0], mask, start + cell.start())))


def _blank(found: re.Match[str]) -> str:
    return "\0" * len(found[0])


def _masked(text: str) -> str:
    """The text with NUL in the place of each character that must stay."""
    return _KEPT.sub(_blank, text)


def _cut(whole: str, lines: list[str]) -> list[str]:
    ends = accumulate(len(line) + 1 for line in lines)
    return [whole[end - len(line) - 1 : end - 1] for line, end in zip(lines, ends, strict=True)]


def _pieces(text: str, mask: str, start: int) -> Iterator[Span]:
    """The marks of emphasis are left out, and a word reads on across them."""
    for piece in _PIECE.finditer(mask):
        left, right = piece.span()
        if piece[0][0] == "\0":
            yield Span(text[left:right], fixed=True)
        elif piece[0][0] not in "*_" and piece[0] != "~~":
            yield Span(piece[0], partial(_write, start + left, piece[0]))


def _write(start: int, old: str, new: str, _: float) -> list[Edit]:
    """A correction must not bring markup of its own."""
    safe = re.sub(r"[`*_<|\[\]\\]", lambda sign: "\\" * (sign[0] not in old) + sign[0], new)
    return [(start, start + len(old), safe)]


def _recognises(sample: Sample) -> object:
    if sample.suffix in _SUFFIXES:
        return True
    return sample.suffix in ("", ".txt") and not sample.keys and _SIGNS.search(sample.text)


FORMAT = Format("markdown", _SUFFIXES, _recognises, page=parse_markdown, rank=1)
