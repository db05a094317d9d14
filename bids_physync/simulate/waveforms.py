"""ECG, pulse and breathing waveforms for given beat and breath times."""

import numpy as np
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Floats

# Each wave is a Gaussian: (delay after the beat in s, width in s, height).
_QRS = ((-0.028, 0.009, -0.12), (0.0, 0.010, 1.0), (0.028, 0.009, -0.22))
_P_AND_T = ((-0.17, 0.024, 0.13), (0.28, 0.05, 0.3))
_PULSE = ((0.0, 0.06, 0.85), (0.1, 0.09, 0.45), (0.34, 0.1, 0.3))


def ecg_waveform(
    beat_times: ArrayLike, sfreq: float, duration: float, rng: np.random.Generator, *, noise: float = 0.02
) -> Floats:
    """An ECG in mV with an R peak at each beat time (s), baseline wander, and white noise of SD `noise`."""
    times = np.asarray(beat_times, dtype=float)
    signal = _background(sfreq, duration, rng, noise)
    add_waves(signal, sfreq, times, _QRS)
    add_waves(signal, sfreq, times, _P_AND_T, _pace(times))
    return signal


def pulse_waveform(
    beat_times: ArrayLike,
    sfreq: float,
    duration: float,
    rng: np.random.Generator,
    *,
    noise: float = 0.01,
    delay: float = 0.25,
) -> Floats:
    """A finger pulse of height about 1 that peaks some `delay` s after each beat, with a dicrotic wave."""
    times = np.asarray(beat_times, dtype=float)
    signal = _background(sfreq, duration, rng, noise)
    add_waves(signal, sfreq, times + delay, _PULSE, _pace(times))
    return signal


def breath_times(duration: float, rng: np.random.Generator, *, rate: float = 15.0) -> Floats:
    """Peaks of inhalation from before 0 to past `duration` s, at about `rate` a minute, varying by 15%."""
    period = 60 / rate
    lengths = period * np.exp(0.15 * rng.standard_normal(int(1.5 * duration / period) + 10))
    times = np.cumsum(lengths) - (2 + rng.random()) * period
    return times[: np.searchsorted(times, duration) + 1]


def breathing_waveform(peak_times: ArrayLike, times: Floats, depths: ArrayLike = 1.0) -> Floats:
    """A noiseless belt at `times` (s): it rises by `depths` to each peak, and rests between breaths."""
    peaks = np.asarray(peak_times, dtype=float)
    cycles = np.interp(times, peaks, np.arange(len(peaks)))
    depth = np.broadcast_to(np.asarray(depths, dtype=float), peaks.shape)[np.rint(cycles).astype(int)]
    return depth * np.abs(np.cos(np.pi * cycles)) ** 3


def add_waves(
    signal: Floats,
    sfreq: float,
    times: Floats,
    waves: tuple[tuple[float, float, float], ...],
    pace: float = 1.0,
) -> None:
    """Add Gaussian waves (delay, width, height) at each time, in place; `pace` stretches them in time."""
    for delay, width, height in waves:
        centres = times[:, None] + pace * delay
        reach = int(np.ceil(5 * pace * width * sfreq))
        samples = np.rint(centres * sfreq).astype(int) + np.arange(-reach, reach + 1)
        shape = height * np.exp(-0.5 * ((samples / sfreq - centres) / (pace * width)) ** 2)
        inside = (samples >= 0) & (samples < len(signal))
        np.add.at(signal, samples[inside], shape[inside])


def _pace(times: Floats) -> float:
    """A faster heart has shorter waves, by Bazett's square root."""
    return float(np.sqrt(np.minimum(np.median(np.diff(times)), 1.5))) if len(times) > 1 else 1.0


def _background(sfreq: float, duration: float, rng: np.random.Generator, noise: float) -> Floats:
    time = np.arange(round(duration * sfreq)) / sfreq
    wander = 0.08 * np.sin(2 * np.pi * (rng.uniform(0.15, 0.3) * time + rng.random()))
    return wander + noise * rng.standard_normal(len(time))
