import io
import itertools
import json
import math
from collections import Counter

import numpy as np
import pytest

from pgm_post.errors import Error
from pgm_post.formats.pages.page_file import read_page
from pgm_post.formats.pages.time_steps import collapse

MATRIX = np.full((9, 4), 0.05) + 0.8 * np.eye(4)[[3, 1, 1, 3, 1, 0, 3, 2, 3]]  # "aa b"


def npy(matrix):
    stream = io.BytesIO()
    np.save(stream, matrix)
    return stream.getvalue()


def table(matrix, delimiter=",", end="\n"):
    return "".join(delimiter.join(map(str, row)) + end for row in matrix)


def scores(page):
    return [score for word in page.words for group in word.choices for _, score in sorted(group)]


@pytest.mark.parametrize(
    "content",
    [
        table(MATRIX, " "),
        table(np.log(MATRIX) + 7, ";", ";\n"),
        "space;a;b;blank\n" + table(np.log(MATRIX), ";").replace(".", ","),
        table(np.roll(MATRIX, 1, axis=1)),
        npy(MATRIX.astype("float32")),
        npy(np.log(MATRIX)[:, None, :]),
        npy(MATRIX.T),
        "0,1,2,3\n" + table(MATRIX),
        "7,8,9,blank\n" + table(MATRIX),
        ",0,1,2,3\n" + table([[step, *row] for step, row in enumerate(MATRIX)]),
    ],
    ids=range(10),
)
def test_every_form_of_a_matrix_gives_the_same_choices(save, stdin, content):
    clean = read_page(save(table(MATRIX), "clean.csv"), alphabet=" ab")
    for path in (save(content), stdin(content)):
        page = read_page(path, alphabet=" ab")
        assert (page.format, page.rewrite({})) == ("ctc", b"aa b\n")
        assert scores(page) == pytest.approx(scores(clean), abs=1e-6)


@pytest.mark.parametrize(
    "alphabet",
    [
        " ab\r\n",
        "<space>\na\nb\n<blank>\n",
        '[" ", "a", "b"]',
        json.dumps({"b": 2, "a": 1, "|": 0, "<pad>": 3}),
    ],
)
def test_alphabet_files(save, alphabet):
    save(alphabet, "chars.txt")
    assert read_page(save(table(MATRIX))).text == "aa b"


def test_scores_equal_a_sum_over_every_alignment():
    rows = np.random.default_rng(0).dirichlet([1, 1, 1], 4)
    steps = [{"a": 1.0}, *(dict(zip(["", "a", "b"], row, strict=True)) for row in rows), {"a": 1.0}]
    steps[1:5] = [
        {**step, peak: 2.0} for step, peak in zip(steps[1:5], ["", "b", "", ""], strict=True)
    ]
    masses = Counter()
    for path in itertools.product(*(step.items() for step in steps)):
        text = "".join(label for label, _ in itertools.groupby(label for label, _ in path))
        masses[text] += math.prod(value for _, value in path)
    (middle,) = [dict(group) for group in collapse(steps) if group[0][0] == "b"]
    total = sum(masses[f"a{label}a"] for label in middle)
    assert middle == pytest.approx(
        {label: masses[f"a{label}a"] / total for label in ("", "a", "b")}
    )


def test_a_weak_character_between_peaks_is_kept():
    groups = collapse([{"a": 1.0}, {"": 1.0}, {"": 0.75, "a": 0.25}, {"": 1.0}, {"b": 1.0}])
    assert [group[0][0] for group in groups] == ["a", "", "b"]
    assert dict(groups[1]) == pytest.approx({"": 0.75, "a": 0.25})


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (table(MATRIX), {"alphabet": None}, "needs --alphabet"),
        (table(MATRIX), {"alphabet": "abcdef"}, "4 columns, but --alphabet has 6"),
        (table(MATRIX), {"blank": "9"}, "--blank must be"),
        (table(MATRIX[1:3]), {}, "pass --blank"),
        (table(MATRIX) + "0.1,0.2,0.3\n", {}, "line 10: 3 numbers"),
        (table(MATRIX) + "0.1,nan,0.3,0.4\n", {}, "row 10 holds NaN"),
        (npy(MATRIX)[:-5], {}, "cut short"),
        (npy(np.array([[None]])), {}, "not numbers"),
        (npy(np.stack([MATRIX, MATRIX])), {}, "shape"),
    ],
    ids=range(9),
)
def test_faults_name_their_cause(save, content, options, cause):
    with pytest.raises(Error, match=cause):
        read_page(save(content), **{"alphabet": " ab", **options})


def test_real_matrices_give_their_greedy_readings(data):
    pages = map(read_page, sorted(data.glob("english/ctc/*/*.csv")))
    assert [page.text.split()[0] for page in pages] == [
        "brain.",
        "sappond",
        "subuth",
        "the",
        "aircrapt",
    ]
