"""What each edge that a template lacks would gain."""

from collections.abc import Hashable, Iterator
from itertools import product

import networkx as nx
import numpy as np

from pgm_post.corpus import Corpus
from pgm_post.engine.smoothing import fit_conditional
from pgm_post.errors import Error
from pgm_post.graph.structure import Structure
from pgm_post.learn.encoding import encode
from pgm_post.learn.structure_search import Sample

_FARTHEST, _FARTHEST_WORD = 8, 3  # lags past the graph's own


def lag_gains(
    structure: Structure, corpus: Corpus, max_parents: int | None
) -> Iterator[tuple[Hashable, int, Hashable, float, int]]:
    """Source, lag, target, bits a step and parameters, among the nodes that have labels."""
    vocabularies, text = encode(structure, corpus)
    if not len(text.offset):
        raise Error("there is no example to rank the edges by")
    ties = [(e.source, lag, e.target) for e in structure.learned for lag in e.lags]
    ties += [(*axis, f.scope[-1][0]) for f in structure.given for axis in f.scope[:-1]]
    if not structure.graph.is_directed():
        ties += [(target, 0, source) for source, lag, target in ties if not lag]
    at_once: nx.DiGraph = nx.DiGraph((source, target) for source, lag, target in ties if not lag)
    at_once.add_nodes_from(vocabularies)
    is_open = vocabularies[structure.observed[0]].open
    reach = max((lag for _, lag, _ in ties), default=0) + (_FARTHEST_WORD if is_open else _FARTHEST)
    nodes = [node for node, states in text.states.items() if (states >= 0).any()]
    for target, source, lag in product(nodes, nodes, range(reach + 1)):
        parents = {(node, back): None for node, back, to in ties if to == target and node in nodes}
        if (
            target in structure.context
            or (source, lag) in parents
            or len(parents) >= (max_parents or np.inf)
            or (source in structure.context if lag else nx.has_path(at_once, target, source))
        ):
            continue
        scope = ((source, lag), *sorted(parents, key=lambda axis: -axis[1]), (target, 0))
        rows = text.windows(scope, text.states)
        rows, weights = rows[labelled := (rows >= 0).all(1)], text.weight[labelled]
        if len(rows) > 1 and is_open:
            yield source, lag, target, *_held_out_gain(rows, weights, text.shape(scope))
        elif len(rows) > 1:
            last = len(scope) - 1
            yield source, lag, target, *Sample.of(rows, weights).gain(0, last, range(1, last))


def _held_out_gain(
    rows: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]
) -> tuple[float, int]:
    """On the last quarter of the text. BIC would charge for every pair of words."""
    cut = 3 * len(rows) // 4
    more, fewer = (
        fit_conditional(rows[:cut, first:], weights[:cut], shape[first:], "kneser-ney")
        for first in (0, 1)
    )
    gains = more.lookup(list(rows[cut:].T)) - fewer.lookup(list(rows[cut:, 1:].T))
    bits = np.average(gains, weights=weights[cut:]) / np.log(2)
    return float(bits), len(np.unique(rows, axis=0))
