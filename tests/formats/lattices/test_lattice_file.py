import json
import math
import pickle

import pytest

from pgm_post.errors import Error
from pgm_post.formats.lattices.jsonl import parse_records, raw_records
from pgm_post.formats.lattices.lattice_file import read_records
from pgm_post.lattice import BadRecord

RECORDS = [
    {
        "id": "a",
        "positions": [[["0", 0.875], ["7", 0.125]], [["4", 1]]],
        "truth": "04",
        "context": {"state": "NY"},
    },
    {"id": "b", "positions": [[["é", 0.5], ["=", 0.25]]]},
]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
CSV = "id,position,label,score,truth,state\na,0,0,0.875,04,NY\na,0,7,0.125,,\na,1,4,1,,\nb,0,é,0.5,,\nb,0,=,0.25,,\n"  # noqa: E501


def plain(path, **options):
    return [
        (r.id, r.kind, r.truth, r.context, [[tuple(c) for c in p] for p in r.positions])
        for r in read_records(path, **options)
    ]


EXPECTED = [
    ("a", "probability", "04", {"state": "NY"}, [[("0", 0.875), ("7", 0.125)], [("4", 1)]]),
    ("b", "probability", None, {}, [[("é", 0.5), ("=", 0.25)]]),
]


def one(save, record, **options):
    text = record if isinstance(record, str) else json.dumps(record)
    (result,) = read_records(save(text, "a.jsonl"), **options)
    return result


@pytest.mark.parametrize(
    "text",
    [
        LINES,
        "\n \n" + LINES.replace("\n", "\r\n\r\n"),
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2),
        "".join(json.dumps(record, indent=1) for record in RECORDS),
        LINES.replace('["0",', "[0,").replace('["4",', "[4.0,").replace('"04"', "4"),
        LINES.replace("\\u00e9", "e\\u0301"),
        LINES.replace('[["4", 1]]', '{"4": 1}').replace(
            '["7", 0.125]', '{"label": 7, "score": "0.125"}'
        ),
        CSV,
        CSV.replace(",", "\t"),
        "sep=;\n" + CSV.replace(",", ";").replace(".", ","),
        "Scans of May,,,\n,,,\n"
        + CSV.replace("id,position", " ID , Position").replace("\nb", "\n,,,\nb"),
        CSV.replace(",04,", ",4,").replace(",=,", ",'=,").replace("0.875", "87.5%"),
        CSV.replace("\na,0,7", "\n,0,7").replace("a,1,4,1,,\n", "") + "a,1,4,1\n",
        CSV.replace("a,1,", "a,2,").replace("a,0,", "a,1,"),
    ],
)
def test_every_way_of_writing_the_records_gives_the_same(save, stdin, text):
    assert plain(save(text)) == plain(stdin(text)) == EXPECTED


def test_an_array_longer_than_a_block_keeps_its_records_and_line_numbers(save):
    path = save("[\n" + ",\n".join(map(json.dumps, RECORDS * 2000)) + "\n]\n")
    assert plain(path) == EXPECTED * 2000
    assert [line for line, _ in raw_records(path)] == list(range(2, 4002))


def test_an_array_that_is_cut_short_is_refused(save):
    for cut in (-1, -9):
        with pytest.raises(Error, match=r"line 1: .*cut short"):
            plain(save(json.dumps(RECORDS)[:cut]))


