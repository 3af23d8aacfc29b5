"""A program written against a release keeps working: the surface may only grow."""

import json
from pathlib import Path

import pytest

import pgm_post as pp
from tests.release import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def assert_accepts(old, new, name):
    """Every call that suited the `old` arguments means the same to the `new`."""
    by_name = {argument[0]: (at, argument) for at, argument in enumerate(new)}
    for at, (argument, kind, default) in enumerate(old):
        assert argument in by_name, (name, argument)
        now_at, (_, now_kind, now_default) = by_name.pop(argument)
        assert kind == "KEYWORD_ONLY" or (now_at, now_kind) == (at, kind), (name, argument)
        assert default in (None, now_default), (name, argument)
    assert all(default is not None for _, (_, _, default) in by_name.values()), name


def test_functions_and_classes_take_the_same_arguments(released):
    assert set(released["names"]) <= set(pp.__all__)
    for name, old in released["calls"].items():
        assert_accepts(old, surface.arguments(getattr(pp, name)), name)


def test_results_keep_their_members(released):
    results = surface.results()
    for kind, members in released["objects"].items():
        for name, old in members.items():
            assert hasattr(results[kind], name), (kind, name)
            if old:
                assert_accepts(old, surface.arguments(getattr(type(results[kind]), name)), name)
    states, scores = results["best"]
    assert (states.shape, scores.shape) == ((1, 1, 5), (1, 1))


def test_commands_keep_their_flags(released):
    commands = surface.commands()
    for name, flags in released["commands"].items():
        for flag, old in flags.items():
            new = commands[name].pop(flag)
            assert new["values"] == old["values"], (name, flag)
            assert new["required"] <= old["required"], (name, flag)
            assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), (name, flag)
        assert not any(new["required"] for new in commands[name].values()), name


def test_the_bundled_models_keep_their_names(released):
    assert all(pp.load(name).graph.name == name for name in released["models"])
