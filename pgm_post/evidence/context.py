"""Evidence for a context node, from the value or candidates in each lattice's `context`."""

import math
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import Lattice


def context_evidence(
    lattices: Sequence[Lattice], name: str, vocabulary: Vocabulary, problems: dict[int, str]
) -> np.ndarray:
    """Log weights [item, state]. An item that names none of the states leaves the node open."""
    exact = vocabulary.numbers
    weights = np.zeros((len(lattices), len(vocabulary)))
    strangers = []
    for item, lattice in enumerate(lattices):
        if not lattice.context:
            continue
        try:
            for label, weight in _candidates(_value(lattice.context, name)):
                state = exact[label] if label in exact else _loosely(vocabulary).get(_loose(label))
                if state is not None:
                    weights[item, state] = weight
                elif label.strip() and len(vocabulary) > 1:
                    strangers.append(label)
        except (AttributeError, TypeError, ValueError):
            problems[item] = (
                f"context {name!r} must be a value, a list of values, or [value, probability] pairs"
            )
    if strangers:
        warnings.warn(
            f"context {name!r}: unknown values such as {strangers[0]!r:.40} are passed over",
            stacklevel=2,
        )
    weights[~weights.any(1)] = 1
    return np.log(weights, out=np.full(weights.shape, -np.inf), where=weights > 0)


def _value(context: Mapping[str, Any], name: str) -> Any:
    if name in context:
        return context[name]
    return next((value for key, value in context.items() if _loose(str(key)) == _loose(name)), None)


@lru_cache(maxsize=16)
def _loosely(vocabulary: Vocabulary) -> dict[str, int]:
    return {_loose(state): index for index, state in enumerate(vocabulary.states)}


def _loose(label: str) -> str:
    return unicodedata.normalize("NFKC", label).strip().casefold()


def _candidates(value: Any) -> list[tuple[str, float]]:
    if value is None:
        return []
    if isinstance(value, str | int):
        return [(str(value), 1.0)]
    entries = value.items() if isinstance(value, Mapping) else value
    pairs = ((entry, 1) if isinstance(entry, str | int) else entry for entry in entries)
    candidates = [(str(label), float(weight)) for label, weight in pairs]
    if not all(0 <= weight < math.inf for _, weight in candidates):
        raise ValueError
    return candidates
