"""Rules that label independent components of EEG or MEG as eye, heart or muscle.

`sources` are components by time, `patterns` components by channels, `layout` channels by 2 (see `scalp`).
Each rule returns one truth value per component.
"""

import numpy as np
from scipy import signal, stats

from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.artefacts import windowed
from bids_physync.methods.zero_phase import band_pass

_EYE_BAND = (1.0, 10.0)
_QRS_BAND = (8.0, 25.0)
_MUSCLE_BAND = (7.0, 45.0)
_QRS_HALF_WIDTH = 0.06  # s: ends well before any response of the brain to the beat
_BEAT_INTERVALS = (0.33, 1.7)  # s


def follows_eog(sources: Floats, eog: Floats, sfreq: float, min_correlation: float = 0.6) -> Booleans:
    """Components that correlate with one of the `eog` channels from 1 to 10 Hz."""
    slow, eyes = (_unit_rows(band_pass(values, sfreq, *_EYE_BAND)) for values in (sources, eog))
    return np.abs(slow @ eyes.T).max(axis=1) > min_correlation


def locked_to_beats(sources: Floats, beats: Floats, sfreq: float, min_share: float = 0.2) -> Booleans:
    """Components in which the mean QRS complex holds over `min_share` of the power round `beats` (s)."""
    half = round(_QRS_HALF_WIDTH * sfreq)
    centres = np.round(beats[np.isfinite(beats)] * sfreq).astype(int)
    centres = centres[(centres >= half) & (centres < sources.shape[1] - half)]
    if len(centres) < 30:
        return np.zeros(len(sources), dtype=bool)
    epochs = band_pass(sources, sfreq, *_QRS_BAND)[:, centres[:, None] + np.arange(-half, half + 1)]
    return np.mean(epochs.mean(axis=1) ** 2, axis=1) > min_share * np.mean(epochs**2, axis=(1, 2))


def looks_like_eye(sources: Floats, patterns: Floats, layout: Floats, sfreq: float) -> Booleans:
    """Slow, sporadic components that are strongest at the front edge of the head."""
    front = (layout[:, 1] > 0.35) & (np.hypot(*layout.T) > 0.65)
    back = layout[:, 1] < 0.1
    if not front.any() or not back.any():
        return np.zeros(len(sources), dtype=bool)
    size = np.abs(patterns)
    frontal = front[size.argmax(axis=1)] & (size.max(axis=1) > 3 * np.median(size[:, back], axis=1))
    slow = band_pass(sources, sfreq, None, 6.0).var(axis=1) > 0.6 * sources.var(axis=1)
    return frontal & slow & (stats.kurtosis(sources, axis=1) > 2)


def looks_like_heart(sources: Floats, sfreq: float) -> Booleans:
    """Components that are a train of sharp, evenly spaced spikes at a possible heart rate."""
    found = np.zeros(len(sources), dtype=bool)
    for index, size in enumerate(np.abs(band_pass(sources, sfreq, *_QRS_BAND))):
        height = max(5 * np.median(size), 0.5 * np.quantile(size, 0.99))
        peaks, _ = signal.find_peaks(size, height=height, distance=max(1, _BEAT_INTERVALS[0] * sfreq))
        intervals = np.diff(peaks) / sfreq
        if len(intervals) * _BEAT_INTERVALS[1] > len(size) / sfreq > 10:
            found[index] = np.mean(np.abs(np.diff(intervals)) < 0.15 * intervals[1:]) > 0.7
    return found


def looks_like_muscle(sources: Floats, patterns: Floats, sfreq: float) -> Booleans:
    """Focal components whose spectrum does not fall from 7 to 45 Hz, and which burst or stand out by that."""
    if sfreq < 2 * _MUSCLE_BAND[1] or sources.shape[1] < 4 * sfreq:
        return np.zeros(len(sources), dtype=bool)
    frequencies, power = signal.welch(sources, sfreq, nperseg=round(sfreq))
    band = (frequencies >= _MUSCLE_BAND[0]) & (frequencies <= _MUSCLE_BAND[1])
    slope = np.polyfit(np.log(frequencies[band]), np.log(power[:, band]).T, 1)[0]
    weight = np.sort(patterns**2, axis=1)[:, ::-1]
    focal = weight[:, : max(2, weight.shape[1] // 7)].sum(axis=1) > 0.6 * weight.sum(axis=1)
    level = windowed(band_pass(sources, sfreq, 20.0, None), round(sfreq / 2)).std(axis=-1)
    bursts = np.quantile(level, 0.95, axis=1) > 2 * np.quantile(level, 0.25, axis=1)
    return (slope > -0.3) & focal & (bursts | (slope > np.median(slope) + 0.7))


def _unit_rows(values: Floats) -> Floats:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), np.finfo(float).tiny)
