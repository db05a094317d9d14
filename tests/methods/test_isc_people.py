from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from bids_physync.methods.isc_bootstrap import bootstrap_means, bootstrap_test, draw_people
from bids_physync.methods.isc_pairs import Panel, Roster, pair_matrix
from bids_physync.methods.isc_people import (
    Cells,
    flip_people,
    permute_groups,
    swap_conditions,
)


def pairs_of(series, person):
    """`series` is stimuli by cells by time."""
    roster = Roster([str(each) for each in person], np.ones((len(person),) * 2, dtype=bool))
    return np.stack(
        [pair_matrix(Panel("", each[:, None], np.arange(len(person))), roster) for each in series]
    )


def direct(series, person, cell, reference):
    others = [other for other in reference if person[other] != person[cell]]
    return np.tanh(np.mean([np.arctanh(np.corrcoef(x[cell], x[o])[0, 1]) for x in series for o in others]))


@pytest.mark.parametrize("reference_condition", [0, None])
def test_swapping_conditions_equals_scoring_the_swapped_recordings(reference_condition):
    rng = np.random.default_rng(0)
    series, person = rng.normal(size=(2, 8, 40)), np.tile(np.arange(4), 2)
    cells = Cells(person, np.repeat([0, 1], 4), np.zeros(8, dtype=int), None, reference_condition)
    draws = swap_conditions(pairs_of(series, person), cells, np.arange(4), np.arange(4, 8), 100, rng)
    expected = []
    for swapped in product([0, 1], repeat=4):
        first = np.arange(4) + 4 * np.array(swapped)
        second = (first + 4) % 8
        against = second if reference_condition is None else first
        scores = (
            [direct(series, person, c, first) for c in first],
            [direct(series, person, c, against) for c in second],
        )
        expected.append(stats.ttest_rel(*scores).statistic)
    assert draws.enumerated
    np.testing.assert_allclose(draws.values, expected)


def test_permuting_groups_rebuilds_the_reference():
    rng = np.random.default_rng(1)
    series, person = rng.normal(size=(1, 6, 40)), np.arange(6)
    pairs, none = pairs_of(series, person), np.zeros(6, dtype=int)
    draws = permute_groups(pairs, Cells(person, none, person // 3, 0), [person[:3], person[3:]], 100, rng)
    for value, controls in zip(draws.values, combinations(range(6), 3), strict=True):
        scores = np.array([direct(series, person, cell, controls) for cell in person])
        inside = np.isin(person, controls)
        assert value == pytest.approx(stats.ttest_ind(scores[inside], scores[~inside]).statistic)
    three = permute_groups(pairs, Cells(person, none, person // 2), list(person.reshape(3, 2)), 9, rng)
    scores = np.array([direct(series, person, cell, person) for cell in person])
    assert three.values[0] == pytest.approx(stats.f_oneway(*scores.reshape(3, 2)).statistic)
    assert len(three.null) == 9


def test_the_bootstrap_omits_self_pairs_and_flips_remove_synchrony():
    rng = np.random.default_rng(2)
    person, none = np.arange(20), np.zeros(20, dtype=int)
    series = rng.normal(size=(1, 20, 400)) + 0.5 * rng.normal(size=400)
    pairs, cells = pairs_of(series, person), Cells(person, none, none)
    scores = [direct(series, person, cell, person) for cell in person]
    means = bootstrap_means(pairs, cells, person, draw_people(cells, 500, rng))[0]
    assert means[0] == pytest.approx(np.mean(scores))
    assert means[1:].mean() == pytest.approx(np.mean(scores), abs=0.003)
    flips = flip_people(pairs, cells, person, 500, rng)
    assert flips.values[0] == pytest.approx(stats.ttest_1samp(scores, 0).statistic)
    assert flips.values[0] > flips.null.max()


def test_whole_person_tests_keep_their_rate_where_the_t_test_does_not():
    rng = np.random.default_rng(3)
    person, none, n_studies = np.arange(16), np.zeros(16, dtype=int), 400
    naive = flipped = 0
    for _ in range(n_studies):
        draws = flip_people(
            pairs_of(rng.normal(size=(1, 16, 50)), person), Cells(person, none, none), person, 99, rng
        )
        naive += 2 * stats.t.sf(abs(draws.values[0]), 15) < 0.05
        flipped += np.sum(draws.values >= draws.values[0]) <= 5
    assert naive / n_studies > 0.11
    assert 0.02 < flipped / n_studies < 0.08


def test_with_independent_values_the_bootstrap_test_is_students():
    rng = np.random.default_rng(4)
    person, none, values = np.arange(8), np.zeros(8, dtype=int), rng.normal(0.5, size=8)
    means = draw_people(Cells(person, none, none), 50000, rng) @ values / 8
    outcome = bootstrap_test(np.stack([means, 0 * means]), 8)
    student = stats.ttest_1samp(values, 0)
    assert (outcome.statistic, outcome.p) == pytest.approx((student.statistic, student.pvalue), rel=0.03)
    assert (outcome.ci_low, outcome.ci_high) == pytest.approx(student.confidence_interval(), abs=0.02)
