from pathlib import Path

import networkx as nx
import numpy as np
import torch

import pgm_post as pp
from graphs import english_tags
from pgm_post.cli import main
from pgm_post.corpus import Corpus, Example
from pgm_post.engine.tables import DenseTable, Factor
from pgm_post.formats.graphs.graph_file import write_graph
from pgm_post.learn.encoding import encode
from pgm_post.learn.expectation import expected_counts
from pgm_post.model_parts import Parts


def hidden_chain(tags, states):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("tag", hidden=True, states=tags)
    graph.add_node("x", states=states)
    graph.add_edge("tag", "tag", lag=1)
    graph.add_edge("tag", "x")
    return graph


def test_one_round_agrees_with_pomegranate():
    from pomegranate.distributions import Categorical
    from pomegranate.hmm import DenseHMM

    random = np.random.default_rng(1)
    moves, emits = random.dirichlet(np.ones(4), 3), random.dirichlet(np.ones(5), 3)
    starts, data = random.dirichlet(np.ones(3)), random.integers(5, size=(12, 7))
    weights = random.integers(1, 4, len(data)).astype(float)

    graph = hidden_chain(range(3), range(5))
    graph.nodes["tag"].update(start=np.log(starts), end=np.log(moves[:, 3]))
    graph.edges["tag", "tag"]["log_potential"] = np.log(moves[:, :3])
    graph.edges["tag", "x"]["log_potential"] = np.log(emits)
    model = pp.compile(graph)
    examples = [Example("".join(map(str, row)), w) for row, w in zip(data, weights, strict=True)]
    vocabularies, text = encode(model.structure, Corpus(examples))
    scopes = (("tag", 1), ("tag", 0)), (("tag", 0), ("x", 0))
    neutral = [Factor(scope, DenseTable(np.zeros(text.shape(scope)))) for scope in scopes]
    counts, total = expected_counts(Parts(model.graph, vocabularies, neutral), text)
    ours = []
    for scope in scopes:
        table = np.zeros(text.shape(scope))
        table[tuple(counts[scope][0].T)] = counts[scope][1]
        ours.append(table / table.sum(axis=1, keepdims=True))

    parts = [Categorical(torch.tensor(row[None]).float()) for row in emits]
    edges, first, last = (torch.tensor(a).float() for a in (moves[:, :3], starts, moves[:, 3]))
    theirs = DenseHMM(parts, edges, first, last)
    logs = theirs.log_probability(torch.tensor(data)[..., None])
    np.testing.assert_allclose(total, logs.numpy() @ weights, rtol=1e-5)
    theirs.summarize(torch.tensor(data)[..., None], torch.tensor(weights).float())
    theirs.from_summaries()
    np.testing.assert_allclose(ours[0][:3, :3], theirs.edges.exp(), atol=1e-4)
    np.testing.assert_allclose(ours[0][:3, 3], theirs.ends.exp(), atol=1e-4)
    np.testing.assert_allclose(ours[0][3, :3], theirs.starts.exp(), atol=1e-4)
    np.testing.assert_allclose(ours[1][:3, :5], [p.probs[0].tolist() for p in parts], atol=1e-4)


def tags_of(model, tokens):
    (readings,) = model.decode([pp.Lattice([[(token, 1.0)] for token in tokens])], tokens=True)
    return [token.tags["tag"] for token in readings[0].tokens]


def test_declared_states_are_induced_without_labels():
    random = np.random.default_rng(0)
    syllables = [consonant + vowel for consonant in "bcd" for vowel in "aei"]
    texts = ["".join(random.choice(syllables, 4)) for _ in range(100)]
    tags = tags_of(pp.fit(hidden_chain("12", "abcdei"), texts), "bacedi")
    assert tags in (list("121212"), list("212121"))


def test_untagged_text_teaches_the_tags_of_new_words():
    tagged = [{"text": f"the n{n}x v{n}x", "tag": ["DT", "NN", "VB"]} for n in range(10)]
    untagged = ["the zorb v1x", "the n1x blick"] * 10

    def guess(examples, word):
        model = pp.fit(english_tags.graph, examples)
        tags = model.factors[-1].lookup([model.vocabularies["word"].index([word]), np.arange(3)])
        return model.vocabularies["tag"].states[tags.argmax()]

    assert guess(tagged, "zorb") == guess(tagged, "blick")
    assert [guess(tagged + untagged, word) for word in ("zorb", "blick")] == ["NN", "VB"]


def test_the_likelihood_is_that_of_labelled_and_unlabelled_sentences():
    examples, weights = [{"text": "ab", "tag": ["p", "q"]}, "abb", "ba"], [3, 2, 1]
    model = pp.fit(hidden_chain("pq", "ab"), examples, weights)
    moves, emits = model.table("tag"), model.table("x").values

    def path(text, tags):
        tags, states = list(tags), ["ab".index(letter) for letter in text]
        inside = emits[tags, states].sum() + moves.values[tags[:-1], tags[1:]].sum()
        return float(moves.start[tags[0]] + inside + moves.end[tags[-1]])

    sums = (
        np.logaddexp.reduce([path(text, tags) for tags in np.ndindex(*[2] * len(text))])
        for text in examples[1:]
    )
    expected = np.average([path("ab", (0, 1)), *sums], weights=weights)
    np.testing.assert_allclose(model.card["log likelihood"], expected, rtol=1e-5)
    assert model.card["log likelihood by round"][0] < expected


def test_train_and_info_report_the_likelihood(tmp_path, capsys):
    graph, text, model = (str(tmp_path / name) for name in ("g.json", "t.txt", "m.safetensors"))
    write_graph(hidden_chain("pq", "ab"), graph)
    Path(text).write_text("abab\nab\n")
    assert main(["train", graph, text, "-o", model]) == main(["info", model]) == 0
    for stream in capsys.readouterr():
        assert f"log likelihood: {pp.load(model).card['log likelihood']:.4f} nats" in stream
