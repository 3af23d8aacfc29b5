import networkx as nx
import numpy as np
import pytest

import pgm_post as pp
from graphs import english, english_bigram, english_tags

TAGGED = [
    {"text": text, "tag": tags.split()}
    for text, tags in [
        ("the dog runs", "DT NN VBZ"),
        ("a cat sleeps", "DT NN VBZ"),
        ("she likes the cat", "PRP VBZ DT NN"),
        ("he sees a dog", "PRP VBZ DT NN"),
    ]
    * 5
]


def chain(lag=1, **options):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("x", **options)
    graph.add_edge("x", "x", lag=lag)
    return graph


def best(model, *positions, **fields):
    lattice = pp.Lattice([[(word, 1.0) for word in each.split()] for each in positions], **fields)
    return next(model.decode([lattice], tokens=True))[0]


def test_a_closed_template_gets_witten_bell_with_start_and_end():
    (factor,) = pp.fit(chain(states="ab"), ["ab", "aab"], weights=[2, 1]).factors
    unigram = (np.array([4, 3, 3]) + 3 / 3) / (10 + 3)
    rows = [([1, 3, 0], 2), ([0, 0, 3], 1), ([3, 0, 0], 1)]
    expected = [(counts + kinds * unigram) / (sum(counts) + kinds) for counts, kinds in rows]
    np.testing.assert_allclose(np.exp(factor.dense()), expected, rtol=1e-5)


def test_a_lag_may_skip_positions():
    model = pp.fit(chain(lag=2, states="abx"), ["axa", "bxb"] * 5)
    assert [best(model, first, "x", "a b").text for first in "ab"] == ["axa", "bxb"]


def test_an_example_that_the_graph_cannot_spell_is_named():
    with pytest.raises(pp.Error, match="example 1: 'c' is not a state of node 'x'"):
        pp.fit(chain(states="ab"), ["ab", "ac"])


def test_no_text_is_an_error():
    with pytest.raises(pp.Error):
        pp.fit(chain(), ["", "  "])


def test_a_given_table_is_not_fitted_again():
    graph = chain(states="ab")
    graph.edges["x", "x"]["log_potential"] = np.zeros((2, 2))
    assert not pp.fit(graph, ["aaaa"]).parts.learned


@pytest.mark.parametrize("options", [{"states": "abc"}, {"unit": "character"}])
def test_a_context_node_conditions_every_position(options):
    graph = chain(**options)
    graph.add_node("shop", context=True)
    graph.add_edge("shop", "x")
    model = pp.fit(graph, [{"text": "cac", "shop": "1"}, {"text": "cbc", "shop": "2"}] * 5)
    found = [best(model, "c", "a b", "c", context={"shop": shop}).text for shop in "12"]
    assert found == ["cac", "cbc"]


def test_the_tag_model_is_a_hidden_markov_model():
    """Its factors multiply to P(tag | tag before) P(word | tag)."""
    model = pp.fit(english_tags.graph, TAGGED * 100)
    lattice = pp.Lattice([[("the", 1.0)], [("dog", 1.0)], [("runs", 1.0)]])
    (search,) = model.decoder.search([lattice])
    by_hand = (1 / 2) * (2 / 4) * 1 * (2 / 4) * (1 / 2) * (1 / 4) * (1 / 2)
    words_not_ends = (14 / 18) ** 3
    assert search.log_partition.exp().item() == pytest.approx(by_hand * words_not_ends, rel=0.1)


def test_tags_choose_words_that_never_met():
    reading = best(pp.fit(english_tags.graph, TAGGED), "she", "dog sleeps")
    assert [(t.text, t.tags["tag"]) for t in reading.tokens] == [("she", "PRP"), ("sleeps", "VBZ")]


def test_unknown_words_get_tags_from_suffix_and_shape():
    stems = [first + "a" + second for first in "bcdfg" for second in "klm"]
    forms = {"VBG": "{}ing".format, "RB": "{}ly".format, "NNP": str.title}
    examples = [{"text": [f(stem)], "tag": [tag]} for stem in stems for tag, f in forms.items()]
    model = pp.fit(english_tags.graph, examples)
    tags = [best(model, word).tokens[0].tags["tag"] for word in ("zorbing", "zorbly", "Zorb")]
    assert tags == list(forms)


def test_a_reading_shows_the_candidate_as_it_was_written():
    assert best(pp.fit(english_bigram.graph, TAGGED), "THE", "Dog, dig").text == "THE Dog,"


def test_unknown_sets_the_probability_of_a_new_word():
    found = [best(pp.fit(chain(unknown=p), TAGGED), "zorb the").text for p in (1e-9, 0.9)]
    assert found == ["the", "zorb"]


def test_untagged_text_in_another_language_trains_the_english_graph(tmp_path):
    with pytest.warns(UserWarning, match="no 'tag' labels, so node 'tag' is left out"):
        model = pp.fit(english.graph, ["Der Hund schläft.", "Die Katze läuft."] * 3)
    model.save(tmp_path / "german.safetensors")
    assert best(pp.load(tmp_path / "german.safetensors"), "Die", "Hund Katze").text == "Die Katze"


def test_edges_that_share_a_table_need_one_weight():
    graph = nx.MultiDiGraph(repeat=True)
    graph.add_edge("x", "x", lag=1, weight=0.5)
    graph.add_edge("x", "x", lag=2, weight=0.7)
    with pytest.raises(pp.Error, match="one weight"):
        pp.fit(graph, ["a b c"])
