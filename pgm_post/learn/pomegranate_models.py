"""pomegranate's hidden Markov models and Bayesian networks as graphs, and back."""

import copy
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
import torch

from pgm_post.engine.tables import Factor
from pgm_post.errors import Error
from pgm_post.graph.networks import Tabled, add_conditional, check_size, conditionals
from pgm_post.graph.structure import Structure
from pgm_post.late_imports import import_pomegranate


def from_pomegranate(model: Any, states: Sequence[object] | None = None) -> nx.DiGraph:
    """The graph, with all its tables, of a DenseHMM, SparseHMM or BayesianNetwork.

    `states` names the states, which are otherwise numbered. An HMM's emission distributions stay
    behind: their log probabilities are the evidence.
    """
    hmm = import_pomegranate("hmm")
    if isinstance(model, hmm.DenseHMM | hmm.SparseHMM):
        return _from_hmm(model, isinstance(model, hmm.SparseHMM), states)
    if isinstance(model, import_pomegranate("bayesian_network").BayesianNetwork):
        return _from_network(model, states)
    raise Error(f"expected a DenseHMM, SparseHMM or BayesianNetwork, not {type(model).__name__}")


def to_pomegranate(model: Tabled) -> Any:
    """A first-order template as a DenseHMM, or a directed acyclic model as a BayesianNetwork."""
    if not hasattr(model, "factors"):
        raise Error(f"expected a model from fit, compile or load, not {type(model).__name__}")
    if model.structure.rules:
        raise Error(f"node {model.structure.rules[0][0]!r}: pomegranate has no hard rules")
    return _to_hmm(model.structure, model.factors) if model.structure.repeat else _to_network(model)


def _from_hmm(hmm: Any, sparse: bool, states: Sequence[object] | None) -> nx.DiGraph:
    if hmm.edges is None:
        raise Error("the HMM has no transitions yet; fit it first")
    if not hmm._initialized:  # pomegranate fills in what was left out at the first use
        hmm = copy.deepcopy(hmm)
        hmm._initialize()
    size, table = hmm.n_distributions, hmm.edges
    if states is not None and len(states) != size:
        raise Error(f"the HMM has {size} states, but {len(states)} are named")
    if sparse:
        table = hmm.edges.new_full((size, size), -torch.inf)
        table[hmm._edge_idx_starts, hmm._edge_idx_ends] = hmm._edge_log_probs
    graph: nx.DiGraph = nx.DiGraph(repeat=True)
    graph.add_node("state", states=_names(states, size), start=_array(hmm.starts))
    if hmm.ends.isfinite().any():  # a SparseHMM that was given no ends could never stop
        graph.nodes["state"]["end"] = _array(hmm.ends)
    graph.add_edge("state", "state", lag=1, log_potential=_array(table))
    return graph


def _from_network(network: Any, states: Sequence[object] | None) -> nx.DiGraph:
    if not network.distributions:
        raise Error("the Bayesian network has no tables yet; fit it first")
    tables = [_array(distribution.probs[0].log()) for distribution in network.distributions]
    graph: nx.DiGraph = nx.DiGraph()
    for node, table in enumerate(tables):
        graph.add_node(node, states=_names(states, table.shape[-1]))
    for node, (table, parents) in enumerate(zip(tables, network._parents, strict=True)):
        add_conditional(graph, parents, node, table)
    return graph


def _names(states: Sequence[object] | None, size: int) -> Sequence[object]:
    if states is not None and len(states) < size:
        raise Error(f"a variable has {size} states, but only {len(states)} are named")
    return range(size) if states is None else states[:size]


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.numpy(force=True).astype(np.float64)


def _to_hmm(structure: Structure, factors: Sequence[Factor]) -> Any:
    """Each state emits its own number. Tables that are no probabilities are scaled to fit."""
    (node,) = structure.observed
    size = len(structure.states[node] or ())
    if not size or structure.hidden or structure.context or any(f.reach > 1 for f in factors):
        raise Error("only a template of one node, with `states` and no lag above 1, is an HMM")
    check_size(node, (size, size))
    previous, current = np.indices((size + 1, size + 1), sparse=True)
    table = np.zeros((size + 1, size + 1))
    for factor in factors:
        table += factor.lookup([previous if lag else current for _, lag in factor.scope])
    starts, edges, ends = (
        torch.from_numpy(part).float()
        for part in (table[size, :size], table[:size, :size], table[:size, size])
    )
    categorical = import_pomegranate("distributions").Categorical
    return import_pomegranate("hmm").DenseHMM(
        [categorical(row[None]) for row in torch.eye(size)],
        edges=(edges - edges.max().clamp(min=0)).exp(),
        starts=starts.softmax(0),
        ends=(ends - ends.max().clamp(min=0)).exp(),
    )


def _to_network(model: Tabled) -> Any:
    """The columns are the positions, then the hidden nodes, then the context nodes."""
    distributions = import_pomegranate("distributions")
    made, edges = {}, []
    for node, (parents, probabilities) in conditionals(model).items():
        table = torch.from_numpy(probabilities).float()
        edges += [(parent, node) for parent in parents]
        made[node] = (
            distributions.ConditionalCategorical([table])
            if parents
            else distributions.Categorical(table[None])
        )
    return import_pomegranate("bayesian_network").BayesianNetwork(
        list(made.values()), [(made[parent], made[child]) for parent, child in edges]
    )
