import json
import shutil
from pathlib import Path

import pytest

GRAPH = "import pgm_post as pp\ngraph = pp.chain(5)\n"
TEST = ["--train", "codes.txt", "--test", "scans.jsonl"]


def record(id, truth, seen):
    positions = [
        [[a, 0.6], [b, 0.4]] if a != b else [[a, 1]] for a, b in zip(seen, truth, strict=True)
    ]
    return json.dumps({"id": id, "truth": truth, "positions": positions}) + "\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("chain.py").write_text(GRAPH)
    Path("codes.txt").write_text("10001\n60614\n" * 9)
    Path("scans.jsonl").write_text(record(5, "10001", "10001") + record("<b>", "60614", "60674"))
    Path("faulty.jsonl").write_text(
        record(1, "10001", "10001") + '{"positions": []}\n' + "{\n" * 12
    )
    Path("page.txt").write_text("10001\n60674\n")
    Path("page.gt.txt").write_text("10001\n60614\n")


def test_evaluate_reports_as_text_and_as_json(command):
    status, out, err = command("evaluate", "zip", "scans.jsonl", "--ignore-context")
    assert (status, err) == (0, "")
    assert out.splitlines()[1].split() == ["records", "2", "50.00%", "100.00%", "1", "0"]
    assert "95% interval after: 34.2-100.0 for records" in out
    figures = json.loads(command("evaluate", "zip", "scans.jsonl", "--json")[1])
    assert figures["units"] == {"count": 10, "before": 0.9, "after": 1, "fixed": 1, "introduced": 0}


@pytest.mark.parametrize("start", [["evaluate", "zip"], ["compare", "zip", "--test"]])
def test_bad_records_are_named_and_set_the_exit_status(command, start):
    status, out, err = command(*start, "faulty.jsonl", "--json")
    left_out = json.loads(out)["left_out"]
    assert (status, left_out["bad"], left_out["no_truth"]) == (1, 12, 1)
    assert "faulty.jsonl, line 3" in err.splitlines()[0]
    assert err.splitlines()[-1].endswith("and 2 more bad records")


def test_evaluate_takes_pages(command):
    status, out, _ = command("evaluate", "zip", "page.txt", "--json")
    assert (status, json.loads(out)["wer"]["before"]) == (0, 0.5)


def test_compare_names_rows_by_file_stem(command):
    shutil.copy("chain.py", "=1+1.py")
    graphs = ["chain.py", "./chain.py", "=1+1.py", "zip"]
    status, out, _ = command("compare", *graphs, *TEST, "--json", "--html", "page.html")
    rows = json.loads(out)["rows"]
    assert [row["name"] for row in rows] == [
        "chain",
        "chain (2)",
        "=1+1",
        "zip",
        "recogniser alone",
    ]
    assert (status, [row["accuracy"] for row in rows]) == (0, [1, 1, 1, 1, 0.5])
    assert "chain (2)" in Path("page.html").read_text()


def test_compare_passes_its_options_on(command):
    options = ["--folds", 2, "--top", 3, "--per", "unit", "--calibration", "scans.jsonl"]
    status, out, _ = command("compare", "chain.py", *TEST, *options)
    assert status == 0
    assert "per character; top 3" in out


@pytest.mark.parametrize("choice", [["--id", "<b>"], ["--record", 2]])
def test_explain_finds_its_record(command, choice):
    status, out, _ = command(
        "explain", "zip", "scans.jsonl", *choice, "--against", "60674", "--json"
    )
    found = json.loads(out)
    assert (status, found["id"]) == (0, "<b>")
    assert [reading["text"] for reading in found["readings"]] == ["60614", "60674"]


def test_explain_takes_the_first_record_unless_told(command):
    first = command("explain", "zip", "scans.jsonl")
    assert first == command("explain", "zip", "scans.jsonl", "--id", 5)
    assert "winner      10001" in first[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["evaluate", "zip", "missing.jsonl"], "missing.jsonl"),
        (["evaluate", "zip", "scans.jsonl", "page.txt"], "evaluate them separately"),
        (["compare", "chain.py", "--test", "scans.jsonl"], "'chain': edge 0 -> 1 has no table"),
        (["compare", "chain.py", *TEST, "--html", "codes.txt"], "is also an input"),
        (["compare", "chain.py", *TEST, "--html", "no/page.html"], "folder does not exist"),
        (["compare", "chain.py", *TEST, "--html", "-"], "needs a file"),
        (["compare", "chain.py", *TEST, "--calibration", "faulty.jsonl"], "line 3"),
        (["explain", "zip", "scans.jsonl", "--id", "x"], "no record with the id 'x'"),
        (["explain", "zip", "scans.jsonl", "--record", 3], "no record 3"),
        (["explain", "zip", "faulty.jsonl", "--record", 2], "line 2: the model reads 5 positions"),
        (["explain", "zip", "faulty.jsonl", "--record", 3], "line 3"),
    ],
)
def test_a_fault_is_one_line(command, arguments, message):
    status, out, err = command(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