def test_raw_records_can_be_parsed_elsewhere(save):
    path = save(LINES + "{broken\n")
    chunk = pickle.loads(pickle.dumps(list(raw_records(path))))
    assert list(parse_records(chunk, str(path))) == list(read_records(path))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ('"positions": [[["1", NaN]]]', "position 0: a score is NaN"),
        ('"positions": [[["1", 1]], [["1", Infinity]]]', "position 1: a score is infinite"),
        ('"positions": [[["1", 1e999]]]', "infinite"),
        ('"kind": "distance", "positions": [[["1", -Infinity]]]', "distance is infinite"),
        ('"positions": [[["1", true]]]', "not true"),
        ('"positions": [[["1", "high"]]]', "'high' is not a number"),
        ('"positions": [[[null, 1]]]', "label must be"),
        ('"positions": [[["\\ud800", 1]]]', "broken JSON"),
        ('"positions": [["1", 0.5]]', r"must be \[label, score\]"),
        ('"positions": [[["1", 0.5, 2]]]', r"must be \[label, score\]"),
        ('"positions": ["ab"]', "expected a list"),
        ('"positions": [[["1", 0.5], ["2"]]]', "some have none"),
        ('"positions": [[["1", 3.2]]]', "3.2 cannot be a probability.*--kind"),
        ('"kind": "distnce", "positions": []', "did you mean 'distance'"),
        ('"positions": [], "context": 3', "context"),
        ('"truth": "1"', '"positions" is missing'),
        ('"positions": [[["1", 0.5', "broken JSON at column"),
    ],
)
def test_a_bad_record_names_its_place_and_cause_and_spares_the_others(save, fields, cause):
    first, bad, *rest = read_records(
        save(f'{LINES.splitlines()[0]}\n{{"id": 7, {fields}}}\n{LINES}')
    )
    assert [first.id, bad.id, *(record.id for record in rest)] == ["a", 7, "a", "b"]
    with pytest.raises(Error, match=f"input, line 2: .*{cause}"):
        raise Error(bad.reason)


def test_one_undecodable_line_spares_the_others(save):
    records = list(read_records(save(b'{"positions": [[["\xff", 1]]]}\n' + LINES.encode())))
    assert "--encoding" in records[0].reason
    assert [record.id for record in records[1:]] == ["a", "b"]


def test_kinds(save):
    assert one(save, {"positions": [[["1", 3.2]]]}, kind="distance").kind == "distance"
    assert (
        one(save, {"kind": "Confidence", "positions": [[["1", 90]]]}, kind="distance").kind
        == "confidence"
    )
    impossible = one(save, '{"kind": "log_probability", "positions": [[["1", -Infinity]]]}')
    assert impossible.positions[0][0][1] == -math.inf
    with pytest.warns(UserWarning, match="--kind"):
        assert one(save, {"positions": [[["1", -0.1], ["2", -3]]]}).kind == "log_probability"


def test_unscored_candidates_are_equal_and_truth_may_be_a_list(save):
    lattice = one(
        save, {"positions": [["the", "tho"], [["cat", 0.9]], []], "truth": ["the", "cat"]}
    )
    assert lattice.positions == [[("the", 0.5), ("tho", 0.5)], [("cat", 0.9)], []]
    assert lattice.truth == "the cat"
    assert one(save, {"positions": [[1], [2]], "truth": [1, 2], "unit": "character"}).truth == "12"
    assert one(save, {"positions": []}).positions == []


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("c,0,1,n/a", "line 7: 'n/a' is not a number"),
        ("c,2,1,0.5", "line 7: position 1 has no row"),
        ("c,x,1,0.5", "line 7: the position 'x'"),
        ("c,0,1,0.5,,,extra", "line 7: more cells"),
    ],
)
def test_a_bad_csv_record_spares_the_others(save, row, cause):
    *good, bad = read_records(save(CSV + row))
    assert [record.id for record in good] == ["a", "b"]
    assert isinstance(bad, BadRecord)
    assert cause in bad.reason


def test_csv_of_numbers_alone_is_no_matrix_and_a_space_is_a_label(save):
    path = save("id,position,label,score\n1,0,7,0.5\n1,0,1,0.5\n1,1,2,1\n1,2, ,1\n", "a.csv")
    assert plain(path)[0][4] == [[("7", 0.5), ("1", 0.5)], [("2", 1)], [(" ", 1)]]


def test_empty_files_have_no_records_and_wrong_ones_are_named(save):
    assert plain(save("")) == plain(save("\ufeff[]")) == plain(save("", "a.csv")) == []
    with pytest.raises(Error, match="no column 'id'"):
        plain(save("zip,weight\n1,2\n", "a.csv"))
    with pytest.raises(Error, match="holds a page"):
        plain(save("<alto></alto>"))


def test_a_misspelt_key_gets_a_warning_and_one_of_the_users_own_none(save):
    path = save('{"positions": [["1"]], "Kind": "distance", "scanner": 3}')
    with pytest.warns(UserWarning) as caught:
        list(read_records(path))
    assert [str(w.message) for w in caught] == ['the key "Kind" is ignored; did you mean "kind"?']
