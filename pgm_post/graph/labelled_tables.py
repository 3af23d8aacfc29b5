"""Read a pandas Series or DataFrame by its labels. pandas itself is not needed for that."""

import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from pgm_post.errors import Error, did_you_mean


def is_labelled(values: Any) -> bool:
    return any(kind.__module__.split(".")[0] == "pandas" for kind in type(values).__mro__) and (
        hasattr(values, "axes")
    )


def level_names(values: Any) -> list[Hashable]:
    """The name of each level of the rows, then of the columns."""
    return [name for index in values.axes for name in index.names]


def by_labels(
    place: str, values: Any, nodes: Sequence[Hashable], states: Sequence[Sequence[str]]
) -> np.ndarray:
    """An axis for each of `nodes`. Levels go to them by name if all are so named, else in order."""
    names = level_names(values)
    if len(names) != len(nodes):
        raise Error(
            f"{place}: the table has {len(names)} level(s) of labels, but needs one for each of "
            f"{', '.join(map(repr, nodes))}"
        )
    named = len(set(nodes)) == len(nodes) and set(names) == set(nodes)
    axes = iter([nodes.index(name) for name in names] if named else range(len(nodes)))
    cells: list[Any] = [None] * len(nodes)
    for side, index in enumerate(values.axes):
        if index.has_duplicates:
            raise Error(f"{place}: the table has the label {index[index.duplicated()][0]!r} twice")
        for level, axis in zip(range(index.nlevels), axes, strict=False):
            codes = _codes(place, index.get_level_values(level), nodes[axis], states[axis])
            cells[axis] = codes[:, None] if side < values.ndim - 1 else codes
    numbers = np.array(values.to_numpy().tolist())
    table, given = (np.zeros(list(map(len, states)), kind) for kind in (numbers.dtype, bool))
    table[tuple(cells)], given[tuple(cells)] = numbers, True
    # What a boolean table does not list, it does not allow.
    for cell in np.argwhere(~given)[: int(numbers.dtype != bool)]:
        labels = ", ".join(repr(own[at]) for own, at in zip(states, cell, strict=True))
        raise Error(f"{place}: the table has no value for {labels}")
    return table


def _codes(place: str, labels: Any, node: Hashable, states: Sequence[str]) -> np.ndarray:
    numbers = {state: number for number, state in enumerate(states)}
    texts = [unicodedata.normalize("NFC", str(label)) for label in labels]
    strange = [text for text in texts if text not in numbers]
    if not strange:
        return np.array([numbers[text] for text in texts], int)
    if type(labels).__name__ == "RangeIndex" and list(labels) == list(range(len(states))):
        return np.arange(len(states))  # pandas numbered them: there are no labels
    raise Error(
        f"{place}: the table's label {strange[0]!r} is no state of node {node!r}; "
        f"{did_you_mean(strange[0], states):.200}"
    )
