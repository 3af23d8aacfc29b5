"""Run every example in the manual: `python` blocks in one namespace a page, `sh` blocks in bash."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pgm_post as pp

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in ("docs", "graphs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            if page.name == "gallery.md":
                drawn, shown = pp.draw(namespace["g"]), f"docs/gallery/{namespace['g'].name}.svg"
                assert re.findall(">(.+)</text", drawn) == re.findall(
                    ">(.+)</text", Path(shown).read_text()
                )
        else:
            run = subprocess.run(
                ["bash", "-eo", "pipefail", "-c", code], capture_output=True, text=True
            )
            assert run.returncode == 0, f"{code}\n{run.stderr}"


def test_the_readmes_first_command_prints_what_it_shows(command, monkeypatch):
    readme = PAGES[0].read_text()
    monkeypatch.chdir(ROOT)
    status, output, _ = command(
        *re.search(r"^pip install \. && pgm-post (.*)", readme, re.MULTILINE)[1].split()
    )
    assert status == 0 and f"```text\n{output}```" in readme


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ]
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text()


def test_the_recipe_for_paddleocr_reads_the_letter(monkeypatch, capsys):
    pytest.importorskip("rapidocr", reason="needs rapidocr and onnxruntime")
    monkeypatch.chdir(ROOT)
    exec(
        re.search(r"```py\n(import cv2.*?)```", Path("docs/ctc.md").read_text(), re.S)[1],
        {"pp": pp},
    )
    assert capsys.readouterr().out.endswith(Path("docs/examples/letter.gt.txt").read_text())
