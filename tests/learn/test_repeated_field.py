import itertools

import networkx as nx
import numpy as np
import pytest
import torch

import pgm_post as pp


def field(lag=1, **hidden):
    graph = nx.Graph(repeat=True)
    graph.add_node("x", states="ab")
    if hidden:
        graph.add_node("tag", hidden=True, **hidden)
        graph.add_edge("x", "tag")
    node = "tag" if hidden else "x"
    graph.add_edge(node, node, lag=lag)
    return graph


def log_probability(model, text):
    """Among the texts of its length."""
    evidence = torch.eye(2).log()[["ab".index(letter) for letter in text]][None]
    return float(model.log_partition(evidence) - model.log_partition(torch.zeros_like(evidence)))


def test_the_model_expects_each_pair_as_often_as_the_data_has_it():
    texts = ["".join(t) for n in (1, 3, 4) for t in itertools.product("ab", repeat=n)]
    weights = 1e4 * np.random.default_rng(0).dirichlet(np.ones(len(texts)))
    model = pp.fit(field((1, 2)), texts, weights)
    logs = np.array([log_probability(model, text) for text in texts])
    assert model.card["log likelihood"] == pytest.approx(weights @ logs / 1e4, abs=1e-4)
    lengths = np.array([len(text) for text in texts])
    expected = np.exp(logs) * np.bincount(lengths, weights)[lengths]
    for lag, pair in itertools.product((1, 2), itertools.product("ab", repeat=2)):
        times = np.array([list(zip(t, t[lag:], strict=False)).count(pair) for t in texts])
        assert expected @ times == pytest.approx(weights @ times, rel=5e-3)


def test_a_hidden_node_is_induced_and_the_likelihood_is_the_models():
    counts = {"aab": 50, "abab": 300, "bab": 200}
    model = pp.fit(field(states="pq"), counts)
    logs = [log_probability(model, text) for text in counts]
    likelihood = np.average(logs, weights=list(counts.values()))
    assert model.card["log likelihood"] == pytest.approx(likelihood, abs=1e-4)
    assert likelihood > -0.6


def test_sentences_without_labels_count():
    examples = [{"text": "aa", "tag": "p"}, {"text": "bb", "tag": "q"}, "bb"]
    assert log_probability(pp.fit(field(column="tag"), examples, [6, 2, 900]), "bb") > -0.1


def test_a_long_sentence_is_cut():
    assert log_probability(pp.fit(field(), ["ab" * 130]), "abab") > -0.5


def test_an_open_vocabulary_is_fitted_along_the_text():
    graph = nx.Graph([("word", "word", {"lag": 1})], repeat=True)
    model = pp.fit(graph, ["sign the letter", "wear a tie"] * 5)
    scan = pp.Lattice([[("sign", 1)], [("tie", 0.6), ("the", 0.4)], [("letter", 1)]])
    assert next(model.decode([scan]))[0].text == "sign the letter"


def test_a_lag_between_two_nodes_needs_axes():
    graph = field(states="pq")
    graph.edges["x", "tag"]["lag"] = 1
    with pytest.raises(pp.Error, match="axes="):
        pp.fit(graph, ["ab"])
