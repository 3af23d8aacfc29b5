import math

import networkx as nx
import numpy as np
import pytest
import torch

import pgm_post as pp
from tests.enumeration import SHAPES, enumerate_scores, log_total, random_evidence, table

pytestmark = pytest.mark.filterwarnings("ignore:the graph is past its memory budget")


def dense(rng, zeros=0.1, size=7):
    graph = nx.complete_graph(size)
    nx.set_node_attributes(graph, "abc", "states")
    for u, v, options in graph.edges(data=True):
        values = np.where(rng.random((3, 3)) < zeros, -np.inf, rng.normal(size=(3, 3)))
        options.update(log_potential=values, axes=(u, v))
    return graph


KINDS = {name: SHAPES[name] for name in ("fixed", "fixed, hidden", "skipping", "tags")}
KINDS |= {"dense": dense, "many zeros": lambda rng: dense(rng, 0.3)}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_the_bounds_hold_and_the_scores_are_true(kind, seed):
    rng = np.random.default_rng(seed)
    graph = KINDS[kind](rng)
    graph.graph.update(approximate=True, memory=int(rng.choice([16, 40, 110])))
    model, (evidence, lengths) = pp.compile(graph), random_evidence(rng, graph, 4)
    best, totals = model.best(evidence, lengths, top=2), model.log_partition(evidence, lengths)
    marginals = model.marginals(evidence, lengths)
    for item, length in enumerate(lengths):
        scores = enumerate_scores(graph, evidence[item, :length])
        assert best.bound[item] >= max(scores.values(), default=-math.inf) - 1e-9
        assert totals[item] >= log_total(scores) - 1e-9
        found = {
            tuple(states[:length].tolist()): float(score)
            for states, score in zip(best.states[item], best.scores[item], strict=True)
            if score > -math.inf
        }
        assert len(found) == best.scores[item].isfinite().sum() and bool(found) == bool(scores)
        for states, score in found.items():
            assert score <= scores[states] + 1e-9
            assert kind in ("fixed, hidden", "tags") or score == pytest.approx(scores[states])
        if scores:
            np.testing.assert_allclose(marginals[item, :length].sum(1), 1, atol=1e-6)


def grid(side, **options):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    graph.graph.update(options)
    nx.set_node_attributes(graph, "01", "states")
    rng = np.random.default_rng(0)
    pulls = {edge: rng.normal() * np.eye(2) for edge in graph.edges}
    nx.set_edge_attributes(graph, pulls, "log_potential")
    return graph


def test_a_grid_comes_close_to_exact_inference():
    evidence = torch.randn(3, 64, 2, generator=torch.Generator().manual_seed(0))
    exact, rough = pp.compile(grid(8)), pp.compile(grid(8, approximate=True, memory=128))
    with pytest.warns(UserWarning, match="inference is approximate"):
        states, scores = best = rough.best(evidence)
    truth = exact.best(evidence)
    assert truth.bound.equal(truth.scores[:, 0])
    assert states.equal(truth.states) and scores.allclose(truth.scores)
    assert (best.bound < 1.02 * truth.bound).all()
    assert (rough.marginals(evidence) - exact.marginals(evidence)).abs().mean() < 0.03
    assert "approximate" in str(rough.plan())


def test_decode_gives_the_reading_and_at_most_its_probability():
    scan = pp.Lattice([[("0", p), ("1", 1 - p)] for p in np.random.default_rng(0).random(25)])
    exact, rough = pp.compile(grid(5)), pp.compile(grid(5, approximate=True, memory=64))
    (ours,), (truth,) = (model.decode([scan], top=2, tokens=True) for model in (rough, exact))
    assert [reading.text for reading in ours] == [reading.text for reading in truth]
    assert truth[0].probability / 3 < ours[0].probability <= truth[0].probability


def test_a_rule_and_tables_for_each_item_take_part():
    rng = np.random.default_rng(0)
    graph = dense(rng, zeros=0, size=8)
    graph.add_node("rule", pattern="a.*b")
    evidence, tables = table(rng, 2, 8, 3, zeros=0), {(0, 1): torch.randn(2, 3, 3)}
    truth = pp.compile(graph).best(evidence, tables=tables)
    graph.graph.update(approximate=True, memory=4000)
    with pytest.warns(UserWarning, match="inference is approximate"):
        best = pp.compile(graph).best(evidence, tables=tables)
    assert best.states.equal(truth.states) and (best.bound >= truth.bound - 1e-9).all()


def test_it_is_only_used_when_asked_for_and_needed(recwarn):
    with pytest.raises(pp.Error, match="approximate=True"):
        pp.compile(grid(5, memory=64))
    pp.compile(grid(5, approximate=True)).sample(torch.zeros(1, 25, 2))
    assert not recwarn
    with pytest.raises(pp.Error, match="samples need exact inference"):
        pp.compile(grid(5, approximate=True, memory=64)).sample(torch.zeros(1, 25, 2))
