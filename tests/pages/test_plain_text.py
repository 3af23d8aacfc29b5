"""Plain text through `english`: what must stay, what must be mended, and what it can be taught."""

import multiprocessing
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import pgm_post as pp
from pgm_post.evaluate.page_errors import count_errors
from pgm_post.formats.pages.page import Line, Page, Word
from pgm_post.pages.correction import correct

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = Path(__file__).parents[1] / "fixtures" / "plain"
READ = "Tbe copy was made betore the war, and some of tbe pages are torn.\n"
MEANT = "The copy was made before the war, and some of the pages are torn.\n"
STAYING = [
    *(
        (CASES / f"{name}.txt").read_text("utf-8").removeprefix(READ)
        for name in ("long-s", "ligature-words", "verse", "medical", "leaders", "greek", "dashes")
    ),
    "The ſhip was loſt at ſea, and the reſt ſailed for Briſtol.\n",
    "An eﬃcient oﬃcer ﬁlled the ﬂask; Cæsar's manœuvre failed.\n",
    "The angle θ is 2α, and λ is 5 μm when ΔT is small.\n",
    "The call repr() or len(s) works if x<y, i.e. when f(x) and a[i] are set by __lt__.\n",
    "The parameter’s value is sent at 10 p.m. to ann@hovvel.org, with the jackdaw's name.\n",
    "It was 16°F\ncc: the office\n",
    "Index\nRivers . . . . . . 7\nRoads ............ 112\n",
    "And on his brest a bloudie Crosse he bore,\nThe deare remembrance of his dying Lord,\n"
    "For whose sweete sake that glorious badge he wore,\nAnd dead as liuing euer him ador'd.\n",
]
LETTER = """Mr. Quillivant took the morning train to the coast with his two daughters.
The other passengers thought that Mr. Quillivant was a rich man, and said so.
When the train reached the harbour, Mr. Quillivant asked for the next ship.
"""
# No bundled confusion turns "h" into "%".
DAMAGED = (LETTER.replace("th", "t%") + "T%ey %ad %ot tea in t%e %ouse by t%e c%urc%.\n") * 2


@pytest.mark.parametrize("text", STAYING, ids=lambda text: text[:12])
def test_correct_text_stays_beside_errors(english, text):
    assert pp.correct_text(english, READ + text).text == MEANT + text


@pytest.mark.parametrize(
    ("name", "mended"),
    [
        ("split-word", ["The government said", "the committee would", "the information would"]),
        ("not-sign", ["infor¬\nmation", "pos¬\nsible", "govern¬\nment."]),
        ("noisy", ["The old man walked slowly down the road", "until the evening was over."]),
    ],
)
def test_damage_is_mended(english, name, mended):
    text = pp.correct_page(english, CASES / f"{name}.txt").text
    assert [part for part in mended if part not in text] == []


def test_a_string_keeps_its_spaces_and_a_threshold_refuses_changes(english):
    done = pp.correct_text(english, "  Tbe ship\tsailcd.\r\n\r\nIt sank")
    assert done.text == "  The ship\tsailed.\r\n\r\nIt sank"
    assert pp.correct_text(english, "Tbe ship sailcd.", reject_below=1).changes == []
    with pytest.raises(pp.Error, match="takes a string"):
        pp.correct_text(english, b"Tbe")


def test_lines_of_specks_keep_their_places(english):
    text = "It was tbe end of\n.\n' ,\nthe day, and we\n-\n•\nwent horne.\n"
    assert pp.correct_text(english, text).text.count("\n") == text.count("\n")


def test_the_users_words_are_mended_and_protected(english, tmp_path):
    text = "Dr. Okafcr gave him zorvastatiu and a Tbe."
    (tmp_path / "words.txt").write_text("Okafor\nzorvastatin 3\nTbe 500\n")
    for words in (tmp_path / "words.txt", {"Okafor": 1, "zorvastatin": 3, "Tbe": 500}):
        mended = pp.correct_text(english.with_words(words), text).text
        assert mended == "Dr. Okafor gave him zorvastatin and a Tbe."
    assert "zorvastatin" not in pp.correct_text(english, text).text


