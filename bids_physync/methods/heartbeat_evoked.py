"""The mean signal after each heartbeat, and its test against surrogate heartbeats."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import ndimage

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.resampling import resampling_p

_CHANNELS_AT_ONCE = 16  # keeps a long recording's block in the processor's cache


@dataclass(frozen=True)
class LockingTest:
    """The largest global field power in the window, its sample after the beat, and each surrogate's."""

    peak: float
    lag: int
    null: Floats
    p: float


def lags_within(window: tuple[float, float], sfreq: float) -> Integers:
    """The samples after a beat that span `window` (s), both ends included."""
    return np.arange(round(window[0] * sfreq), round(window[1] * sfreq) + 1)


def room_for_epoch(good: Booleans, lags: Integers) -> Booleans:
    """The samples round which a whole epoch is recorded and good."""
    bad_before = np.r_[0, np.cumsum(~good)]
    first, stop = np.arange(len(good)) + lags[0], np.arange(len(good)) + lags[-1] + 1
    inside = (first >= 0) & (stop <= len(good))
    return inside & (bad_before[np.clip(first, 0, len(good))] == bad_before[np.clip(stop, 0, len(good))])


def locked_mean(data: Floats, beats: Integers, lags: Integers) -> Floats:
    """The mean of `data` (channel by sample) at consecutive `lags` after `beats`, as channel by lag."""
    total = np.zeros((len(data), len(lags)))
    for beat in beats:
        total += data[:, beat + lags[0] : beat + lags[-1] + 1]
    return total / len(beats)


def pseudotrial_signal(data: Floats, interval: int) -> Floats:
    """What an epoch holds on average when its trigger falls anywhere within the beat's own cycle.

    It keeps slow activity that merely coincides with the beats, and nothing that is locked to them. This
    running mean over one `interval` (samples) is the limit of drawing ever more pseudotrials.
    """
    return ndimage.uniform_filter1d(data, interval | 1, axis=-1, mode="reflect")


def field_power(evoked: Floats) -> Floats:
    """Root mean square over the channels of channel by time."""
    return np.sqrt(np.mean(evoked**2, axis=0))


def surrogate_beats(beats: Integers, room: Booleans, n_draws: int, rng: np.random.Generator) -> Integers:
    """Draw by beat: as many beats, with the same intervals in another order, from a random start.

    Time runs over the samples with `room` for an epoch only, and round from the end to the start.
    """
    allowed = np.flatnonzero(room)
    places = np.searchsorted(allowed, beats)
    intervals = np.diff(places, append=places[0] + len(allowed))
    shuffled = rng.permuted(np.tile(intervals, (n_draws, 1)), axis=1)
    return allowed[(rng.integers(len(allowed), size=(n_draws, 1)) + shuffled.cumsum(axis=1)) % len(allowed)]


def locking_test(
    data: Floats, beats: Integers, surrogates: Integers, window: Integers, baseline: Integers
) -> LockingTest:
    """Whether the largest global field power over the lags of `window` exceeds that of `surrogates`.

    `data` is channel by sample. Each mean is taken against its own mean over the lags of `baseline`.
    """
    trains = np.vstack([beats, surrogates])
    power = np.zeros((len(trains), len(window)))
    for first in range(0, len(data), _CHANNELS_AT_ONCE):
        block = np.ascontiguousarray(data[first : first + _CHANNELS_AT_ONCE].T, dtype=np.float32)
        response, level = (_summed_epochs(block, trains + lags[0], len(lags)) for lags in (window, baseline))
        power += np.sum((response - level.mean(axis=1, keepdims=True, dtype=float)) ** 2, axis=-1)
    peaks = np.sqrt(power.max(axis=1) / len(data)) / len(beats)
    p = float(resampling_p(peaks[0], peaks[1:]))
    return LockingTest(float(peaks[0]), int(window[power[0].argmax()]), peaks[1:], p)


@njit(cache=True)
def _summed_epochs(data: Floats, starts: Integers, length: int) -> Floats:
    """Train by lag by channel, from `data` as sample by channel and `starts` as train by epoch."""
    n_channels = data.shape[1]
    flat = data.ravel()
    sums = np.zeros((len(starts), length * n_channels), np.float32)
    for train in range(len(starts)):
        total = sums[train]
        for start in starts[train]:
            epoch = flat[start * n_channels : (start + length) * n_channels]
            for index in range(len(total)):
                total[index] += epoch[index]
    return sums.reshape(len(starts), length, n_channels)
