import string

import numpy as np
import pytest

import pgm_post as pp
from tests.decoding.test_ctc import free, spoken

SIGNS = ["<blank>", " ", "-", *string.digits, *string.ascii_lowercase]


@pytest.fixture
def saved(tmp_path):
    def save(labels, alphabet=SIGNS):
        (tmp_path / "chars.txt").write_text("\n".join(alphabet))
        np.save(tmp_path / "line.npy", spoken(labels, alphabet).numpy())
        return tmp_path / "line.npy"

    return save


def test_a_file_reads_as_its_tensor_does(saved):
    labels = ["1", {"l": 0, "1": 1}, "-", "7", {"<blank>": 0, "4": 1, "9": 2}]
    model, path = free(string.digits, {"pattern": r"\d{4}"}, skip="-"), saved(labels)
    (wanted,) = model.decode(pp.ctc(spoken(labels, SIGNS), SIGNS), top=2)
    page = pp.correct_page(model, path, top=2)
    for found in (page.readings[0], next(model.decode(pp.read(path), top=2))):
        assert [one.text for one in found] == ["1174", "1179"]
        assert found[0].probability == pytest.approx(wanted[0].probability, rel=1e-4)
    assert page.text == "11-74\n"
    assert page.changes[0].rivals[0][0] == "11-79"
    assert pp.correct_page(model, path, reject_below=0.9).text == "1l-7\n"


def test_words_are_split_and_merged(saved):
    gap, speck = {"<blank>": 0, " ": 1}, {" ": 0, "<blank>": 1}
    path = saved([*"we wrote imme", speck, *"diately to", gap, *"the governor"])
    page = pp.correct_page(pp.load("english"), path)
    assert page.text == "we wrote immediately to the governor\n"
    changes = [(change.word, change.before, change.after) for change in page.changes]
    assert changes == [(3, "imme diately", "immediately"), (5, "tothe", "to the")]


def test_word_pieces_make_words(saved):
    alphabet = ["<blank>", "▁the", "▁ship", "▁shop", "▁sail", "ed"]
    path = saved(["▁the", {"▁shop": 0, "▁ship": 0.1}, "▁sail", "ed"], alphabet)
    page = pp.correct_page(pp.load("english"), path)
    assert (page.text, page.changes[0].before) == ("the ship sailed\n", "shop")
