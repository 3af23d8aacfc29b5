"""Hard rules: nodes that allow only some strings.

Each file here is one rule. Its name is the node attribute that declares it, and its `build` makes
an `Acceptor` from that attribute's value, or raises `Error`.
"""

from collections.abc import Hashable, Mapping, Sequence
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, NamedTuple

from pgm_post.engine.automaton import Automaton
from pgm_post.errors import Error
from pgm_post.graph.rules._acceptor import Acceptor
from pgm_post.graph.rules._iban import HEADER, is_plain, rotated, turned

RULES = tuple(found.name for found in iter_modules(__path__) if not found.name.startswith("_"))


class Rule(NamedTuple):
    """A rule node's attributes, with the variables that it reads and the states of each."""

    attributes: Mapping[str, Any]
    scope: tuple[int, ...]
    alphabets: Sequence[Sequence[str]]


def rule(attributes: Mapping[str, Any]) -> Acceptor:
    """The rule that a node declares. Keep it: it remembers the steps that cost it work."""
    name, *others = (name for name in RULES if name in attributes)
    if others:
        raise Error(f"a rule has one of {name} and {others[0]}; give each its own node")
    return import_module(f"{__name__}.{name}").build(attributes[name])


def check_rule(name: Hashable, attributes: Mapping[str, Any]) -> None:
    """Refuse a faulty rule by its node's name."""
    try:
        rule(attributes)
    except Error as error:
        raise Error(f"node {name!r}: {error}") from None


def automaton(
    attributes: Mapping[str, Any], alphabets: Sequence[Sequence[str]], separator: str = ""
) -> Automaton:
    """The choices of one state per position that obey the rule when joined by `separator`."""
    spellings = [
        [separator + state for state in states] if position else states
        for position, states in enumerate(alphabets)
    ]
    return rule(attributes).automaton(spellings)


def arranged(
    rules: Sequence[Rule], separator: str, tables: Sequence[tuple[int, ...]]
) -> tuple[list[tuple[tuple[int, ...], Automaton]], int]:
    """Each rule's automaton with the variables that it reads, and the variable to begin with.

    That is the one after an IBAN's header, unless a table, or a rule with many states, reaches
    across there.
    """
    ibans = (one for one in rules if one.attributes.get("checksum") == "iban" and not separator)
    iban = next((one for one in ibans if is_plain(one.alphabets)), None)
    built = [
        (one.scope, automaton(one.attributes, one.alphabets, separator))
        for one in rules
        if one is not iban
    ]
    if iban is None:
        return built, 0
    start = iban.scope[HEADER]
    rotations = [rotated(scope, other, start) for scope, other in built]
    if any(min(scope) < start <= max(scope) for scope in tables) or not all(rotations):
        return [*built, (iban.scope, automaton(iban.attributes, iban.alphabets))], 0
    last = iban.scope[HEADER:] + iban.scope[:HEADER], turned(iban.alphabets)
    return [*filter(None, rotations), last], start
