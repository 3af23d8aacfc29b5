"""CTC as batched tensors, held against the search among arcs."""

import string

import networkx as nx
import numpy as np
import pytest
import torch

import pgm_post as pp
from pgm_post.decoding import frame_search
from tests.decoding.test_ctc import free, spoken
from tests.pretend_device import DEVICE, pretending

DIGITS = ["", *string.digits]
LUHN = {"pattern": r"\d{3,5}"}, {"checksum": "luhn"}


@pytest.fixture
def searched(monkeypatch):
    """The lines that the tensors took."""
    taken, readings = [], frame_search.FrameSearch.readings

    def counted(search, *question):
        taken.extend(search.items)
        return readings(search, *question)

    monkeypatch.setattr(frame_search.FrameSearch, "readings", counted)
    return taken


def lines(count, frames=14):
    generator = torch.Generator().manual_seed(0)
    logits = torch.randn(count, frames, 11, generator=generator, dtype=torch.float64)
    labels = torch.randint(-12, 11, (count, frames, 1), generator=generator).clamp(min=0)
    lengths = [frames, 0, 2, frames - 3] * (count // 4)
    return pp.ctc((2 * logits).scatter(2, labels, 8), DIGITS, lengths)


def answers(model, lattices):
    found = list(model.decode(lattices, 2))
    texts = [readings[-1].text if readings else "x" for readings in found]
    return found, model.decoder.score(lattices, texts)


@pytest.mark.usefixtures("both_paths")
def test_readings_are_at_least_as_good_as_those_of_arcs(monkeypatch, searched):
    model, lattices = free(string.digits, *LUHN), lines(12)
    found, scores = answers(model, lattices)
    assert len(searched) == 12 and sum(map(bool, found)) == 6
    monkeypatch.setattr(frame_search, "_LONGEST", -1)
    for ours, theirs in zip(found, model.decode(lattices, 2), strict=True):
        for own, other in zip(ours, theirs, strict=True):
            assert own.probability > other.probability - 1e-9
    expected = [readings[-1].probability if readings else 0 for readings in found]
    assert np.exp(scores) == pytest.approx(expected)
    assert answers(model, lattices)[1] == pytest.approx(scores)


@pytest.mark.parametrize("name", ["zip", "card-number", "isbn"])
def test_calls_and_syncs_do_not_grow_with_the_batch(name, searched):
    model, lattices, counts = pp.load(name), lines(4, 24), []
    expected = [[reading.text for reading in own] for own in model.decode(lattices)]
    for copies in (1, 1, 3):
        searched.clear()
        with pretending(float64=False) as meter:
            model = model if counts else model.to(DEVICE)
            found = [[reading.text for reading in own] for own in model.decode(lattices * copies)]
        assert len(searched) >= len(found) and found == expected * copies
        counts.append((meter.calls, meter.syncs))
    assert counts[1] == counts[2]


def test_no_line_is_lost_where_memory_runs_out():
    model, lattices = free(string.digits, *LUHN), lines(8)
    expected = [[reading.text for reading in own] for own in model.decode(lattices)]
    with pretending(largest=60_000) as meter:
        found = [[reading.text for reading in own] for own in model.to(DEVICE).decode(lattices)]
    assert found == expected and meter.refusals


def test_two_labels_for_one_state_and_one_for_two_are_left_to_arcs(searched):
    alphabet = [*DIGITS, "1-", "18"]
    logits = torch.full((3, 9, 13), -torch.inf)
    for line, columns in zip(logits, ([2, 11, 8], [1, 12, 0], [1, 2, 9]), strict=True):
        line[range(9), np.repeat(columns, 3)] = 0
    found = free(string.digits, *LUHN, skip="-").decode(pp.ctc(logits, alphabet, blank=0))
    assert [readings[0].text for readings in found] == ["117", "018", "018"]
    assert searched == [2]


def test_a_table_that_changes_is_read_anew(searched):
    graph, table = nx.DiGraph(repeat=True), torch.nn.Parameter(torch.zeros(10))
    graph.add_node("x", states=string.digits, log_potential=table)
    graph.add_nodes_from(enumerate([{"pattern": "..."}, {"checksum": "luhn"}]))
    model = pp.compile(graph)
    lattices = pp.ctc(spoken(["0", {"1": 0, "2": 1}, {"8": 0, "6": 1}], DIGITS), DIGITS)
    assert next(model.decode(lattices))[0].text == "018"
    table.data[2] = 6
    assert next(model.decode(lattices))[0].text == "026"
    assert len(searched) == 2
