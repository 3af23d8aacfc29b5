"""Regular expressions as automata.

Python's own parser reads the pattern and its own matcher tests single characters, so classes,
escapes and flags mean just what they mean to `re.fullmatch`.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from re import _compiler, _parser  # type: ignore[attr-defined]
from typing import Any

import numpy as np

from pgm_post.engine.automaton import Automaton, Layer, minimise
from pgm_post.errors import Error
from pgm_post.graph.rules._acceptor import Acceptor

_MAX_STATES = 50_000
_MAX_VISITS = 1_000_000  # few nodes can still have very many links, as in (a?){5000}

_ACCEPT = 0
_CHARACTER = {"LITERAL", "NOT_LITERAL", "ANY", "IN"}
_ANCHORS = {"AT_BEGINNING": "^", "AT_BEGINNING_STRING": "^", "AT_END": "$", "AT_END_STRING": "$"}
_REFUSED = {
    "GROUPREF": "a back-reference",
    "GROUPREF_EXISTS": "a conditional group",
    "ASSERT": "a look-ahead or look-behind",
    "ASSERT_NOT": "a look-ahead or look-behind",
    "AT": "a word boundary",
    "ATOMIC_GROUP": "an atomic group",
    "POSSESSIVE_REPEAT": "a possessive repeat",
}

# For each character of a state, which of the pattern's character tests it passes.
Kind = tuple[frozenset[re.Pattern], ...]


def build(value: Any) -> Acceptor:
    if not isinstance(value, str):
        raise Error(f"pattern must be a string, not {type(value).__name__}")
    return Pattern(value)


class Pattern(Acceptor):
    """Thompson's construction. A node tests a character, is an anchor, or only leads on (None).

    A state is the set of nodes that the string so far can have reached.
    """

    summary = "pattern"

    def __init__(self, pattern: str) -> None:
        self._name = f"pattern {pattern if len(pattern) <= 60 else pattern[:57] + '...'!r}"
        self._tests: list[Any] = [None]
        self._next: list[list[int]] = [[]]
        self._compiled: dict[tuple[str, int], re.Pattern] = {}
        self._steps: dict[tuple[frozenset[int], str], frozenset[int] | None] = {}
        self._visits = 0
        try:
            tree = _parser.parse(pattern)
            first = self._sequence(tree, tree.state.flags, _ACCEPT)
        except (re.error, OverflowError, RecursionError) as error:
            raise Error(f"{self._name} is no regular expression: {error}") from None
        self._start = self._closure([first], at_start=True)
        self.starts = [self._start]

    def step(self, state: frozenset[int], character: str) -> frozenset[int] | None:
        if (state, character) not in self._steps:
            if len(self._steps) > _MAX_STATES:
                self._steps.clear()
            self._visits = 0
            passed = [n for n in state if n != _ACCEPT and self._tests[n].match(character)]
            after = self._closure([self._next[node][0] for node in passed])
            self._steps[state, character] = after or None
        return self._steps[state, character]

    def accepts(self, state: frozenset[int]) -> bool:
        return _ACCEPT in state

    def automaton(self, alphabets: Sequence[Sequence[str]]) -> Automaton:
        """Subset construction, position by position, over the nodes that can still finish."""
        kinds = list(map(cache(self._kinds), map(tuple, alphabets)))
        self._visits = 0
        moves = self._moves(self._start, kinds)
        subsets, layers, states = [self._start], [], 0
        for symbols_of, move in zip(kinds, moves, strict=True):
            numbers: dict[frozenset[int], int] = {}
            targets = np.full((len(subsets), sum(map(len, symbols_of.values()))), -1)
            for source, subset in enumerate(subsets):
                for kind, symbols in symbols_of.items():
                    if after := frozenset().union(*(move.get((n, kind), ()) for n in subset)):
                        targets[source, symbols] = numbers.setdefault(after, len(numbers))
                self._check_size(states + len(numbers))
            sources, symbol = np.nonzero(targets >= 0)
            layers.append(Layer(sources, symbol, targets[sources, symbol]))
            subsets, states = list(numbers), states + len(numbers)
        return minimise(layers, np.array([_ACCEPT in subset for subset in subsets], bool))

    def _kinds(self, states: Sequence[str]) -> dict[Kind, list[int]]:
        """Group the states that the pattern cannot tell apart."""
        tests = self._compiled.values()
        kinds: dict[Kind, list[int]] = {}
        for symbol, state in enumerate(states):
            kind = tuple(frozenset(t for t in tests if t.match(letter)) for letter in state)
            kinds.setdefault(kind, []).append(symbol)
        return kinds

    def _moves(
        self, start: frozenset[int], kinds: Sequence[Iterable[Kind]]
    ) -> list[dict[tuple[int, Kind], frozenset[int]]]:
        """For each position, where each node and kind lead, without the dead ends."""
        read = cache(self._read)
        moves, nodes = [], start
        for offered in kinds:
            moves.append({(node, kind): read(node, kind) for node in nodes for kind in offered})
            nodes = frozenset().union(*moves[-1].values())
        alive = {_ACCEPT}
        for position, move in reversed(list(enumerate(moves))):
            moves[position] = {key: left for key, after in move.items() if (left := after & alive)}
            alive = {node for node, _ in moves[position]}
        return moves

    def _read(self, node: int, kind: Kind) -> frozenset[int]:
        nodes = frozenset([node])
        for passed in kind:
            nodes = self._closure([self._next[n][0] for n in nodes if self._tests[n] in passed])
        return nodes

    def _closure(self, nodes: list[int], at_start: bool = False) -> frozenset[int]:
        """The character tests, and the accepting node, that `nodes` reach without reading."""
        pending = [(node, False) for node in nodes]
        seen, found = set(), set()
        while pending:
            node, ended = visit = pending.pop()
            test = self._tests[node]
            if visit in seen or (test == "^" and not at_start):
                continue
            seen.add(visit)
            if not isinstance(test, re.Pattern):
                pending += [(after, ended or test == "$") for after in self._next[node]]
            if node == _ACCEPT or (isinstance(test, re.Pattern) and not ended):
                found.add(node)
        self._visits += len(seen)
        if self._visits > _MAX_VISITS:
            raise Error(f"{self._name} can match in too many ways; simplify it")
        return frozenset(found)

    def _sequence(self, items: Any, flags: int, then: int) -> int:
        """Add the nodes that match `items` and go on to `then`; return the first."""
        for item in reversed(items):
            then = self._item(item, flags, then)
        return then

    def _item(self, item: Any, flags: int, then: int) -> int:
        operation, argument = str(item[0]), item[1]
        if operation in _CHARACTER:
            key = (repr(item), flags)
            if key not in self._compiled:
                alone = _parser.SubPattern(_parser.State(), [item])
                self._compiled[key] = _compiler.compile(alone, flags)
            return self._node(self._compiled[key], [then])
        if operation == "AT" and str(argument) in _ANCHORS:
            return self._node(_ANCHORS[str(argument)], [then])
        if operation == "BRANCH":
            return self._node(None, [self._sequence(way, flags, then) for way in argument[1]])
        if operation == "SUBPATTERN":
            _, added, removed, items = argument
            return self._sequence(items, _compiler._combine_flags(flags, added, removed), then)
        if operation in ("MAX_REPEAT", "MIN_REPEAT"):
            return self._repeat(argument, flags, then)
        what = _REFUSED.get(operation, "a construct")
        raise Error(f"{self._name} has {what}, which a rule cannot express")

    def _repeat(self, repeat: Any, flags: int, then: int) -> int:
        least, most, items = repeat
        first = self._node(None, [then])
        if most == _parser.MAXREPEAT:
            self._next[first].append(self._sequence(items, flags, first))
        else:
            for _ in range(most - least):
                first = self._node(None, [then, self._sequence(items, flags, first)])
        for _ in range(least):
            first = self._node(None, [self._sequence(items, flags, first)])
        return first

    def _node(self, test: re.Pattern | str | None, following: list[int]) -> int:
        self._check_size(len(self._tests))
        self._tests.append(test)
        self._next.append(following)
        return len(self._tests) - 1

    def _check_size(self, states: int) -> None:
        if states > _MAX_STATES:
            raise Error(f"{self._name} needs over {_MAX_STATES:,} states; simplify it")
