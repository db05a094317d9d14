import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_physync.methods.hrv import variability
from bids_physync.methods.intervals import (
    STATUSES,
    beat_agreement,
    clean_rate,
    edited_review,
    heart_rate,
    review_beats,
)


def swaying_beats(duration, *waves, mean=0.8):
    """Beats whose interval (s) is `mean` plus sines of (frequency, amplitude)."""
    times = [0.5]
    while times[-1] < duration:
        times.append(times[-1] + mean + sum(a * np.sin(2 * np.pi * f * (times[-1] + mean)) for f, a in waves))
    return np.array(times)


def flagged(review):
    return {index: str(status) for index, status in enumerate(review.status) if status not in ("ok", "first")}


BEATS = swaying_beats(120, (0.1, 0.02))
GRID = np.arange(0, 120, 0.25)


def test_missed_extra_and_ectopic_beats_are_flagged_and_bridged():
    early = BEATS.copy()
    early[50] -= 0.25
    faults = [
        (np.delete(BEATS, 50), {50: "missed"}),
        (np.insert(BEATS, 50, BEATS[49] + 0.3), {50: "extra", 51: "extra"}),
        (early, {50: "ectopic", 51: "ectopic"}),
    ]
    for times, expected in faults:
        review = review_beats(times)
        assert flagged(review) == expected
        np.testing.assert_array_equal(review.times, times)
        np.testing.assert_allclose(heart_rate(review, GRID), heart_rate(review_beats(BEATS), GRID), atol=1.0)


def test_deep_sinus_arrhythmia_passes_and_bigeminy_does_not():
    assert not flagged(review_beats(swaying_beats(300, (0.2, 0.18), mean=1.0)))
    assert not review_beats(np.cumsum(np.tile([0.55, 1.1], 50))).normal[2:].any()


def test_a_beat_of_unusual_shape_is_ectopic_even_on_time():
    assert flagged(review_beats(BEATS, unusual=BEATS[[30]])) == {30: "ectopic", 31: "ectopic"}


def test_the_rate_is_sixty_over_the_interval_that_ends_there():
    np.testing.assert_allclose(heart_rate(review_beats(BEATS), BEATS[1:]), 60 / np.diff(BEATS))


@pytest.mark.parametrize(("seconds", "bridged"), [(3, True), (8, False)])
def test_only_gaps_over_five_seconds_stay_missing(seconds, bridged):
    review = review_beats(BEATS[(BEATS < 40) | (40 + seconds < BEATS)], [[40, 40 + seconds]])
    rate = heart_rate(review, GRID)
    assert list(flagged(review).values()) == ["gap"]
    assert np.isfinite(rate[(GRID > 40) & (40 + seconds > GRID)]).tolist() == [bridged] * (4 * seconds - 1)
    assert np.isfinite(rate[(GRID < 39) | (42 + seconds < GRID)]).all()


def test_a_users_status_is_kept_and_an_empty_one_is_found():
    times = np.delete(BEATS, [50, 80])
    status = np.full(len(times), "", dtype=object)
    status[[10, 50]] = "Ectopic", "ok"
    assert flagged(edited_review(times[::-1], status[::-1])) == {10: "ectopic", 79: "missed"}


def test_a_ready_rate_loses_its_dropouts_and_spikes():
    truth = 70 + 5 * np.sin(np.arange(120) / 10)
    signal = truth.copy()
    signal[[20, 30]], signal[60:80] = (0, 140), 0
    rate = clean_rate(signal, 1, np.arange(120))
    assert np.isnan(rate[60:80]).all() and np.isfinite(rate[81:]).all()
    np.testing.assert_allclose(rate[:60], truth[:60], atol=0.05)
    assert np.isnan(clean_rate(np.zeros(50), 1, np.arange(50))).all()


@pytest.mark.parametrize("delay", [0.25, 1.1])
def test_agreement_finds_a_pulse_that_is_more_than_a_beat_late(delay):
    found = beat_agreement(BEATS, np.delete(BEATS, 30) + delay)
    assert (found.delay, found.matched) == pytest.approx((delay, 2 * (len(BEATS) - 1) / (2 * len(BEATS) - 1)))
    assert found.rate_correlation > 0.99


def test_band_powers_are_half_the_squared_amplitudes_in_milliseconds():
    found = variability(review_beats(swaying_beats(600, (0.1, 0.03), (0.25, 0.02))))
    assert (found.lf, found.hf) == pytest.approx((30**2 / 2, 20**2 / 2), rel=0.04)


def test_time_domain_agrees_with_neurokit():
    neurokit = pytest.importorskip("neurokit2")
    samples = np.rint(1000 * swaying_beats(300, (0.1, 0.03), (0.25, 0.02))).astype(int)
    ours, theirs = (
        variability(review_beats(samples / 1000)),
        neurokit.hrv_time(samples, sampling_rate=1000).iloc[0],
    )
    assert (ours.sdnn, ours.rmssd) == pytest.approx((theirs["HRV_SDNN"], theirs["HRV_RMSSD"]))


def test_an_ectopic_beat_does_not_inflate_variability():
    early = BEATS.copy()
    early[[50, 90]] -= 0.3
    assert variability(review_beats(early)).rmssd == pytest.approx(
        variability(review_beats(BEATS)).rmssd, rel=0.03
    )


def test_short_recordings_get_no_band_that_they_cannot_hold():
    found = [variability(review_beats(swaying_beats(seconds, (0.25, 0.02)))) for seconds in (5, 40, 90)]
    known = [np.isfinite([one.sdnn, one.hf, one.lf]).tolist() for one in found]
    assert known == [[False, False, False], [True, False, False], [True, True, False]]


@given(st.lists(st.floats(0.05, 8), max_size=200))
def test_any_intervals_get_a_status_and_a_possible_rate(intervals):
    review = review_beats(np.cumsum(intervals))
    rate = heart_rate(review, GRID)
    assert set(review.status) <= set(STATUSES) and len(review.status) == len(intervals)
    assert np.all(np.isnan(rate) | ((rate > 19.99) & (rate < 300.01)))
    assert not variability(review).sdnn < 0
