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
