"""Any input, under any graph, and any question: drawn at random and held against enumeration."""

import itertools
import math
import re
from collections import Counter
from functools import cache
from unittest import mock

import networkx as nx
import numpy as np
import pytest

import pgm_post as pp
from pgm_post.decoding import decoder
from tests.enumeration import SHAPES, enumerate_scores, spell, table

LABELS = ["a", "b", "c", "a", "b", "", "ab", "ba", "?"]


def closed(shape, **options):
    """A graph with its own tables, and the weight that it gives a run of labels."""

    def draw(rng):
        graph = SHAPES[shape](rng)
        repeat = graph.graph.get("repeat")
        if options:
            graph.nodes["x"].update(options)
        size = None if repeat else sum(isinstance(node, int) for node in graph)

        @cache
        def weights(length):
            if size not in (None, length):
                return {}
            scores = enumerate_scores(graph, np.zeros((length, 4)))
            return {spell(graph, states): math.exp(score) for states, score in scores.items()}

        return pp.compile(graph), lambda labels: weights(len(labels)).get("".join(labels), 0), size

    return draw


def open_vocabulary(pattern, segment=False):
    """A fitted bigram, whose tables are read one cell at a time."""

    def draw(rng):
        graph = nx.DiGraph(repeat=True)
        graph.add_node("x", **({"segment": True} if segment else {"unit": "character"}))
        graph.add_edge("x", "x", lag=1)
        if pattern:
            graph.add_node("rule", pattern=pattern)
        words = ["a", "b", "ab", "bab"] if segment else ["a", "b"]
        model = pp.fit(graph, [list(rng.choice(words, 4)) for _ in range(5)] + [words])
        vocabulary = model.vocabularies["x"]

        def of_words(run):
            states = [len(vocabulary), *vocabulary.index(run), len(vocabulary)]
            score = 0.0
            for factor in model.factors:
                for at in range(1, len(states) - (not factor.reach)):
                    score += factor.lookup([np.array([states[at - n]]) for _, n in factor.scope])[0]
            return math.exp(score)

        def cuts(text):
            heads = {text[:1], *(word for word in words if text.startswith(word))}
            return [[h, *rest] for h in heads for rest in cuts(text[len(h) :])] if text else [[]]

        def weight(labels):
            text = "".join(labels)
            return sum(map(of_words, cuts(text))) * bool(re.fullmatch(pattern or ".*", text))

        return model, cache(weight), None

    return draw


def with_functions(shape):
    """The same graphs, with each table a function that is called on the candidates in play."""

    def draw(rng):
        model, weight, size = closed(shape)(rng)
        graph = model.graph
        edges = [(options.get("axes", (u, v)), options) for u, v, options in graph.edges(data=True)]
        nodes = [
            (options.get("scope", [node]), options) for node, options in graph.nodes(data=True)
        ]
        for scope, options in (*nodes, *edges):
            if (table := options.get("log_potential")) is not None:
                members = [scope[0]] * (table.ndim - len(scope)) + list(scope)
                options["log_potential"] = cell_of(
                    table, [graph.nodes[n]["states"] for n in members]
                )
        with mock.patch("pgm_post.graph.functions.MOST_TABULATED", 0):
            return pp.compile(graph), weight, size

    return draw


def cell_of(table, states):
    def read(*values):
        return table[tuple(own.index(value) for own, value in zip(states, values, strict=True))]

    return {2: lambda a, b: read(a, b), 3: lambda a, b, c: read(a, b, c)}.get(table.ndim, read)


GRAPHS = {
    **{
        f"{shape}, functions": with_functions(shape)
        for shape in ("fixed, hidden", "skipping", "tags, rules")
    },
    **{shape: closed(shape) for shape in SHAPES},
    "chain, beam": closed("chain", beam=np.inf),
    "tags, rules, prune": closed("tags, rules", prune={"keep": 99, "below": 0}),
    "open": open_vocabulary(None),
    "open, rule": open_vocabulary("[ab?]*[bc]a?"),
    "open, words, rule": open_vocabulary(".?[ab].*", segment=True),
}


def positions(labels):
    """Every state is listed, so that the evidence is the lattice's alone."""

    def draw(rng, length):
        listed = [
            {label: rng.uniform(0.01, 1) for label in ["a", "b", "c", "d", *rng.choice(labels, 1)]}
            for _ in range(length)
        ]
        paths = [
            [
                (label, scores[label], at, at + 1)
                for at, (label, scores) in enumerate(zip(run, listed, strict=True))
            ]
            for run in itertools.product(*listed)
        ]
        return pp.Lattice([list(scores.items()) for scores in listed]), paths

    return draw


def arcs(rng, length):
    nodes = sorted(rng.choice(30, length + 2, replace=False).tolist())
    spans = [*itertools.pairwise(nodes)] * 2
    spans += [sorted(rng.choice(nodes, 2, replace=False).tolist()) for _ in range(length + 2)]
    listed = [(*span, str(rng.choice(LABELS)), rng.uniform(0.01, 1)) for span in spans]

    def paths(node):
        onward = [(label, p, a, b) for a, b, label, p in listed if a == node]
        return [[arc, *rest] for arc in onward for rest in paths(arc[3])] + [[]] * (
            node == nodes[-1]
        )

    return pp.Lattice.from_arcs(rng.permutation(np.array(listed, object)).tolist()), paths(nodes[0])


