import pytest

import pgm_post as pp
from pgm_post.formats.pages.page import Line, Page, Word
from pgm_post.pages.page_lattices import page_lattices
from pgm_post.pages.passages import passage, runs_of_lines
from pgm_post.pages.truth import page_files, read_truth, truth_of_lines


def page_of(*lines):
    return Page([Line([Word(text) for text in line.split()]) for line in lines])


def labels(word, kind="probability"):
    positions = passage(Page([Line([word])], kind=kind), range(1)).lattice.positions
    return [[label for label, _ in sorted(p, key=lambda c: -c[1])] for p in positions]


def test_the_words_own_text_scores_highest_and_zeros_keep_their_order():
    word = Word("a", 50, [[("a", 0), ("o", 99), ("z", 0), ("e", 0)]])
    assert labels(word, "confidence") == [["a", "o", "z", "e"]]


def test_a_label_of_two_characters_takes_two_positions():
    assert labels(Word("m", None, [[("m", 0.6), ("rn", 0.4)]])) == [["m", "r"], ["", "n"]]


def test_word_alternatives_become_character_choices():
    word = Word("cat", alternatives=[("cut", None), ("cats", None), ("at", None)])
    assert labels(word) == [["c", ""], ["a", "u"], ["t"], ["", "s"]]


def test_a_long_page_is_cut_between_lines_but_not_inside_a_word():
    page = page_of(*["x" * 999 + "-", "y" * 999 + "-", "z" * 999] * 20)
    assert list(runs_of_lines(page)) == [list(range(33)), list(range(33, 60))]


def test_truth_is_shared_out_wherever_its_lines_end():
    page = page_of("tbe old", "man said", "so")
    assert truth_of_lines(page, "the\nold man\nsaid so") == ["the old", "man said", "so"]
    assert truth_of_lines(page, "") == ["", "", ""]


def test_lattices_suit_the_model(english):
    page, truth = page_of("142 60", "10001"), "142 60\n10007"
    assert [one.truth for one in page_lattices(page, truth)] == ["142 60", "10007"]
    assert [one.truth for one in page_lattices(page, truth, english)] == [truth]
    codes = page_lattices(page, truth, pp.load("zip"))
    assert [(len(one.positions), one.truth) for one in codes] == [(5, "14260"), (5, "10007")]


def test_folders_give_their_pages_and_pages_their_truth(tmp_path):
    with pytest.raises(pp.Error, match="holds no page"):
        list(page_files([tmp_path]))
    for name in ("a.1.hocr.gz", "a.1.gt.txt", "a.gt.txt", "a.png", "b.txt", "chars.txt", ".c.xml"):
        (tmp_path / name).write_text(name)
    pages = list(page_files([tmp_path]))
    assert [path.name for path in pages] == ["a.1.hocr.gz", "b.txt"]
    assert [read_truth(path) for path in pages] == ["a.1.gt.txt", None]
