import csv
import json
import os
import shutil
from pathlib import Path

import pytest

import pgm_post as pp
from pgm_post.jobs import run

LETTER = Path(__file__).parents[2] / "docs" / "examples" / "letter.hocr"
RESUME = "decode", "date", "in", "-o", "out/", "--changes", "c.csv", "--resume"


@pytest.fixture(autouse=True)
def batch(tmp_path, monkeypatch):
    """Dates with slashes, which the `date` model changes."""
    monkeypatch.chdir(tmp_path)
    Path("in/1921").mkdir(parents=True)
    for day, name in enumerate(["a.txt", "b.txt", "1921/a.txt"], 1):
        Path("in", name).write_text(f"2024/01-0{day}\n")


def listed():
    return [
        (row["file"], row["after"]) for row in csv.DictReader(Path("c.csv").read_text().split())
    ]


def written():
    return {str(path): path.read_text() for path in Path("out").rglob("*") if path.is_file()}


def test_all_that_is_not_read_is_named(command):
    for name in ("notes.docx", "a.gt.txt", *(f"{n}.png" for n in range(30))):
        Path("in", name).touch()
    errors = command("decode", "date", "in", "-o", "out/")[2]
    assert all(word in errors for word in ("notes.docx", "a.gt.txt", "0.png", "26 more"))
    assert "(add --recursive): 1921" in errors and len(written()) == 2


def test_subfolders_are_mirrored_but_not_the_output_or_a_link(command):
    Path("in/1921/loop").symlink_to(Path("in").resolve())
    for _ in range(2):
        status, _, errors = command("decode", "date", "in", "-o", "in/out/", "--recursive")
        assert status == 0 and "1921/loop" in errors
    Path("in/out").rename("out")
    assert written() == {
        "out/a.txt": "2024-01-01\n",
        "out/b.txt": "2024-01-02\n",
        "out/1921/a.txt": "2024-01-03\n",
    }
    with pytest.warns(UserWarning, match="loop"):
        assert len(list(pp.read("in", recursive=True))) == 3


def test_resume_keeps_earlier_rows_and_redoes_an_edited_input(command):
    command(*RESUME[:-1])
    Path("out/b.txt").write_text("finished")
    assert "skipping 2 finished" in command(*RESUME)[2]
    assert listed() == [("in/a.txt", "2024-01-01"), ("in/b.txt", "2024-01-02")]
    Path("in/a.txt").write_text("2024/01-09\n")
    os.utime("in/a.txt", (0, 0))
    command(*RESUME)
    assert written() == {"out/a.txt": "2024-01-09\n", "out/b.txt": "finished"}
    assert listed() == [("in/a.txt", "2024-01-09"), ("in/b.txt", "2024-01-02")]
    command("decode", "date", "in/a.txt", *RESUME[3:])
    assert len(listed()) == 2


def test_resume_redoes_all_for_another_flag_or_model(command):
    arguments = "decode", "m.safetensors", *RESUME[2:]
    pp.load("date").save("m.safetensors")
    command(*arguments)
    assert "skipping" not in command(*arguments, "--top", 2)[2]
    assert "skipping" in command(*arguments, "--top", 2)[2]
    pp.load("phone").save("m.safetensors")
    assert "skipping" not in command(*arguments, "--top", 2)[2]


def test_without_a_journal_resume_goes_by_age(command):
    command(*RESUME[:5])
    assert sorted(path.name for path in Path().iterdir()) == ["in", "out"]
    os.utime("out/a.txt", (0, 0))
    assert "skipping 1 finished" in command(*RESUME[:5], "--resume")[2]
    command(*RESUME)
    assert len(listed()) == 2


def test_an_interrupted_job_loses_no_rows(command, monkeypatch):
    def perform(model, settings, task, perform=run.perform):
        if task.name == "in/b.txt":
            raise KeyboardInterrupt
        return perform(model, settings, task)

    with monkeypatch.context() as patch:
        patch.setattr(run, "perform", perform)
        assert command(*RESUME)[0] == 130
    with Path(".out.pgm-post").open("a") as journal:
        journal.write('{"output": "cut sh')
    assert "skipping 1 finished" in command(*RESUME)[2]
    assert listed() == [("in/a.txt", "2024-01-01"), ("in/b.txt", "2024-01-02")]


def test_the_outputs_suffix_decides_its_format(command):
    shutil.copy(LETTER, "page.hocr")
    for name in ("x.jsonl", "x.json", "x.html", "x.txt"):
        assert command("decode", "date", "page.hocr", "-o", name)[0] == 0
    assert "readings" in json.loads(Path("x.jsonl").read_text().splitlines()[0])
    assert Path("x.json").read_text() == Path("x.jsonl").read_text()
    assert "ocr_line" in Path("x.html").read_text() and "<" not in Path("x.txt").read_text()
    status, _, errors = command("decode", "date", "page.hocr", "-o", "x.alto")
    assert status == 2 and "hocr cannot be written as alto" in errors


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["-o", "in"], "is also an input"), (["-o", "out/", "--changes", "out/a.txt"], "of its own")],
)
def test_no_file_is_overwritten_by_another(command, flags, cause):
    status, _, errors = command("decode", "date", "in", *flags)
    assert status == 2 and cause in errors and Path("in/a.txt").read_text() == "2024/01-01\n"
