"""Telling the format of a recogniser's output from its content."""

import re

from pgm_post.errors import Error
from pgm_post.formats.lattices.matrix import is_matrix, is_npy
from pgm_post.formats.text.files import File, head, name_of, suffix_of
from pgm_post.formats.text.spreadsheet import open_table

LATTICE_FORMATS = ("jsonl", "csv")
PAGE_FORMATS = ("hocr", "alto", "page", "ctc", "text")

_PROLOGUE = re.compile(
    r"\s*(?:(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE(?:[^>[]|\[.*?\])*+>)\s*)*+", re.S | re.I
)
_ROOTS = {"alto": "alto", "pcgts": "page", "html": "hocr"}
_HOCR_CLASS = re.compile(r"""class\s*=\s*["']?[\w ]*\bocrx?_""")
_JSON_RECORD = re.compile(r'^[ \t]*+(?:\[\s*+)?\{\s*+"', re.MULTILINE)


def detect(file: File, encoding: str | None = None) -> str:
    """One of `LATTICE_FORMATS` or `PAGE_FORMATS`. Standard input can still be read afterwards."""
    start, suffix = head(file, encoding), suffix_of(file)
    if is_npy(file):
        return "ctc"
    if suffix in (".jsonl", ".ndjson", ".json") and not start.lstrip().startswith("<"):
        return "jsonl"
    if _JSON_RECORD.match(start.lstrip()) or (
        _JSON_RECORD.search(start) and '"positions"' in start
    ):
        return "jsonl"
    if "\0" in start or start.startswith("%PDF"):
        raise Error(f"{name_of(file)}: holds binary data; pass a recogniser's output, not an image")
    if markup := _markup(start, suffix, name_of(file)):
        return markup
    header = open_table(file, encoding, ("position", "label")).header
    if {"position", "label"} <= set(header):
        return "csv"
    if {"page_num", "conf", "text"} <= set(header):
        raise Error(f"{name_of(file)}: Tesseract's TSV is not read; ask Tesseract for hocr")
    if is_matrix(start, suffix):
        return "ctc"
    if suffix == ".csv":
        return "csv"
    return "jsonl" if start.strip() in ("", "[]") and suffix != ".txt" else "text"


def _markup(start: str, suffix: str, name: str) -> str | None:
    prologue = _PROLOGUE.match(start)[0]  # type: ignore[index]
    root = re.match(r"<(?:[\w.-]+:)?([\w.-]+)[\s/>]", start[len(prologue) :])
    if root and root[1].lower() in _ROOTS:
        return _ROOTS[root[1].lower()]
    if root and _HOCR_CLASS.search(start):
        return "hocr"
    if prologue.strip() or suffix in (".xml", ".hocr", ".html", ".alto"):
        found = f"its root element is <{root[1]}>" if root else "it is empty, cut short or not XML"
        raise Error(f"{name}: not hOCR, ALTO or PAGE: {found}")
    return None
