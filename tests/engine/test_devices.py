"""What can be checked of the GPU path without a GPU, and parity where there is one."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import pgm_post as pp
from pgm_post.engine import batches
from pgm_post.engine.trellis import Trellis
from tests.enumeration import SHAPES, random_evidence

META = torch.device("meta")
# With hidden nodes in an arc list, `best` walks back on the host once the recursion is over.
ON_DEVICE = [shape for shape in SHAPES if shape not in ("fixed, hidden, rule", "tags, rules")]
SENTENCES = {"english": [("the", 0.6), ("tho", 0.4)], "chinese": [("中", 0.6), ("申", 0.4)]}


class Operators(TorchDispatchMode):
    """Counts calls, and fails one that mixes devices. Meta tensors fail any read by themselves."""

    calls = 0

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        self.calls += 1
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        assert len({tensor.device for tensor in tensors if tensor.ndim}) <= 1, operator
        return operator(*args, **(kwargs or {}))


def count_calls(run):
    with Operators() as operators:
        results = run()
    assert all(result.device == META for result in tree_leaves(results))
    return operators.calls


@pytest.mark.parametrize("shape", ON_DEVICE)
def test_nothing_stays_on_the_host_and_calls_do_not_grow_with_the_batch(shape):
    rng = np.random.default_rng(1)
    graph = SHAPES[shape](rng)
    evidence, lengths = random_evidence(rng, graph, 6)
    model = pp.compile(graph).to("meta")

    def run(copies):
        batch = torch.empty(6 * copies, *evidence.shape[1:], device=META), np.tile(lengths, copies)
        return (
            model.best(*batch, top=3),
            model.best(batch[0]),
            model.marginals(*batch),
            model.log_partition(*batch),
        )

    count_calls(lambda: run(1))  # lays the tables out
    assert count_calls(lambda: run(2)) == count_calls(lambda: run(100))


@pytest.mark.parametrize("name", SENTENCES)
def test_the_recursion_over_candidates_does_not_grow_with_the_batch(name):
    decoder = pp.load(name).decoder
    counts = []
    for items in (2, 20):
        (search,) = decoder.search([pp.Lattice([SENTENCES[name]] * 4)] * items)
        trellis, evidence = Trellis(search.product.arcs, META), search.evidence.to(META)
        runs = trellis.log_partition, trellis.marginals, lambda e, t=trellis: t.best(e, 2)
        counts.append([count_calls(lambda run=run, e=evidence: run(e)) for run in runs])
    assert counts[0] == counts[1]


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
    evidence = torch.empty(1, device=META)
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
