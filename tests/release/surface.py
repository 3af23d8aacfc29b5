"""The public surface as plain data. To record a release: python -m tests.release.surface COMMIT"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import pgm_post as pp
from pgm_post.cli import parser

ROOT = Path(__file__).parents[2]
_INTERNAL = {"decoder", "replace"}


def arguments(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """Each public member of a class, with its arguments if it is a method."""
    names = [name for name in vars(cls) if not name.startswith("_") and name not in _INTERNAL]
    if dataclasses.is_dataclass(cls):
        names += [field.name for field in dataclasses.fields(cls) if field.name[0] != "_"]
    found = {name: getattr(cls, name, None) for name in sorted(names)}
    return {name: arguments(m) if inspect.isfunction(m) else [] for name, m in found.items()}


def results():
    """One of each kind of object that the functions hand back."""
    scans = ROOT / "docs" / "examples"
    model = pp.fit(pp.chain(5), ["14201", "60614", "98103"])
    lattices = list(pp.read(scans / "zip.jsonl"))
    readings = next(model.decode(lattices, tokens=True))
    page = pp.correct_page(pp.load("english"), scans / "letter.hocr")
    suggestion = pp.suggest(["aab", "bba", "abb"], graph=pp.chain(3, "ab"))
    return {
        "Model": model,
        "Lattice": lattices[0],
        "readings": readings,
        "Reading": readings[0],
        "token": readings[0].tokens[0],
        "best": model.best([[[0.0] * 10] * 5]),
        "plan": model.plan(),
        "filtered": next(pp.load("english").filter([pp.Lattice([[("a", 1)]])], above=0.1)),
        "page": page,
        "change": page.changes[0],
        "comparison": pp.compare({"chain": model}, test=lattices),
        "suggestion": suggestion,
        "trigger": suggestion.triggers[0],
    }


def commands():
    (choices,) = (action.choices for action in parser()._actions if action.choices)
    return {
        name: {
            flag: {
                "values": action.nargs,
                "required": action.required,
                "choices": sorted(action.choices or ()),
            }
            for action in command._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, command in choices.items()
    }


def surface():
    named = {name: getattr(pp, name) for name in pp.__all__}
    objects = {name: members(type(value)) for name, value in results().items()}
    objects["plan"] = {"treewidth": []}
    return {
        "names": sorted(named),
        "calls": {n: arguments(f) for n, f in named.items() if n not in ("Error", "Model")},
        "objects": objects,
        "commands": commands(),
        "models": sorted(path.stem for path in ROOT.glob("pgm_post/models/*.safetensors")),
    }


if __name__ == "__main__":
    parts = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in surface().items())
    Path(__file__).with_name(f"{sys.argv[1]}.json").write_text(f"{{\n{parts}\n}}\n")
