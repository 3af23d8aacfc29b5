"""The bundled models and the papers' graphs, from lattices to text, and whole commands."""

import gzip
import json
import pickle
import shutil
import string
import sys
import tempfile
import time
from itertools import cycle, islice
from math import nan
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np

import pgm_post as pp
from tests.benchmarks.measure import DATA, ROOT, Row, Run, agree, command, placed, timed
from tests.pretend_device import DEVICE, pretending

DECODE = (sys.executable, "-m", "pgm_post", "decode")
PARSE = "import gzip, json, sys, torch\nfor line in gzip.open(sys.argv[1]): json.loads(line)"


def _rate(work, model, lattices, unit):
    model = placed(model)
    run = timed(lambda: list(model.decode(lattices)))
    return Row(
        work,
        run,
        note=f"{sum(len(one.positions) for one in lattices) / run.seconds:,.0f} {unit} a second",
    )


def english():
    folder = DATA / "english"
    sentences = list(pp.read(folder / "words" / "test.jsonl.gz"))
    tags = pp.fit(
        pp.read_graph(ROOT / "graphs" / "english_tags.py"),
        folder / "ewt" / "en_ewt-ud-train.conllu.gz",
    )
    yield _rate("first-order tag model", tags, sentences, "words")
    model = pp.load("english")
    yield _rate("english", model, sentences, "words")
    words = [position for sentence in sentences for position in sentence.positions]
    for length in (500, 5000):
        unbroken = pp.Lattice(list(islice(cycle(words), length)), sentences[0].kind)
        yield _rate(f"english, {length} words without a break", model, [unbroken], "words")


def chinese():
    folder = DATA / "chinese"
    scripts = [one for script in "abc" for one in pp.read(folder / f"script-{script}.jsonl.gz")]
    labelled = [
        one
        for name in ("calibration", "isolated-train")
        for one in pp.read(folder / f"{name}.jsonl.gz")
    ]
    model = pp.load("chinese").calibrate(labelled)
    del labelled
    yield _rate("chinese, calibrated, 100 candidates", model, scripts, "characters")
    words = pp.fit(
        pp.read_graph(ROOT / "graphs" / "chinese_words.py"), folder / "corpus" / "train.txt.gz"
    )
    sixty = [pp.Lattice([position[:60] for position in one.positions], one.kind) for one in scripts]
    yield _rate("word bigram, 60 candidates", words, sixty, "characters")


def page():
    if not shutil.which("tesseract"):
        return
    folder, model = DATA / "english" / "tesseract" / "dev", placed(pp.load("english"))
    options = "--psm", "6", "-c", "lstm_choice_mode=2", "hocr"
    theirs = command("tesseract", folder / "page-01.png", "-", *options)
    ours = timed(lambda: pp.correct_page(model, folder / "page-01.hocr.gz").to_bytes())
    yield Row("correct a page, model loaded", ours, "Tesseract reading it", theirs)
    whole = command(*DECODE, "english", folder / "page-01.hocr.gz")
    yield Row("correct a page, whole command", whole, "Tesseract reading it", theirs)


