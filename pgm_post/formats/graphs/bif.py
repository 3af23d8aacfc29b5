"""Bayesian networks in the Bayesian Interchange Format, with or without quotes and commas."""

import math
import re
from collections.abc import Hashable, Iterator
from typing import Any

import networkx as nx
import numpy as np

from pgm_post.errors import Error, did_you_mean
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import place
from pgm_post.graph.attributes import is_whole
from pgm_post.graph.networks import Tabled, add_conditional, conditionals, states_of

_ASIDE = re.compile(
    r'"[^"\n]*"|(?P<comment>//.*|/\*(?s:.*?)(?:\*/|\Z))|(?<=[{;])\s*+(?P<property>property\b'
    r'(?:"[^"\n]*"|[^;{}])*+;)'
)
_BODY = r'((?:"[^"\n]*"|[^{}"]|\{(?:"[^"\n]*"|[^{}"])*+\})*+)'
_BLOCK = re.compile(rf'(network|variable|probability)\b((?:"[^"\n]*"|[^{{}}"])*+)\{{{_BODY}\}}')
_TYPE = re.compile(r"\s*type\s+discrete\s*\[\s*([0-9]{1,9})\s*\]\s*\{(.*)\}\s*;?\s*", re.DOTALL)
_ENTRY = re.compile(r'(?:(table|default)\b|\(((?:"[^"\n]*"|[^()"])*+)\))([^;()]*+);')
_NEXT = re.compile(r"[\s;]*")
_ROLES = ("hidden", "context")


def is_bif(text: str) -> bool:
    return bool(re.match(r"\s*(network|variable)\b", _ASIDE.sub(_blank, text[:10_000])))


def parse_bif(source: str, name: str) -> nx.DiGraph:
    """Each variable becomes a field, unless they are named position_0, position_1 and so on."""
    text, at = _ASIDE.sub(_blank, source), 0
    graph: nx.DiGraph = nx.DiGraph()
    declared: dict[str, dict[str, Any]] = {}
    tables: dict[str, tuple[list[str], np.ndarray]] = {}

    def matches(pattern: re.Pattern[str], start: int, end: int, what: str) -> Iterator[re.Match]:
        nonlocal at
        while (at := _NEXT.match(text, start, end).end()) < end:  # type: ignore[union-attr]
            if not (found := pattern.match(text, at, end)):
                raise Error(f"expected {what} at {text[at:end].split()[0][:40]!r}")
            yield found
            start = found.end()

    try:
        blocks = list(matches(_BLOCK, 0, len(text), "a whole network, variable or probability"))
        for block in sorted(blocks, key=lambda block: block[1] == "probability"):
            at, title = block.start(), block[2].strip().strip('"')
            if block[1] == "network":
                graph.name = title
            elif block[1] == "variable":
                if title in declared:
                    raise Error(f"variable {title!r} is declared twice")
                roles = re.findall(r"property (hidden|context);", source[slice(*block.span(3))])
                declared[title] = {"states": _states(block[3]), **dict.fromkeys(roles, True)}
            else:
                child, *parents = _scope(block[2], declared)
                if child in tables:
                    raise Error(f"variable {child!r} has a second table")
                entries = matches(_ENTRY, *block.span(3), "a row, `table` or `default`, up to `;`")
                values = _entries(entries, {n: declared[n]["states"] for n in (*parents, child)})
                at = block.start()
                tables[child] = parents, _checked(values, child)
    except Error as error:
        raise Error(f"{place(name, text.count(chr(10), 0, at) + 1)}: {error}") from None
    if not declared:
        raise Error(f"{name}: declares no variable")
    if bare := next((variable for variable in declared if variable not in tables), None):
        raise Error(f"{name}: variable {bare!r} has no table")
    read = [variable for variable, own in declared.items() if not own.keys() & _ROLES]
    nodes: dict[str, Hashable] = {variable: variable for variable in declared}
    if set(read) == (positions := {_word(at): at for at in range(len(read))}).keys():
        nodes |= positions
    else:
        declared |= {variable: declared[variable] | {"field": True} for variable in read}
    graph.add_nodes_from((nodes[variable], own) for variable, own in declared.items())
    for child, (parents, table) in tables.items():
        add_conditional(graph, [nodes[parent] for parent in parents], nodes[child], table)
    return graph


