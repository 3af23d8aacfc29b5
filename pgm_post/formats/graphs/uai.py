"""The UAI competition's formats for Markov and Bayesian networks and for their evidence."""

import math
import re
from collections.abc import Iterator, Sequence

import networkx as nx
import numpy as np

from pgm_post.errors import Error
from pgm_post.formats.text import limits
from pgm_post.formats.text.files import File, name_of, place, read_text
from pgm_post.graph.networks import Tabled, states_of
from pgm_post.lattice import Lattice


def without_comments(text: str) -> str:
    """The 2016 rules allow lines that begin with "c"; other tools write "#"."""
    return re.sub(r"(?m)^c\b.*|#.*", "", text)


class _Numbers:
    """The file's tokens in order. Line breaks mean nothing, but messages name them."""

    def __init__(self, text: str, name: str) -> None:
        self.name, self.line = name, 1
        self._tokens = self._split(without_comments(text))

    def _split(self, text: str) -> Iterator[str]:
        for self.line, content in enumerate(text.split("\n"), 1):
            yield from content.split()

    def fault(self, cause: str) -> Error:
        return Error(f"{place(self.name, self.line)}: {cause}")

    def token(self, what: str) -> str:
        if (token := next(self._tokens, None)) is None:
            raise self.fault(f"the file ends where {what} should be")
        return token

    def whole(self, what: str, low: int, high: int) -> int:
        token = self.token(what)
        if not (token.isdecimal() and len(token) < 19 and low <= int(token) <= high):
            expected = f"from {low} to {high:,}" if low < high else f"{low:,}"
            raise self.fault(f"{what} must be {expected}, not {token[:40]!r}")
        return int(token)

    def entry(self) -> float:
        token = self.token("a table's entry")
        try:
            if 0 <= (value := float(token)) < math.inf:
                return value
        except ValueError:
            pass
        raise self.fault(f"a table's entry must be a number, 0 or more, not {token[:40]!r}")

    def end(self) -> None:
        if (token := next(self._tokens, None)) is not None:
            raise self.fault(f"{token[:40]!r} comes after the end of the data")


def parse_uai(text: str, name: str) -> nx.Graph:
    """Variable i becomes node i, with states "0", "1" and so on; each function, a factor node."""
    numbers = _Numbers(text, name)
    if numbers.token("MARKOV or BAYES").upper() not in ("MARKOV", "BAYES"):
        raise numbers.fault("a UAI network begins with MARKOV or BAYES")
    count = numbers.whole("the number of variables", 1, limits.POSITIONS)
    sizes = [numbers.whole("a number of states", 1, limits.STATES) for _ in range(count)]
    if sum(sizes) > limits.STATES:
        raise numbers.fault(f"{sum(sizes):,} states in all are over the limit of {limits.STATES:,}")
    scopes = []
    for _ in range(numbers.whole("the number of functions", 0, limits.ELEMENTS)):
        width = numbers.whole("the size of a scope", 0, limits.AXES)
        scopes.append(tuple(numbers.whole("a variable", 0, count - 1) for _ in range(width)))
        if len(set(scopes[-1])) < width:
            raise numbers.fault("a scope names one variable twice")
    graph: nx.Graph = nx.Graph()
    graph.add_nodes_from((i, {"states": [*map(str, range(size))]}) for i, size in enumerate(sizes))
    for index, scope in enumerate(scopes):
        shape = [sizes[variable] for variable in scope]
        size = numbers.whole(f"the size of table {index}", math.prod(shape), math.prod(shape))
        # The last variable of the scope changes fastest, as in numpy.
        table = np.array([numbers.entry() for _ in range(size)]).reshape(shape)
        if not scope:  # A constant still counts in the score: any variable can carry it.
            scope, table = (0,), np.full(sizes[0], table)
        with np.errstate(divide="ignore"):
            graph.add_node(f"f{index}", scope=scope, log_potential=np.log(table))
    numbers.end()
    return graph


def format_uai(model: Tabled) -> str:
    """Variables and states go by number. Every variable is read back as a position."""
    states = states_of(model)
    numbers = {node: number for number, node in enumerate(states)}
    lines = [["MARKOV"], [len(states)], list(map(len, states.values())), [len(model.factors)]]
    lines += ([len(f.scope), *(numbers[node] for node, _ in f.scope)] for f in model.factors)
    for factor in model.factors:
        scores = factor.dense().astype(float).ravel()
        if abs(scores[np.isfinite(scores)]).max(initial=0) > 700:
            raise Error(f"node {factor.scope[-1][0]!r}: UAI cannot hold a log score beyond ±700")
        lines += [[], [scores.size], [f"{value:.12g}" for value in np.exp(scores)]]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)  # type: ignore[call-overload]


def read_evidence(
    file: File, states: Sequence[Sequence[str]], encoding: str | None = None
) -> list[Lattice]:
    """One lattice per sample of an `.evid` file, for variables with these states."""
    text, name, sizes = read_text(file, encoding), name_of(file), list(map(len, states))
    numbers = _Numbers(text, name)
    # One sample is a count and that many pairs. The 2010 form first says how many samples follow.
    count = _Numbers(text, name).whole("the number of observed variables", 0, limits.POSITIONS)
    tokens = len(without_comments(text).split())
    samples = 1 if tokens == 1 + 2 * count else numbers.whole("the number of samples", 0, count)
    lattices = []
    for sample in range(samples):
        positions = [[(state, 0.0) for state in own] for own in states]
        for _ in range(numbers.whole("the number of observed variables", 0, len(sizes))):
            variable = numbers.whole("a variable", 0, len(sizes) - 1)
            seen = numbers.whole(f"the state of variable {variable}", 0, sizes[variable] - 1)
            positions[variable] = [
                (state, 0.0 if at == seen else -math.inf)
                for at, state in enumerate(states[variable])
            ]
        lattices.append(Lattice(positions, "log_probability", sample, place=name))
    numbers.end()
    return lattices
