"""Preparing one long physiological trace: what is usable, a working rate, filters and running levels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.signal import butter, firwin, iirnotch, resample_poly, sosfiltfilt, tf2sos

from bids_physync.methods.arrays import Booleans, Floats, Integers

_BLOCK = 2**20  # samples handled at once, so that a day-long trace needs no full-size scratch copies


@dataclass(frozen=True)
class Trace:
    """Samples without NaN at a working rate. The first sample is at time 0."""

    values: Floats
    sfreq: float


def checked_signal(signal: ArrayLike, sfreq: float) -> Floats:
    """`signal` as a one-dimensional float array, or a ValueError that says what is wrong."""
    values = np.asarray(signal, dtype=float)
    if values.ndim == 2 and 1 in values.shape:
        values = values.ravel()
    if values.ndim != 1:
        raise ValueError(f"signal must be one channel, of shape (samples,); got shape {values.shape}")
    if not (np.isfinite(sfreq) and sfreq > 0):
        raise ValueError(f"sfreq must be a positive number of samples a second; got {sfreq}")
    return values


def runs(mask: Booleans) -> Integers:
    """Start and stop (exclusive) of each run of True, n by 2."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def invalid_spans(valid: Booleans, sfreq: float) -> Floats:
    """Start and end in seconds of each invalid stretch, n by 2."""
    return runs(~valid) / sfreq


def live_samples(signal: Floats, sfreq: float, *, flat: float) -> Booleans:
    """False where the signal is not finite, or holds one value for `flat` seconds or more."""
    live = np.isfinite(signal)
    held = runs(signal[1:] == signal[:-1])
    for start, stop in held[held[:, 1] - held[:, 0] >= flat * sfreq]:
        live[start : stop + 1] = False
    return live


def stretches(live: Booleans, sfreq: float, *, bridge: float, shortest: float) -> Floats:
    """Live spans in seconds, n by 2, joined over holes up to `bridge` s and at least `shortest` s long."""
    spans = runs(live) / sfreq
    if len(spans) > 1:
        apart = spans[1:, 0] - spans[:-1, 1] > bridge
        spans = np.column_stack([spans[np.r_[True, apart], 0], spans[np.r_[apart, True], 1]])
    return spans[spans[:, 1] - spans[:, 0] >= shortest]


def working_trace(signal: Floats, sfreq: float, *, rate: float) -> Trace:
    """Bridge NaN, remove offset and scale, and resample by a whole factor to near `rate`."""
    finite = np.isfinite(signal)
    if not finite.all():
        holes = np.flatnonzero(~finite)
        rims = np.flatnonzero(finite & ndimage.binary_dilation(~finite))
        signal = signal.copy()
        signal[holes] = np.interp(holes, rims, signal[rims])
    sample = signal[:: max(1, len(signal) // 100_003)]
    centre = np.median(sample)
    scale = np.mean(np.abs(sample - centre)) or 1.0
    up, down = max(1, round(rate / sfreq)), max(1, round(sfreq / rate))
    factor = max(up, down)

    def resample(block: Floats) -> Floats:
        block = (block - centre) / scale
        if factor == 1:
            return block
        taps = firwin(16 * factor + 1, 1 / factor, window=("kaiser", 8.0))
        return resample_poly(block, up, down, window=taps, padtype="edge")

    return Trace(_by_blocks(resample, signal, 16 * down, up, down), sfreq * up / down)


def band_pass(trace: Trace, low: float, high: float, *, notch: float | None = None) -> Trace:
    """Zero-phase Butterworth band (no lower edge when `low` is 0), with an optional notch."""
    sections = [butter(2, min(high, 0.45 * trace.sfreq), "low", fs=trace.sfreq, output="sos")]
    if low > 0:
        sections.append(butter(2, low, "high", fs=trace.sfreq, output="sos"))
    if notch:
        sections.append(tf2sos(*iirnotch(notch, 10.0, fs=trace.sfreq)))
    settle = int(trace.sfreq * max(1.0, 4 / (low or high)))

    def apply(block: Floats) -> Floats:
        return sosfiltfilt(np.vstack(sections), block, padtype="even", padlen=min(settle, len(block) - 1))

    return Trace(_by_blocks(apply, trace.values, settle), trace.sfreq)


def _by_blocks(
    work: Callable[[Floats], Floats], values: Floats, margin: int, up: int = 1, down: int = 1
) -> Floats:
    """Apply `work`, which changes the rate by up / down, to overlapping blocks."""
    result = np.empty(-(-len(values) * up // down), dtype=np.float32)
    step = _BLOCK // down * down
    for start in range(0, len(values), step):
        lead = min(margin, start)
        block = work(values[start - lead : start + step + margin])
        target = result[start * up // down : (start + step) * up // down]
        target[:] = block[lead * up // down :][: len(target)]
    return result


def snippets(values: Floats, centres: Integers, before: int, after: int) -> Floats:
    """The samples round each centre, centres by (before + 1 + after); the trace's ends are held."""
    return values.take(centres[:, None] + np.arange(-before, after + 1), mode="clip")


def unit_rows(rows: Floats) -> Floats:
    """Rows without their mean and slope, at length 1, so that a dot product is a correlation."""
    ramp = np.linspace(-1, 1, rows.shape[-1], dtype=rows.dtype)
    rows = rows - rows.mean(axis=-1, keepdims=True) - (rows @ ramp / (ramp @ ramp))[..., None] * ramp
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-20)


def running_median(values: Floats, size: int) -> Floats:
    """Median of the `size` nearest values, mirrored at the ends."""
    if len(values) <= size:
        return np.full(len(values), np.median(values) if len(values) else np.nan)
    return ndimage.median_filter(values, size, mode="mirror")


def peak_offsets(left: Floats, middle: Floats, right: Floats) -> Floats:
    """Where the parabola through three samples peaks, in samples from the middle one."""
    bend = np.asarray(left - 2 * middle + right, dtype=float)
    offset = np.divide(0.5 * (left - right), bend, out=np.zeros(bend.shape), where=bend < 0)
    return np.clip(offset, -0.5, 0.5)
