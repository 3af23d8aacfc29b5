import gzip
import random

import pytest
from lxml import etree

from pgm_post.errors import Error
from pgm_post.formats.detect import detect
from pgm_post.formats.pages.page_file import read_page
from pgm_post.formats.text.files import Member

REAL = ["formats/hocr/*", "formats/alto/*", "formats/page/*", "english/tesseract/dev/page-01.[ah]*"]


def random_corrections(page):
    pick = random.Random(0)
    return {
        (row, index): (pick.choice(["", f"{word.text}<", "a&'\" b", "x" + word.text[1:]]), 0.5)
        for row, line in enumerate(page.lines)
        for index, word in enumerate(line.words)
        if pick.random() < 0.3
    }


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('<?xml version="1.0"?><!-- <html> --><a:alto xmlns:a="x"/>', "alto"),
        ('\n<pc:PcGts xmlns:pc="x">', "page"),
        ("<!doctype html><HTML>", "hocr"),
        ('<div class="ocr_page">', "hocr"),
        ('broken\n{"positions": []}', "jsonl"),
        ("Id;Position;Label\n", "csv"),
        ("0.5,0.25,0.25\n", "ctc"),
        ("4111 1111 1111 1111\n12.03.2020\n", "text"),
        ("<Dear> Sir, {thanks}", "text"),
        ("[1] A footnote", "text"),
    ],
)
def test_the_format_is_told_from_the_content(save, content, expected):
    assert detect(save(content)) == expected


def test_other_files_are_refused_by_name(save):
    for content, cause in [
        ("<?xml version='1.0'?><mets/>", "<mets>"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "image"),
    ]:
        with pytest.raises(Error, match=f"input: .*{cause}"):
            detect(save(content))


def test_plain_text_keeps_its_layout_and_is_written_as_utf_8(save):
    source = "\ufeff  teh  cafe\u0301\r\n\r\nin deed ~\r\n"
    page = read_page(save(source.encode("utf-16-le")))
    assert [(line.text, line.block) for line in page.lines] == [("teh café", 0), ("in deed ~", 1)]
    written = page.rewrite({(0, 0): ("the", 1), (1, 0): ("indeed", 1), (1, 1): ("", 1)})
    assert written.decode() == "  the  café\n\nindeed ~\n"


def test_a_file_of_only_a_byte_order_mark_is_empty(save):
    assert read_page(save("\ufeff", "a.gt.txt")).text == ""


@pytest.mark.parametrize("pattern", REAL)
def test_real_files_read_back_as_they_were_corrected(data, pattern):
    paths = sorted(data.glob(pattern))
    assert paths
    for path in paths:
        page, content = read_page(path), path.read_bytes()
        assert page.lines
        if page.format != "text":
            assert page.rewrite({}) == (
                gzip.decompress(content) if path.suffix == ".gz" else content
            )
        assert all("".join(g[0][0] for g in w.choices) == w.text for w in page.words if w.choices)
        corrections = random_corrections(page)
        again = read_page(Member("again", page.rewrite(corrections)), format=page.format)
        assert again.text.split() == page.corrected(corrections).split(), path.name


@pytest.mark.parametrize(
    ("schema", "name"),
    [
        ("alto-4-4.xsd", "alto/v4-glyph-variants.xml"),
        ("pagecontent-2019-07-15.xsd", "page/ocrd-tesseract-kant.xml"),
        ("pagecontent-2019-07-15.xsd", "page/ocrd-tesseract-kant.gt.xml"),
    ],
)
def test_corrected_files_stay_valid(data, schema, name):
    definition = etree.parse(data / "formats/xsd" / schema)
    for element in definition.iter("{*}import"):
        element.set("schemaLocation", "xlink.xsd")
    page = read_page(data / "formats" / name)
    corrections = random_corrections(page) | {(0, 0): ("Ma rine", 0.5), (0, 1): ("", 1e-9)}
    etree.XMLSchema(definition).assertValid(etree.fromstring(page.rewrite(corrections)))
