"""Shapes one step away from the usual ones: ragged, trained, long, tiny, wide, of higher order."""

from functools import partial

import networkx as nx
import numpy as np
import torch

import pgm_post as pp
from tests.benchmarks.chains import Problem, forward_backward
from tests.benchmarks.measure import Row, agree, host, placed, timed

SWEEP = [
    (1, 200_000, 3),
    (1, 200_000, 2),
    (1, 100_000, 5),
    (1, 100_000, 8),
    (1, 50_000, 12),
    (32, 10_000, 2),
    (2000, 50, 3),
    (1, 100, 1000),
    (1, 1000, 3),
    (1, 100, 10),
]


def template(step, **node):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", states=range(len(step)), **node)
    graph.add_edge("x", "x", lag=range(1, step.ndim), log_potential=step)
    return placed(pp.compile(graph))


def ragged():
    from hmmlearn import _hmmc

    torch.manual_seed(0)
    step, lengths = torch.randn(12, 12, 12), torch.randint(5, 71, (200,))
    model, evidence = template(step), placed(torch.randn(200, 70, 12))
    calls = {
        "best": lambda *batch: host(model.best(*batch).states[:, 0]),
        "marginals": lambda *batch: host(model.marginals(*batch)),
    }
    for name, call in calls.items():
        ours, padded = (timed(lambda n=n, f=call: f(evidence, n)) for n in (lengths, None))
        alone = call(evidence[:1, : lengths[0]])[0]
        agree(name, np.allclose(ours.answer[0, : lengths[0]], alone, atol=1e-4))
        yield Row(f"{name}, second order, 200 x 5..70 x 12", ours, "the same, padded", padded)

    # hmmlearn takes the second order as a chain of pairs.
    pairs = torch.einsum("abc,bd->abdc", step.exp(), torch.eye(12)).reshape(144, 144).double()
    frames = [
        np.vstack([(own[0, :, None] + own[1]).ravel(), np.tile(own[2:length], 12)])
        for own, length in zip(host(evidence).astype(float), lengths, strict=True)
    ]
    theirs = timed(lambda: [_hmmc.viterbi(np.ones(144), pairs.numpy(), own)[0] for own in frames])
    ours = timed(lambda: host(model.best(evidence, lengths).scores[:, 0]))
    agree("second order", np.allclose(ours.answer, theirs.answer, atol=1e-3))
    yield Row("best, second order, 200 x 5..70 x 12", ours, "hmmlearn", theirs)


def training():
    from torchcrf import CRF

    for shape in [(48, 60, 17), (32, 20, 9), (1024, 50, 2), (64, 40, 128), (8, 10, 5)]:
        torch.manual_seed(0)
        crf = placed(CRF(shape[2], batch_first=True))
        model = template(crf.transitions, start=crf.start_transitions, end=crf.end_transitions)
        evidence = placed(torch.randn(shape)).requires_grad_()
        tags, inputs = placed(torch.randint(shape[2], shape[:2])), [evidence, *crf.parameters()]
        mask = torch.ones_like(tags, dtype=torch.bool)

        def step(score, e=evidence, tags=tags, inputs=inputs):
            return [host(one) for one in torch.autograd.grad(score(e, tags).sum(), inputs)]

        ours = timed(lambda m=model: step(m.log_probability))
        theirs = timed(lambda crf=crf, mask=mask: step(lambda *batch: crf(*batch, mask)))
        for pair in zip(ours.answer, theirs.answer, strict=True):
            agree(shape, np.allclose(*pair, atol=2e-2, rtol=1e-3))
        yield Row(f"training step, {' x '.join(map(str, shape))}", ours, "pytorch-crf", theirs)


def step_tables():
    """A network gives the table of each step."""
    from torch_struct import LinearChainCRF

    LinearChainCRF.arg_constraints = {}  # or torch warns that it has none

    for batch, length, states in [(48, 60, 17), (32, 20, 9), (8, 200, 4)]:
        torch.manual_seed(0)
        model = template(torch.zeros(states, states))
        evidence = placed(torch.zeros(batch, length, states))
        steps = placed(torch.randn(batch, length - 1, states, states)).requires_grad_()

        def gradient(totals, steps=steps):
            return host(torch.autograd.grad(totals.sum(), steps)[0])

        call = partial(model.log_partition, evidence, tables={("x", "x"): steps})
        ours = timed(lambda call=call: gradient(call()))
        theirs = timed(lambda steps=steps: gradient(LinearChainCRF(steps.mT).partition))
        agree("step tables", np.allclose(ours.answer, theirs.answer, atol=1e-3))
        work = f"gradient, a table for each step, {batch} x {length} x {states}"
        yield Row(work, ours, "torch-struct", theirs)


def sweep():
    from hmmlearn import _hmmc

    for shape in SWEEP:
        p = Problem(*shape)
        paths = timed(lambda p=p: [_hmmc.viterbi(*p.plain, own)[1] for own in p.frames], 0.4)
        shares = timed(lambda p=p: forward_backward(p), 0.4)
        for dtype in (torch.float32, torch.float64):
            scores, name = p.given.to(dtype), f"{p.name}, {str(dtype)[6:]}"
            ours = timed(lambda p=p, e=scores: host(p.model.best(e).states[:, 0]), 0.4)
            p.check_paths(ours.answer, paths.answer)
            yield Row(f"best, {name}", ours, "hmmlearn", paths)
            ours = timed(lambda p=p, e=scores: host(p.model.marginals(e)), 0.4)
            agree(name, np.allclose(ours.answer, shares.answer, atol=5e-3))
            yield Row(f"marginals, {name}", ours, "hmmlearn", shares)
