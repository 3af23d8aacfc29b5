import numpy as np
import pytest

from pgm_post.evaluate.metrics import Rejection, Reliability, first_choice, mark
from pgm_post.evaluate.text_table import table
from pgm_post.lattice import Lattice


def reliability(*pairs):
    counted = Reliability()
    for probability, right in pairs:
        counted.add(probability, right)
    return counted


def test_first_choice_follows_the_kind_of_score_and_not_the_order():
    positions = [[("1", 2.0), ("7", 5.0)], [], [("4", 3.0), ("9", 3.0)]]
    assert first_choice(Lattice(positions, "distance")) == "14"
    assert first_choice(Lattice(positions, "confidence"), " ") == "7 4"
    assert first_choice(Lattice(positions, "confidence", unit="character"), " ") == "74"


def test_positions_with_one_candidate_do_not_count():
    lattice = Lattice([[("a", 1), ("b", 1)], [(",", 1)], [("c", 1), ("d", 1)]], truth="a,d")
    record, units, positions = mark(lattice, "a,c")
    assert (record.right, units.right, positions.right) == (
        [False],
        [True, True, False],
        [True, False],
    )


@pytest.mark.parametrize(
    ("text", "errors"),
    [("to be or not", 0), ("to or not", 1), ("to be be or not", 1), ("tobe or not", 2), (None, 4)],
)
def test_a_lost_or_added_word_does_not_shift_the_rest(text, errors):
    record, units, _ = mark(Lattice([], truth="to be  or not"), text, " ")
    assert (record.errors, units.errors) == (min(errors, 1), errors)


def test_words_spelled_from_characters_are_marked_both_ways():
    lattice = Lattice([[(c, 0.6), ("x", 0.4)] for c in "an ox"], truth="an ox", unit="character")
    _, words, positions = mark(lattice, "an xx", " ")
    assert words.right == [True, False]
    assert positions.right == [True, True, True, False, True]


def test_no_reading_is_not_the_empty_reading():
    assert [mark(Lattice([], truth=""), text)[0].errors for text in ("", None)] == [0, 1]


def test_calibration_error_weights_ten_bins_by_their_counts():
    counted = reliability((1.0, True), (0.9, True), (0.95, False), (0.25, False), (None, False))
    assert counted.calibration_error() == pytest.approx((3 * (0.95 - 2 / 3) + 0.25) / 4)
    assert reliability((None, False)).calibration_error() is None


def test_the_best_threshold_is_the_best_of_all_and_gives_the_rates_it_states():
    rng = np.random.default_rng(0)
    probabilities = rng.beta(5, 1, 500).round(3)
    right = rng.random(500) < probabilities
    best = reliability(*zip(probabilities, right, strict=True)).best_rejection()

    def cost(below):
        rejected = probabilities < below
        return 100 * (10 * np.mean(~rejected & ~right) + np.mean(rejected))

    assert best.cost == pytest.approx(min(map(cost, probabilities)))
    assert best.cost == pytest.approx(cost(best.below))
    assert best.reject_rate == np.mean(probabilities < best.below)


def test_rejecting_everything_or_nothing_can_be_best():
    assert reliability((1.0, False)).best_rejection() == Rejection(None, 0, 1, 100)
    assert reliability((0.2, True), (None, False)).best_rejection() == Rejection(0, 0, 0.5, 50)


def test_a_table_aligns_wide_characters_and_disarms_control_characters():
    assert table([["中文", "1"], ["a\n", "22"]]) == "中文   1\na\\n   22"
