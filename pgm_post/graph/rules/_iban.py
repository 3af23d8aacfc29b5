"""The IBAN's check: with its header moved to the end, the number leaves 1 when divided by 97.

A letter counts as two digits. Read from the left that takes 97 x 97 states a position, of which a
sparse lattice meets few. Over whole alphabets it is read from the right, in at most 97 x 30, or
with its header last, in 97.
"""

import string
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from pgm_post.engine.automaton import Automaton, Layer, minimise
from pgm_post.graph.rules._acceptor import Acceptor

HEADER = 4  # two letters and two digits, so six digits in all
SEPARATORS = (" ", "-")
_MOST_GUESSES = 30
_VALUES = {character: int(character, 36) for character in string.digits + string.ascii_letters}


class Iban(Acceptor):
    """A state is (characters of the header read, the header's remainder, the account's)."""

    starts = ((0, 0, 0),)
    summary = "iban"

    def step(self, state: tuple[int, int, int], character: str) -> tuple[int, int, int] | None:
        read, header, account = state
        if (value := _VALUES.get(character)) is None:
            return state if read == HEADER and character in SEPARATORS else None
        shift = 100 if value >= 10 else 10
        if read == HEADER:
            return read, header, (account * shift + value) % 97
        return (read + 1, (header * shift + value) % 97, 0) if (value >= 10) == (read < 2) else None

    def accepts(self, state: tuple[int, int, int]) -> bool:
        read, header, account = state
        return read == HEADER and (account * 10**6 + header) % 97 == 1

    def automaton(self, alphabets: Sequence[Sequence[str]]) -> Automaton:
        """From the right, with the state (sum so far, weight of the next digit)."""
        if not is_plain(alphabets):
            return super().automaton(alphabets)
        codes, layers = np.array([10**6 % 97]), []
        for position in reversed(range(len(alphabets))):
            values, shifts, allowed = _read(alphabets[position], position)
            total, weight = np.divmod(codes[:, None], 97)
            weight = np.ones_like(weight) if position == HEADER - 1 else weight
            codes, layer = _layer(
                (total + weight * values) % 97 * 97 + weight * shifts % 97, allowed
            )
            layers.append(layer)
        return minimise(layers, codes // 97 == 1).reversed()


def is_plain(alphabets: Sequence[Sequence[str]]) -> bool:
    """Whether the header is the first four positions, and an account number follows."""
    return len(alphabets) > HEADER and all(len(s) == 1 for states in alphabets for s in states)


def turned(alphabets: Sequence[Sequence[str]]) -> Automaton:
    """Reads the account number and then the header, so the state is the remainder so far."""
    remainders, layers = np.array([0]), []
    for position in (*range(HEADER, len(alphabets)), *range(HEADER)):
        values, shifts, allowed = _read(alphabets[position], position)
        remainders, layer = _layer((remainders[:, None] * shifts + values) % 97, allowed)
        layers.append(layer)
    return minimise(layers, remainders == 1)


def rotated(
    scope: tuple[int, ...], other: Automaton, start: int
) -> tuple[tuple[int, ...], Automaton] | None:
    """Another rule, made to begin at variable `start` too, or None if that would not pay.

    It guesses its state there, such as a country's layout, and checks the guess at its end.
    """
    cut = bisect_left(scope, start)
    if other.is_narrow(cut):
        return scope, other
    width = int(other.layers[cut].source.max()) + 1
    if width > _MOST_GUESSES:
        return None
    guess = state = np.arange(width)
    number, layers = np.zeros(width, np.int64), []
    for source, symbol, target in (*other.layers[cut:], *other.layers[:cut]):
        first, end = np.searchsorted(source, [state, state + 1])
        row = np.repeat(np.arange(len(state)), end - first)
        arc = np.concatenate(list(map(np.arange, first, end)))
        codes, after = np.unique(target[arc] * width + guess[row], return_inverse=True)
        layers.append(Layer(number[row], symbol[arc], after))
        (state, guess), number = np.divmod(codes, width), np.arange(len(codes))
    return scope[cut:] + scope[:cut], minimise(layers, state == guess)


def _read(states: Sequence[str], position: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each state's value, the power of ten that it shifts by, and whether it may stand there."""
    values = np.array([_VALUES.get(state, -1) for state in states])
    shifts = np.select([values >= 10, values >= 0], [100, 10], 1)
    if position < HEADER:
        return values, shifts, shifts == (100 if position < 2 else 10)
    return values.clip(0), shifts, (values >= 0) | np.isin(list(states), SEPARATORS)


def _layer(after: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, Layer]:
    source, symbol = np.nonzero(np.broadcast_to(allowed, after.shape))
    codes, target = np.unique(after[source, symbol], return_inverse=True)
    return codes, Layer(source, symbol, target)
