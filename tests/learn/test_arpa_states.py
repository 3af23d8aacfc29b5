import itertools

import networkx as nx
import numpy as np
import pytest

import pgm_post as pp
from pgm_post.corpus import Example
from pgm_post.formats.corpora.corpus_file import read_corpus


@pytest.fixture
def arpa(tmp_path):
    def read(*orders):
        lines = ["\\data\\", *(f"ngram {n}={len(own)}" for n, own in enumerate(orders, 1))]
        for n, own in enumerate(orders, 1):
            lines += [f"\\{n}-grams:", *own]
        (tmp_path / "model.arpa").write_text("\n".join([*lines, "\\end\\\n"]))
        return read_corpus(tmp_path / "model.arpa")

    return read


def ngram(order, **options):
    graph = nx.DiGraph([("word", "word", {"lag": tuple(range(1, order))})], repeat=True)
    graph.add_node("word", **options)
    return graph


def odds(model, before, one, other):
    positions = [*([(word, 1)] for word in before.split()), [(one, 0.5), (other, 0.5)]]
    (readings,) = model.decode([pp.Lattice(positions)], top=2)
    shares = {reading.text.split()[-1]: reading.probability for reading in readings}
    return np.log10(shares[one] / shares[other])


@pytest.mark.parametrize("text", [[], [Example("w9 w1 w2 w3 w7")]])
@pytest.mark.parametrize("fold", [False, True])
def test_order_five_with_more_cells_than_int64_can_number(arpa, tmp_path, fold, text):
    words = [f"-3.8 w{n}" for n in range(6400)] + ["-9 W4", "-1 </s>", "-99 <s>"]
    longer = [["-1 w0 w1"], ["-1 w0 w1 w2"], ["-1 w0 w1 w2 w3 -0.2"], ["-0.5 w0 w1 w2 w3 w4"]]
    corpus = arpa(words, *longer)
    corpus.examples += text
    pp.fit(ngram(5, fold=fold), corpus).save(tmp_path / "model.safetensors")
    model = pp.load(tmp_path / "model.safetensors")
    assert odds(model, "w0 w1 w2 w3", "w4", "w5") == pytest.approx(3.5, abs=0.5 if text else 1e-3)
    assert odds(model, "w8 w1 w2 w3", "w4", "w5") == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("unknown", [-0.4, -9])
def test_unk_is_any_unknown_word(arpa, unknown):
    words = ["-99 <s>", "-1 </s>", "-0.5 the", "-1 a", "-3 pier", f"{unknown} <unk>"]
    corpus = arpa(words, ["-2 a <unk>"])
    model = pp.fit(ngram(2), corpus)
    assert odds(model, "the", "Quay", "pier") == pytest.approx(unknown + 3, abs=1e-3)
    assert odds(model, "a", "quay", "pier") == pytest.approx(1, abs=1e-3)
    corpus.examples.append(Example("the pier"))
    with pytest.warns(UserWarning, match="<unk> does not count"):
        pp.fit(ngram(2), corpus)


def test_folding_sums_the_spellings_of_a_pair(arpa):
    single = {"the": 0.4, "The": 0.1, "mill": 0.2, "Mill": 0.1, "hill": 0.2}
    pairs = {("the", "mill"): 0.25, ("the", "Mill"): 0.25, ("The", "mill"): 0.1}
    pairs |= {("the", "hill"): 0.35}
    backoff = {"the": 0.3, "The": 1.125}
    corpus = arpa(
        [f"{np.log10(p)} {word} {np.log10(backoff.get(word, 1))}" for word, p in single.items()],
        [f"{np.log10(p)} {' '.join(pair)}" for pair, p in pairs.items()],
    )
    joint = {"mill": 0, "hill": 0, "the": 0}
    for first, second in itertools.product(backoff, single):
        unseen = backoff[first] * single[second]
        joint[second.lower()] += single[first] * pairs.get((first, second), unseen)
    table = pp.fit(ngram(2, fold=True), corpus).table("word")
    row = table.values[table.states[0].index("the")].exp()
    for word, share in joint.items():
        assert row[table.states[1].index(word)] == pytest.approx(share / 0.5, rel=1e-4)