def plain_text():
    """Real OCR of a book, and ten times as much of it."""
    pages = sorted((DATA / "archives" / "mibio" / "dev").glob("???.txt"))
    words = "\n".join(page.read_text() for page in pages).split(" ")
    model = placed(pp.load("english"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "book.txt"
        for count in (1000, 10000):
            path.write_text(text := " ".join(words[:count]))
            # A new model each time, which remembers no word of the text.
            run = timed(lambda: pp.correct_page(pickle.loads(pickle.dumps(model)), path).text)
            note = f"{len(text.split()) / run.seconds:,.0f} words a second"
            yield Row(f"correct plain text, {len(text.split())} words", run, note=note)


def one_record(items=4000, alone=50):
    model = placed(pp.load("zip"))
    lattices = list(islice(pp.read(DATA / "zip" / "knn-test.jsonl.gz"), items))
    batch = timed(lambda: [readings[0].text for readings in model.decode(lattices)])
    each = timed(lambda: [next(model.decode([one]))[0].text for one in lattices[:alone]])
    agree("one record", each.answer == batch.answer[:alone])
    one, share = each.scaled(1 / alone), batch.scaled(1 / items)
    note = f"costs as much as {one.seconds / share.seconds:.1f} in a batch"
    yield Row("one ZIP record alone", one, "one of a batch", share, note)


def _handwriting(name):
    arrays = np.load(DATA / "ctc" / f"{name}-dev.npz")
    scores, labels = (np.split(arrays[key], arrays["offset"][1:-1]) for key in ("logp", "label"))
    return pp.ctc(scores, DATA / "ctc" / "labels.txt", labels=labels)


def _digits(*rules):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("digit", states=string.digits)
    graph.add_nodes_from(enumerate(rules))
    return pp.compile(graph)


def closed_ctc(few=30):
    """Card numbers as tensors, and by the search among arcs that serves any other graph."""
    lines, model = (
        _handwriting("cards"),
        placed(_digits({"pattern": r"\d{16}"}, {"checksum": "luhn"})),
    )
    ours = timed(lambda: [readings[0].text for readings in model.decode(lines) if readings])
    with mock.patch("pgm_post.decoding.frame_search._LONGEST", -1):
        arcs = timed(lambda: [found[0].text for found in model.decode(lines[:few]) if found])
    agree("card numbers", ours.answer[: len(arcs.answer)] == arcs.answer)
    one, other = ours.scaled(1 / len(lines)), arcs.scaled(1 / few)
    yield Row("a CTC line of 16 digits under Luhn", one, "our arcs", other)


def device_share():
    """The time in tensor operators on the pretend device, over a decode's without the pretence."""
    fixtures = sorted((ROOT / "tests" / "fixtures" / "bundled").glob("*.jsonl"))
    inputs = {path.stem: list(pp.read(path))[:1] * 500 for path in fixtures}
    for name, path, count in (
        ("zip", "zip/knn-test.jsonl.gz", 1000),
        ("english", "english/words/test.jsonl.gz", 200),
        ("chinese", "chinese/script-b.jsonl.gz", 50),
    ):
        inputs[name] = list(islice(pp.read(DATA / path), count))
    for name, lines in {"card-number": "cards", "digits": "amounts", "english": "english"}.items():
        inputs[f"{name}, CTC"] = _handwriting(lines)
    for name, lattices in inputs.items():
        model = _digits() if name.startswith("digits") else pp.load(name.split(",")[0])
        with pretending():
            list(model.to(DEVICE).decode(lattices[:20]))
        with pretending() as meter:
            start = time.perf_counter()
            list(model.decode(lattices))
            seconds = time.perf_counter() - start - meter.overhead
        note = f"{meter.seconds / seconds:.0%} on the device; {meter.calls:,} operators, "
        note += f"{meter.syncs} syncs"
        yield Row(f"{name}, {len(lattices)} records", Run(seconds, nan), note=note)


def whole():
    path = DATA / "zip" / "knn-test.jsonl.gz"
    theirs = command(sys.executable, "-c", PARSE, path)
    yield Row(
        "whole `decode zip` of knn-test",
        command(*DECODE, "zip", path),
        "import torch, parse",
        theirs,
    )


def growth():
    """Each bundled model on some input, and on ten times as much."""
    rng = np.random.default_rng(0)

    def scanned(text, states):
        positions = [[[s, float(rng.random() + 20 * (s == sign))] for s in states] for sign in text]
        return [json.dumps({"positions": positions, "kind": "confidence"}) + "\n"]

    def lines(path):
        with gzip.open(DATA / path, "rt") as file:
            return list(file)

    digits = "0123456789"
    inputs = {
        "zip": (lines("zip/knn-test.jsonl.gz"), 10000),
        "english": (lines("english/words/test.jsonl.gz"), 300),
        "chinese": (lines("chinese/script-b.jsonl.gz"), 100),
        "card-number": (scanned("4111111111111111", digits), 2000),
        "iban": (scanned("GB82WEST12345698765432", digits + "ABCDEFGHIJKLMNOPQRSTUVWXYZ"), 200),
        "date": (scanned("2024-02-29", digits + "-"), 2000),
        "phone": (scanned("7166453180", digits), 2000),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input.jsonl"
        for name, (records, count) in inputs.items():
            runs = []
            for size in (count, 10 * count):
                path.write_text("".join(islice(cycle(records), size)))
                runs.append(command(*DECODE, name, path, runs=2 if size == count else 1))
            small, large = runs
            note = f"{large.seconds / small.seconds:.1f} times the time, "
            note += f"{large.megabytes / small.megabytes - 1:+.0%} memory"
            yield Row(
                f"`decode {name}`, {10 * count} records", large, "a tenth of them", small, note
            )
