"""Preparing series for inter-subject correlation: gaps, frequency bands, and removing breathing."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bids_physync.methods.arrays import Booleans, Floats


def is_flat(series: Floats) -> Booleans:
    """Whether each series (time last) is constant but for rounding, or wholly missing."""
    high, low = np.fmax.reduce(series, axis=-1), np.fmin.reduce(series, axis=-1)
    return ~(high - low > 1e-10 * np.maximum(np.abs(high), np.abs(low)))


def bridge_gaps(series: Floats, longest: int) -> Floats:
    """A copy of one series with straight lines across inner gaps (NaN) of at most `longest` samples."""
    bridged = np.array(series, dtype=float)
    known, missing = np.flatnonzero(~np.isnan(bridged)), np.flatnonzero(np.isnan(bridged))
    after = np.searchsorted(known, missing)
    inner = (after > 0) & (after < len(known))
    short = missing[inner][known[after[inner]] - known[after[inner] - 1] - 1 <= longest]
    if short.size:
        bridged[short] = np.interp(short, known, bridged[known])
    return bridged


def fill_gaps(series: Floats) -> Floats:
    """The series (time last) less its mean, with zero in its gaps, where it then adds to no correlation."""
    missing = np.isnan(series)
    filled = np.where(missing, 0, series)
    filled -= filled.sum(axis=-1, keepdims=True, dtype=float) / np.maximum(
        np.sum(~missing, axis=-1, keepdims=True), 1
    )
    filled[missing] = 0
    return filled


def detrended(series: Floats) -> Floats:
    """One series less its least-squares line. Gaps (NaN) stay."""
    time = np.arange(len(series), dtype=float)
    known = ~np.isnan(series)
    time, centred = time - time[known].mean(), series - series[known].mean()
    return centred - time * (time[known] @ centred[known]) / (time[known] @ time[known])


def interpolated(series: Floats, positions: Floats) -> Floats:
    """`series` (time last) at fractional sample `positions`, linearly; NaN beside a gap or beyond the ends."""
    nearest = np.rint(positions)
    positions = np.where(np.abs(positions - nearest) < 1e-4, nearest, positions)
    low, high = np.floor(positions).astype(int), np.ceil(positions).astype(int)
    inside = (low >= 0) & (high < series.shape[-1])
    values = np.full((*series.shape[:-1], len(positions)), np.nan, dtype=series.dtype)
    before, after = series[..., low[inside]], series[..., high[inside]]
    values[..., inside] = before + (positions - low)[inside].astype(series.dtype) * (after - before)
    return values


def moving_mean(series: Floats, width: int) -> Floats:
    """The mean of about `width` samples round each; NaN where most of them are missing."""
    reach, known = width // 2, ~np.isnan(series)
    if reach < 1 or not known.any():
        return series
    level, index = series[known].mean(), np.arange(len(series))
    low, high = np.maximum(index - reach, 0), np.minimum(index + reach + 1, len(series))
    sums, counts = (np.r_[0, np.cumsum(each)] for each in (np.where(known, series - level, 0), known))
    count = counts[high] - counts[low]
    return level + (sums[high] - sums[low]) / np.where(2 * count >= high - low, count, np.nan)


def band_passed(
    series: Floats, sfreq: float, centres: Floats, *, width: float, order: int, min_cycles: float
) -> Iterator[Floats | None]:
    """`series` (time last, mean removed) in each band, `width` times its centre (Hz) wide.

    The Butterworth filter runs both ways, with silence before and after the series: reflecting the
    ends would add power to such narrow bands. A band is None where it reaches the Nyquist frequency,
    or where duration times width is under `min_cycles`, too few independent values for a correlation.
    """
    length = series.shape[-1]
    padded = fft.next_fast_len(2 * length, real=True)
    spectra, frequencies = fft.rfft(series, padded), fft.rfftfreq(padded, 1 / sfreq)
    for centre in centres:
        edges = centre * (1 - width / 2), centre * (1 + width / 2)
        if edges[1] >= sfreq / 2 or length / sfreq * centre * width < min_cycles:
            yield None
            continue
        yield fft.irfft(spectra * _two_way_gain(frequencies / sfreq, np.divide(edges, sfreq), order), padded)[
            ..., :length
        ]


def _two_way_gain(frequencies: Floats, edges: Floats, order: int) -> Floats:
    """The squared magnitude of a digital Butterworth band-pass; frequencies are in cycles per sample."""
    warped, (low, high) = np.tan(np.pi * frequencies.clip(1e-9, 0.5 - 1e-9)), np.tan(np.pi * edges)
    return 1 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** (2 * order))


def without_lagged(target: Floats, nuisance: Floats, max_lag: int) -> Floats:
    """What is left of `target` after regressing out `nuisance` at delays of 0 to `max_lag` samples.

    Both end at the same time; `nuisance` may start earlier, and its unknown past counts as its mean.
    The result is NaN where either is missing, and everywhere if under two samples per regressor remain.
    """
    past = np.concatenate([np.zeros(max_lag), fill_gaps(nuisance)])
    lagged = sliding_window_view(past, max_lag + 1)[-len(target) :]
    known = ~np.isnan(target) & ~np.isnan(nuisance[-len(target) :])
    residual = np.full(len(target), np.nan)
    if known.sum() >= 2 * (max_lag + 2):
        design, values = lagged[known] - lagged[known].mean(axis=0), target[known] - target[known].mean()
        residual[known] = values - design @ np.linalg.lstsq(design, values)[0]
    return residual
