import csv
import io
import json

import pytest

from pgm_post.formats.lattices.results import encode, header
from pgm_post.lattice import Reading, Readings, Token


def test_json_lines():
    line = encode("jsonl", "a1", Readings([Reading("14", 0.98)]), True)
    expected = {"id": "a1", "readings": [{"text": "14", "probability": 0.98}], "accepted": True}
    assert (json.loads(line), line.count(b"\n")) == (expected, 1)
    refused = json.loads(encode("jsonl", None, Readings(reason="why"), False, {"kept": [1]}))
    assert refused == {"id": None, "readings": [], "accepted": False, "reason": "why", "kept": [1]}


def test_tokens_carry_their_tags():
    reading = Reading("a", 1.0, (Token("a", 0, 1, 0.5, {"tag": "DT"}),))
    (token,) = json.loads(encode("jsonl", 1, Readings([reading]), True))["readings"][0]["tokens"]
    assert token == {"text": "a", "start": 0, "end": 1, "probability": 0.5, "tags": {"tag": "DT"}}


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@a", "\t=1", " =1"])
def test_csv_cells_are_never_formulas(text):
    readings = Readings([Reading(text, 0.5), Reading('a,"b"\rc', 0.25)])
    content = (
        header("csv")
        + encode("csv", text, readings, True)
        + encode("csv", 2, Readings(reason=text), False)
    )
    assert list(csv.reader(io.StringIO(content.decode(), newline=""))) == [
        ["id", "rank", "text", "probability", "accepted", "reason"],
        ["'" + text, "1", "'" + text, "0.5", "true", ""],
        ["'" + text, "2", 'a,"b"\rc', "0.25", "true", ""],
        ["2", "", "", "", "false", "'" + text],
    ]


def test_text_has_one_line_a_record():
    readings = Readings([Reading("a\nb", 0.5)])
    assert encode("text", 1, readings, True) == b"a b\n"
    assert encode("text", 1, readings, False) == encode("text", 1, Readings(), False) == b"\n"
