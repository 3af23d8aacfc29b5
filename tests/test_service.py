"""A model that has been used, in threads and in other processes."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import pgm_post as pp

SAMPLES = Path(__file__).parent / "fixtures" / "bundled"
PAGE = Path(__file__).parents[1] / "docs" / "examples" / "letter.hocr"
FORKING = """
import multiprocessing, sys, torch, pgm_post as pp

torch.set_num_threads(2)
model, lattices = pp.load("zip"), list(pp.read(sys.argv[1])) * 200

def texts(_=None):
    torch.ones(1 << 20).exp()
    return [readings[0].text for readings in model.decode(lattices)]

expected = texts()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(texts).get(60) == expected
"""


@pytest.mark.parametrize("name", ["zip", "english", "chinese", "card-number"])
def test_a_used_model_is_shared_between_threads_and_pickled(name):
    lattices = list(pp.read(SAMPLES / f"{name}.jsonl"))

    def answers(model):
        readings = list(model.decode(lattices, 2, tokens=True))
        return readings, name == "english" and pp.correct_page(model, PAGE).text

    model = pp.load(name)
    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(answers, [model] * 8))
    assert shared == [answers(pickle.loads(pickle.dumps(model)))] * 8


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_decode_goes_on_after_a_fork():
    subprocess.run([sys.executable, "-c", FORKING, SAMPLES / "zip.jsonl"], check=True)
