"""What a column called `cardiac` holds, told from the signal alone."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import welch

from bids_physync.methods.arrays import Floats
from bids_physync.methods.beats import SLOWEST, find_beats
from bids_physync.methods.traces import band_pass, checked_signal, working_trace

CardiacKind = Literal["ecg", "ppg", "markers", "rate"]

_BLUNT = 0.09  # sharpness under which a wave has no QRS complexes
_SMOOTH = 0.07  # the same for spikiness
_EXCERPT = 120.0  # s on which both detectors are tried


def cardiac_kind(signal: ArrayLike, sfreq: float) -> CardiacKind:
    """One of "ecg", "ppg", "markers" and "rate". A signal that is none of them gets the nearest."""
    values = checked_signal(signal, sfreq)
    finite = values[np.isfinite(values)]
    if len(finite) and _holds_markers(finite, len(values)):
        return "markers"
    if sfreq < SLOWEST["ppg"]:
        return "rate"
    if len(finite) < 2 * sfreq or finite.min() == finite.max():
        return "ecg"
    if _holds_rate(finite, sfreq):
        return "rate"
    if sfreq < SLOWEST["ecg"]:
        return "ppg"
    # Noise sharpens a pulse wave and movement blunts an ECG, so the guess must find beats too.
    start = max(0, int(len(finite) - _EXCERPT * sfreq) // 2)
    excerpt = finite[start : start + int(_EXCERPT * sfreq)]
    sharp = _sharpness(finite, sfreq) > _BLUNT or _spikiness(excerpt, sfreq) > _SMOOTH
    guess: CardiacKind = "ecg" if sharp else "ppg"
    other: CardiacKind = "ppg" if sharp else "ecg"
    seen = find_beats(excerpt, sfreq, kind=guess).valid.mean()
    return other if seen < 0.8 and find_beats(excerpt, sfreq, kind=other).valid.mean() > seen + 0.2 else guess


def _holds_markers(values: Floats, length: int) -> bool:
    """Two levels (or zero and a few codes), and not a steady rate with dropouts."""
    low, high = values.min(), values.max()
    at_low = values == low
    if low == high:
        return bool(low == 1 and len(values) < 0.2 * length)  # ones, with n/a between the beats
    if np.all(at_low | (values == high)):
        return bool(np.mean(at_low) > 0.5 or not 25 <= high <= 250)
    return bool(low == 0 and np.mean(at_low) > 0.8 and len(np.unique(values[~at_low])) <= 4)


def _holds_rate(values: Floats, sfreq: float) -> bool:
    """Values that a heart rate can have, and that seldom rise and fall back within two seconds."""
    present = values[values > 0]
    if len(present) < 2 * sfreq or np.mean(values < 0) > 0.4 or not 25 <= np.median(present) <= 250:
        return False
    step = int(2 * sfreq)
    blocks = present[: len(present) // step * step].reshape(-1, step)
    swing = np.ptp(blocks, axis=1)
    if np.median(np.mean(np.diff(blocks) != 0, axis=1)) * sfreq < 4:
        return bool(np.median(np.mean(blocks == np.median(blocks, axis=1)[:, None], axis=1)) < 0.8) or bool(
            np.median(swing) < 0.1 * np.median(present)
        )
    frequencies, power = _spectrum(present, sfreq)
    return bool(power[frequencies > 0.7].sum() < 0.05 * power.sum())


def _spectrum(values: Floats, sfreq: float) -> tuple[Floats, Floats]:
    trace = working_trace(values, sfreq, np.isfinite(values), rate=min(sfreq, 100.0))
    length = min(len(trace.values), int(8 * trace.sfreq))
    return welch(trace.values, trace.sfreq, nperseg=length, noverlap=0, average="median")


def _sharpness(values: Floats, sfreq: float) -> float:
    """Amplitude in the QRS band, above any white noise, over amplitude in the band of a pulse wave."""
    frequencies, power = _spectrum(values, sfreq)
    top = power[(frequencies > min(35.0, 0.42 * sfreq)) & (frequencies < 45.0)]
    floor = np.median(top) if len(top) and sfreq >= 80 else 0.0
    sharp = np.sum(np.maximum(power[(frequencies >= 10) & (frequencies <= 25)] - floor, 0))
    slow = np.sum(power[(frequencies >= 0.7) & (frequencies <= 6)])
    return float(np.sqrt(sharp / slow)) if slow > 0 else np.inf


def _spikiness(values: Floats, sfreq: float) -> float:
    """Height of brief deflections, above the noise, over the wave's: large T waves do not hide these."""
    trace = working_trace(values, sfreq, np.isfinite(values), rate=125)
    step = min(int(2 * trace.sfreq), len(trace.values))
    fast, whole = (
        part.values[: len(part.values) // step * step].reshape(-1, step)
        for part in (band_pass(band_pass(trace, 12, 35), 12, 35), band_pass(trace, 0.5, 35))
    )
    spikes = np.abs(fast).max(axis=1) - 4.5 * np.median(np.abs(fast), axis=1)
    return float(np.median(spikes / np.maximum(np.ptp(whole, axis=1), 1e-6)))
