"""Every attribute that a graph, a node or an edge may carry, and the values it may take."""

import math
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from pgm_post.errors import Error, did_you_mean
from pgm_post.graph.rules import RULES

Check = tuple[Callable[[Any], bool], str]

# A source of candidates is declared by the name of its file.
_SOURCES_FOLDER = Path(__file__).parents[1] / "candidates" / "sources"
SOURCES = tuple(found.name for found in iter_modules([str(_SOURCES_FOLDER)]))
SMOOTHING = ("interpolated", "witten-bell", "kneser-ney")


def is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _number(low: float, high: float) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, Real) and low <= float(value) <= high


def _one_of(*choices: str) -> Check:
    return lambda value: isinstance(value, str) and value in choices, " or ".join(
        map(repr, choices)
    )


def _is_lag(value: Any) -> bool:
    if isinstance(value, str):
        return value == "any"
    lags = value if isinstance(value, tuple | list | range) else [value]
    return (
        bool(lags)
        and all(is_whole(lag) and lag >= 0 for lag in lags)
        and len(set(lags)) == len(lags)
    )


_ELSEWHERE: Check = (lambda value: True, "")  # checked where its meaning is known
_FLAG: Check = (lambda value: isinstance(value, bool), "True or False")
_TEXT: Check = (lambda value: isinstance(value, str), "a string")
SHARE: Check = (_number(0, 1), "a number from 0 to 1")
_POSITIVE: Check = (_number(1e-9, 1e18), "a number above 0")
OPTIONS: Check = (lambda value: isinstance(value, bool | Mapping), "True or a dict of options")
NATS: Check = (_number(0, math.inf), "a number of nats")
COUNT: Check = (lambda value: is_whole(value) and value > 0, "a whole number above 0")
_NODES: Check = (
    lambda value: isinstance(value, tuple | list | range) and bool(value),
    "a tuple of nodes",
)

GRAPH: dict[str, Check] = {
    "repeat": _FLAG,
    "name": _TEXT,
    "drift": SHARE,
    "invalid": SHARE,
    "directory": _FLAG,
    "approximate": _FLAG,
    "memory": _POSITIVE,
}
TEMPLATE_NODE: dict[str, Check] = {
    "start": _ELSEWHERE,
    "end": _ELSEWHERE,
    "mix": SHARE,
    "unknown": SHARE,
    **dict.fromkeys(SOURCES, _ELSEWHERE),
}
NODE: dict[str, Check] = {
    "states": (
        lambda value: isinstance(value, Collection) and len(value) > 0,
        "a string, list or range with at least one state",
    ),
    "field": _FLAG,
    "hidden": _FLAG,
    "context": _FLAG,
    "unit": _one_of("character", "word"),
    "column": _TEXT,
    "smoothing": _one_of(*SMOOTHING),
    "fold": _FLAG,
    "skip": _TEXT,
    "log_potential": _ELSEWHERE,
    "scope": _NODES,
    **dict.fromkeys(RULES, _ELSEWHERE),
    **TEMPLATE_NODE,
}
TEMPLATE_EDGE: dict[str, Check] = {
    "lag": (_is_lag, "a whole number from 0 up, a tuple of different ones, or 'any'"),
    "trigger": OPTIONS,
}
EDGE: dict[str, Check] = {
    "log_potential": _ELSEWHERE,
    "axes": _NODES,
    "weight": _POSITIVE,
    **TEMPLATE_EDGE,
}
# What drawing tools and networkx's own readers and generators leave on a graph.
_DECORATION = {"label", "pos", "color", "id", "node_default", "edge_default"}


def check(place: str, attributes: Mapping[str, Any], known: Mapping[str, Check]) -> None:
    for name, value in attributes.items():
        if name in _DECORATION:
            continue
        if name not in known:
            raise Error(f"{place}: unknown attribute {name!r}; {did_you_mean(name, known)}")
        accepts, expected = known[name]
        if not accepts(value):
            near = isinstance(value, str) and get_close_matches(value, expected.split("'")[1::2], 1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise Error(f"{place}: `{name}` must be {expected}, not {value!r:.40}{hint}")


def options(place: str, given: Mapping[str, Any], known: Mapping[str, Check]) -> dict[str, Any]:
    """The options in a dict, checked."""
    check(place, given, known)
    return {name: given[name] for name in known if name in given}
