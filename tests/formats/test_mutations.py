"""Whatever happens to a file, its reader gives a value or our own error, in one line."""

import gzip
import io
import json
import random
import re
import tarfile
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from pgm_post.errors import Error
from pgm_post.formats.corpora.corpus_file import read_corpus
from pgm_post.formats.graphs.graph_file import read_graph
from pgm_post.formats.graphs.graphml import format_graphml
from pgm_post.formats.graphs.node_link import to_node_link
from pgm_post.formats.graphs.uai import read_evidence
from pgm_post.formats.lattices.lattice_file import read_records
from pgm_post.formats.pages.page_file import read_page
from pgm_post.formats.text.files import Member

ROUNDS = 400
FILES = Path(__file__).parent.parent / "fixtures" / "files"
PAGES = [
    *("abbyy.xml", "azure.json", "google-vision.json", "textract.json", "paddleocr-printed.txt"),
    *("tesseract-noheader.tsv", "text-column.csv", "manual.md", "order-by-word.xml"),
    *("alternatives-around.hocr", "order.hocr", "advert.page.xml"),
]
TOKENS = [
    *b"0 -1 1e999 NaN null true [] {} \" ' < > & , ; . \0 \xff".split(),
    *(text.encode() for text in ("", " ", "\t", "\n", "9" * 5000, "²", "é٣\u0301\xad")),
]


def lattices(file):
    return list(read_records(file))


def page(file):
    result = read_page(file, alphabet=" ab")
    for text in ("", "a <b"):
        keys = [(i, j) for i, line in enumerate(result.lines) for j in range(len(line.words))]
        result.rewrite(dict.fromkeys(keys, (text, 0.5)))
    return result


def evidence(file):
    return read_evidence(file, ["01", "012"])


