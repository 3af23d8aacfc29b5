"""Training examples as one row of states each, for a graph over fixed positions."""

import re
import unicodedata
import warnings
from collections.abc import Hashable, Sequence

import networkx as nx
import numpy as np

from pgm_post.corpus import Corpus, Example
from pgm_post.errors import Error
from pgm_post.graph.structure import Structure
from pgm_post.graph.vocabulary import Vocabulary

MISSING = -1


def tabulate(
    structure: Structure, corpus: Corpus
) -> tuple[dict[Hashable, Vocabulary], dict[Hashable, np.ndarray], np.ndarray]:
    """Each node's vocabulary, a column of states for each node to be fitted, and the weights."""
    if corpus.arpa:
        raise Error("an ARPA model can train a template (repeat=True), not fixed positions")
    examples = corpus.entries()
    weights = np.array([example.weight for example in examples], float)
    if not weights.any():
        raise Error("there is no training example with a weight above 0")
    texts: dict[Hashable, Sequence[str]] = {}
    if structure.fields:
        texts = {node: _field(structure, node, examples) for node in structure.fields}
        # A field named "count" is no weight.
        if examples[0].fields.get("_weight") in set(map(_header, structure.fields)):
            weights = np.ones(len(examples))
    else:
        texts |= zip(
            structure.observed, zip(*_spell(structure, examples), strict=True), strict=True
        )
    for node in (*structure.hidden, *structure.context):
        texts[node] = _field(structure, node, examples)

    vocabularies, columns = {}, {}
    alphabet = {text for node in structure.observed for text in texts[node]}
    for node, values in texts.items():
        seen = (
            alphabet if node in structure.observed and not structure.fields else set(values) - {""}
        )
        states = structure.states[node] or tuple(sorted(seen)) or ("",)
        vocabularies[node] = Vocabulary(states, fold=structure.options(node).get("fold", False))
        if node in structure.fields and not structure.states[node]:
            vocabularies[node] = Vocabulary.of_field(seen, vocabularies[node].fold)
        column = vocabularies[node].index(values)
        if vocabularies[node].open:
            column[column == vocabularies[node].known] = MISSING
        for row in np.flatnonzero(column == MISSING).tolist():
            if values[row]:
                cause = f"{values[row]!r} is no state of node {node!r}"
                raise Error(f"{_named(examples[row])}: {cause}")
        if seen or _is_latent(structure, node):
            columns[node] = column
    # Weights are counts. Shares that sum to 1 would look like a single observation.
    least = weights[weights > 0].min()
    unit = least if structure.graph.graph.get("directory") else min(1, least)
    return vocabularies, columns, weights / unit


def whole_number(example: Example) -> str | None:
    """The digits of a cell that may be a code: a spreadsheet writes 00501 as 501 or 501.0."""
    found = "_spreadsheet" in example.fields and re.fullmatch(r"(\d+)([.,]0)?", str(example.text))
    return found[1] if found else None


def _is_latent(structure: Structure, node: Hashable) -> bool:
    """Whether a node has tables to learn even if no example gives its value."""
    joined = any(other in structure.states for other in nx.all_neighbors(structure.graph, node))
    return joined and node in structure.hidden


def _named(example: Example) -> str:
    return f"{example.place or 'training data'}: cannot spell {example.text!r:.60}"


def _spell(structure: Structure, examples: Sequence[Example]) -> list[Sequence[str]]:
    length, words = len(structure.observed), structure.unit == "word"
    skipped = dict.fromkeys(map(ord, structure.options(structure.observed[0]).get("skip", "")))
    dotless = all("." not in (structure.states[node] or ".") for node in structure.observed)
    rows = []
    for example in examples:
        units = example.text
        if isinstance(units, str):
            units = unicodedata.normalize("NFC", units)
            if (digits := whole_number(example)) and (dotless or len(units) != length):
                units = units if words else digits.zfill(length)
            units = units.split() if words else units.translate(skipped)
        if len(units) != length:
            cause = f"it has {len(units)} {structure.unit}s and the graph reads {length}"
            if isinstance(units, str) and len(units.split()) == length > 1:
                cause += '; to read words, give its nodes unit="word"'
            raise Error(f"{_named(example)}: {cause}")
        rows.append(units)
    return rows


def _field(structure: Structure, node: Hashable, examples: Sequence[Example]) -> list[str]:
    name = structure.options(node).get("column", str(node))
    header = _header(name)
    values = [str(example.fields.get(name, example.fields.get(header, ""))) for example in examples]
    needed = any(node in (edge.source, edge.target) for edge in structure.learned)
    if needed and not any(values):
        if node in structure.fields:
            raise Error(f"node {node!r}: the training data has no field {name!r}")
        if node in structure.context:
            message = f"the training data has no column {name!r}, so node {node!r} has no effect"
            warnings.warn(message, stacklevel=2)
        elif not structure.states[node]:
            raise Error(
                f"node {node!r}: it reads no position and the training data has no column "
                f"{name!r}; add one, or declare its `states` to learn it without labels"
            )
    return values


def _header(name: Hashable) -> str:
    return "_".join(str(name).lower().split())