def frames(rng, length):
    """A label's span differs from one alignment to the next, so none is given."""
    labels = ["", "a", "b", str(rng.choice(["c", "ab", "?"]))]
    scores = rng.dirichlet(np.ones(4), max(length, 2) + 1)
    paths = []
    for run in itertools.product(range(4), repeat=len(scores)):
        text = "".join(labels[label] for label, _ in itertools.groupby(run))
        paths.append([(text, scores[range(len(run)), run].prod(), None, None)])
    return pp.ctc(scores, labels)[0], paths


INPUTS = {
    "frames": frames,
    "positions": positions(["a"]),
    "uneven positions": positions(["", "ab", "ba"]),
    "arcs": arcs,
}


def enumerated(paths, weight):
    """The probability of each text, and of each one-character label over each span."""
    texts, labels = Counter(), Counter()
    for path in paths:
        text = "".join(label for label, *_ in path)
        if len(text) <= 6 and (mass := math.prod(arc[1] for arc in path) * weight(tuple(text))):
            texts[text] += mass
            labels.update({(label, start, end): mass for label, _, start, end in path})
    total = texts.total()
    return ({key: mass / total for key, mass in each.items()} for each in (texts, labels))


def ask_readings(model, lattice, texts, labels, rng):
    top = int(rng.choice([1, 2, 5]))
    (readings,) = model.decode([lattice], top)
    ranked = sorted(texts.values(), reverse=True)[:top]
    assert [reading.probability for reading in readings] == pytest.approx(ranked, abs=1e-3)
    assert [texts[reading.text] for reading in readings] == pytest.approx(ranked, abs=1e-3)
    assert readings.reason == (None if texts else "no reading fits") or readings.malformed > bool(
        texts
    )


def ask_tokens(model, lattice, texts, labels, rng):
    for reading in next(model.decode([lattice], 2, tokens=True)):
        assert "".join(token.text for token in reading.tokens) == reading.text
        spans = Counter((token.start, token.end) for token in reading.tokens)
        for token in () if "segment" in model.sources or lattice.frames else reading.tokens:
            if spans[token.start, token.end] == 1:
                expected = labels[token.text, token.start, token.end]
                assert token.probability == pytest.approx(expected, abs=1e-3)


def ask_probability(model, lattice, texts, labels, rng):
    asked = [*rng.permutation(sorted(texts))[:3].tolist(), "abab", ""]
    scores = model.decoder.score([lattice] * len(asked), asked)
    assert np.exp(scores) == pytest.approx([texts.get(text, 0) for text in asked], abs=1e-3)
    for text, score in zip(asked, scores, strict=True):
        assert math.isfinite(sum(model.decoder.explain(lattice, text).values())) == (
            score > -np.inf
        )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.usefixtures("both_paths")
def test_every_combination_agrees_with_enumeration(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    for _ in range(20):
        form, shape = rng.choice(list(INPUTS)), rng.choice(list(GRAPHS))
        ask = rng.choice([ask_readings, ask_readings, ask_tokens, ask_probability])
        monkeypatch.setattr(decoder, "_FEW_ALIGNMENTS", rng.choice([0, 1000]))
        model, weight, length = GRAPHS[shape](rng)
        lattice, paths = INPUTS[form](rng, length or int(rng.integers(1, 4)))
        if length or all(sum(len(arc[0]) for arc in path) <= 6 for path in paths):
            print(form, shape, ask.__name__, lattice)
            ask(model, lattice, *enumerated(paths, weight), rng)


@pytest.mark.parametrize("seed", range(12))
def test_fields_agree_with_enumeration(seed):
    """Open or closed, with a hidden node, a pattern, and values that are empty or hold spaces."""
    rng, values, names = np.random.default_rng(seed), ["a", "b c", "", "ab"], ["w", "x", "y", "z"]
    graph, scores = nx.DiGraph(), {}
    for name in names:
        graph.add_node(
            name, field=True, **({"states": values} if seed % 2 or rng.random() < 0.3 else {})
        )
    graph.add_node("h", states=values[:2])
    graph.nodes["y"]["pattern"] = "a?b?.?c?"[: rng.choice([4, 8])]
    for _ in range(3):
        scope = tuple(map(str, rng.choice([*names, "h"], 2, replace=False)))
        scores[scope] = table(rng, 4, 4)
    for number, (scope, cells) in enumerate(scores.items()):
        graph.add_node(f"f{number}", scope=scope, log_potential=cell_of(cells, [values] * 2))
    evidence, weights = rng.dirichlet(np.ones(4), 4), Counter()
    for *run, hidden in itertools.product(*[range(4)] * 4, range(2)):
        state = dict(zip([*names, "h"], [*run, hidden], strict=True))
        if re.fullmatch(graph.nodes["y"]["pattern"], values[state["y"]]):
            score = sum(cells[state[a], state[b]] for (a, b), cells in scores.items())
            weights[tuple(values[n] for n in run)] += (
                math.exp(score) * evidence[range(4), run].prod()
            )
    lattice = pp.Lattice(
        fields={
            n: dict(zip(values, row, strict=True)) for n, row in zip(names, evidence, strict=True)
        }
    )
    model = pp.compile(graph)
    (readings,) = model.decode([lattice], 3)
    expected = [
        (own, pytest.approx(mass / weights.total(), abs=1e-4))
        for own, mass in weights.most_common(3)
    ]
    assert [(tuple(one.values.values()), one.probability) for one in readings] == expected
    rival = pp.explain(model, lattice, readings[2].values).readings[1]
    assert rival.probability == expected[2][1]
