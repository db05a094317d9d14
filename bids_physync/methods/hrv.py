"""Heart-rate variability in physical units (Task Force 1996, doi:10.1161/01.CIR.93.5.1043)."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import periodogram

from bids_physync.methods.arrays import Floats
from bids_physync.methods.intervals import Review

LF_BAND = (0.04, 0.15)
HF_BAND = (0.15, 0.4)
_RATE = 4.0  # Hz
_WINDOW = 300.0  # s
_SHORTEST_LF, _SHORTEST_HF = 120.0, 60.0  # s without a gap
_FEWEST_INTERVALS = 10


@dataclass(frozen=True)
class Variability:
    """SDNN and RMSSD in ms, LF and HF in ms², and the intervals' spectrum in ms²/Hz (empty if too short)."""

    sdnn: float
    rmssd: float
    lf: float
    hf: float
    frequencies: Floats
    power: Floats


def variability(
    review: Review,
    *,
    max_gap: float = 5.0,
    lf_band: tuple[float, float] = LF_BAND,
    hf_band: tuple[float, float] = HF_BAND,
) -> Variability:
    """Variability of the normal intervals; NaN where there are too few.

    RMSSD uses only pairs of normal intervals that follow each other. The spectrum is Welch's, from
    stretches with no gap over `max_gap` s: HF needs one of a minute, and LF one of two minutes.
    """
    lengths = np.where(review.normal, 1000 * review.intervals, np.nan)
    normal, steps = lengths[review.normal], np.diff(lengths)
    steps = steps[np.isfinite(steps)]
    sdnn = float(np.std(normal, ddof=1)) if len(normal) >= _FEWEST_INTERVALS else np.nan
    rmssd = float(np.sqrt(np.mean(steps**2))) if len(steps) >= _FEWEST_INTERVALS else np.nan
    pieces = _even_series(review.times[review.normal], normal, max_gap)
    long = [piece for piece in pieces if len(piece) >= _SHORTEST_LF * _RATE]
    if not pieces:
        return Variability(sdnn, rmssd, np.nan, np.nan, np.empty(0), np.empty(0))
    frequencies, power = pooled_spectrum(long or pieces, _RATE, _WINDOW)
    lf, hf = (
        float(power[(frequencies >= low) & (frequencies < high)].sum() * frequencies[1])
        for low, high in (lf_band, hf_band)
    )
    return Variability(sdnn, rmssd, lf if long else np.nan, hf, frequencies, power)


def pooled_spectrum(pieces: list[Floats], sfreq: float, window: float) -> tuple[Floats, Floats]:
    """Frequencies and power density over half-overlapping Hann windows that cover every piece whole."""
    size = round(window * sfreq)
    total, weight = np.zeros(size // 2 + 1), 0
    for piece in pieces:
        length = min(size, len(piece))
        starts = np.linspace(0, len(piece) - length, 1 + int(np.ceil(2 * (len(piece) - length) / length)))
        windows = piece[starts.astype(int)[:, None] + np.arange(length)]
        power = periodogram(windows, sfreq, window="hann", nfft=size, detrend="linear")[1]
        total += len(piece) * power.mean(axis=0)
        weight += len(piece)
    return np.arange(len(total)) * sfreq / size, total / weight


def _even_series(times: Floats, lengths: Floats, max_gap: float) -> list[Floats]:
    """The intervals (ms) on an even grid, one series per stretch that is long enough."""
    breaks = np.flatnonzero(np.diff(times) - lengths[1:] / 1000 > max_gap) + 1
    pieces = []
    for at, values in zip(np.split(times, breaks), np.split(lengths, breaks), strict=True):
        if len(at) >= _FEWEST_INTERVALS and at[-1] - at[0] >= _SHORTEST_HF:
            # Straight lines between beats would lose a third of the HF power. A spline does not, but may
            # swing across a hole, so holes are first filled with straight lines at the pace of the beats.
            missing = np.maximum(np.rint(1000 * np.diff(at) / values[1:]), 1)
            count = np.r_[0, np.cumsum(missing)]
            knots = np.interp(np.arange(count[-1] + 1), count, at)
            spline = CubicSpline(knots, np.interp(knots, at, values))
            pieces.append(spline(np.arange(at[0], at[-1], 1 / _RATE)))
    return pieces
