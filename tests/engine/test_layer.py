"""The five calls as a layer of a network, by every route, against enumeration and pytorch-crf."""

import math
import re

import networkx as nx
import numpy as np
import pytest
import torch

import pgm_post as pp
from pgm_post.decoding.planner import Planner
from tests.enumeration import SHAPES, random_evidence, spell, table, terms

# What each route makes of the planner's `for_sums` and `for_best`.
ROUTES = {
    "planned": None,
    "arcs": property(lambda p: p.swept() if p.automata[0] or not p.unrolled.repeat else p.plan),
    "dense": property(lambda planner: planner.plan),
}


@pytest.fixture(params=ROUTES)
def route(request, monkeypatch):
    for name in ("for_sums", "for_best") if ROUTES[request.param] else ():
        monkeypatch.setattr(Planner, name, ROUTES[request.param])


class Problem:
    """A graph whose tables are under training, one of them given in the call in some `form`."""

    def __init__(self, shape, form, seed):
        rng = np.random.default_rng(seed)
        self.graph = graph = SHAPES[shape](rng)
        evidence, self.lengths = random_evidence(rng, graph, 3)
        self.evidence = torch.tensor(evidence, requires_grad=True)
        self.repeat, self.leaves, self.tables = graph.graph.get("repeat"), [self.evidence], {}
        last = None
        for *key, options in (*graph.nodes(data=True), *graph.edges(data=True)):
            for name in options.keys() & {"log_potential", "start", "end"}:
                options[name] = torch.tensor(options[name], requires_grad=rng.random() < 0.7)
                self.leaves += [options[name]] * options[name].requires_grad
            if "log_potential" in options:
                last = options.get("axes", key[0] if len(key) == 1 else tuple(key)), options
        if last:
            key, options = last
            self.own, reach = options["log_potential"], np.max(options.get("lag", 0))
            lead = [3, 4 - reach][: min(form, 1 + bool(self.repeat))]
            self.tables[key] = torch.tensor(table(rng, *lead, *self.own.shape), requires_grad=True)
            self.leaves.append(self.tables[key])
        self.model = pp.compile(graph)

    def ask(self, name, *first, **options):
        call = getattr(self.model, name)
        return call(self.evidence, *first, self.lengths, tables=self.tables, **options)

    def joint(self, item):
        """The cells (node, time), positions first, and the log score of each assignment."""
        graph, length = self.graph, self.lengths[item]
        shown = [("x", t) if self.repeat else (t, 0) for t in range(length)]
        variables = [node for node in graph if "states" in graph.nodes[node]]
        cells = [(n, t) for n in variables for t in range(length if self.repeat else 1)]
        cells = shown + [cell for cell in cells if cell not in shown]
        shape = [len(graph.nodes[node]["states"]) for node, _ in cells]
        index = dict(zip(cells, map(torch.tensor, np.indices(shape, sparse=True)), strict=True))
        joint = torch.zeros(shape, dtype=torch.float64)
        evidence = zip(self.evidence[item], ([cell] for cell in shown), strict=False)
        for values, axes in (*terms(graph, length), *evidence):
            for given in self.tables.values():
                if values is self.own:
                    values = given[(item, axes[0][1])[: given.ndim - values.ndim]]
            joint = joint + values[tuple(index[axis] for axis in axes)]
        allowed = np.ones(shape, bool)
        for pattern in nx.get_node_attributes(graph, "pattern").values():
            for states in np.ndindex(*shape[:length]):
                allowed[states] &= bool(re.fullmatch(pattern, spell(graph, states)))
        return cells, joint.masked_fill(~torch.tensor(allowed), -math.inf)

    def assert_same(self, ours, theirs):
        """In value and in gradient."""
        torch.testing.assert_close(ours, theirs)
        weights = torch.linspace(1, 2, ours.numel()).view_as(ours)
        losses = ((one * weights).sum() + self.evidence[:0].sum() for one in (ours, theirs))
        options = {"retain_graph": True, "materialize_grads": True}
        torch.testing.assert_close(
            *(torch.autograd.grad(x, self.leaves, **options) for x in losses)
        )


@pytest.mark.parametrize("shape", SHAPES)
def test_every_call_by_every_route(shape, route):
    check_every_call(Problem(shape, form, seed=form + len(shape)) for form in range(3))


@pytest.mark.parametrize("shape", SHAPES)
def test_every_call_on_both_paths(shape, both_paths):
    check_every_call([Problem(shape, len(shape) % 3, seed=0)])


