"""Check digits, by name or by weights and modulus. Spaces and hyphens after the first character
are passed over."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from pgm_post.errors import Error, did_you_mean
from pgm_post.graph.rules._acceptor import Acceptor
from pgm_post.graph.rules._iban import SEPARATORS, Iban

_DIGITS = {str(digit): digit for digit in range(10)}
_KEYS = ("weights", "modulus", "values")
# What each digit adds in every second place, counted from the check digit.
_ALTERNATING = {"luhn": (0, 2, 4, 6, 8, 1, 3, 5, 7, 9), "ean": tuple(range(0, 30, 3))}

State = tuple[int, int, int]


def build(value: Any) -> Acceptor:
    if isinstance(value, Mapping):
        return Weighted([value])
    if isinstance(value, list | tuple) and value and all(isinstance(v, Mapping) for v in value):
        return Weighted(value)
    if not isinstance(value, str):
        raise Error("checksum must be a name, a dict of weights and modulus, or a list of dicts")
    if value in _ALTERNATING:
        return Alternating(value)
    if value == "iban":
        return Iban()
    raise Error(f"unknown checksum {value!r}; {did_you_mean(value, [*_ALTERNATING, 'iban'])}")


class Alternating(Acceptor):
    """A state is (begun, whether the next digit is weighted, sum). The start guesses the parity."""

    starts = ((0, 0, 0), (0, 1, 0))

    def __init__(self, name: str) -> None:
        self.summary, self._terms = name, (range(10), _ALTERNATING[name])

    def step(self, state: State, character: str) -> State | None:
        begun, weighted, total = state
        if character not in _DIGITS:
            return state if begun and character in SEPARATORS else None
        return 1, 1 - weighted, (total + self._terms[weighted][_DIGITS[character]]) % 10

    def accepts(self, state: State) -> bool:
        return state == (1, 1, 0)


class Weighted(Acceptor):
    """One sum for each length. A state is (length, characters read, sum); the start guesses."""

    def __init__(self, sums: Sequence[Mapping[str, Any]]) -> None:
        self._sums = {len(places): (modulus, places) for modulus, places in map(_sum, sums)}
        if len(self._sums) < len(sums):
            raise Error("checksums in a list are for different lengths; for both, use two nodes")
        self.starts = [(length, 0, 0) for length in self._sums]
        self.summary = "sum mod " + " or ".join(str(one["modulus"]) for one in sums)

    def step(self, state: State, character: str) -> State | None:
        length, read, total = state
        modulus, places = self._sums[length]
        weight, values = places[min(read, length - 1)]
        if character in SEPARATORS and character not in values:
            return state if read else None
        if read == length or (weight and character not in values):
            return None
        return length, read + 1, (total + weight * values.get(character, 0)) % modulus

    def accepts(self, state: State) -> bool:
        length, read, total = state
        return read == length and total == 0


def _sum(declared: Mapping[str, Any]) -> tuple[int, list[tuple[int, dict[str, int]]]]:
    """The modulus, and each place's weight and values."""
    for key in declared:
        if key not in _KEYS:
            raise Error(f"unknown key {key!r} in the checksum; {did_you_mean(key, _KEYS)}")
    weights: Any = declared.get("weights")
    modulus, values = declared.get("modulus", 0), declared.get("values", {})
    weights = weights.tolist() if isinstance(weights, np.ndarray) else weights
    if not (isinstance(weights, list | tuple | range) and weights and all(map(_whole, weights))):
        raise Error(
            "a checksum's `weights` must be a list of whole numbers, one for each character"
        )
    if not _whole(modulus) or modulus < 2:
        raise Error("a checksum's `modulus` must be a whole number from 2 up")
    each = values if isinstance(values, list | tuple) else [values] * len(weights)
    if len(each) != len(weights) or not all(map(_are_values, each)):
        raise Error(
            "a checksum's `values` must be a dict from single characters to whole numbers, "
            "or a list with such a dict for each weight"
        )
    return int(modulus), [
        (int(weight), _DIGITS | {str(character): int(value) for character, value in one.items()})
        for weight, one in zip(weights, each, strict=True)
    ]


def _whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _are_values(values: Any) -> bool:
    return isinstance(values, Mapping) and all(
        len(str(character)) == 1 and _whole(value) for character, value in values.items()
    )
