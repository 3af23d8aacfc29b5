from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import pgm_post as pp
from pgm_post.candidates.confusions.confusion_matrix import Confusions, held_out, rank_weights
from pgm_post.candidates.confusions.ranked_lists import Lists, leading_cells

LETTERS = "абвгдежзиклмнопрстуфхцчшщэюяαβγδεζηθικλμ"
WORDS = [LETTERS[start : start + 4] for start in range(0, 40, 4)]
SHAPES = np.random.default_rng(0).normal(size=(len(LETTERS), 6))
# The writer's letters differ from the recogniser's, always in the same way.
WRITTEN = SHAPES + np.random.default_rng(1).normal(size=SHAPES.shape) * 0.7


def recognised(count, seed, listed=3, kind="distance"):
    random = np.random.default_rng(seed)
    lattices = []
    for word in random.choice(WORDS, count):
        positions = []
        for letter in word:
            seen = WRITTEN[LETTERS.index(letter)] + random.normal(size=6) * 0.3
            distances = ((SHAPES - seen) ** 2).sum(axis=1) + 3
            scores = distances if kind == "distance" else 100 * np.exp(-distances / 8)
            positions.append([(LETTERS[n], scores[n]) for n in np.argsort(distances)[:listed]])
        lattices.append(pp.Lattice(positions, kind, truth=str(word)))
    return lattices


def model(expand=True, **attributes):
    graph = nx.DiGraph(repeat=True)
    graph.add_node("letter", unit="character", expand=expand, **attributes)
    graph.add_edge("letter", "letter", lag=1)
    return pp.fit(graph, WORDS * 3)


def accuracy(subject, lattices):
    readings = subject.decode(lattices)
    return np.mean([r[0].text == one.truth for r, one in zip(readings, lattices, strict=True)])


def candidates(subject, lattices):
    tables = subject.decoder
    found = subject.sources["expand"].apply(tables.offered(lattices), lattices, tables)
    rows = zip(found.position.tolist(), found.text, found.score.tolist(), strict=True)
    return {(position, text): score for position, text, score in rows}


def lists_of(*labels):
    flat = np.concatenate(labels)
    zeros = np.zeros(len(flat))
    return Lists(np.array(list(map(len, labels))), flat, zeros, zeros, flat.max() + 1)


@pytest.fixture(scope="module")
def calibrated():
    return model().calibrate(recognised(300, 2))


def test_the_matrix_is_the_mean_rank_weight():
    confusions = Confusions.count(
        tuple("abc"), lists_of([0, 1], [1, 2], [2, 0]), np.array([0, 0, 2])
    )
    first, second = rank_weights(15)[:2]
    expected = [[first / 2, (first + second) / 2, second / 2], [0, 0, 0], [second, 0, first]]
    np.testing.assert_allclose(confusions.matrix.toarray(), expected, rtol=1e-6)
    _, label, log_probability = confusions.similar(np.array([0]))
    assert label.tolist() == [2]
    assert np.exp(log_probability) == pytest.approx([second / (first + second)])


def test_a_fold_is_not_counted_in_its_own_matrix_even_if_given_twice():
    rows = [[n, (n + 1) % 20] for n in range(20)] * 2
    folds = held_out(tuple(LETTERS[:20]), lists_of(*rows), np.arange(40) % 20)
    assert sum(len(fold.truth) for fold in folds) == 40
    assert not any(fold.confusions.matrix.toarray()[fold.truth].any() for fold in folds)


def test_leading_cells_obey_keep_and_beam():
    merit = np.array([[0, -9, 1, -1], [-np.inf, 5, -np.inf, -np.inf]], np.float32)
    assert np.transpose(leading_cells(merit, 2, 5)).tolist() == [[0, 2], [0, 0], [1, 1]]
    assert np.transpose(leading_cells(merit, 9, 5)).tolist() == [[0, 2], [0, 0], [0, 3], [1, 1]]
    assert len(leading_cells(merit, 9, np.inf)[0]) == 5


@pytest.mark.parametrize("kind", ["distance", "confidence"])
@pytest.mark.parametrize("method", ["profile", "similar", "expanded", "combined"])
def test_unlisted_truths_are_recalled(method, kind):
    train, test = recognised(300, 2, kind=kind), recognised(100, 3, kind=kind)
    originals = accuracy(model({"method": "original"}).calibrate(train), test)
    assert originals < 0.7
    assert accuracy(model({"method": method}).calibrate(train), test) > originals + 0.2


