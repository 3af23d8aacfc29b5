"""What can be checked of the GPU path without a GPU, and parity where there is one."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import torch

import pgm_post as pp
from pgm_post.engine import batches
from tests.enumeration import SHAPES, random_evidence
from tests.pretend_device import DEVICE, pretending

SAMPLES = {p.stem: p for p in (Path(__file__).parents[1] / "fixtures" / "bundled").glob("*.jsonl")}
SENTENCES = {"english": [("the", 0.6), ("tho", 0.4)], "chinese": [("中", 0.6), ("申", 0.4)]}


def counted(run, **cues):
    with pretending(**cues) as meter:
        run()
    return meter.calls, meter.syncs


def assert_same_readings(ours, theirs):
    for own, other in zip(ours, theirs, strict=True):
        assert own[0].text == other[0].text
        assert [r.probability for r in own] == pytest.approx(
            [r.probability for r in other], abs=1e-3
        )


@pytest.mark.parametrize("shape", SHAPES)
def test_calls_and_syncs_do_not_grow_with_the_batch(shape):
    rng = np.random.default_rng(1)
    graph = SHAPES[shape](rng)
    evidence, lengths = random_evidence(rng, graph, 6)
    model = pp.compile(graph)

    def run(copies):
        batch = np.tile(evidence, (copies, 1, 1)), np.tile(lengths, copies)
        model.to(DEVICE)
        answers = *model.best(*batch, top=3), model.marginals(*batch), model.sample(*batch)
        assert all(answer.device == model.device for answer in answers)

    _, few, many = (counted(lambda n=n: run(n), float64=False) for n in (1, 2, 50))
    assert many[0] <= few[0] + 1 and many[1] == few[1]  # a reshape may or may not copy
    assert few[1] == 0 or ("rule" in graph and {"t", "h0"} & {*graph})  # that search is the host's


@pytest.mark.parametrize("name", sorted(SAMPLES))
def test_each_bundled_model_decodes_without_float64_in_as_many_calls_for_any_batch(name):
    lattices, model = list(pp.read(SAMPLES[name])), pp.load(name)
    expected = list(model.decode(lattices, 2, tokens=True))
    with pretending(float64=False):
        assert_same_readings(model.to(DEVICE).decode(lattices, 2, tokens=True), expected)
    few, many = (
        counted(lambda n=n: list(model.decode(lattices * n)), float64=False) for n in (5, 20)
    )
    assert few == many and few[0] > 100 and few[1] < 10


def test_ctc_input_decodes_on_a_device():
    torch.manual_seed(0)
    frames, model = torch.randn(3, 10, 11), pp.load("zip")
    frames[:, range(10), [1, 10, 4, 10, 2, 10, 0, 10, 1, 10]] += 12
    expected = list(model.decode(pp.ctc(frames, "0123456789", blank="last")))
    with pretending(float64=False):
        lattices = pp.ctc(frames.to(DEVICE), "0123456789", blank="last")
        assert_same_readings(model.to(DEVICE).decode(lattices), expected)


@pytest.mark.parametrize(("name", "largest"), [("zip", 1 << 20), ("english", 1 << 8), ("zip", 8)])
def test_no_record_is_lost_where_memory_runs_out(name, largest):
    lattices, model = list(pp.read(SAMPLES[name])) * 5, pp.load(name)
    expected = list(model.decode(lattices))
    with pretending(largest=largest) as meter:
        assert_same_readings(model.to(DEVICE).decode(lattices), expected)
    assert meter.refusals


def chain(step):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", states=range(len(step)), end=torch.randn(len(step)))
    graph.add_edge("x", "x", lag=1, log_potential=step)
    return pp.compile(graph)


def test_evidence_that_is_too_large_for_the_device_goes_in_parts():
    model, evidence, steps = chain(torch.eye(4)), torch.randn(30, 3, 4), torch.randn(30, 2, 4, 4)
    expected = model.best(evidence, tables={("x", "x"): steps})
    with pretending(largest=1200) as meter:
        best = model.to(DEVICE).best(evidence, tables={("x", "x"): steps})
        assert best.states.cpu().equal(expected.states) and meter.refusals
        assert best.bound.cpu().allclose(expected.bound)


def test_a_long_chain_takes_a_parallel_scan():
    torch.manual_seed(0)
    step = torch.randn(3, 3).masked_fill(torch.eye(3, dtype=torch.bool), -torch.inf)
    model, evidence, lengths = chain(step), torch.randn(4, 4001, 3) - 20, [4001, 1234, 0, 9]
    evidence[1, 1234:], evidence[3, 4] = torch.nan, -torch.inf

    def answers():
        calls = model.best, model.log_partition, model.marginals
        best, *sums = (call(evidence, lengths) for call in calls)
        return [answer.cpu() for answer in (*best, *sums)]

    expected = answers()
    with pretending() as meter:
        model.to(DEVICE)
        torch.testing.assert_close(answers(), expected, atol=1e-4, rtol=1e-5)
    assert meter.calls < 4001


def test_the_batch_is_halved_until_it_fits():
    sizes = []

    def run(batch):
        sizes.append(len(batch))
        if len(batch) > 3:
            raise torch.OutOfMemoryError
        return batch

    assert batches.in_chunks(run, 100, torch.arange(10)).tolist() == list(range(10))
    assert sizes == [10, 5, 2, 2, 2, 2, 2]


def test_the_batch_follows_the_memory_budget():
    evidence = torch.empty(1, device="meta")
    sizes = [batches.chunk_size(evidence, 1000, 999, memory) for memory in (1, 160_000, 1_600_000)]
    assert sizes == [1, 10, 100]


@pytest.mark.parametrize("device", ["cuda:99", "abacus"])
def test_a_missing_device(device):
    with pytest.raises(pp.Error, match=f"device '{device}' is not available"):
        pp.load("zip").to(device)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
class TestCuda:
    @pytest.mark.parametrize("shape", SHAPES)
    def test_tensors(self, shape):
        rng = np.random.default_rng(0)
        graph = SHAPES[shape](rng)
        batch = random_evidence(rng, graph, 40)
        host, device = pp.compile(graph), pp.compile(graph).to("cuda")
        torch.testing.assert_close(device.best(*batch, 3), host.best(*batch, 3), check_device=False)
        torch.testing.assert_close(device.marginals(*batch).cpu(), host.marginals(*batch))

    @pytest.mark.parametrize("name", SENTENCES)
    def test_sentences(self, name):
        lattices = [pp.Lattice([SENTENCES[name]] * 4)]
        (host,), (device,) = (pp.load(name).to(d).decode(lattices, 3) for d in ("cpu", "cuda"))
        assert [r.probability for r in device] == pytest.approx([r.probability for r in host])


@pytest.mark.parametrize("steps", [(), (199,)])
def test_the_scan_takes_a_table_for_each_item_or_step(steps, monkeypatch):
    torch.manual_seed(0)
    model, evidence = chain(torch.zeros(3, 3)), torch.randn(3, 200, 3, dtype=torch.float64)
    table = torch.randn(3, *steps, 3, 3, dtype=torch.float64, requires_grad=True)
    batch = {"lengths": [200, 77, 1], "tables": {("x", "x"): table}}

    def answers():
        best = model.best(evidence, **batch)
        chances = model.log_probability(evidence, best.states[:, 0].clamp(min=0), **batch)
        return *best, chances, torch.autograd.grad(chances.sum(), table)

    scanned = answers()
    monkeypatch.setattr("pgm_post.decoding.dense_batches.DenseInference._chain", lambda *_: None)
    torch.testing.assert_close(scanned, answers())
