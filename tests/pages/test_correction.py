import csv
import json
import warnings

import networkx as nx
import numpy as np
import pytest

import pgm_post as pp
from pgm_post.formats.pages.page_file import read_page

LETTER = """Dear Mr. Okonkwo-Brandt:
Invoice QX-4471, dated March 3, 1994, for $12,480.06 is overdue.
Please call Ms. Tszyu at (716) 555-0142, ext. 88, or write to
Vandermeulen & Sons, P.O. Box 9031, Cheektowaga, NY 14225.
“We can’t wait,” said Zoë. It's 5% of the £300 we agreed on.
"""
GERMAN = """Die Stadt liegt am Ufer eines breiten Flusses, und ihre alten
Häuser stehen dicht beieinander. Wer am Morgen durch die engen
Gassen geht, hört die Händler ihre Waren ausrufen und sieht die
Kinder zur Schule laufen. Am Abend wird es wieder still.
"""


@pytest.mark.parametrize(
    ("read", "meant"),
    [
        ("We went to t[bh]e chur[ec]h on Sunday.", "We went to the church on Sunday."),
        ("They were sti[li] waiting for us.", "They were still waiting for us."),
        ("It was [‘'“]more than we needed.", "It was more than we needed."),
        ("She is one o[ft]the best we have.", "She is one of the best we have."),
        ("He came home late[,.] The door was shut.", "He came home late. The door was shut."),
        ("The war in [iI]raq went on f[0o]r ye[sa]rs.", "The war in Iraq went on for years."),
        ("Then [|I] saw it was [$s][0o] easy.", "Then I saw it was so easy."),
        (
            "The new gov[ce]rn-\nment was ele[ec]-\nted in May.",
            "The new govern-\nment was elec-\nted in May.",
        ),
        ("It is a well-\nknown fa[ec]t of life.", "It is a well-\nknown fact of life."),
    ],
)
def test_each_kind_of_error_is_corrected(english, hocr, read, meant):
    assert pp.correct_page(english, hocr(read)).text == meant + "\n"


def test_the_graph_chooses_between_real_words(english, hocr):
    page = hocr("We got a letter f[ao]r you.\nThey live f[ao]r away from us.")
    assert pp.correct_page(english, page).text.split()[4::4] == ["for", "far"]


def test_names_numbers_and_curly_quotes_stay(english, hocr, tmp_path):
    assert pp.correct_page(english, hocr(LETTER)).text == LETTER
    (tmp_path / "letter.txt").write_text(LETTER, "utf-8")
    with pytest.warns(UserWarning, match="lstm_choice_mode=2"):
        assert pp.correct_page(english, tmp_path / "letter.txt").to_bytes() == LETTER.encode()


def test_plain_text_gets_candidates_from_the_channel(english, tmp_path):
    (tmp_path / "a.txt").write_text("Tbe governrnent  has stil not replied to our Ietter.\n")
    with pytest.warns(UserWarning, match="no alternatives"):
        done = pp.correct_page(english, tmp_path / "a.txt")
    assert done.to_bytes() == b"The government  has still not replied to our letter.\n"


def test_another_language_is_left_alone_with_a_warning(english, hocr):
    with pytest.warns(UserWarning, match="4 of 4 lines are in another language"):
        done = pp.correct_page(english, hocr(GERMAN.replace("ihre", "[it]h[re]e")))
    assert (done.text, done.changes) == (GERMAN, [])


def test_changes_are_listed_and_written_back(english, hocr, command, tmp_path):
    page = hocr("We went to\nt[bh]e market.")
    status, _, _ = command(
        "decode", "english", page, "-o", tmp_path / "out.hocr", "--changes", tmp_path / "c.csv"
    )
    (change,) = csv.DictReader((tmp_path / "c.csv").read_text().splitlines())
    assert status == 0
    assert float(change.pop("probability")) > 0.9
    assert change == {
        "file": str(page), "line": "2", "word": "1", "id": "w4", "before": "tbe", "after": "the"
    }  # fmt: skip
    written = read_page(tmp_path / "out.hocr")
    assert written.text == "We went to\nthe market."
    assert [word.id for word in written.words] == ["w1", "w2", "w3", "w4", "w5"]


def test_unsure_changes_can_be_refused(english, hocr):
    page = hocr("We went to t[bh]e market[,.] Then we left.")
    changes = pp.correct_page(english, page).changes
    sure, unsure = sorted(changes, key=lambda change: -change.probability)
    bound = (sure.probability + unsure.probability) / 2
    assert pp.correct_page(english, page, reject_below=bound).changes == [sure]


