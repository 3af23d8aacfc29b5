"""The package says on what terms it ships each file that was made from data."""

import re
import tomllib
from pathlib import Path

import pgm_post as pp

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_notice_and_the_metadata_agree_with_each_models_card():
    notice, package = (ROOT / "NOTICE").read_text(), ROOT / "pgm_post"
    stated = dict(re.findall(r"^(\S+\.safetensors): (.*)", notice, re.MULTILINE))
    for path in package.rglob("*.safetensors"):
        terms = stated.pop(path.relative_to(package).as_posix(), "MIT")
        assert terms.replace(" ", "-") in PROJECT["license"].split(" AND ")
        assert terms != "MIT" or path.stem in notice.partition("The other files")[0]
        if path.parent.name == "models":
            assert pp.load(path.stem).card["terms"].startswith(terms)
    assert not stated


def test_third_parties_notices_are_among_the_licence_files():
    listed = {path for name in PROJECT["license-files"] for path in ROOT.glob(name)}
    assert {ROOT / "LICENSE", ROOT / "NOTICE", *(ROOT / "pgm_post").rglob("*notice*")} == listed