def format_bif(model: Tabled) -> str:
    tables, states = conditionals(model), states_of(model)
    lines = [f"network {_word(model.structure.graph.name or 'unknown')} {{", "}"]
    for node, own in states.items():
        kind = f"  type discrete [ {len(own)} ] {{ {', '.join(map(_word, own))} }};"
        roles = [f"  property {r};" for r in _ROLES if node in getattr(model.structure, r)]
        lines += [f"variable {_word(node)} {{", kind, *roles, "}"]
    for node, (parents, table) in tables.items():
        given = f" | {', '.join(map(_word, parents))}" if parents else ""
        lines.append(f"probability ( {_word(node)}{given} ) {{")
        for row in np.ndindex(table.shape[:-1]):
            names = ", ".join(_word(states[n][i]) for n, i in zip(parents, row, strict=True))
            values = ", ".join(f"{value:.12g}" for value in table[row])
            lines.append(f"  ({names}) {values};" if parents else f"  table {values};")
        lines.append("}")
    return "\n".join([*lines, ""])


def _blank(found: re.Match[str]) -> str:
    """Comments and properties as spaces, so that all else keeps its line and its offset."""
    return re.sub(".", " ", found[0]) if found.lastgroup else found[0]


def _names(text: str) -> list[str]:
    """Where commas part the names, a name may hold spaces."""
    bare = r'[^,"\s][^,"]*' if "," in re.sub(r'"[^"]*"', "", text) else r'[^"\s]+'
    return [n[1:-1] if n[0] == '"' else n.strip() for n in re.findall(rf'"[^"]*"|{bare}', text)]


def _states(body: str) -> list[str]:
    if not (found := _TYPE.fullmatch(body)):
        raise Error("a variable holds `type discrete [ N ] { its states };`")
    states = _names(found[2])
    if not 0 < len(states) == len(set(states)) == int(found[1]):
        raise Error(f"expected {found[1]} different states, not {', '.join(states)[:80]}")
    return states


def _scope(heading: str, declared: dict[str, Any]) -> list[str]:
    inner = heading.strip().removeprefix("(").removesuffix(")")
    parts = re.findall(r'(?:"[^"]*"|[^|"])+', inner)
    names = [n for p in parts for n in ([p.strip()] if p.strip() in declared else _names(p))]
    for name in (name for name in names if name not in declared):
        raise Error(f"unknown variable {name!r}; {did_you_mean(name, declared)}")
    if not 0 < len(names) == len(set(names)) <= limits.AXES:
        raise Error(f"a table is over 1 to {limits.AXES} different variables")
    return names


def _entries(entries: Iterator[re.Match], states: dict[str, list[str]]) -> np.ndarray:
    """[parents..., child], with NaN where nothing is given."""
    shape = list(map(len, states.values()))
    if math.prod(shape) > limits.CELLS:
        raise Error(f"a table is over the limit of {limits.CELLS:,} numbers")
    table, default = np.full(shape, np.nan), np.array(np.nan)
    for keyword, row, listed in (entry.groups() for entry in entries):
        try:
            values = np.array(listed.replace(",", " ").split(), float)
        except ValueError:
            raise Error(f"expected probabilities, not {listed.strip()[:40]!r}") from None
        if len(values) != (due := table.size if keyword == "table" else shape[-1]):
            raise Error(f"expected {due} probabilities, not {len(values)}")
        if keyword == "table":  # The child changes slowest.
            table = np.moveaxis(values.reshape(shape[-1], *shape[:-1]), 0, -1)
        elif keyword:
            default = values
        else:
            names, parents = _names(row), list(states)[:-1]
            names = [" ".join(names)] if len(parents) == 1 else names
            if len(names) != len(parents):
                raise Error(f"expected a state for each of {len(parents)} parents, not ({row})")
            pairs = list(zip(parents, names, strict=True))
            for parent, state in (pair for pair in pairs if pair[1] not in states[pair[0]]):
                raise Error(f"{state!r} is no state of {parent!r}")
            table[tuple(states[parent].index(state) for parent, state in pairs)] = values
    return np.where(np.isnan(table), default, table)


def _checked(table: np.ndarray, child: str) -> np.ndarray:
    if np.isnan(table).any():
        raise Error(f"the table of {child!r} lacks a row, and has no `default`")
    sums = table.sum(-1)
    if (table < 0).any() or not (np.isclose(sums, 1, atol=0.02) | (sums == 0)).all():
        raise Error(f"a row in the table of {child!r} is not probabilities that add up to 1")
    with np.errstate(divide="ignore"):
        return np.log(table)


def _word(name: object) -> str:
    text = f"position_{name}" if is_whole(name) else str(name)  # pyAgrum takes no number for one.
    if '"' in text or not text.isprintable():
        raise Error(f"BIF cannot hold the name {text!r}")
    return text if re.fullmatch(r"(?!property\b)(?:[\w.<>=+-]|/(?![/*]))+", text) else f'"{text}"'
