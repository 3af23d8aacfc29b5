import math
from dataclasses import replace
from pathlib import Path
from random import Random

import networkx as nx
import numpy as np
import pytest

import pgm_post as pp
from pgm_post.candidates.spelling.channel import confusions
from pgm_post.candidates.spelling.characters import CharacterModel
from pgm_post.candidates.spelling.lexicon import Lexicon
from pgm_post.candidates.spelling.signs import outline

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
SENTENCES = ["The cat sat on the mat.", "The dog sat on the log.", "A cat saw the dog."] * 4


def speller(examples=SENTENCES, spell=True, **options):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("word", unit="word", fold=True, spell=spell, **options)
    graph.add_edge("word", "word", lag=1)
    return pp.fit(graph, examples)


def lattice(text, truth=None, **rivals):
    """`rivals` gives the runner-up of a character, wherever it stands."""
    positions = [[(c, 0.55), (rivals[c], 0.45)] if c in rivals else [(c, 1.0)] for c in text]
    return pp.Lattice(positions, truth=truth, unit="character")


def best(model, *lattices):
    return [readings[0].text for readings in model.decode(lattices)]


def test_characters_become_words_and_word_lattices_pass():
    words = pp.Lattice([[("the", 1.0)], [("cot", 0.5), ("cat", 0.5)]])
    found = best(speller(), lattice("The cxt sat.", x="a"), words, lattice(""))
    assert found == ["The cat sat.", "the cat", ""]


def test_a_reading_does_not_depend_on_its_batch_or_the_order_of_candidates():
    model, one = speller(), lattice("The dxg saw a cat.", x="o")
    turned = replace(one, positions=[position[::-1] for position in one.positions])
    alone, (_, together) = next(model.decode([one], 3)), model.decode([lattice("zzz"), turned], 3)
    assert [r.text for r in alone] == [r.text for r in together]
    assert [r.probability for r in alone] == pytest.approx([r.probability for r in together], 1e-4)


def test_a_saved_speller_scores_the_same(tmp_path):
    model, one = speller(), lattice("The cxt sat.", x="a")
    model.save(tmp_path / "m.safetensors")
    assert next(pp.load(tmp_path / "m.safetensors").decode([one], 2)) == next(
        model.decode([one], 2)
    )


def test_caution_favours_what_was_read():
    assert best(speller(spell={"caution": 40}), lattice("The cxt sat.", x="a")) == ["The cxt sat."]


def test_another_script_is_spelled_from_its_choices():
    model = speller(["Кошка сидит на окне.", "Собака сидит на полу."] * 4)
    assert best(model, lattice("Кощка сидит на полу.", щ="ш")) == ["Кошка сидит на полу."]


def test_calibration_learns_a_confusion_and_training_inherits_it(command, tmp_path):
    truth = "\n".join(SENTENCES * 4)
    model, seen = speller(), lattice("The c#t s#w a tom#to.")
    assert best(model, seen) != ["The cat saw a tomato."]
    model = model.calibrate([lattice(truth.replace("a", "#"), truth)] * 3)
    assert best(model, seen) == ["The cat saw a tomato."]

    old, new = tmp_path / "old.safetensors", tmp_path / "new.safetensors"
    model.save(old)
    assert command("train", old, EXAMPLES / "german.txt", "-o", new)[0] == 0
    assert best(pp.load(new), lattice("Die St#dt liegt")) == ["Die Stadt liegt"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spell": {"cation": 1}}, "did you mean 'caution'"),
        ({"spell": {"caution": "high"}}, "must be a number"),
        ({"states": ["a", "b"], "examples": ["a b"]}, "cannot declare 'states'"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(pp.Error, match=message):
        speller(**options)


def test_a_label_may_hold_several_characters():
    joined = pp.Lattice([[("A", 1.0)], [(" ", 1.0)], [("rn", 0.5), ("m", 0.5)], [("at", 1.0)]])
    assert best(speller(), replace(joined, unit="character"), lattice("A cat")) == [
        "A mat",
        "A cat",
    ]


def test_a_character_model_is_a_distribution():
    model = CharacterModel.fit(["abab 12", "abba"], 3)
    assert np.exp(model.dense(model.alphabet + "?")).sum(1) == pytest.approx(1, 1e-5)
    assert (model.dense("ab 7") == model.dense("ab\n1")).all()


def test_the_lexicon_knows_the_best_word_under_each_beginning():
    lexicon = Lexicon.of({"cat": -1.0, "ca": -2.0, "cow": -3.0, "s": -4.0})
    assert "".join(map(chr, lexicon.trie.letter[1:])) == "csaotw"
    assert lexicon.best[:-1].tolist() == [-1, -1, -4, -1, -3, -1, -3]
    assert lexicon.whole[3:5].tolist() == [-2, -math.inf]


def test_confusions_are_runs_of_edits():
    found = [pair for pair, _ in confusions("the modern weed", "tlie modem wood.")]
    assert found == [("h", "li"), ("rn", "m"), ("e", "o"), ("e", "o"), ("", ".")]


def test_printed_words_get_their_state_and_pay_for_odd_forms():
    model = speller().with_words(["Okafor"])
    texts = ["cat", "(Cat),", "cAt", "Okafor", "Okafur", "dog-"]
    states, scores = model.sources["spell"].printed(texts, model.decoder)
    assert states.tolist() == model.decoder.vocabulary.index(texts).tolist()
    assert 0 > scores[0] > max(scores[1:3]) and scores[3] > scores[4] + 5
    assert "okafor" in model.sources["spell"].lexicon(model.decoder).frequencies


@pytest.mark.filterwarnings("ignore:.*another language")
def test_every_text_as_read_is_a_path():
    model, random = speller(), Random(0)
    signs = [*"aAb1 \n-'.|ſﬁé—中😀¬", ""]
    for _ in range(60):
        read = random.choices(signs, k=random.randint(1, 70))
        one = pp.Lattice([[(sign, 1.0)] for sign in read], unit="character")
        (search,) = model.decoder.search([one])
        assert search.log_probabilities(["".join(read)]) > -math.inf, read


def test_outlines():
    assert outline("McKay paid £12, I say") == "M a $00, I a"


def test_lists_of_tokens_teach_no_space_before_a_mark():
    model = speller([sentence.replace(".", " .").split() for sentence in SENTENCES])
    assert best(model, lattice("The cot sat.", o="a")) == ["The cat sat."]
