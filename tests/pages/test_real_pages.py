"""The bundled models on real recogniser output."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jiwer
import pytest

import pgm_post as pp
from pgm_post.evaluate.page_errors import count_errors, evaluate_pages
from pgm_post.formats.pages.page_file import read_page
from pgm_post.pages.correction import correct
from pgm_post.pages.truth import page_files

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.skipif(not shutil.which("tesseract"), reason="needs Tesseract")
def test_tesseract_end_to_end(tmp_path):
    options = ["--psm", "6", "--dpi", "85", "-c", "lstm_choice_mode=2", "hocr"]
    read = subprocess.run(
        ["tesseract", EXAMPLES / "letter.png", "-", *options], capture_output=True, check=True
    )
    decode = [sys.executable, "-m", "pgm_post", "decode", "english", "-", "--to", "text"]
    corrected = subprocess.run(decode, input=read.stdout, capture_output=True, check=True)
    (tmp_path / "letter.hocr").write_bytes(read.stdout)
    truth, before = (
        (EXAMPLES / "letter.gt.txt").read_text(),
        read_page(tmp_path / "letter.hocr").text,
    )
    counts = count_errors(truth, before, corrected.stdout.decode())
    assert corrected.stdout.count(b"\n") == 3
    assert counts["words after"] <= counts["words before"] // 2


def test_degraded_pages(english, data):
    result = evaluate_pages(english, [data / "english/tesseract/test"])
    assert result.wer.before == pytest.approx(0.1282, abs=1e-4)
    assert result.wer.after < 0.083
    assert result.cer.after < 0.021


@pytest.mark.parametrize(("dpi", "share"), [(100, 0.85), (300, 1)])
def test_real_scans(english, data, dpi, share):
    result = evaluate_pages(english, (data / "english/scans").glob(f"*-{dpi}dpi.hocr.gz"))
    assert result.wer.after <= share * result.wer.before
    assert result.cer.after <= result.cer.before


def test_correct_text_stays(english, data):
    truths = sorted((data / "english/tesseract/test").glob("*.gt.txt"))
    pages = [pp.correct_page(english, path) for path in truths]
    words = sum(len(page.text.split()) for page in pages)
    assert 1000 * sum(len(page.changes) for page in pages) <= words


def test_handwriting_beats_greedy_decoding(english, data):
    matrices = sorted((data / "english/ctc").glob("*/*.csv"))
    names = [path.stem.replace("mat", "gt").replace("rnnOutput", "gt") for path in matrices]
    truths = [
        (m.parent / f"{n}.txt").read_text().strip() for m, n in zip(matrices, names, strict=True)
    ]
    greedy = [read_page(path).text for path in matrices]
    corrected = [pp.correct_page(english, path).text.strip() for path in matrices]
    assert len(matrices) == 5
    assert jiwer.wer(truths, corrected) < jiwer.wer(truths, greedy)


def test_every_sample_is_written_back_as_corrected(english, data, tmp_path):
    for path in page_files(data / "formats" / name for name in ("hocr", "alto", "page")):
        page = read_page(path)
        done = correct(english, replace(page, lines=page.lines[:40]))  # a newspaper is long
        (tmp_path / "out").write_bytes(done.to_bytes())
        words = done.text.split()
        assert read_page(tmp_path / "out").text.split()[: len(words)] == words, path.name
