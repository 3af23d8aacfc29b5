"""Reading a page, whichever format it is in."""

import os

from pgm_post.errors import Error
from pgm_post.formats.detect import PAGE_FORMATS, detect
from pgm_post.formats.lattices.ctc_file import read_ctc
from pgm_post.formats.pages.alto import parse_alto
from pgm_post.formats.pages.hocr import parse_hocr
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.page_xml import parse_page_xml
from pgm_post.formats.pages.plain_text import parse_text
from pgm_post.formats.text.files import File, name_of, read_text, read_verbatim

_PARSERS = {"hocr": parse_hocr, "alto": parse_alto, "page": parse_page_xml}


def read_page(
    path: File,
    *,
    format: str | None = None,
    encoding: str | None = None,
    alphabet: str | os.PathLike[str] | None = None,
    blank: str | int | None = None,
) -> Page:
    """`format` is one of `PAGE_FORMATS`, and overrides detection. See `read_ctc` for the rest."""
    format = format or detect(path, encoding)
    if format not in PAGE_FORMATS:
        raise Error(f"{name_of(path)}: is {format}, not a page in {', '.join(PAGE_FORMATS)}")
    if format == "ctc":
        return read_ctc(path, alphabet, blank, encoding)
    if format == "text":
        return parse_text(read_text(path, encoding), name_of(path))
    return _PARSERS[format](*read_verbatim(path, encoding), name_of(path))
