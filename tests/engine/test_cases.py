"""Textbook answers, and faults that users of similar tools ran into."""

import json
import math

import networkx as nx
import numpy as np
import pytest
import torch

import pgm_post as pp

pytestmark = pytest.mark.usefixtures("both_paths")


def template(step, **node):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", states=range(len(step)), **node)
    graph.add_edge("x", "x", lag=1, log_potential=step)
    return pp.compile(graph)


def plain_viterbi(step, evidence):
    scores, pointers = evidence[0], []
    for row in evidence[1:]:
        pointers.append((scores[:, None] + step).argmax(0))
        scores = (scores[:, None] + step).max(0) + row
    path = [scores.argmax()]
    for pointer in reversed(pointers):
        path.append(pointer[path[-1]])
    return path[::-1], scores.max()


def test_healthy_and_fever():
    model = template(np.log([[0.7, 0.3], [0.4, 0.6]]), start=np.log([0.6, 0.4]))
    best = model.best(np.log([[[0.5, 0.1], [0.4, 0.3], [0.1, 0.6]]]))
    assert best.states.tolist() == [[[0, 0, 1]]]
    assert best.scores.exp().item() == pytest.approx(0.01512)


def test_the_best_pair_is_not_the_pair_of_best_marginals():
    graph = nx.DiGraph()
    graph.add_nodes_from([0, 1], states="ab")
    graph.add_edge(0, 1, log_potential=torch.tensor([[0.4, 0], [0.3, 0.3]]).log())
    model, evidence = pp.compile(graph), torch.zeros(1, 2, 2)
    assert model.best(evidence).states.tolist() == [[[0, 0]]]
    assert model.marginals(evidence).argmax(2).tolist() == [[1, 0]]


@pytest.mark.parametrize("states", [1, 16, 17, 70])
def test_states_that_fill_and_overflow_a_vector(states):
    rng = np.random.default_rng(states)
    step, evidence = rng.normal(size=(states, states)), rng.normal(size=(3, 3, states))
    joint = (
        evidence[:, 0, :, None, None] + evidence[:, 1, None, :, None] + evidence[:, 2, None, None]
    )
    joint = torch.tensor(joint + step[:, :, None] + step).flatten(1)
    fixed = pp.chain(3, range(states))
    nx.set_edge_attributes(fixed, step, "log_potential")
    top = min(20, states**3)
    for model in (template(step), pp.compile(fixed)):
        assert model.best(evidence, top=top).scores.allclose(joint.topk(top).values)
        assert model.log_partition(evidence).allclose(joint.logsumexp(1))
        first = joint.softmax(1).unflatten(1, (states, -1)).sum(2)
        assert model.marginals(evidence)[:, 0].allclose(first)


def test_float32_does_not_drift_over_thousands_of_steps():
    rng = np.random.default_rng(0)
    step, evidence = rng.normal(size=(12, 12)), rng.normal(size=(3000, 12)) - 50
    step, evidence = step.astype(np.float32), evidence.astype(np.float32)
    path, score = plain_viterbi(step.astype(float), evidence.astype(float))
    best = template(step).best(evidence[None])
    assert best.states[0, 0].tolist() == path
    assert best.scores.item() == pytest.approx(score, rel=1e-6)


def test_a_sum_whose_only_path_underflows_on_the_way():
    model = template(np.where(np.eye(2), 0, -np.inf))
    evidence = torch.tensor([[[0, -300], [0, -300], [-math.inf, 0]]])
    assert model.log_partition(evidence).item() == pytest.approx(-600)
    assert model.marginals(evidence)[0].tolist() == [[0, 1]] * 3


def test_a_gradient_whose_only_path_underflows_on_the_way():
    step = torch.eye(2).log().requires_grad_()
    evidence = torch.tensor([[[0, -300], [0, -300], [-math.inf, 0]]])
    template(step).log_partition(evidence).backward()
    assert step.grad.tolist() == [[0, 0], [0, 2]]


def test_padding_is_never_read():
    model, evidence = template(torch.randn(3, 3)), torch.randn(3, 5, 3)
    evidence[0, 1:] = evidence[2] = math.nan
    lengths = [1, 5, 0]
    for item, length in enumerate(lengths):
        alone, together = (
            model.best(evidence[item : item + 1, :length]),
            model.best(evidence, lengths),
        )
        assert together.states[item, :, :length].equal(alone.states[0])
        assert together.scores[item].allclose(alone.scores[0])
    assert model.marginals(evidence, lengths).sum((1, 2)).tolist() == pytest.approx(lengths)


def test_ties_give_distinct_paths_and_a_stable_order():
    model, evidence = template(torch.zeros(2, 2)), torch.zeros(1, 2, 2)
    best = model.best(evidence, top=6)
    assert best.scores.tolist() == [[0, 0, 0, 0, -math.inf, -math.inf]]
    assert sorted(best.states[0, :4].tolist()) == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert all(model.best(evidence, top=k).states.equal(best.states[:, :k]) for k in range(1, 6))


def test_an_empty_batch():
    for model in (template(torch.zeros(2, 2)), pp.compile(pp.chain(3, "ab", order=0))):
        assert model.best(torch.zeros(0, 3, 2), top=2).states.shape == (0, 2, 3)
        assert model.marginals(torch.zeros(0, 3, 2)).shape == (0, 3, 2)


def test_gradients_reach_the_users_table_and_follow_its_updates():
    step = torch.randn(3, 3, dtype=torch.float64, requires_grad=True)
    model, evidence = template(step), torch.randn(1, 2, 3, dtype=torch.float64)
    for _ in range(2):
        (gradient,) = torch.autograd.grad(model.log_partition(evidence).sum(), step)
        joint = evidence[0, 0, :, None] + step + evidence[0, 1]
        assert gradient.allclose(joint.flatten().softmax(0).view(3, 3))
        step.data -= gradient


def test_threads_change_nothing(monkeypatch):
    fixed = pp.ring(5, range(20))
    nx.set_edge_attributes(fixed, torch.randn(20, 20), "log_potential")
    evidence = torch.randn(1500, 5, 20)
    for model in (template(torch.randn(20, 20)), pp.compile(fixed)):
        results = []
        for threads in (1, 3):
            monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
            results.append(model.best(evidence, top=2))
        assert all(map(torch.equal, *results))


@pytest.mark.parametrize("name", ["ChestClinic.uai", "network.uai", "water.uai"])
def test_uai_networks_reach_their_known_optima(data, name):
    folder = data / "formats" / "uai"
    known = json.loads((folder / "map-solutions.json").read_text())[name]
    model = pp.compile(pp.read_graph(folder / name))
    sizes = model.plan().sizes
    best = model.best(torch.zeros(1, len(sizes), max(sizes), dtype=torch.float64))
    assert best.scores.item() == pytest.approx(known["ln_product"], abs=1e-5)
