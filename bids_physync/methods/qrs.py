"""QRS complexes in an ECG. Nothing here depends on the signal's sign or scale but the polarity reported."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.signal import find_peaks

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.beat_tracking import track_beats
from bids_physync.methods.traces import Trace, band_pass, peak_offsets, running_median, snippets, unit_rows

_ECHO = 0.42


def qrs_energy(trace: Trace, low: float = 8.0, high: float = 25.0) -> Floats:
    """Root mean square of a band over the width of a QRS complex."""
    power = np.square(band_pass(trace, low, high).values)
    for seconds in (0.08, 0.04):
        power = ndimage.uniform_filter1d(power, int(seconds * trace.sfreq) | 1)
    return np.sqrt(np.maximum(power, 1e-20))


def local_levels(strength: Floats, sfreq: float, at: Integers) -> tuple[Floats, Floats]:
    """The usual height of a beat, and of what lies between beats, at the samples `at`."""
    step = int(sfreq / 2)
    blocks = strength[: len(strength) // step * step].reshape(-1, step)
    centres = (np.arange(len(blocks)) + 0.5) * step
    beat = running_median(ndimage.maximum_filter1d(blocks.max(axis=1), 4), 21)
    floor = running_median(np.median(blocks[:, ::4], axis=1), 5)
    return np.interp(at, centres, beat), np.interp(at, centres, floor)


def find_complexes(ecg: Trace) -> Integers:
    """The sample at the middle of each QRS complex of one unbroken stretch."""
    energy = qrs_energy(ecg)
    peaks = find_peaks(np.r_[0, energy, 0], distance=int(0.1 * ecg.sfreq))[0] - 1
    beat, floor = local_levels(energy, ecg.sfreq, peaks)
    threshold = np.maximum(0.3 * beat, np.minimum(2 * floor, 0.6 * beat))
    evidence = np.clip(4 * np.log(energy[peaks] / threshold), -20, 6)
    return peaks[track_beats(peaks / ecg.sfreq, evidence, energy[peaks], echo=_ECHO)]


def r_peaks(ecg: Trace, complexes: Integers, polarity: int) -> tuple[Floats, int]:
    """Times of the same wave in every complex, between samples, and that wave's sign.

    `polarity` 0 picks the larger of the upward and the downward wave. Each beat is slid along the median
    beat, so a notched or two-sided complex cannot make the mark hop. A beat of another shape is marked at
    its own largest deflection.
    """
    half = round(0.06 * ecg.sfreq)
    near = snippets(ecg.values, complexes, half, half)
    near = near - np.median(snippets(ecg.values, complexes, 3 * half, 3 * half), axis=1, keepdims=True)
    polarity = polarity or (1 if np.median(near.max(axis=1) + near.min(axis=1)) >= 0 else -1)
    tops = complexes + np.argmax(polarity * near, axis=1) - half
    shapes = unit_rows(snippets(ecg.values, tops[:: max(1, len(tops) // 2000)], half, half))
    template = unit_rows(np.median(shapes, axis=0))
    around = sliding_window_view(snippets(ecg.values, complexes, 2 * half + 1, 2 * half + 1), len(template), 1)
    match = np.einsum("blt,t->bl", around, template)
    rows, lag = np.arange(len(match)), np.argmax(match[:, 1:-1], axis=1) + 1
    slid = complexes + lag - half - 1 + peak_offsets(*(match[rows, lag + step] for step in (-1, 0, 1)))
    alike = unit_rows(around[rows, lag]) @ template > 0.8
    largest = np.argmax(np.abs(near), axis=1)
    own = _summits(ecg.values, complexes + largest - half, np.sign(near[rows, largest]))
    if alike.any():
        slid += np.median((_summits(ecg.values, tops, np.full(len(tops), polarity)) - slid)[alike])
    return np.where(alike, slid, own) / ecg.sfreq, polarity


def _summits(values: Floats, samples: Integers, signs: Floats) -> Floats:
    return samples + peak_offsets(*(signs * snippets(values, samples, 1, 1).T))
