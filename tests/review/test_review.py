import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from lxml import html

from pgm_post.formats.pages.page_file import read_page
from pgm_post.formats.text import limits
from pgm_post.jobs.journal import digest
from pgm_post.pages.corrected import Change
from pgm_post.review.changes import Listing, entries, write_html

LETTER = Path(__file__).parents[2] / "docs" / "examples" / "letter.hocr"
MARKUP = '</script><img/src=x/onerror="document.title=1">@SCRIPT@'
TEXT = f"Tbe governm ent sent infor-\nrnation to tbe, and tbe {MARKUP} sbip.\n"
CHANGES = [
    (1, 1, "Tbe", "The", 0.99, []),
    (1, 2, "governm ent", "government", 0.9, []),
    (1, 5, "infor-\nrnation", "infor-\nmation", 0.8, []),
    (2, 3, "tbe,", "the,", 0.1, []),
    (2, 5, "tbe", "the", 0.7, []),
    (2, 6, MARKUP, "<b>", 0.3, []),
    (2, 7, "sbip.", "skip.", 0.2, [("ship.", 0.15)]),
]
# Works the page from a frame around it, as the page runs no script but its own.
PROBE = """<iframe src="review.html" width="400" height="900"></iframe><script>
onload = () => {
  const view = frames[0], page = view.document, slider = page.getElementById("threshold");
  const press = key => page.body.dispatchEvent(
    new view.KeyboardEvent("keydown", { key, shiftKey: key < "a", bubbles: true }));
  const shown = [...page.querySelectorAll("del")].map(node => node.textContent);
  view.Blob = function (parts) { window.saved = parts[0] };
  view.URL.createObjectURL = view.HTMLAnchorElement.prototype.click = () => "";
  slider.value = 85;
  slider.dispatchEvent(new view.Event("input"));
  for (const key of "A1auras") press(key);
  const list = page.querySelector("main"), overflows = list.scrollWidth > list.clientWidth;
  const images = page.images.length;
  document.body.textContent = JSON.stringify({ shown, saved, overflows, images });
};
</script>"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.txt").write_text(TEXT)


def review():
    changes = [Change(line, word, None, *rest) for line, word, *rest, _ in CHANGES]
    listed = entries(read_page("page.txt"), changes)
    listed = [one | {"rivals": c[-1]} for one, c in zip(listed, CHANGES, strict=True)]
    with Path("review.html").open("w", encoding="utf-8") as stream:
        write_html(stream, [Listing("page.txt", digest("page.txt"), listed)])


def decide(accepted=True, **overrides):
    """Save decisions as the page would, all of them alike."""
    data = json.loads(html.parse("review.html").find(".//script[@id='data']").text)
    data["changes"] = [change | {"accepted": accepted} | overrides for change in data["changes"]]
    Path("decisions.json").write_text(json.dumps(data))
    return data["changes"]


def test_decisions_made_by_keyboard_in_a_browser_reach_the_original(command, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("needs Chromium")
    review()
    Path("probe.html").write_text(PROBE)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []  # Root cannot start it otherwise.
    flags += ["--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    arguments = [browser, *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    shown = subprocess.run(arguments, capture_output=True, check=True, timeout=300).stdout
    seen = json.loads(html.fromstring(shown.decode()).body.text_content())
    assert seen["shown"][:4] == ["tbe,", "sbip.", MARKUP, "tbe"]
    assert not seen["overflows"] and not seen["images"]
    Path("decisions.json").write_text(seen["saved"])
    expected = f"The government sent infor-\nmation to the, and the {MARKUP} ship.\n"
    assert command("apply", "decisions.json", "page.txt") == (0, expected, "")


def test_a_change_stands_in_its_context_across_lines():
    review()
    broken = decide()[2]
    assert broken["left"] == "Tbe governm ent sent" and broken["right"].startswith("to tbe, and")


def test_accepting_all_gives_what_decode_wrote_and_rejecting_all_the_original(command, monkeypatch):
    monkeypatch.setattr(limits, "PART", 100)
    Path("in/1921").mkdir(parents=True)
    shutil.copy(LETTER, "in/1921")
    Path("in/book.txt").write_text(("Tbe ship left betore noon." + " " * 3000 + "\n\n") * 30)
    flags = "--recursive", "-o"
    command("decode", "english", "in", *flags, "decoded/", "--changes", "review.html")
    Path("in").rename("moved")
    for accepted, expected in ((True, "decoded"), (False, "moved")):
        assert max(change["line"] for change in decide(accepted)) == 30
        assert command("apply", "decisions.json", "moved", *flags, "out/") == (0, "", "")
        for name in ("book.txt", "1921/letter.hocr"):
            assert Path("out", name).read_bytes() == Path(expected, name).read_bytes()


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"before": "other"}, "page.txt, line 1, word 1: 'other' is not there"),
        ({"line": 9}, "no such line"),
        ({"line": 1, "word": 1, "before": "Tbe", "after": "The"}, "overlap"),
        ({"after": "a\nb\nc"}, "line end"),
        ({"after": "a\0"}, "control character"),
        ({"file": 1}, "decisions.json, change 1: a field"),
        ({"accepted": "no"}, "decisions.json, change 1: a field"),
    ],
)
def test_faulty_decisions_are_named_and_nothing_is_written(command, overrides, cause):
    review()
    decide(**overrides)
    status, _, errors = command("apply", "decisions.json", "page.txt", "-o", "out.txt")
    assert status == 2 and cause in errors and not Path("out.txt").exists()


def test_an_original_that_changed_is_refused_and_so_is_the_page_itself(command):
    review()
    decide()
    Path("page.txt").write_text("A line more.\n" + TEXT)
    status, _, errors = command("apply", "decisions.json", "page.txt")
    assert status == 2 and "has changed since" in errors and "not applied to page.txt" in errors
    assert "Save decisions" in command("apply", "review.html", "page.txt")[2]