def check_every_call(problems):
    for p in problems:
        best, totals = p.ask("best", top=3), p.ask("log_partition")
        chances = p.ask("log_probability", best.states[:, 0].clamp(min=0))
        draws = p.ask("sample", count=400, generator=torch.Generator().manual_seed(0))
        node = next((node for node in ("t", "h0") if node in p.graph), None)
        shares, hidden = p.ask("marginals"), p.ask("marginals", node=node)
        for item, length in enumerate(p.lengths):
            cells, joint = p.joint(item)
            if joint.max() == -math.inf:
                assert totals[item] == chances[item] == best.scores[item, 0] == -math.inf
                assert not shares[item].any() and (draws[item] == -1).all()
                continue
            p.assert_same(totals[item], joint.flatten().logsumexp(0))
            chance = joint.flatten().softmax(0).view_as(joint)
            texts = joint.detach().reshape(*joint.shape[:length], -1).logsumexp(-1)
            ranked = texts.flatten().sort(descending=True).values[:3]
            torch.testing.assert_close(best.scores[item, : len(ranked)], ranked)
            first = tuple(best.states[item, 0, :length])
            p.assert_same(chances[item], chance[first].sum().log())
            assert texts[tuple(draws[item, :, :length].T)].isfinite().all()
            assert (draws[item, :, length:] == -1).all() and not shares[item, length:].any()
            seen = (draws[item, :, :length] == torch.tensor(first)).all(1).double().mean()
            assert seen == pytest.approx(chances[item].exp().item(), abs=0.1)
            for axis, (name, time) in enumerate(cells):
                expected = chance.movedim(axis, 0).reshape(joint.shape[axis], -1).sum(1)
                if axis == length - 1:
                    p.assert_same(shares[item, axis, : len(expected)], expected)
                elif (name, time) == (node, 0):
                    p.assert_same(hidden[item, 0] if p.repeat else hidden[item], expected)


def tagger(step, **node):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", states=range(len(step)), **node)
    graph.add_edge("x", "x", lag=1, log_potential=step)
    return graph


@pytest.mark.parametrize("states", [3, 17])
def test_the_loss_and_its_gradients_are_those_of_pytorch_crf(states, both_paths):
    torch.manual_seed(0)
    crf = pytest.importorskip("torchcrf").CRF(states, batch_first=True)
    model = pp.compile(
        tagger(crf.transitions, start=crf.start_transitions, end=crf.end_transitions)
    )
    evidence, tags = torch.randn(21, 9, states, requires_grad=True), torch.randint(states, (21, 9))
    lengths = torch.randint(1, 10, (21,))
    mask, weights = torch.arange(9) < lengths[:, None], torch.randn(21)
    ours = model.log_probability(evidence, tags.masked_fill(~mask, -100), lengths)
    theirs = crf(evidence, tags, mask, reduction="none")
    gradients = (
        torch.autograd.grad(x @ weights, [evidence, *crf.parameters()]) for x in (ours, theirs)
    )
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)
    paths = model.best(evidence, lengths).states[:, 0]
    assert [path[path >= 0].tolist() for path in paths] == crf.decode(evidence, mask)


@pytest.mark.parametrize(
    "extra", [{}, {"lag": 2, "log_potential": np.eye(2)}, {"words": ["010", "111"]}]
)
def test_second_derivatives(extra):
    graph = nx.MultiDiGraph(tagger(np.eye(2)))
    if "lag" in extra:
        graph.add_edge("x", "x", **extra)
    elif extra:
        graph.add_node("rule", **extra)
    model = pp.compile(graph)
    inputs = [torch.randn(*s, dtype=torch.float64, requires_grad=True) for s in ((2, 3, 2), (2, 2))]
    key = ("x", 1), ("x", 0)
    assert torch.autograd.gradgradcheck(
        lambda e, t: model.log_partition(e, tables={key: t}), inputs
    )


def test_a_fitted_table_is_replaced_and_keeps_its_ends():
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", states="ab")
    graph.add_edge("x", "x", lag=1)
    model, evidence = pp.fit(graph, ["ab"] * 9 + ["b"]), torch.zeros(2, 3, 2)
    steps = torch.tensor([[[True, True], [False, False]], [[False, True], [True, True]]])
    best = model.best(evidence, tables={("x", "x"): steps})
    assert best.states[0, 0].tolist() == [0, 0, 1]
    assert best.states[1, 0].tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, e: m.best(e, tables={"y": 0}), r"no such table; it has \('x', 'x'\)"),
        (
            lambda m, e: m.best(e, tables={("x", "x"): torch.zeros(2, 4, 3, 3)}),
            r"\[3, 3\] or \[2, 3, 3\] or \[2, 3, 3, 3\], not \[2, 4, 3, 3\]",
        ),
        (lambda m, e: m.best(e, tables={("x", "x"): e[0, :3] / 0}), "holds NaN"),
        (lambda m, e: m.marginals(e, node="xx"), "node 'xx' is no variable"),
        (lambda m, e: m.log_probability(e, [[0] * 4, [0, 3, 0, 0]]), r"states\[1, 1\] is 3"),
        (lambda m, e: m.log_probability(e, e[..., 0]), "whole numbers of shape"),
        (lambda m, e: m.sample(e, count=0), "count must be"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(pp.Error, match=message):
        call(pp.compile(tagger(np.eye(3))), torch.zeros(2, 4, 3))
