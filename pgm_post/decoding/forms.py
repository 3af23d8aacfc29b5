"""Named fields as positions, and back. A form's text is its values with a tab between them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pgm_post.errors import Error, did_you_mean
from pgm_post.lattice import FIELD_SEPARATOR, Lattice, Readings


def as_positions(lattice: Lattice, nodes: Sequence[Hashable]) -> Lattice:
    """In the order of `nodes`. With a `problem`, it has no candidates."""
    given = {str(name): candidates for name, candidates in (lattice.fields or {}).items()}
    sure = {"probability": 1, "confidence": 100}.get(lattice.kind, 0)
    positions, faulty = [], problem(lattice, nodes)
    for node in nodes:
        listed: Any = () if faulty else given[str(node)]
        pairs = [(listed, sure)] if isinstance(listed, str) else listed
        pairs = pairs.items() if isinstance(pairs, Mapping) else pairs
        try:
            positions.append([(_value(label), score) for label, score in pairs])
        except (TypeError, ValueError):
            cause = f"the field {node!r} must be a list of (value, score) pairs"
            raise Error(lattice.placed(cause)) from None
    return replace(
        lattice,
        positions=positions,
        arcs=None,
        frames=None,
        unit=None,
        truth=as_text(lattice.truth, nodes),
    )


def as_text(values: Any, nodes: Sequence[Hashable]) -> Any:
    if not isinstance(values, Mapping):
        return values
    named = {str(name): value for name, value in values.items()}
    return FIELD_SEPARATOR.join(_value(named.get(str(node), "")) for node in nodes)


def problem(lattice: Lattice, nodes: Sequence[Hashable]) -> str | None:
    """`nodes` are the model's fields, if it has any."""
    names = list(map(str, nodes))
    if lattice.fields is None:
        return (
            f"the model reads the fields {', '.join(names)}, and the record has none"
            if names
            else None
        )
    if not names:
        return "the record has fields, and no node of the graph has field=True"
    given = list(map(str, lattice.fields))
    for name in (name for name in given if name not in names):
        return f"unknown field {name!r}; {did_you_mean(name, names)}"
    return next((f"the field {name!r} is missing" for name in names if name not in given), None)


def with_values(readings: Readings, nodes: Sequence[Hashable]) -> Readings:
    readings[:] = [
        replace(one, values=dict(zip(nodes, one.text.split(FIELD_SEPARATOR), strict=True)))
        for one in readings
    ]
    return readings


def _value(label: Any) -> str:
    return str(label).replace(FIELD_SEPARATOR, " ")
