"""Beats in a pulse wave (finger photoplethysmogram or arterial pressure), found by their upstrokes."""

import numpy as np
from scipy.signal import find_peaks

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.beat_tracking import evidence_for, track_beats
from bids_physync.methods.traces import Trace, local_levels, peak_offsets, snippets

_ECHO = 0.55  # s within which a smaller upstroke is likely the dicrotic wave


def pulse_polarity(pulse: Trace) -> int:
    """+1 if the wave rises faster than it falls, as blood volume does; -1 for raw light intensity.

    Where it does neither, the narrower extremes are taken for the peaks.
    """
    step = min(int(2 * pulse.sfreq), len(pulse.values))
    blocks = pulse.values[: len(pulse.values) // step * step].reshape(-1, step)
    centred = blocks - np.median(blocks, axis=1, keepdims=True)
    return 1 if np.mean(_lean(np.diff(blocks)) + 0.25 * _lean(centred)) >= 0 else -1


def find_upstrokes(slope: Trace) -> Integers:
    """The sample of each beat's steepest rise, from the slope of one unbroken, upright stretch."""
    rise = np.maximum(slope.values, 1e-20)
    peaks = find_peaks(rise, distance=int(0.1 * slope.sfreq))[0]
    beat, _ = local_levels(rise, slope.sfreq, peaks)
    evidence = np.minimum(evidence_for(rise[peaks], 0.35 * beat), 4.5)
    return peaks[track_beats(peaks / slope.sfreq, evidence, rise[peaks], echo=_ECHO)]


def asymmetry(slope: Trace, upstrokes: Integers) -> Floats:
    """How much faster each pulse rises than it falls, from -1 to 1."""
    return _lean(snippets(slope.values, upstrokes, int(0.4 * slope.sfreq), int(0.4 * slope.sfreq)))


def pulse_times(slope: Trace, upstrokes: Integers, good: Booleans) -> Floats:
    """Times of the systolic peaks: each steepest rise, between samples, plus the usual time to the top.

    The top itself is round, and moves with the reflected wave, so it would add jitter to the intervals.
    """
    steepest = upstrokes + peak_offsets(*snippets(slope.values, upstrokes, 1, 1).T)
    ahead = snippets(slope.values, upstrokes, 0, int(0.4 * slope.sfreq))
    tops = upstrokes + np.argmax(ahead <= 0, axis=1) - 0.5
    return (steepest + max(0.0, float(np.median((tops - steepest)[good])))) / slope.sfreq


def _lean(rows: Floats) -> Floats:
    """Each row's highest plus its lowest value, over their distance."""
    high, low = rows.max(axis=1), rows.min(axis=1)
    return (high + low) / np.maximum(high - low, 1e-6)
