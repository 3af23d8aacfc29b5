"""Each limit refuses its file before the memory runs out."""

import gzip
import io
import os
import subprocess
import sys

import numpy as np
import pytest

from pgm_post.errors import Error
from pgm_post.formats.corpora.corpus_file import read_corpus
from pgm_post.formats.pages.page_file import read_page
from pgm_post.formats.text import limits

CAPPED = """
import resource, sys
from pgm_post.errors import Error
from pgm_post.formats.corpora import corpus_file as training
from pgm_post.formats.graphs import graph_file
from pgm_post.formats.lattices import lattice_file as lattices
from pgm_post.formats.pages import page_file as pages
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + (400 << 20),) * 2)
read = {"lattices": lambda path: next(lattices.read_records(path)), "page": pages.read_page,
        "graph": graph_file.read_graph, "training": training.read_corpus}[sys.argv[1]]
try:
    print(read(sys.argv[2]).reason)
except Error as error:
    print(error)
"""


def record(positions):
    return b'{"positions": [' + positions + b"]}"


def huge_npy():
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


def bomb(filling):
    return gzip.compress(filling * limits.MEGABYTE) * 2000


CASES = {
    "line": ("lattices", lambda: record(b" " * (limits.LINE + 1))),
    "record of an array": ("lattices", lambda: b"[" + record(b" " * 2 * limits.LINE)),
    "values": ("lattices", lambda: record(b"[]," * 10_000_000 + b"[]")),
    "positions": ("lattices", lambda: record(b"[]," * limits.POSITIONS + b"[]")),
    "candidates": (
        "lattices",
        lambda: record(b"[" + b'["a",1],' * limits.CANDIDATES + b'["a",1]]'),
    ),
    "JSON nesting": ("lattices", lambda: record(b"[" * 100_000 + b"]" * 100_000)),
    "nesting in an array": ("lattices", lambda: b"[" + record(b"[" * 100_000)),
    "gzip of lattices": ("lattices", lambda: bomb(b" ")),
    "gzip of a page": ("page", lambda: bomb(b"a")),
    "gzip of training data": ("training", lambda: bomb(b"a\n")),
    "XML nesting": ("page", lambda: b"<alto>" * 100_000 + b"</alto>" * 100_000),
    "HTML nesting": ("page", lambda: b"<html>" + b"<div>" * 100_000),
    "elements": ("page", lambda: b"<alto>" + b"<a/>" * limits.ELEMENTS + b"</alto>"),
    "words": ("page", lambda: b"ab " * 5 * limits.WORDS),
    "cells": ("page", huge_npy),
    "states": ("graph", lambda: b"MARKOV 1000" + b" 1000000" * 1000),
}


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space as Linux does")
@pytest.mark.parametrize("case", CASES)
def test_refused_under_a_memory_cap(save, case):
    reader, content = CASES[case]
    result = subprocess.run(
        [sys.executable, "-c", CAPPED, reader, save(content())],
        capture_output=True,
        text=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    )
    assert result.stderr == ""
    assert "limit" in result.stdout.rpartition("input")[2]


@pytest.mark.parametrize(("limit", "read"), [("DOCUMENT", read_page), ("TRAINING", read_corpus)])
def test_files_that_are_held_in_memory_have_a_size_limit(save, monkeypatch, limit, read):
    monkeypatch.setattr(limits, limit, limits.MEGABYTE)
    with pytest.raises(Error, match="limit of 1 MB"):
        read(save(("an apple, " * 100 + "\n") * 1100))


def test_the_number_of_examples_is_limited(save, monkeypatch):
    monkeypatch.setattr(limits, "EXAMPLES", 3)
    assert len(read_corpus(save("a\n" * 3)).examples) == 3
    with pytest.raises(Error, match="limit of 3"):
        read_corpus(save("a\n" * 4))