def test_readings_come_one_record_a_line(english, hocr):
    done = pp.correct_page(english, hocr("We saw t[bh]e [cb]at there.\nIt ran."), top=3)
    first, second = map(json.loads, done.to_bytes("jsonl").splitlines())
    texts = [each["text"] for each in first["readings"]]
    assert texts[0] == "We saw the cat there." and "We saw the bat there." in texts
    assert second["readings"][0]["text"] == "It ran."
    with pytest.raises(pp.Error, match="cannot write hocr as alto"):
        done.to_bytes("alto")


@pytest.mark.parametrize(
    "text", ["", "a", "-\n-\n-", "x" * 500, "😀 \u200b 中文 \x01", "a-\n" * 40]
)
def test_odd_text_keeps_its_lines(english, tmp_path, text):
    (tmp_path / "a.txt").write_text(text, "utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        done = pp.correct_page(english, tmp_path / "a.txt")
    assert done.text.count("\n") == len(done.readings) == len(text.splitlines())


def test_zip_reads_a_line_of_digits(hocr):
    with pytest.warns(UserWarning, match="no reading fits 2 of 3 lines"):
        done = pp.correct_page(pp.load("zip"), hocr("[l1]422[S5]\nBuffalo, New York\nHenry"))
    assert done.text == "14225\nBuffalo, New York\nHenry\n"
    assert [line[0].text if line else None for line in done.readings] == ["14225", None, None]


def test_a_rule_keeps_the_marks_between_digits(hocr):
    done = pp.correct_page(pp.load("card-number"), hocr("4111 1[71]11-1111 1111"))
    assert done.text == "4111 1111-1111 1111\n"


@pytest.mark.parametrize(
    "frames",
    [
        ["2", "0", "2", "4", "-", "0", "2", "-", "32", "9"],  # the 39th of February
        ["2", "0", "2", "4", "-", "0", "2", "-", "2", "9", "1_"],  # a digit too many
        ["2", "0", "2", "4", "-", "0", "2", "_-", "2", "9"],  # a dash too few
    ],
)
def test_a_rule_on_a_ctc_matrix(tmp_path, frames):
    labels = "0123456789-_"
    matrix = np.full((2 * len(frames), len(labels)), 1e-6)
    matrix[1::2, -1] = 1
    for step, frame in enumerate(frames):
        matrix[2 * step, [labels.index(label) for label in frame]] = (0.6, 0.4)[: len(frame)]
    np.save(tmp_path / "m.npy", matrix / matrix.sum(1, keepdims=True))
    done = pp.correct_page(pp.load("date"), tmp_path / "m.npy", alphabet=labels[:-1])
    assert done.text == "2024-02-29\n"


def test_word_alternatives_serve_with_and_without_a_speller(english, tmp_path):
    (tmp_path / "a.xml").write_text(
        '<alto><TextBlock><TextLine><String CONTENT="the"/><String CONTENT="old"/>'
        '<String CONTENT="rnau"><ALTERNATIVE>man</ALTERNATIVE></String>'
        '<String CONTENT="said"/></TextLine></TextBlock></alto>'
    )
    graph = nx.DiGraph(repeat=True)
    graph.add_node("word", unit="word")
    graph.add_edge("word", "word", lag=1)
    for model in (english, pp.fit(graph, ["the old man said"] * 5)):
        assert pp.correct_page(model, tmp_path / "a.xml").text == "the old man said\n"


def test_chinese_mends_a_character_and_leaves_the_marks(hocr):
    done = pp.correct_page(pp.load("chinese"), hocr("我们 继[绿续] 努力 [。人]"))
    assert done.text == "我们继续努力。\n"


SYMBOLS = """Acme Supplies Ltd | 12 High Street | London
Write to <jane_doe@example.com> or see https://example.com/a_b?id=10&x=2 for my_notes.txt.
Add ½ cup, as p < 0.05 on x86_64. Prices marked * are © 2021.
Name: ________
* apples
- Pears
"""


@pytest.mark.filterwarnings("ignore:the input lists no alternatives")
@pytest.mark.parametrize("text", [SYMBOLS, "The patient was given 10 mg by José and Zoë.\n"])
def test_symbols_codes_and_short_texts_stay(english, hocr, tmp_path, text):
    (tmp_path / "a.txt").write_text(text, "utf-8")
    for path in (tmp_path / "a.txt", hocr(text)):
        assert pp.correct_page(english, path).changes == []


def test_more_readings_leave_the_first_as_it_was(english, hocr):
    page = hocr("A man of good for-\n[tr]une wants a [bch]at.")
    one, three = (pp.correct_page(english, page, top=top).readings[1] for top in (1, 3))
    assert three[0] == one[0] and len({reading.text for reading in three}) == 3
    assert three[0].probability >= three[1].probability >= three[2].probability
    assert sum(reading.probability for reading in three) <= 1 + 1e-6