def samples():
    graph = nx.MultiDiGraph(repeat=True)
    graph.add_node(
        0, states=["a"], scope=(0,), log_potential=[1.0], prune={"graph": nx.path_graph(2)}
    )
    graph.add_edge(0, "x", lag=(1, 2), weight=0.5)
    record = {"id": 1, "kind": "distance", "positions": [[["1", 0.5], [2, 3]], ["a"], {"b": 1}]}
    record |= {"truth": ["a", 1], "context": {"state": "NY"}, "unit": "word"}
    matrix, archive = io.BytesIO(), io.BytesIO()
    np.save(matrix, np.eye(4)[[3, 1, 3]])
    with tarfile.open(fileobj=archive, mode="w") as packing:
        entry = tarfile.TarInfo("a")
        entry.size = 3
        packing.addfile(entry, io.BytesIO(b"abc"))
    text = '<TextEquiv index="1" conf="0.5"><Unicode>a</Unicode></TextEquiv>'
    choice = "<span title='x_confs 50'>a</span><span title='x_confs 9.5'></span>"
    whole = {name: (page, (FILES / name).read_text()) for name in PAGES}
    symbol = {"text": "a", "confidence": 0.5, "property": {"detectedBreak": {"type": "HYPHEN"}}}
    words = [{"words": [{"symbols": [symbol], "confidence": 1}]}]
    vision = {"textAnnotations": [{"description": "a"}] * 2}
    vision["fullTextAnnotation"] = {"text": "a-\n", "pages": [{"paragraphs": words}]}
    lines = [{"lines": [{"text": "a", "words": [{"text": "a", "confidence": 1}]}]}]
    return whole | {
        "lattice.slf": (lattices, (FILES / "lattice.slf").read_text()),
        "defaults.graphml": (read_graph, (FILES / "key-for-all.graphml").read_text()),
        "symbols.json": (page, json.dumps(vision)),
        "read.json": (
            page,
            json.dumps({"readResults": lines, "c": {"text": "a", "elements": ["0/0/0"]}}),
        ),
        "paddle.json": (page, '{"rec_texts": ["a", "\\u00e9"], "rec_scores": [0.5, 1]}'),
        "a.jsonl": (lattices, f"{json.dumps(record)}\n" * 2),
        "a.json": (lattices, json.dumps([record], indent=1)),
        "a.jsonl.gz": (lattices, gzip.compress(json.dumps(record).encode(), mtime=0)),
        "utf-16": (lattices, json.dumps(record).encode("utf-16")),
        "lattice.csv": (
            lattices,
            'sep=;\nid;position;label;score;truth\na;0;1;0,5;1\na;1;"b";1;\n',
        ),
        "train.csv": (read_corpus, 'Title\nzip,weight,state\n501,"1,200",NY\n544,3,CA\n'),
        "a.conllu": (
            read_corpus,
            "# a\n" + "".join(f"{n}\ta" + "\t_" * 8 + "\n" for n in ("1-2", 1, 2, 2.1)),
        ),
        "tagged": (read_corpus, "A/at cat/nn ./.\n" * 4),
        "counts": (read_corpus, "the 5\nof a 2.5 n\n" * 6),
        "a.arpa": (read_corpus, "\\data\\\nngram 1=1\n\\1-grams:\n-1 a 0.5\n\\end\\\n"),
        "a.tar": (read_corpus, archive.getvalue()[:1536]),
        "graph.json": (read_graph, json.dumps(to_node_link(graph))),
        "a.graphml": (read_graph, format_graphml(graph)),
        "a.uai": (read_graph, "BAYES 2 1 2 2 1 0 2 0 1 1 1 2 0.5 0.5"),
        "a.bif": (
            read_graph,
            "variable a { type discrete [2] { x, y }; } variable b { type discrete [1] { z }; }\n"
            "probability (a) { table 0.5, 0.5; } probability (b | a) { (x) 1; default 1; }",
        ),
        "a.evid": (evidence, "2 0 1 1 2"),
        "a.txt": (page, "one two\r\n\r\nthree-\n"),
        "matrix.csv": (page, "0.1;0.1;0.1;0.7\n0.1;0.7;0.1;0.1\n0;0;0;1\n"),
        "a.npy": (page, matrix.getvalue()),
        "a.hocr": (
            page,
            "<html><p class='ocr_line'><b class='ocrx_word' title='x_wconf 9'>ab"
            f"<i id='lstm_choices'>{choice}</i></b> "
            f"<b class='ocrx_word'>a<i id='timestep'>{choice}</i>"
            "</b><i><ins>a</ins><del title='nlp 1'>b</del></i></p></html>",
        ),
        "alto.xml": (
            page,
            '<alto><TextBlock><TextLine><String CONTENT="a" WC="0.5" CC="1" SUBS_TYPE="HypPart1">'
            '<Glyph CONTENT="a"><Variant CONTENT="b" VC="0.1"/></Glyph></String><HYP CONTENT="-"/>'
            '</TextLine><TextLine><String CONTENT="b" SUBS_TYPE="HypPart2" SUBS_CONTENT="ab"/>'
            "</TextLine></TextBlock></alto>",
        ),
        "page.xml": (
            page,
            '<PcGts><ReadingOrder><R index="0" regionRef="r"/></ReadingOrder><TextRegion id="r">'
            f"<TextLine><Word><Glyph>{text}</Glyph>{text}</Word>{text}</TextLine>{text}</TextRegion></PcGts>",
        ),
    }


def mutated(content, pick):
    parts = re.findall(rb"[\w.]+|.", content, re.DOTALL)
    for _ in range(pick.randint(1, 3)):
        start = pick.randrange(len(parts) + 1)
        end = start + pick.choice([0, 1, 1, 1, 1, 3, 10, len(parts)])
        others = (
            [pick.choice(TOKENS)],
            [pick.choice(TOKENS)],
            parts[start:end] * 2,
            [pick.randbytes(1)],
            [],
        )
        parts[start:end] = pick.choice(others)
    return b"".join(parts)


@pytest.mark.parametrize("name", samples())
@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_mutated_files(name):
    read, content = samples()[name]
    content = content.encode() if isinstance(content, str) else content
    assert read(Member(name, content))
    pick = random.Random(name)
    for _ in range(ROUNDS):
        try:
            read(Member(name, mutated(content, pick)))
        except Error as error:
            assert str(error).startswith(name)
            assert "\n" not in str(error)
