"""The JSON of Amazon Textract: blocks that name their children by id."""

from collections import ChainMap
from collections.abc import Mapping
from functools import partial

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.pages.marks import is_aside
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Key, Sheet, quoted_span
from pgm_post.formats.text.literals import (
    Record,
    document_starts,
    parse_literals,
    records_in,
    with_text,
)
from pgm_post.formats.text.parts import Part

_Named = Mapping[str | None, Record]


def parse_textract(part: Part) -> Page:
    values = parse_literals(part)
    responses = [each.records("blocks") for each in records_in(values, "blocks")]
    responses = responses or [list(records_in(values, "blocktype"))]
    if not any(responses) and not any(records_in(values, "blocks")):
        raise Error(f'{part.name}: not Textract\'s JSON: it has no "Blocks"')
    # A long result comes as several responses, which may part a line from its words.
    everywhere = {block.text("id"): block for blocks in responses for block in blocks}
    sheet = Sheet(part)
    for blocks in responses:
        own = {block.text("id"): block for block in blocks}
        _add_blocks(sheet, part, blocks, ChainMap(own, everywhere))  # type: ignore[arg-type]
    return sheet.page("textract")


def _add_blocks(sheet: Sheet, part: Part, blocks: list[Record], named: _Named) -> None:
    """Lines are in the order of the layout, where it was analysed."""
    owners: dict[int, Record] = {}
    places, page = {}, 0.0
    for index, block in enumerate(blocks):
        kind = block.text("blocktype") or ""
        page = block.number("page") or page + (kind == "PAGE")
        places[id(block)] = page, index
        if kind == "CELL" or kind.startswith("LAYOUT_"):
            owners |= {id(child): block for child in _children(block, named)}
    lines = [block for block in blocks if block.text("blocktype") == "LINE"]
    last, read = None, set()
    for line in sorted(lines, key=lambda line: places[id(owners.get(id(line), line))]):
        keys: list[Key] = []
        layout = owners.get(id(line))
        (sheet.end_line if layout is last else sheet.end_block)()
        last, words = layout, [word for word in _children(line, named) if word.text("text")]
        whole = len(words) >= len((line.text("text") or "").split()) or not line.text("text")
        for word in words if whole else [line]:
            owner = owners.get(id(word)) or layout or Record()
            kind = owner.text("blocktype") or ""
            sheet.enter(id(owner) if kind == "CELL" or is_aside(kind) else None)
            if id(word) not in read:
                read.add(id(word))
                span = quoted_span(part, word["text"], word.number("confidence"), 100)
                span.id = str(word.text("id") or "") or None
                keys += sheet.add(span)
        if whole and (text := line.text("text")):
            sheet.follow(keys, text, partial(with_text, part, text))


def _children(block: Record, named: _Named) -> list[Record]:
    lists = (
        each.get("ids") for each in block.records("relationships") if each.get("type") == "CHILD"
    )
    names = (name for ids in lists if type(ids) is list for name in ids if isinstance(name, str))
    return [named[name] for name in names if name in named]


def _recognises(sample: Sample) -> object:
    return "BlockType" in sample.keys or {"DocumentMetadata", "Blocks"} <= sample.keys


FORMAT = Format("textract", (".json",), _recognises, page=parse_textract, starts=document_starts)
