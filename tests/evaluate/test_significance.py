from itertools import product

import numpy as np
import pytest
from scipy.stats import binomtest

from pgm_post.evaluate.significance import against_first, holm, interval, paired_test


@pytest.mark.parametrize("wrong", [0, 1, 17, 50])
def test_the_interval_for_whole_records_is_wilsons(wrong):
    expected = binomtest(50 - wrong, 50).proportion_ci(method="wilson")
    assert interval(np.arange(50) < wrong, np.ones(50, int)) == pytest.approx(tuple(expected))


def test_the_interval_covers_the_truth_when_errors_cluster():
    rng = np.random.default_rng(0)
    covered = 0
    for _ in range(1000):
        words = rng.integers(5, 40, 150)
        low, high = interval(rng.binomial(words, rng.beta(0.5, 2, 150)), words)
        covered += low <= 0.8 <= high
    assert 925 <= covered <= 975


@pytest.mark.parametrize("documents", [5, 10])
@pytest.mark.parametrize("spread", [0.1, 1.0])
@pytest.mark.parametrize("shape", [1, 5])
def test_the_interval_covers_the_truth_with_few_documents(documents, spread, shape):
    rng = np.random.default_rng(0)
    words = 1 + rng.lognormal(5.5, spread, (1000, documents)).astype(int)
    errors = rng.binomial(words, rng.beta(shape, 9 * shape, words.shape))
    covered = sum(low <= 0.9 <= high for low, high in map(interval, errors, words))
    assert 920 <= covered <= 985


def test_one_document_counts_as_one_item_and_repeats_as_records():
    assert interval(np.array([0]), np.array([900])) == interval(np.array([0]), np.array([1]))
    errors, words, repeats = np.array([[1, 9, 0], [30, 41, 0], [4, 2, 5]])
    spelled_out = interval(errors.repeat(repeats), words.repeat(repeats))
    assert interval(errors, words, repeats) == pytest.approx(spelled_out)


@pytest.mark.parametrize(("wins", "losses"), [(9, 2), (3, 3), (0, 40), (5600, 5400)])
def test_whole_records_get_mcnemars_test(wins, losses):
    differences = np.repeat([1, -1, 0], [wins, losses, 7])
    expected = binomtest(wins, wins + losses).pvalue
    assert paired_test(differences) == pytest.approx(expected, rel=0.03 if wins > 999 else 1e-9)


def test_sentences_get_the_exact_permutation_test():
    differences = np.array([3, -1, 2, 2, 0, 5, 1, -2, 4, 1])
    sums = np.array(list(product([1, -1], repeat=10))) @ differences
    assert paired_test(differences) == pytest.approx(np.mean(abs(sums) >= differences.sum()))


def test_many_words_won_in_one_sentence_prove_nothing():
    assert paired_test(np.array([40, 0, 0, 0])) == 1


def test_holm():
    assert holm([0.01, 0.04, 0.03, 0.005, 0.9]) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.9])


def test_the_luckiest_of_equal_structures_is_seldom_called_better():
    rng = np.random.default_rng(0)
    alarms = 0
    for _ in range(120):
        errors = sorted(rng.binomial(1, 0.3, (6, 300)), key=np.sum)
        alarms += min(against_first(errors)) < 0.1
    assert 0 < alarms <= 12