def test_a_closed_alphabet_gains_too():
    train, test = recognised(300, 2), recognised(100, 3)
    scored = model(states=LETTERS).calibrate(train).decoder.score(test, [t.truth for t in test])
    plain = (
        model(False, states=LETTERS).calibrate(train).decoder.score(test, [t.truth for t in test])
    )
    assert np.median(scored) > np.median(plain)


def test_labels_may_be_words():
    graph = nx.DiGraph(repeat=True)
    graph.add_node("word", unit="word", expand=True)
    graph.add_edge("word", "word", lag=1)
    positions = [[("the", 0.9), ("tie", 0.1)], [("modem", 0.6), ("madam", 0.4)]]
    subject = pp.fit(graph, ["the modern age", "a modem"])
    subject = subject.calibrate([pp.Lattice(positions, truth="the modern")] * 30)
    assert next(subject.decode([pp.Lattice(positions)]))[0].text == "the modern"


@pytest.mark.parametrize("count", [1, 3, 20])
def test_little_data_does_no_harm(count):
    test = recognised(100, 3)
    subject = model().calibrate(recognised(count, 2))
    assert accuracy(subject, test) >= accuracy(subject.replace(sources=model().sources), test)


def test_the_order_of_the_data_does_not_matter(calibrated):
    test = recognised(5, 3)
    backwards = model().calibrate(recognised(300, 2)[::-1])
    assert candidates(backwards, test) == pytest.approx(candidates(calibrated, test), abs=0.05)


def test_a_lone_candidate_an_unknown_first_choice_and_another_kind_are_left_alone(calibrated):
    lone = pp.Lattice([[("б", 9.0)], [("?", 3.0), ("а", 3.3)]], "distance")
    other = pp.Lattice([[("б", 0.5), ("а", 0.5)]])
    found = candidates(calibrated, [lone, other])
    assert set(found) == {(0, "б"), (1, "?"), (1, "а"), (2, "а"), (2, "б")}
    assert found[2, "а"] == found[2, "б"]


def test_an_unknown_rival_keeps_its_place(calibrated):
    assert (0, "?") in candidates(
        calibrated.replace(sources={"expand": replace(calibrated.sources["expand"], beam=99)}),
        [pp.Lattice([[("а", 3.0), ("?", 3.1)]], "distance")],
    )


def test_keep_holds_with_and_without_calibration():
    subject, test = model({"keep": 2, "beam": 99}), recognised(3, 3)
    assert len(candidates(subject, test)) == 2 * 12
    assert len(candidates(subject.calibrate(recognised(50, 2)), test)) == 2 * 12


def test_a_batch_is_decoded_as_its_items_are_alone(calibrated):
    test = [*recognised(4, 3), pp.Lattice([]), pp.Lattice([[("а", 1.0), ("б", 0.0)]])]
    for together, lattice in zip(calibrated.decode(test), test, strict=True):
        (alone,) = next(calibrated.decode([lattice]))
        assert together[0].text == alone.text
        assert together[0].probability == pytest.approx(alone.probability, rel=1e-4)


@pytest.mark.parametrize("method", ["profile", "combined"])
def test_the_confusions_are_saved(method, tmp_path):
    subject, test = model({"method": method}).calibrate(recognised(50, 2)), recognised(5, 3)
    subject.save(tmp_path / "model.safetensors")
    assert candidates(pp.load(tmp_path / "model.safetensors"), test) == candidates(subject, test)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kep": 5}, "did you mean 'keep'"),
        ({"keep": 0}, "above 0"),
        ({"method": "combine"}, "'combined'"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(pp.Error, match=f"node 'letter': expand: .*{message}"):
        model(options)


def test_a_twin_of_the_truth_is_no_confusion():
    positions = [[("а", 0.9), ("б", 0.1)], [("2", 0.9), ("в", 0.1)]]
    subject = model(fold=True).calibrate([pp.Lattice(positions, truth="а２")] * 30)
    assert {text for _, text in candidates(subject, [pp.Lattice(positions)])} <= set("аб2в")
