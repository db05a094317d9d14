"""Coupling of one person's heart rate with their breathing (respiratory sinus arrhythmia)."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.special import ndtr, ndtri

from bids_physync.methods.arrays import Floats
from bids_physync.methods.isc_series import fill_gaps, is_flat
from bids_physync.methods.resampling import resampling_p


@dataclass(frozen=True)
class HeartCoupling:
    """Pearson's r with its two-sided p; then the strongest r within the lags tried, its lag and its p.

    A positive lag (s) means that the heart follows. `smallest_p` is the least that `p` can be.
    """

    r: float
    p: float
    peak_r: float
    peak_lag: float
    peak_p: float
    smallest_p: float


def heart_coupling(
    heart_rate: Floats, breathing: Floats, sfreq: float, *, max_lag: float = 2.5
) -> HeartCoupling:
    """Correlate two series on one grid over the samples that both have, against every circular shift.

    One FFT gives all shifts, so they are enumerated. The peak's lag is chosen again at every shift.
    Everything is NaN if either series is constant.
    """
    pair = np.array([heart_rate, breathing], dtype=float)
    both = np.flatnonzero(np.isfinite(pair).all(axis=0))
    reach = round(max_lag * sfreq)
    if len(both) < 4 * reach + 4 or is_flat(pair[:, both]).any():
        return HeartCoupling(*[np.nan] * 6)
    # Gaps are cut out. Left in as zeros, they would overlap only when unshifted, and narrow the null.
    heart, breath = (series / np.linalg.norm(series) for series in fill_gaps(pair[:, both]))
    shifted = fft.irfft(fft.rfft(heart) * fft.rfft(breath).conj(), len(both))
    size = np.abs(shifted)
    peaks = ndimage.maximum_filter1d(size, 2 * reach + 1, mode="wrap")
    lag = int(np.argmax(size[np.arange(-reach, reach + 1)])) - reach
    p, peak_p = (float(resampling_p(null[0], null, enumerated=True)) for null in (size, peaks))
    return HeartCoupling(float(shifted[0]), p, float(shifted[lag]), lag / sfreq, peak_p, 1 / len(both))


def pooled_coupling(r: Floats, p: Floats, durations: Floats) -> tuple[float, float]:
    """One r and two-sided p from several recordings of a person: mean Fisher z, and Stouffer's signed sum."""
    weights = np.sqrt(durations / np.sum(durations))
    z = weights @ (np.sign(r) * -ndtri(p / 2))
    return float(np.tanh(np.mean(np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12))))), float(2 * ndtr(-abs(z)))