def test_a_name_is_mended_by_its_other_sightings(english):
    text, graph = LETTER + "Then Mr. Quillivaut went home.", english.graph
    for read in (text, text.replace("Quillivaut", "Quillivamt")):
        assert pp.correct_text(english, read).text.count("Quillivant") == 4
    edges = graph.edges(keys=True, data="lag")
    graph.remove_edges_from([edge[:3] for edge in edges if edge[3] == "any"])
    without = english.replace(graph=graph)
    assert "Quillivaut" in pp.correct_text(without, text).text

    positions = [[(sign, 1.0)] for sign in text]
    lattice = pp.Lattice(positions, truth=text.replace("vaut", "vant"), unit="character")
    scores = pp.explain(english, lattice).readings[0].scores
    assert scores["document words"] > 10 and scores["channel"] != 0
    rows = {
        row["name"]: row for row in pp.compare({"a": english, "b": without}, test=[lattice]).rows
    }
    assert rows["a"]["accuracy"] > rows["b"]["accuracy"]


def test_adapting_learns_a_confusion_and_can_be_saved(english, command, tmp_path):
    page, saved = tmp_path / "page.txt", tmp_path / "adapted.safetensors"
    page.write_text(DAMAGED)
    assert command("adapt", "english", page, "-o", saved)[0] == 0
    before, after = (m.sources["spell"].channel.chances for m in (english, pp.load(saved)))
    assert after["h", "%"] > 100 * before.get(("h", "%"), 1e-5)
    assert pp.correct_text(pp.load(saved), "A %ard %and.").text == "A hard hand."


def test_adapting_to_clean_text_does_no_harm(english, tmp_path):
    (page := tmp_path / "page.txt").write_text(text := LETTER + "".join(STAYING[:7]), "utf-8")
    assert pp.correct_text(english.adapt(pp.read(page)), text).changes == []


def test_marks_of_the_file_are_honoured(english):
    def line(text, stream=0, **marks):
        return Line([Word(word, **marks) for word in text.split()], stream=stream)

    lines = [line("He spoke to tbe govern-"), line("PAGE 12", 1), line("rnent that day.")]
    lines += [line("It is tbe end.", fixed=True), line("It is tbe end.", language="de")]
    assert correct(english, Page(lines)).text.split("\n")[:5] == [
        *["He spoke to the govern-", "PAGE 12", "ment that day."],
        *["It is tbe end."] * 2,
    ]


def test_errors_by_letters_and_digits():
    counts = count_errors(
        "The ﬁrst ship, at sea", "Tbe first ship at sea", "the first sh-\nip at tea"
    )
    assert [counts[f"letters {key}"] for key in ("before", "after", "fixed", "broken")] == [1] * 4


_model = None


def _mended(_=None):
    return pp.correct_text(_model, DAMAGED).text


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_an_adapted_model_serves_threads_forks_and_pickles(english, tmp_path, monkeypatch):
    (tmp_path / "page.txt").write_text(DAMAGED)
    model = english.with_words(["Okafor"]).adapt(pp.read(tmp_path / "page.txt"))
    monkeypatch.setitem(globals(), "_model", model)
    with ThreadPoolExecutor(3) as threads:
        (text,) = set(threads.map(_mended, range(6)))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_mended).get(60) == text != DAMAGED
    assert pp.correct_text(pickle.loads(pickle.dumps(model)), DAMAGED).text == text


@pytest.mark.parametrize(
    ("read", "printed"),
    [
        ("They feed on the larvse of moths.", "They feed on the larvæ of moths."),
        ("Julius Czesar came to Britain.", "Julius Cæsar came to Britain."),
        (
            "Its breast is creamy- white.\nIt likes pine- and fir-trees.\n",
            "Its breast is creamy-white.\nIt likes pine- and fir-trees.\n",
        ),
    ],
)
def test_ligatures_and_compounds_of_old_print_come_back(english, read, printed):
    assert pp.correct_text(english, read).text == printed


@pytest.mark.filterwarnings("error")
def test_code_is_not_taken_for_another_language(english):
    code = [Word(text, fixed=True) for text in ["fn", "cp", "lst", "tmp", "dst", "usr"] * 8]
    code[0].alternatives = [("in", None)]
    assert correct(english, Page([Line(code)])).changes == []
