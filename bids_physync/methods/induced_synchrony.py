"""One person's phase synchrony round the heartbeat in one band, with the controls for it.

Wavelets, trial shuffling and leakage are all linear, so the trial-shuffled surrogates are made from the
wavelet coefficients of the real epochs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.wpli import nearest_samples, pair_wpli, wavelet_coefficients

_FREQUENCIES_AT_ONCE = 4


@dataclass(frozen=True)
class Timing:
    """An epoch's `lags` (samples after the beat), the `times` (s) of the synchrony, and its two windows."""

    sfreq: float
    lags: Integers
    times: Floats
    baseline: Booleans
    induced: Booleans
    n_cycles: float

    def increase(self, course: Floats) -> Floats:
        """The induced window less the baseline, for values whose first axis is time."""
        return course[self.induced].mean(axis=0) - course[self.baseline].mean(axis=0)

    def windows_only(self) -> "Timing":
        used = self.baseline | self.induced
        return replace(self, times=self.times[used], baseline=self.baseline[used], induced=self.induced[used])

    def coefficients(self, series: Floats, beats: Integers, freqs: Floats) -> Iterator[Floats]:
        """For each frequency, the wavelet coefficients of `series` (node by sample) round `beats`."""
        epochs = sliding_window_view(series, len(self.lags), axis=1)[:, beats + self.lags[0]].swapaxes(0, 1)
        samples = nearest_samples(self.times, self.sfreq, self.lags[0] / self.sfreq, len(self.lags))
        for start in range(0, len(freqs), _FREQUENCIES_AT_ONCE):
            some = freqs[start : start + _FREQUENCIES_AT_ONCE]
            yield from wavelet_coefficients(epochs, self.sfreq, some, samples, self.n_cycles)


@dataclass(frozen=True)
class BandSynchrony:
    """Debiased squared wPLI, averaged over a band's frequencies. Pairs are in `np.triu_indices` order."""

    course: Floats  # time by pair
    increase_without_evoked: Floats  # per pair, after the mean over epochs is taken out of each
    ecg_course: Floats  # time by node; NaN without an ECG
    surrogate_course: Floats  # time by pair, the mean over trial-shuffled surrogates
    surrogate_increases: Floats  # surrogate by pair


def band_synchrony(
    series: Floats,
    beats: Integers,
    timing: Timing,
    freqs: Floats,
    *,
    ecg: Floats | None,
    leakage: Floats | None,
    shuffles: Integers,
) -> BandSynchrony:
    """Synchrony round `beats` (samples) between the nodes of `series` (node by sample), and with `ecg`.

    `shuffles` (surrogate by node by epoch) gives each node its own order of the epochs, which breaks any
    coupling but that of evoked responses. The shuffled regions then pass through `leakage`, the forward and
    inverse model. The evoked response does not: it has leaked once already, and a second time would
    overstate it. Sensors have no such model (None): their principal components are shuffled, which keeps
    their mixing.
    """
    n_times, n_nodes = len(timing.times), len(series)
    course, without_evoked, surrogate_course = np.zeros(
        (3, n_times, n_nodes * (n_nodes - 1) // 2), np.float32
    )
    ecg_course = np.full((n_times, n_nodes), np.nan if ecg is None else 0, np.float32)
    increases = np.zeros((len(shuffles), course.shape[1]), np.float32)
    hearts = timing.coefficients(np.zeros_like(series[:1]) if ecg is None else ecg[None], beats, freqs)
    for heart, values in zip(hearts, timing.coefficients(series, beats, freqs), strict=True):
        pairs = pair_wpli(np.concatenate([heart, values], axis=1))
        ecg_course += pairs[:, :n_nodes]
        course += pairs[:, n_nodes:]
        evoked = values.mean(axis=-1, keepdims=True)
        values -= evoked
        without_evoked += pair_wpli(values)
        signals, mixing = _principal_components(values) if leakage is None else _leaking(values, leakage)
        for surrogate, orders in enumerate(shuffles):
            shuffled = _surrogate_wpli(signals, orders, mixing, evoked)
            surrogate_course += shuffled / len(shuffles)
            increases[surrogate] += timing.increase(shuffled)
    parts = (course, timing.increase(without_evoked), ecg_course, surrogate_course, increases)
    return BandSynchrony(*(part / len(freqs) for part in parts))


def band_increases(series: Floats, trains: Integers, timing: Timing, freqs: Floats) -> Floats:
    """Train by pair: the increase of synchrony round each train of beats (train by beat, in samples)."""
    windows = timing.windows_only()
    return np.array(
        [
            np.mean(
                [windows.increase(pair_wpli(each)) for each in windows.coefficients(series, beats, freqs)], 0
            )
            for beats in trains
        ],
        dtype=np.float32,
    )


def draw_shuffles(n_surrogates: int, n_nodes: int, n_epochs: int, rng: np.random.Generator) -> Integers:
    """Surrogate by node by epoch: independent orders of the epochs."""
    return rng.permuted(np.tile(np.arange(n_epochs, dtype=np.int32), (n_surrogates, n_nodes, 1)), axis=-1)


def _principal_components(values: Floats) -> tuple[Floats, Floats]:
    """Coefficients that are uncorrelated at zero lag, and the rotation that gives `values` back."""
    flat = values.reshape(*values.shape[:2], -1)
    rotation = np.linalg.eigh(np.sum(flat @ flat.mT, axis=0, dtype=float))[1].astype(values.dtype)
    return (rotation.T @ flat).reshape(values.shape), rotation


def _leaking(values: Floats, leakage: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and the leakage so scaled that each region keeps its power."""
    power = np.mean(values**2, axis=(0, 2, 3), dtype=float)
    return values, (leakage * np.sqrt(power / (leakage**2 @ power))[:, None]).astype(values.dtype)


def _surrogate_wpli(values: Floats, orders: Integers, mixing: Floats, evoked: Floats) -> Floats:
    """One time after another, so that the work stays in the processor's cache."""
    n_nodes, _, n_epochs = values.shape[1:]
    positions = (orders[:, None] + n_epochs * np.arange(2 * n_nodes).reshape(-1, 2, 1)).reshape(n_nodes, -1)
    mixed = ((mixing @ moment.take(positions)).reshape(1, *moment.shape) for moment in values)
    return np.concatenate([pair_wpli(moment + mean) for moment, mean in zip(mixed, evoked, strict=True)])
