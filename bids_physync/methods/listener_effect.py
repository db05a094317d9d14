"""How much of listeners' signal depends on the story they attend (Kuhlen 2012, appendix).

R² is the between-group over the total sum of squares, with every sample of every channel as one
dependent variable. Both sums follow from the listener-by-listener inner products, computed once.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal import get_window

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.lagged_products import Series


@dataclass(frozen=True)
class ListenerEffect:
    """log(1 - R²) for each draw: overall, by channel, and by frequency (multiples of 1 / window)."""

    overall: Floats
    by_channel: Floats
    by_frequency: Floats


def standardise(recording: Floats) -> Floats:
    """Centre each channel and scale all together to unit variance; missing samples become zero."""
    valid = np.isfinite(recording)
    centred = np.where(valid, recording, 0.0).astype(float, copy=False)
    centred -= centred.sum(axis=-1, keepdims=True) / np.maximum(valid.sum(axis=-1, keepdims=True), 1)
    centred *= valid
    squares = float(np.vdot(centred, centred))
    if not squares:
        raise ValueError("the recording is flat or missing throughout")
    centred /= np.sqrt(squares / valid.sum())
    return centred


def segment_spectra(series: Series, window: int, hop: int) -> Series:
    """Welch's Hamming-tapered segments: time, the last axis, becomes segment by frequency."""
    segments = sliding_window_view(series, window, axis=-1)[..., ::hop, :]
    return fft.rfft(segments * get_window("hamming", window), overwrite_x=True)


def _log_unexplained(products: Floats, stories: Integers) -> Floats:
    """Draw by member, from inner products that are member by listener by listener."""
    same_group = stories[:, :, None] == stories[:, None, :]
    weights = same_group / same_group.sum(axis=2, keepdims=True)
    squares = np.einsum("mjj->m", products)
    within = squares - weights.reshape(len(stories), -1) @ products.reshape(len(products), -1).T
    total = squares - products.sum(axis=(1, 2)) / stories.shape[1]
    defined = (total > 1e-12 * squares) & (within > 1e-12 * squares)
    return np.log(np.divide(within, total, out=np.full(within.shape, np.nan), where=defined))


def listener_effect(listeners: Floats, stories: Integers, window: int) -> ListenerEffect:
    """`listeners` is listener by channel by time, `stories` draw by listener, `window` in samples."""
    n_listeners, n_channels, length = listeners.shape
    if stories.shape[1:] != (n_listeners,) or not 2 <= window <= length:
        raise ValueError("give one story per listener and draw, and a window no longer than the data")
    by_channel = np.empty((n_channels, n_listeners, n_listeners))
    by_frequency = np.zeros((window // 2 + 1, n_listeners, n_listeners))
    for channel in range(n_channels):
        series = listeners[:, channel].astype(float)
        by_channel[channel] = series @ series.T
        spectra = segment_spectra(series, window, window // 2).transpose(2, 0, 1)
        parts = np.ascontiguousarray(spectra).view(float)
        by_frequency += parts @ parts.swapaxes(1, 2)
    return ListenerEffect(
        overall=_log_unexplained(by_channel.sum(axis=0, keepdims=True), stories)[:, 0],
        by_channel=_log_unexplained(by_channel, stories),
        by_frequency=_log_unexplained(by_frequency, stories),
    )
