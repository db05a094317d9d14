import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_physync import isc
from bids_physync.methods.isc import draw_shifts, shift_test
from bids_physync.methods.isc_pairs import (
    Panel,
    Roster,
    mismatched_pairs,
    pair_matrix,
    row_scores,
    sliding_scores,
)

# Person b has two sessions in the reference, a has another condition, and d is a patient.
PEOPLE = ["a", "b", "b", "c", "a", "d"]
ROSTER = Roster(PEOPLE, np.tile([True, True, True, True, False, False], (6, 1)))


def uneven_panels(n_channels=1):
    """Two stimuli, with repeats, and with people who met only one of them."""
    rng = np.random.default_rng(0)
    designs = [("one", [0, 0, 1, 2, 3, 4, 5, 5], 37), ("two", [0, 1, 4, 5], 24)]
    return [
        Panel(name, rng.normal(size=(len(rows), n_channels, n)) + rng.normal(size=n), np.array(rows))
        for name, rows, n in designs
    ]


def direct_score(own, series, rows, row):
    """Mean Fisher z of the series `own`: over repeats, then sessions, then reference people."""
    by_person = {}
    for other in set(rows):
        if ROSTER.references[row, other] and PEOPLE[other] != PEOPLE[row]:
            z = [
                np.arctanh(np.mean([np.corrcoef(*channel)[0, 1] for channel in zip(x, y, strict=True)]))
                for x in own
                for y in series[rows == other]
            ]
            by_person.setdefault(PEOPLE[other], []).append(np.mean(z))
    return np.mean([np.mean(sessions) for sessions in by_person.values()])


@pytest.mark.parametrize("n_channels", [1, 3])
def test_look_up_equals_the_direct_computation_draw_for_draw(n_channels):
    panels, n_shifts = uneven_panels(n_channels), 6
    scores = shift_test(panels, ROSTER, n_shifts=n_shifts, seed=3)
    alone, together = np.full((2, 2, 6, n_shifts), np.nan)
    for index, panel in enumerate(panels):
        shifts = draw_shifts(panel, ROSTER, n_shifts, 3)
        for draw in range(n_shifts):
            rolled = np.array(
                [np.roll(x, shifts[row, draw], -1) for x, row in zip(panel.series, panel.rows, strict=True)]
            )
            for row in set(panel.rows):
                own = rolled[panel.rows == row]
                alone[index, row, draw] = direct_score(own, panel.series, panel.rows, row)
                together[index, row, draw] = direct_score(own, rolled, panel.rows, row)
        for row in set(panel.rows):
            observed = direct_score(panel.series[panel.rows == row], panel.series, panel.rows, row)
            assert scores.z[index, row] == pytest.approx(observed, abs=1e-12)
    np.testing.assert_allclose(scores.null, np.nanmean(alone, axis=0), atol=1e-12)
    np.testing.assert_allclose(scores.null_shift_all, np.nanmean(together, axis=0), atol=1e-12)
    for p, null in ((scores.p, alone), (scores.p_shift_all, together)):
        count = np.sum(np.nanmean(null, axis=0) >= scores.z[-1, :, None] - 1e-12, axis=1)
        np.testing.assert_allclose(p[-1], (1 + count) / (1 + n_shifts))
    assert scores.n_reference[0].tolist() == [2, 2, 2, 2, 2, 3]


def test_pair_matrix_windows_and_mismatch_equal_the_direct_computation():
    one, two = uneven_panels(2)
    matched = row_scores(pair_matrix(one, ROSTER), ROSTER)
    mismatched = row_scores(mismatched_pairs([one, two], ROSTER)[1], ROSTER)
    windows = sliding_scores(one, ROSTER, 10, 9)
    assert windows.shape == (4, 6)
    for row in (0, 4, 5):
        own = one.series[one.rows == row]
        assert matched[row] == pytest.approx(direct_score(own, one.series, one.rows, row))
        late = direct_score(own[..., 27:], one.series[..., 27:], one.rows, row)
        assert windows[3, row] == pytest.approx(late)
        other = direct_score(two.series[two.rows == row], one.series[..., :24], one.rows, row)
        assert mismatched[row] == pytest.approx(other)


