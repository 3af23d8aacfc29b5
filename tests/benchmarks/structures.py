"""Graphs that are no chain: a loopy field, the full chain rule, and hard rules."""

import csv

import networkx as nx
import numpy as np
import torch

import pgm_post as pp
from tests.benchmarks.measure import DATA, Row, agree, host, placed, timed


def ring(items=2000, peer_items=200):
    import pytoulbar2

    rng = np.random.default_rng(0)
    graph = nx.cycle_graph(8)
    graph.add_edges_from([(0, 4), (2, 6)])
    nx.set_node_attributes(graph, range(10), "states")
    for u, v, options in graph.edges(data=True):
        options.update(log_potential=rng.normal(size=(10, 10)).round(4), axes=(u, v))
    model, evidence = placed(pp.compile(graph)), rng.normal(size=(items, 8, 10)).round(4)

    def toulbar2(scores):
        problem = pytoulbar2.CFN(resolution=4)
        for node in graph:
            problem.AddVariable(f"x{node}", range(10))
            problem.AddFunction([node], (-scores[node]).tolist())
        for u, v, table in graph.edges(data="log_potential"):
            problem.AddFunction([u, v], (-table).ravel().tolist())
        return -problem.Solve()[1]

    tensor = torch.tensor(evidence, dtype=torch.float32)
    ours = timed(lambda: host(model.best(tensor).scores[:, 0]))
    theirs = timed(lambda: [toulbar2(scores) for scores in evidence[:peer_items]])
    agree("ring", np.allclose(ours.answer[:peer_items], theirs.answer, atol=2e-3))
    work = f"best, ring of 8 with two chords, {items} items"
    yield Row(
        work, ours, "toulbar2", theirs.scaled(items / peer_items), f"peer timed on {peer_items}"
    )


def directory(items=20000, peer_items=1000):
    path = DATA / "zip" / "directory.csv"
    model = placed(pp.fit(pp.chain_rule(5), path))
    with path.open() as file:
        rows = list(csv.DictReader(file))
    digits = np.array([[int(digit) for digit in row["zip"]] for row in rows]).T.copy()
    prior = np.log([float(row["weight"]) for row in rows]).astype(np.float32)
    lattices = list(pp.read(DATA / "zip" / "knn-test.jsonl.gz"))[:items]
    distances = [[[score for _, score in sorted(p)] for p in one.positions] for one in lattices]
    evidence = -3 * torch.tensor(distances)

    def scan(scores):
        return digits[
            :,
            sum((row[column] for row, column in zip(scores, digits, strict=True)), prior).argmax(),
        ]

    ours = timed(lambda: host(model.best(evidence).states[:, 0]))
    theirs = timed(lambda: [scan(scores) for scores in evidence[:peer_items].numpy()])
    # Ours is smoothed, and so may read a code that the directory lacks.
    same = (ours.answer[:peer_items] == theirs.answer).all(1).mean()
    agree("ZIP codes", same > 0.99)
    note = f"peer timed on {peer_items}; {same:.1%} same codes"
    yield Row(
        f"best, {items} ZIP codes, full chain rule",
        ours,
        "numpy scan",
        theirs.scaled(items / peer_items),
        note,
    )


def rules():
    from stdnum import luhn
    from stdnum.iso7064 import mod_97_10

    checks = {
        "card-number": luhn.is_valid,
        "iban": lambda text: mod_97_10.is_valid(text[4:] + text[:4]),
    }
    for name, length, items in (
        ("card-number", 13, 4096),
        ("card-number", 19, 4096),
        ("iban", 18, 128),
        ("iban", 32, 128),
    ):
        model = placed(pp.load(name))
        states = model.vocabularies[model.structure.observed[0]].states
        evidence = torch.randn(
            items, length, len(states), generator=torch.Generator().manual_seed(0)
        )
        ours = timed(
            lambda model=model, evidence=evidence: model.best(evidence).states[:, 0].tolist()
        )
        agree(name, all(checks[name]("".join(states[s] for s in path)) for path in ours.answer))
        yield Row(
            f"best, {name}, {length} x {len(states)}",
            ours,
            note=f"{items / ours.seconds:,.0f} items a second",
        )
