"""The results of PaddleOCR and EasyOCR, printed by Python or saved as JSON: a text for each box."""

import re
from collections.abc import Iterator
from typing import Any

from pgm_post.errors import Error
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.pages.page import Page
from pgm_post.formats.pages.splicing import Sheet, quoted_span
from pgm_post.formats.text.literals import Record, Text, document_starts, parse_literals, records_in
from pgm_post.formats.text.parts import Part

_BOXES = {"box", "boxes", "bbox", "points", "textregion"}
_SCORES = ("confident", "confidence", "score", "recscore", "conf", "prob")
# The last corner of a box, then a quoted text.
_PRINTED = re.compile(r"""[\d.)]\s*[\])]\s*\](?:, dtype=\w+)?\)?,\s*[\[(]?\s*["']""")
_KEYED = re.compile(
    r"""["'](?:rec_texts?|dt_polys|text_det_params|confident|text_region)["']\s*:"""
    r"""|\t\[\{"transcription":"""
)


def parse_detections(part: Part) -> Page:
    sheet, values = Sheet(part), parse_literals(part)
    found = list(_detections(values))
    if not found and not any(records_in(values, "rectexts")):
        raise Error(f"{part.name}: holds no box with a text, as PaddleOCR and EasyOCR write them")
    for text, confidence in found:
        sheet.end_line()
        top = 100 if confidence and confidence > 1.001 else 1
        # The mean of a line says little about any one of its words.
        sheet.add(quoted_span(part, text, None if len(text.split()) > 1 else confidence, top))
    return sheet.page("detections")


def _detections(value: Any) -> Iterator[tuple[Text, float | None]]:
    match value:
        case {"rectexts": list(texts)} | {"rectext": list(texts)}:
            scores = value.get("recscores", value.get("recscore"))
            # numpy prints only the ends of a long array.
            sure = type(scores) is list and len(scores) == len(texts)
            for text, score in zip(texts, scores if sure else [None] * len(texts), strict=True):
                if type(text) is Text:
                    yield text, score if isinstance(score, float) else None
        case {"rectext": Text() as text} | {"transcription": Text() as text}:
            yield text, _score(value)
        case {"text": Text() as text} if value.keys() & _BOXES:
            yield text, _score(value)
        case [[[_, _], *_], [Text() as text, *rest]] | [[[_, _], *_], Text() as text, *rest]:
            yield text, next((each for each in rest if isinstance(each, float)), None)
        case list() | Record():
            for inner in value.values() if type(value) is Record else value:
                yield from _detections(inner)


def _score(record: Record) -> float | None:
    return next((score for key in _SCORES if (score := record.number(key)) is not None), None)


def _recognises(sample: Sample) -> object:
    if (
        sample.keys & {"positions", "arcs", "fields"}
        or sample.root
        or sample.suffix in (".csv", ".md")
    ):
        return False
    if "text" in sample.keys and sample.keys & {"box", "boxes", "points"}:
        return True
    # A manual that quotes a result is no result.
    return "```" not in sample.text and (_PRINTED.search(sample.text) or _KEYED.search(sample.text))


FORMAT = Format(
    "detections",
    (".json", ".txt"),
    _recognises,
    page=parse_detections,
    starts=document_starts,
    rank=1,
)
