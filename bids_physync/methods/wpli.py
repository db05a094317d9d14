"""Time-resolved debiased squared weighted phase lag index (Vinck et al. 2011), across epochs.

mne-connectivity convolves whole epochs and loops over pairs in Python. Here the wavelets are one matrix
that yields only the times asked for, and one compiled loop visits the pairs.
"""

from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.pairs import square_form

_WAVELET_SDS = 5.0
# The debiasing subtracts nearly equal sums when one epoch outweighs the rest, as it often does among few.
_EPOCHS_FOR_SINGLE_PRECISION = 30


def wpli(
    epochs: ArrayLike,
    sfreq: float,
    *,
    tmin: float,
    freqs: ArrayLike,
    times: ArrayLike,
    n_cycles: float = 4,
) -> Floats:
    """Debiased squared wPLI of `epochs` (epoch by node by sample), as frequency by time by node by node.

    `tmin` is the time of the first sample and `times` are taken at their nearest samples, all in seconds.
    The wavelets are MNE's zero-mean Morlets, cut off where they pass an epoch's end. Values lie between
    -1 and 1 and scatter round 0 without coupling. The diagonal, and any pair with a flat node, is 0.
    """
    data = np.asarray(epochs)
    if data.ndim != 3 or data.dtype.kind not in "fiu" or min(data.shape) < 2:
        raise ValueError(
            f"epochs must be real numbers, epoch by node by sample, 2 or more of each; got shape {data.shape}"
        )
    frequencies = _checked_frequencies(freqs, sfreq, n_cycles)
    samples = nearest_samples(times, sfreq, tmin, data.shape[2])
    coefficients = wavelet_coefficients(data, sfreq, frequencies, samples, n_cycles)
    return square_form(np.stack([pair_wpli(each) for each in coefficients]).astype(float))


def _checked_frequencies(freqs: ArrayLike, sfreq: float, n_cycles: float) -> Floats:
    if not (0 < sfreq < np.inf and 0 < n_cycles < np.inf):
        raise ValueError(f"sfreq and n_cycles must be positive; got {sfreq} and {n_cycles}")
    values = np.atleast_1d(np.asarray(freqs, dtype=float))
    if values.ndim != 1 or not values.size or not np.all((values > 0) & (values < sfreq / 2)):
        raise ValueError(f"freqs must lie above 0 and below the Nyquist frequency, {sfreq / 2:g} Hz")
    return values


def nearest_samples(times: ArrayLike, sfreq: float, tmin: float, n_samples: int) -> Integers:
    """The sample of an epoch nearest to each time."""
    samples = np.rint((np.atleast_1d(np.asarray(times, dtype=float)) - tmin) * sfreq)
    if samples.ndim != 1 or not samples.size or not np.all((samples >= 0) & (samples < n_samples)):
        raise ValueError(
            f"times must lie within the epochs, {tmin:g} to {tmin + (n_samples - 1) / sfreq:g} s"
        )
    return samples.astype(int)


@lru_cache(maxsize=4)
def _wavelet_matrix(
    sfreq: float, freqs: tuple[float, ...], samples: tuple[int, ...], n_samples: int, n_cycles: float
) -> Floats:
    """Rows that give the real and imaginary part at each frequency and time, by sample."""
    lag = np.subtract.outer(samples, np.arange(n_samples)) / sfreq
    frequency = np.reshape(freqs, (-1, 1, 1))
    spread = lag * (2 * np.pi * frequency / n_cycles)
    wavelets = (np.exp(2j * np.pi * frequency * lag) - np.exp(-(n_cycles**2) / 2)) * np.exp(-(spread**2) / 2)
    wavelets[np.abs(spread) >= _WAVELET_SDS] = 0
    wavelets /= np.linalg.norm(wavelets, axis=-1, keepdims=True)
    return np.stack([wavelets.real, wavelets.imag], axis=2).reshape(-1, n_samples)


def wavelet_coefficients(
    epochs: Floats, sfreq: float, freqs: Floats, samples: Integers, n_cycles: float
) -> Floats:
    """Morlet coefficients as frequency by time by node by (real, imaginary) by epoch, in the data's units."""
    n_epochs, n_nodes, n_samples = epochs.shape
    dtype = np.float32 if n_epochs >= _EPOCHS_FOR_SINGLE_PRECISION else np.float64
    matrix = _wavelet_matrix(float(sfreq), tuple(freqs), tuple(samples), n_samples, float(n_cycles))
    reached = np.flatnonzero(matrix.any(axis=0))
    support = slice(reached[0], reached[-1] + 1)
    rows, offset_gain = matrix[:, support].astype(dtype), matrix.sum(axis=1).astype(dtype)
    result = np.zeros((len(freqs), len(samples), n_nodes, 2, n_epochs), dtype)
    for node in range(n_nodes):
        series = epochs[:, node, support]
        # Offsets go round the product, so that they do not use up its precision.
        offsets = series.mean(axis=1, keepdims=True)
        if not np.isfinite(offsets).all():
            raise ValueError(f"epochs hold NaN or infinite values, first in node {node}")
        if np.any(series != series[:, :1]):
            product = rows @ (series - offsets).astype(dtype, copy=False).T
            product += np.outer(offset_gain, offsets.astype(dtype))
            result[:, :, node] = product.reshape(len(freqs), len(samples), 2, n_epochs)
    return result


def pair_wpli(coefficients: Floats) -> Floats:
    """wPLI of one frequency's coefficients, as time by pair, in the order of `np.triu_indices`."""
    n_times, n_nodes = coefficients.shape[:2]
    result = np.empty((n_times, n_nodes * (n_nodes - 1) // 2), coefficients.dtype)
    for values, out in zip(np.ascontiguousarray(coefficients), result, strict=True):
        _fill_pairs(_rescaled(values), out)
    return result


@njit(cache=True, fastmath=True)
def _rescaled(values: Floats) -> Floats:
    """Each node at a mean size of 1: wPLI ignores the scale, and fourth powers of teslas would underflow."""
    rows = values.reshape(len(values), -1)
    scaled = np.empty_like(rows)
    for node in range(len(rows)):
        total = 0.0
        for index in range(rows.shape[1]):
            total += abs(rows[node, index])
        gain = rows.dtype.type(rows.shape[1] / total if total > 0 else 0)
        for index in range(rows.shape[1]):
            scaled[node, index] = gain * rows[node, index]
    return scaled.reshape(values.shape)


@njit(cache=True, fastmath=True)
def _fill_pairs(values: Floats, out: Floats) -> None:
    zero = out.dtype.type(0)
    pair = 0
    for first in range(len(values)):
        first_real, first_imaginary = values[first, 0], values[first, 1]
        for second in range(first + 1, len(values)):
            second_real, second_imaginary = values[second, 0], values[second, 1]
            signed = absolute = squared = zero
            for epoch in range(len(first_real)):
                lagged = (
                    first_imaginary[epoch] * second_real[epoch] - first_real[epoch] * second_imaginary[epoch]
                )
                signed += lagged
                absolute += abs(lagged)
                squared += lagged * lagged
            weight = np.float64(absolute) ** 2 - squared
            index = (np.float64(signed) ** 2 - squared) / weight if weight > 0 else 0.0
            out[pair] = min(max(index, -1.0), 1.0)
            pair += 1
