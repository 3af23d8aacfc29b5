import numpy as np
import pytest

import pgm_post as pp
from graphs import english, english_tags
from pgm_post.candidates.word_shapes import without_holes
from pgm_post.corpus import Example
from pgm_post.evaluate.evaluation import evaluate
from pgm_post.model import BUNDLED
from training.data.word_recognisers import Handwriting, NoisyNeighbours
from training.papers.hull import Sample, simplified


@pytest.fixture(scope="module")
def model():
    return pp.load("english")


def best(model, *positions):
    listed = [[(each, 1.0)] if isinstance(each, str) else list(each.items()) for each in positions]
    return next(model.decode([pp.Lattice(listed)], tokens=True))[0]


def test_the_model_is_small_current_and_credits_its_sources(model):
    assert (BUNDLED / "english.safetensors").stat().st_size <= 20_000_000
    assert dict(model.graph.nodes(data=True)) == dict(english.graph.nodes(data=True))
    assert all(name in str(model.card) for name in ("Treebank", "PocketSphinx", "wordfreq"))


def test_sriharis_sentence(model):
    will, the = {"wider": 0.6, "will": 0.4}, {"tie": 0.7, "the": 0.3}
    reading = best(model, {"ha": 0.6, "he": 0.4}, will, "sign", the, "letter", ".")
    assert reading.text == "he will sign the letter ."
    assert [token.tags["tag"] for token in reading.tokens] == ["PRP", "MD", "VB", "DT", "NN", "."]


def test_a_missed_word_is_proposed(model):
    assert best(model, {"nucleus": 0.6, "mucus": 0.4}, "weapons").text == "nuclear weapons"


def test_punctuation_numbers_and_contractions_hold_their_own(model):
    reading = best(
        model, "I", {"don't": 0.5, "dont": 0.5}, "owe", "$", {"375": 0.5, "3T5": 0.5},
        {",": 0.5, "i": 0.5}, "but", "thanks",
    )  # fmt: skip
    assert reading.text == "I don't owe $ 375 , but thanks"


@pytest.mark.parametrize("name", ["Anand", "thoex", "Þórður", "北京"])
def test_a_name_that_the_recogniser_was_sure_of_is_left_alone(model, name):
    assert best(model, "we", "met", {name: 0.97, "the": 0.03}, "man").tokens[2].text == name


def test_five_thousand_words_without_a_break(model):
    sentence = ["he", {"wider": 0.6, "will": 0.4}, "sign", {"tie": 0.7, "the": 0.3}, "letter"]
    assert best(model, *sentence * 1000).text == " ".join(["he will sign the letter"] * 1000)


def test_word_lattices_reach_the_target(model, data):
    words = evaluate(model, pp.read(data / "english" / "words" / "test.jsonl.gz")).units
    assert words.before < 0.67 < 0.84 <= words.after


def test_the_handwriting_simulator_substitutes_splits_and_merges():
    lexicon = ["modern", "modem", "madam"]
    clean, noisy = (Handwriting(lexicon, np.random.default_rng(0), p, 5) for p in (0, 0.2))
    assert clean.read("modern") == [("modern", 1.0)]
    assert {"madern", "moclern", "modem"} <= {noisy.misread("modern") for _ in range(2000)}


def test_noisy_neighbours_favour_the_true_word():
    recogniser = NoisyNeighbours(["cat", "cot", "dog"], np.random.default_rng(0))
    firsts = [recogniser.read("cat")[0][0] for _ in range(300)]
    assert firsts.count("cat") > firsts.count("cot") > firsts.count("dog")


def test_hulls_measures():
    tagged = [(["He", "may", "."], ["pps-hl", "md*", "."]), (["Help", "me"], ["vb", "ppo"])]
    examples = [simplified(Example(words, fields={"tag": tags})) for words, tags in tagged]
    assert examples[0].fields["tag"] == ["pps", "md", "."]
    sample = Sample.of(examples, ["he", "may", "me", "help", "."], without_holes)
    assert sample.size == 6 / 4
    error, reduction = sample.score(pp.fit(english_tags.graph, examples * 20), parses=1)
    assert (error, reduction) == (0, pytest.approx(100 / 3))
