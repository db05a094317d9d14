"""Sums of products between two multichannel series at many lags, without one pass per lag.

Series are channels by time, real or complex, in any precision; sums are taken in double precision.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bids_physync.methods.arrays import Integers

Series = NDArray[np.inexact[Any]]

_CHUNK = 8192  # samples raised to double precision at a time
_MOST_BLOCKS = 4096  # beyond this the spectra outgrow memory, and one product per lag is used


def double(series: Series) -> Series:
    """`series` in double precision, copied only if it is not."""
    return series.astype(np.result_type(series.dtype, np.float64), copy=False)


def adjoint(matrices: Series) -> Series:
    """The conjugate transpose of the last two axes."""
    transposed = np.swapaxes(matrices, -1, -2)
    return transposed.conj() if np.iscomplexobj(matrices) else transposed


def _block_spectrum(series: Series, block: int, n_fft: int) -> Series:
    """Cut into blocks and transform across them: frequency by channel by place in the block."""
    channels, length = series.shape
    whole, rest = divmod(length, block)
    blocks = np.zeros((n_fft, channels, block), np.result_type(series.dtype, np.float64))
    blocks[:whole] = series[:, : whole * block].reshape(channels, whole, block).swapaxes(0, 1)
    if rest:
        blocks[whole, :, :rest] = series[:, whole * block :]
    return (fft.fft if np.iscomplexobj(series) else fft.rfft)(blocks, axis=0, overwrite_x=True)


def _block_products(later: Series, earlier_spectrum: Series, block: int, n_fft: int) -> Series:
    spectrum = _block_spectrum(later, block, n_fft) @ earlier_spectrum
    return (fft.ifft if np.iscomplexobj(later) else fft.irfft)(spectrum, n_fft, axis=0)


def circular_products(later: Series, earlier: Series, block: int) -> Series:
    """Sum over t of later[i, :, t] earlier[:, t - k * block]*, with time wrapped round, for every k.

    The length must be a multiple of `block`. Returns k by i by `later`'s channels by `earlier`'s.
    """
    n_blocks = later.shape[-1] // block
    spectrum = adjoint(_block_spectrum(earlier, block, n_blocks))
    return np.stack([_block_products(series, spectrum, block, n_blocks) for series in later], axis=1)


def gram(series: Series) -> Series:
    """Sums of products between the channels: about the mean if real, about zero if spectra."""
    values = centred(series)
    return values @ adjoint(values)


def centred(series: Series) -> Series:
    """In double precision and without the mean over time. Spectra keep theirs, which is signal."""
    return double(series) if np.iscomplexobj(series) else series - series.mean(-1, float, keepdims=True)


def overlap(length: int, lag: int) -> tuple[slice, slice]:
    """The samples of the later and of the earlier series that meet at `lag`."""
    return slice(max(lag, 0), length + min(lag, 0)), slice(max(-lag, 0), length - max(lag, 0))


def lagged_products(later: Series, earlier: Series, lags: Integers) -> Series:
    """Sum over the overlap of later[i, :, t] earlier[:, t - lag]*, as lag by i by channel by channel.

    Lags on a common step only ever pair samples that have the same place within a block of that step.
    One transform across the blocks therefore gives all lags for the price of about two.
    """
    length = earlier.shape[-1]
    block = int(np.gcd.reduce(lags))
    shape = (len(lags), *later.shape[:2], len(earlier))
    products = np.empty(shape, np.result_type(later.dtype, np.float64))
    if len(lags) < 4 or length > _MOST_BLOCKS * block:
        right = adjoint(double(earlier))
        for person, series in enumerate(map(double, later)):
            for index, lag in enumerate(lags):
                own, other = overlap(length, int(lag))
                products[index, person] = series[:, own] @ right[other]
        return products
    n_fft = fft.next_fast_len(-(-length // block) + int(np.abs(lags).max()) // block, real=True)
    spectrum = adjoint(_block_spectrum(earlier, block, n_fft))
    for person, series in enumerate(later):
        products[:, person] = _block_products(series, spectrum, block, n_fft)[lags // block]
    return products


class RunningProducts:
    """Sums and sums of products of one series over a stretch whose ends move.

    Only the samples that enter or leave the stretch are visited, so neighbouring lags cost little.
    """

    def __init__(self, series: Series) -> None:
        self._series = series
        self._start = self._stop = 0
        dtype = np.result_type(series.dtype, np.float64)
        self._sums = np.zeros(len(series), dtype)
        self._products = np.zeros((len(series), len(series)), dtype)

    def over(self, stretch: slice) -> tuple[Series, Series]:
        """The sums (channels) and the products (channels by channels) as `gram` gives them."""
        self._add(self._stop, stretch.stop)
        self._add(stretch.start, self._start)
        self._start, self._stop = stretch.start, stretch.stop
        if np.iscomplexobj(self._series):
            return self._sums.copy(), self._products.copy()
        means = self._sums / (stretch.stop - stretch.start)
        return self._sums.copy(), self._products - np.outer(self._sums, means)

    def _add(self, start: int, stop: int) -> None:
        """Add the samples from `start` to `stop`, or take them away if `stop` comes first."""
        update = np.add if stop > start else np.subtract
        low, high = sorted((start, stop))
        for first in range(low, high, _CHUNK):
            chunk = double(self._series[:, first : min(first + _CHUNK, high)])
            update(self._sums, chunk.sum(axis=1), out=self._sums)
            update(self._products, chunk @ adjoint(chunk), out=self._products)
