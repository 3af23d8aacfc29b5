"""The kernels against the torch path, on inputs too large to enumerate."""

import math

import networkx as nx
import pytest
import torch

import pgm_post as pp


@pytest.mark.parametrize("spread", [1, 300])
@pytest.mark.parametrize(("lags", "items", "longest"), [((1,), 5, 150), ((1, 2), 40, 12)])
def test_ragged_batches(lags, items, longest, spread, monkeypatch):
    torch.manual_seed(0)
    step, end = (torch.randn([3] * n, dtype=torch.float64) * spread for n in (len(lags) + 1, 1))
    step[0, 1] = -math.inf
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", states="abc", end=end.requires_grad_())
    graph.add_edge("x", "x", lag=lags, log_potential=step.requires_grad_())
    evidence = torch.randn(items, longest, 3, dtype=torch.float64) * spread
    lengths, weights = torch.randint(1, longest + 1, (items,)), torch.randn(items).double()
    lengths[:3], evidence[2, 1] = torch.tensor([0, 1, longest]), -math.inf
    evidence[torch.arange(longest) >= lengths[:, None]] = math.nan
    inputs, model = [evidence.requires_grad_(), step, end], pp.compile(graph)

    def answers():
        best = model.best(evidence, lengths)
        totals = model.log_partition(evidence, lengths)
        chances = model.log_probability(evidence, best.states[:, 0].clamp(min=0), lengths)
        gradients = [
            torch.autograd.grad(x, inputs, weights * x.isfinite()) for x in (totals, chances)
        ]
        with torch.no_grad():
            return best, totals, chances, gradients, model.marginals(evidence, lengths)

    fused = answers()
    monkeypatch.setattr("pgm_post.engine.batches.fusable", lambda *tensors: False)
    torch.testing.assert_close(fused, answers())
    assert fused[1].isfinite().sum() == items - 1


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("repeat", [False, True])
def test_one_item_alone_equals_it_in_a_batch(repeat, dtype):
    """Tables with zeros, and with entries so far apart that plain sums underflow."""
    torch.manual_seed(0)
    graph = nx.DiGraph(repeat=repeat)
    tables = 60 * torch.randn(4, 7, 7, 7).masked_fill(torch.rand(4, 7, 7, 7) < 0.3, -torch.inf)
    if repeat:
        graph.add_node("x", states=range(7))
        graph.add_edge("x", "x", lag=[1, 2], log_potential=tables[0])
    else:
        graph.add_nodes_from(range(6), states=range(7))
        for at, scope in enumerate([(0, 1, 2), (2, 3, 4), (4, 5, 0), (1, 3, 5)]):
            graph.add_node(f"f{at}", scope=scope, log_potential=tables[at])
    model, evidence = pp.compile(graph), 30 * torch.randn(6, 6, 7, dtype=dtype)
    evidence[5, 0], lengths = -torch.inf, [6, 3, 1, 5, 2, 6] if repeat else [6] * 6
    together = *model.best(evidence, lengths, 3), model.log_partition(evidence, lengths)
    for at in (0, 2, 4):
        pair = evidence[at : at + 2], lengths[at : at + 2]
        apart = *model.best(*pair, 3), model.log_partition(*pair)
        torch.testing.assert_close(apart, tuple(one[at : at + 2] for one in together))
