"""Hidden Markov chains against hmmlearn's C++ kernels and pomegranate."""

from unittest import mock

import networkx as nx
import numba
import numpy as np
import torch

import pgm_post as pp
from pgm_post.engine.kernels.simd import LANES, load, maximum, store
from pgm_post.late_imports import import_pomegranate
from tests.benchmarks.measure import Row, agree, host, placed, timed

SHAPES = [(20000, 5, 10), (2000, 25, 48), (256, 40, 128), (1, 5000, 48)]


class Problem:
    def __init__(self, batch, length, states):
        torch.manual_seed(0)
        self.name = f"{batch} x {length} x {states}"
        self.step = torch.randn(states, states).log_softmax(1)
        self.evidence = torch.randn(batch, length, states).log_softmax(2)
        graph = nx.DiGraph(repeat=True)
        graph.add_node("x", states=range(states))
        graph.add_edge("x", "x", lag=1, log_potential=self.step)
        self.model, self.given = placed(pp.compile(graph)), placed(self.evidence)

        self.plain = np.full(states, 1 / states), self.step.double().exp().numpy()
        self.frames = self.evidence.double().numpy()
        emission = import_pomegranate("distributions").Categorical
        even = torch.full((states,), 1 / states)
        self.pomegranate = import_pomegranate("hmm").DenseHMM(
            [emission([[0.5, 0.5]]) for _ in range(states)], self.step.exp(), even, even
        )

    def check_paths(self, ours, theirs):
        """The same paths, but for a near tie that float32 cannot settle."""
        scores = [self._score(torch.as_tensor(np.array(paths)).long()) for paths in (ours, theirs)]
        agree(self.name, torch.allclose(*scores, rtol=1e-6))
        return f"{(np.array(ours) == np.array(theirs)).all(1).mean():.2%} same paths"

    def _score(self, paths):
        own = self.evidence.double().gather(2, paths[..., None]).sum((1, 2))
        return own + self.step.double()[paths[:, :-1], paths[:, 1:]].sum(1)


def viterbi():
    from hmmlearn import _hmmc

    peak = _peak_rate() * torch.get_num_threads()
    for shape in SHAPES:
        p = Problem(*shape)
        ours = timed(lambda p=p: host(p.model.best(p.given).states[:, 0]))
        rate = shape[0] * (shape[1] - 1) * shape[2] ** 2 / ours.seconds
        peer = timed(lambda p=p: [_hmmc.viterbi(*p.plain, frames)[1] for frames in p.frames])
        note = p.check_paths(ours.answer, peer.answer)
        note += f"; {rate / 1e9:.1f} of a peak {peak / 1e9:.0f} billion add-and-max a second"
        yield Row(f"best, {p.name}", ours, "hmmlearn", peer, note)
        peer = timed(lambda p=p: p.pomegranate.viterbi(emissions=p.evidence).numpy())
        p.check_paths(ours.answer, peer.answer)
        yield Row(f"best, {p.name}", ours, "pomegranate", peer)
        with mock.patch("pgm_post.engine.batches.fusable", lambda *tensors: False):
            plain = timed(lambda p=p: host(p.model.best(p.given).states[:, 0]))
        p.check_paths(plain.answer, peer.answer)
        yield Row(f"best on the torch path, {p.name}", plain, "pomegranate", peer)
        if shape == SHAPES[1]:
            ten = timed(lambda p=p: host(p.model.best(p.given, top=10).states[:, 0]))
            agree("10 best", (ten.answer == ours.answer).all())
            yield Row(f"10 best, {p.name}", ten, "our single best", ours)


def forward_backward(p):
    from hmmlearn import _hmmc

    results = []
    for frames in np.exp(p.frames):
        _, forward, scaling = _hmmc.forward_scaling(*p.plain, frames)
        results.append(forward * _hmmc.backward_scaling(*p.plain, frames, scaling))
    return (both := np.stack(results)) / both.sum(2, keepdims=True)


def marginals():
    def pomegranate(p):
        hmm = p.pomegranate
        both = hmm.forward(emissions=p.evidence) + hmm.backward(emissions=p.evidence)
        return both.softmax(2).numpy()

    for shape in SHAPES:
        p = Problem(*shape)
        ours = timed(lambda p=p: host(p.model.marginals(p.given)))
        for name, peer in (("hmmlearn", forward_backward), ("pomegranate", pomegranate)):
            theirs = timed(lambda p=p, peer=peer: peer(p))
            agree(p.name, np.allclose(ours.answer, theirs.answer, atol=5e-3))
            yield Row(f"marginals, {p.name}", ours, name, theirs)


def threads():
    """All the threads against one, by turns, so that both meet the same noise."""
    count = torch.get_num_threads()
    for shape in SHAPES[:3] if count > 1 else ():
        p, runs = Problem(*shape), {1: [], count: []}
        for turn in (1, count) * 5:
            torch.set_num_threads(turn)
            runs[turn].append(timed(lambda p=p: host(p.model.best(p.given).states), 0.2))
        one, many = (min(runs[turn], key=lambda run: run.seconds) for turn in (1, count))
        agree(p.name, (one.answer == many.answer).all())
        yield Row(f"best, {p.name}", many, "ours on one thread", one)


def _peak_rate(rounds=2_000_000):
    """Add-and-max operations a second on one core, with everything in registers."""

    @numba.njit
    def spin(values, rounds):
        a, b, c, d = load(values, 0), load(values, 1), load(values, 2), load(values, 3)
        e, f, g, h = load(values, 4), load(values, 5), load(values, 6), load(values, 7)
        step, floor = load(values, 8), load(values, 9)
        for _ in range(rounds):
            a, b = maximum(a + step, floor), maximum(b + step, floor)
            c, d = maximum(c + step, floor), maximum(d + step, floor)
            e, f = maximum(e + step, floor), maximum(f + step, floor)
            g, h = maximum(g + step, floor), maximum(h + step, floor)
        store(values, 0, a + b + c + d + e + f + g + h)

    return (
        8
        * LANES
        * rounds
        / timed(lambda: spin(np.ones(2 * LANES, np.float32), rounds), 0.2).seconds
    )
