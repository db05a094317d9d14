import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bids_physync.methods.heartbeat_evoked import (
    field_power,
    locked_mean,
    locking_test,
    pseudotrial_signal,
    room_for_epoch,
    surrogate_beats,
)

LAGS, WINDOW, BASELINE = np.arange(-90, 181), np.arange(20, 61), np.arange(-30, -9)


def recording(seed, height=0.0):
    """Twenty channels of slow noise at 100 Hz, with a wave 0.3 s after each beat."""
    rng = np.random.default_rng(seed)
    beats = 100 + np.cumsum(rng.integers(75, 100, 80))
    data = signal.lfilter([1], [1, -0.8], rng.standard_normal((20, beats[-1] + 200)))
    data[:5, beats[:, None] + np.arange(25, 36)] += height * np.hanning(11)
    room = room_for_epoch(np.ones(data.shape[1], bool), LAGS)
    return data, beats, surrogate_beats(beats, room, 99, rng)


def test_the_statistic_is_the_largest_field_power_of_the_plain_mean():
    data, beats, surrogates = recording(0, height=2.0)
    found = locking_test(data, beats, surrogates, WINDOW, BASELINE)
    mean = data[:, beats[:, None] + WINDOW].mean(axis=1) - locked_mean(data, beats, BASELINE).mean(1)[:, None]
    assert found.peak == pytest.approx(field_power(mean).max(), rel=1e-5)
    assert abs(found.lag - 30) <= 1 and found.p == 0.01


def test_noise_is_called_locked_one_time_in_twenty():
    hits = sum(locking_test(*recording(seed), WINDOW, BASELINE).p <= 0.05 for seed in range(200))
    assert 3 <= hits <= 18


@given(st.integers(0, 1000))
def test_surrogate_beats_keep_the_count_and_avoid_bad_stretches(seed):
    rng = np.random.default_rng(seed)
    good = np.ones(6000, bool)
    good[rng.integers(6000, size=3)] = False
    room, beats = room_for_epoch(good, LAGS), np.cumsum(rng.integers(70, 100, 55))
    trains = surrogate_beats(beats[room[beats]], room, 5, rng)
    assert trains.shape == (5, room[beats].sum()) and (trains + LAGS[0]).min() >= 0
    assert good[trains[..., None] + LAGS].all()


def test_surrogate_beats_keep_the_intervals():
    beats = np.cumsum(np.random.default_rng(0).integers(70, 100, 50))
    (train,) = surrogate_beats(beats, np.ones(5000, bool), 1, np.random.default_rng(0))
    real, drawn = (np.diff(np.sort(each), append=each.min() + 5000) for each in (beats, train))
    assert sorted(real) == sorted(drawn) and (real != drawn).any()


def test_pseudotrials_remove_a_ramp_and_keep_the_response():
    data, beats, _ = recording(0, height=2.0)
    ramp = 0.1 * np.arange(data.shape[1])
    plain, ramped = (
        locked_mean(each - pseudotrial_signal(each, 87), beats, WINDOW) for each in (data, data + ramp)
    )
    np.testing.assert_allclose(ramped, plain, atol=1e-8)
    assert plain[:5, 10].mean() == pytest.approx(2.0, abs=0.4)
