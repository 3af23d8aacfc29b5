import pytest

import pgm_post as pp
from graphs import english_collocations

TEXT = ["nuclear power"] * 40 + ["the nucleus"] + [f"the w{n}x and v{n}x" for n in range(1500)]


def fitted(**options):
    graph = english_collocations.graph.copy()
    graph.nodes["word"]["propose"] = options or True
    return pp.fit(graph, TEXT)


def texts(model, *positions):
    return [reading.text for reading in next(model.decode([pp.Lattice(positions)], top=9))]


@pytest.fixture(scope="module")
def model():
    return fitted()


def test_a_missing_partner_is_proposed_in_the_case_of_the_first_choice(model):
    doubtful = [("Nucleus", 0.6), ("Mucus", 0.4)]
    assert texts(model, doubtful, [("power", 1.0)])[0] == "Nuclear power"
    assert sorted(texts(model, doubtful, [("and", 1.0)])) == ["Mucus and", "Nucleus and"]


def test_a_partner_in_another_lattice_or_on_the_wrong_side_does_not_count(model):
    doubtful, power = [("nucleus", 0.6), ("mucus", 0.4)], [("power", 1.0)]
    assert len(texts(model, power, doubtful)) == 2
    assert len(next(model.decode([pp.Lattice([doubtful]), pp.Lattice([power])], top=9))) == 2


def test_a_sure_word_gets_no_rival(model):
    assert texts(model, [("nucleus", 1.0)], [("power", 1.0)]) == ["nucleus power"]


def test_a_sure_name_is_left_alone(model):
    assert texts(model, [("Anand", 0.97), ("and", 0.03)]) == ["Anand"]
    assert texts(model, [("Anand", 0.6), ("and", 0.4)])[0] == "and"


def test_a_determiner_joins_short_words():
    model = fitted(short=["the"])
    assert "the" in texts(model, [("tie", 0.6), ("toe", 0.4)])
    assert "the" not in texts(model, [("tied", 0.6), ("toe", 0.4)])


def test_empty_lattices_and_positions_do_no_harm(model):
    lattices = [pp.Lattice([]), pp.Lattice([[], [("the", 1.0)]]), pp.Lattice([[("power", 1.0)]])]
    empty, _, sound = model.decode(lattices)
    assert (empty[0].text, sound[0].text) == ("", "power")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"shure": 1}, "did you mean 'sure'"), ({"short": "the"}, "list"), ({"sure": -1}, "number")],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(pp.Error, match=message):
        fitted(**options)