def test_a_persons_result_does_not_depend_on_who_else_is_scored():
    panels = uneven_panels()
    everyone = shift_test(panels, ROSTER, n_shifts=20, seed=0)
    alone = shift_test(panels, ROSTER.only(np.arange(6) == 5), n_shifts=20, seed=0)
    np.testing.assert_allclose(alone.null_shift_all[5], everyone.null_shift_all[5], atol=1e-12)
    assert np.isnan(alone.p[:, :5]).all()


def test_p_is_exact_when_every_shift_can_be_tried():
    rng = np.random.default_rng(1)
    result = isc(rng.normal(size=(6, 200)) + 2 * rng.normal(size=200))
    np.testing.assert_allclose(result.p, 1 / 200)
    np.testing.assert_allclose(result.p_smallest, 1 / 200)
    np.testing.assert_allclose(result.isc, 0.8, atol=0.05)


def test_an_unrelated_person_is_significant_one_time_in_twenty_but_not_under_the_papers_null():
    rng = np.random.default_rng(2)
    series = rng.normal(size=(1012, 1, 150))
    series[:12] += 0.65 * rng.normal(size=150)
    roster = Roster([str(n) for n in range(1012)], np.tile(np.arange(1012) < 12, (1012, 1)))
    scores = shift_test([Panel("", series, np.arange(1012))], roster, n_shifts=199, seed=0)
    assert 0.03 < np.mean(scores.p[0, 12:] <= 0.05) < 0.07
    assert np.mean(scores.p_shift_all[0, 12:] <= 0.05) > 0.15


@given(st.integers(0, 1000), st.integers(2, 11), st.integers(8, 60))
def test_isc_is_the_mean_fisher_z_whatever_the_units(seed, n_people, n_samples):
    rng = np.random.default_rng(seed)
    series = rng.normal(size=(n_people, n_samples))
    r = np.corrcoef(series) * (1 - np.eye(n_people))
    result = isc(series * 10 ** rng.uniform(-12, 6, (n_people, 1)), n_shifts=5)
    np.testing.assert_allclose(result.isc, np.tanh(np.arctanh(r).sum(axis=1) / (n_people - 1)), atol=1e-10)
    assert np.all((result.p >= 1 / 6) & (result.p <= 1))


def test_flat_and_incomplete_people_get_no_score_and_change_nobody_elses():
    series = np.random.default_rng(3).normal(size=(6, 100))
    series[3, :8], series[4], series[5, :11] = np.nan, 70.1, np.nan
    result = isc(series.tolist(), n_shifts=50)
    assert np.isnan([result.isc[4:], result.p[4:], result.p_shift_all[4:]]).all()
    series[3, :8] = np.nanmean(series[3])
    np.testing.assert_allclose(result.isc[:4], isc(series[:4], n_shifts=50).isc)


def test_identical_series_stay_finite():
    np.testing.assert_allclose(isc(np.tile(np.sin(np.arange(50.0)), (3, 1)), n_shifts=9).isc, 1)


@pytest.mark.parametrize(
    ("series", "n_shifts", "message"),
    [
        (np.arange(9), 9, "people by time"),
        ([[1, 2, 3]], 9, "people by time"),
        ([[1, 2, np.inf], [1, 2, 3]], 9, "infinite"),
        ([[1, 1, 1], [1, 2, 3]], 9, "fewer than 2 people"),
        (np.eye(3), 0, "n_shifts"),
    ],
)
def test_bad_input_is_refused(series, n_shifts, message):
    with pytest.raises(ValueError, match=message):
        isc(series, n_shifts=n_shifts)
