"""Beat times from an ECG, a pulse wave or 0/1 markers, with the stretches in which they can be believed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.beat_quality import likeness
from bids_physync.methods.pulse import find_upstrokes, pulse_polarity, pulse_times
from bids_physync.methods.qrs import find_complexes, r_peaks
from bids_physync.methods.traces import Trace, band_pass, checked_signal, live_samples, stretches, working_trace


@dataclass(frozen=True)
class Beats:
    times: Floats
    polarity: int
    valid: Booleans
    quality: float
    resolution: float
    reason: str = ""
    notes: tuple[str, ...] = ()


def detect_beats(signal: ArrayLike, sfreq: float, kind: str = "ecg") -> Floats:
    """Beat times in seconds."""
    return find_beats(signal, sfreq, kind=kind).times


def find_beats(
    signal: ArrayLike, sfreq: float, *, kind: str, polarity: str = "auto", mains: float | None = None, highpass: float = 0.5
) -> Beats:
    """Beats, with where and how well they were seen."""
    values = checked_signal(signal, sfreq)
    sign = {"auto": 0, "positive": 1, "negative": -1}[polarity]
    if kind == "markers":
        times = np.flatnonzero(np.diff((values > 0).astype(int), prepend=0) > 0) / sfreq
        return Beats(times, 1, np.isfinite(values), 1.0, 1 / sfreq, "" if len(times) > 2 else "no beats")
    live = live_samples(values, sfreq, flat=2.0)
    spans = stretches(live, sfreq, bridge=0.1, shortest=2.0)
    nothing = Beats(np.empty(0), 1, np.zeros(len(values), bool), 0.0, 1 / sfreq, "no heartbeat in the signal")
    if not len(spans):
        return nothing
    trace = band_pass(working_trace(values, sfreq, rate=250), highpass, 40 if kind == "ecg" else 8)
    if kind == "ppg":
        sign = sign or pulse_polarity(trace)
        trace = Trace(sign * trace.values, trace.sfreq)
    find = find_complexes if kind == "ecg" else find_upstrokes
    marks = np.concatenate([a + find(Trace(trace.values[a:b], trace.sfreq)) for a, b in (spans * trace.sfreq).astype(int)])
    if len(marks) < 3:
        return nothing
    times, sign = r_peaks(trace, marks, sign) if kind == "ecg" else (pulse_times(trace, marks), sign)
    quality = float(np.median(likeness(trace, np.rint(times * trace.sfreq).astype(int), 0.2, 0.4)))
    return Beats(times, sign, live, quality, 0.25 / sfreq) if quality > 0.65 else nothing
