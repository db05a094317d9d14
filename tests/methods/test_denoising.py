import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_physync.methods.denoising import (
    framewise_displacement,
    largest_motion,
    make_denoiser,
    signal_change,
    spike_regressors,
)


def cosines(n, orders):
    return np.cos(np.pi * np.outer(np.arange(n) + 0.5, orders) / n)


def test_equals_nilearn_with_the_stop_band_as_confounds():
    from nilearn.signal import clean

    rng = np.random.default_rng(0)
    confounds = rng.normal(size=(150, 16)).cumsum(axis=0)
    series = 1000 + rng.normal(size=(40, 150)) + rng.normal(size=(40, 16)) @ confounds.T
    orders = np.arange(1, 150)
    stop_band = cosines(150, orders[(orders / 600 < 0.008) | (orders / 600 > 0.09)])
    expected = clean(series.T, confounds=np.c_[confounds, stop_band], detrend=True, standardize=None)
    denoise = make_denoiser(confounds, 2.0)
    np.testing.assert_allclose(denoise(series), expected.T, atol=1e-7)
    assert denoise.degrees_of_freedom == 50 - 16 - 1


def test_keeps_the_band_and_nothing_else():
    time = np.arange(600) * 1.0
    waves = np.sin(2 * np.pi * np.array([[0.002], [0.04], [0.2]]) * time)
    kept = make_denoiser(np.zeros((600, 0)), 1.0)(waves).std(axis=1) / waves.std(axis=1)
    np.testing.assert_allclose(kept, [0, 1, 0], atol=0.06)


@given(st.integers(0, 1000), st.floats(0.5, 8), st.integers(60, 120))
def test_neither_confounds_nor_outliers_reach_the_result(seed, repetition_time, n):
    rng = np.random.default_rng(seed)
    spikes = spike_regressors(np.isin(np.arange(n), rng.integers(0, n, 2)))
    confounds = np.c_[rng.normal(size=(n, 2)) * [1e-4, 1e3], spikes]
    denoise = make_denoiser(confounds, repetition_time)
    series = rng.normal(size=(3, n))
    spoiled = series + 5 * (rng.normal(size=(3, confounds.shape[1])) / confounds.std(axis=0)) @ confounds.T
    np.testing.assert_allclose(denoise(spoiled + np.arange(n)), denoise(series), atol=1e-7)


def test_repeated_and_constant_confounds_cost_nothing():
    one = np.random.default_rng(0).normal(size=(100, 1))
    plain, padded = (make_denoiser(c, 2.0) for c in (one, np.c_[one, 2 * one, np.ones(100)]))
    assert plain.degrees_of_freedom == padded.degrees_of_freedom


def test_a_run_with_every_volume_censored_has_no_freedom_left():
    assert make_denoiser(spike_regressors(np.ones(50, bool)), 2.0).degrees_of_freedom == 0


def test_motion_summaries():
    motion = np.array([[5, 0, 0, 0, 0, 0], [6, -1, 0, 0.02, 0, 0], [3, -1, 0, 0.02, 0, 0]], float)
    np.testing.assert_allclose(framewise_displacement(motion), [0, 3, 3])
    assert largest_motion(motion) == pytest.approx((2, np.degrees(0.02)))


def test_a_spike_stands_out_in_a_short_run():
    signal = np.random.default_rng(0).normal(size=80)
    signal[30] += 40
    assert list(np.flatnonzero(signal_change(signal) > 9)) == [30, 31]
    assert not signal_change(np.ones(10)).any()
