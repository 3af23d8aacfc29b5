"""Keep only the paths that obey the rules, have a fixed graph's length, or spell a given text.

Here slot r is row r of the candidates, and slot `len(rows) + i` ends item i.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import cache

import numpy as np

from pgm_post.engine.composition import Advance
from pgm_post.model_parts import Parts

_EMPTY, _END = 0, 1


def by_rules(
    parts: Parts, labels: Sequence[tuple[str, str] | None], items: int
) -> Iterator[tuple[int, Advance]]:
    """Automata for `restricted`. `labels` has each row's separator and text; None reads nothing."""
    structure = parts.structure
    if structure.rules or not structure.repeat:
        distinct = list(dict.fromkeys([None, ("", "\0end"), *labels]))
        number = {label: at for at, label in enumerate(distinct)}
        symbol = np.array([*map(number.__getitem__, labels), *[_END] * items])
        for name, scope in structure.rules or [(None, ())]:
            yield _numbered(parts, name, scope, distinct, symbol)


def by_texts(texts: Sequence[str], item: np.ndarray, spelt: Sequence[str]) -> tuple[int, Advance]:
    """The automaton of each item's text, where row r of `item[r]` spells `spelt[r]`."""
    whole = [texts[owner] for owner in item.tolist()]

    def after(done: int, slot: int) -> int:
        if slot >= len(whole):
            return 0 if done == len(texts[slot - len(whole)]) else -1
        return done + len(spelt[slot]) if whole[slot].startswith(spelt[slot], done) else -1

    def advance(states: np.ndarray, slots: np.ndarray) -> np.ndarray:
        return np.fromiter(map(after, states.tolist(), slots.tolist()), np.int64, len(slots))

    return 1, advance


def _numbered(
    parts: Parts, name: Hashable, scope: Sequence[Hashable], labels: list, symbol: np.ndarray
) -> tuple[int, Advance]:
    """One rule, or none. A state is how many labels were read, and the rule's own state."""
    structure, rule = parts.structure, parts.structure.acceptors.get(name)
    states = [(0, start) for start in (rule.starts if rule else [()])]
    starts, numbers = len(states), {state: at for at, state in enumerate(states)}

    def read(count: int, state: Hashable, separator: str, text: str) -> tuple[int, Hashable] | None:
        if count == len(structure.observed) and not structure.repeat:
            return None
        node = parts.path[0 if structure.repeat else count]
        if not structure.repeat and parts.vocabularies[node].index([text])[0] < 0:
            return None
        if rule and node in scope:
            first = count == 0 if structure.repeat else node == scope[0]
            for character in text if first else (separator and " ") + text:
                if (state := rule.step(state, character)) is None:
                    return None
        return int(bool(separator)) if structure.repeat else count + 1, state

    @cache
    def after(key: int) -> int:
        number, label = divmod(key, len(labels))
        count, state = states[number]
        if label == _EMPTY:
            return number
        if label == _END:
            whole = structure.repeat or count == len(structure.observed)
            return 0 if whole and (not rule or rule.accepts(state)) else -1
        if (following := read(count, state, *labels[label])) is None:
            return -1
        if following not in numbers:
            numbers[following] = len(states)
            states.append(following)
        return numbers[following]

    def advance(before: np.ndarray, slots: np.ndarray) -> np.ndarray:
        keys, which = np.unique(before * len(labels) + symbol[slots], return_inverse=True)
        return np.fromiter(map(after, keys.tolist()), np.int64, len(keys))[which]

    return starts, advance
