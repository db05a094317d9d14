"""Beats in a pulse wave (finger photoplethysmogram or arterial pressure), found by their upstrokes."""

import numpy as np
from scipy.signal import find_peaks

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.beat_tracking import track_beats
from bids_physync.methods.qrs import local_levels
from bids_physync.methods.traces import Trace, peak_offsets, snippets

_ECHO = 0.55  # s within which a smaller upstroke is likely the dicrotic wave


def pulse_polarity(pulse: Trace) -> int:
    """+1 if the wave rises faster than it falls, as blood volume does; -1 for raw light intensity."""
    slope = np.diff(pulse.values)
    step = min(int(2 * pulse.sfreq), len(slope))
    blocks = slope[: len(slope) // step * step].reshape(-1, step)
    return 1 if np.sum(np.sign(blocks.max(axis=1) + blocks.min(axis=1))) >= 0 else -1


def find_upstrokes(pulse: Trace) -> Integers:
    """The sample of each beat's steepest rise in one unbroken, upright stretch."""
    slope = np.maximum(np.gradient(pulse.values), 1e-20)
    peaks = find_peaks(slope, distance=int(0.1 * pulse.sfreq))[0]
    beat, _ = local_levels(slope, pulse.sfreq, peaks)
    evidence = np.clip(4 * np.log(slope[peaks] / (0.38 * beat)), -20, 4)
    return peaks[track_beats(peaks / pulse.sfreq, evidence, slope[peaks], echo=_ECHO)]


def pulse_times(pulse: Trace, upstrokes: Integers) -> Floats:
    """Times of the systolic peaks: each steepest rise, between samples, plus the usual time to the top.

    The top itself is round, and moves with the reflected wave, so it would add jitter to the intervals.
    """
    slope = np.gradient(pulse.values)
    steepest = upstrokes + peak_offsets(*snippets(slope, upstrokes, 1, 1).T)
    ahead = snippets(slope, upstrokes, 0, int(0.4 * pulse.sfreq))
    tops = upstrokes + np.argmax(ahead <= 0, axis=1) - 0.5
    return (steepest + max(0.0, float(np.median(tops - steepest)))) / pulse.sfreq
