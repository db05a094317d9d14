"""Preparing one long physiological trace: what is usable, a working rate, filters and running levels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.signal import butter, firwin, iirnotch, resample_poly, sosfiltfilt, tf2sos

from bids_physync.methods.arrays import Booleans, Floats, Integers

_BLOCK = 2**20  # samples handled at once, so that a day-long trace needs no full-size scratch copies


@dataclass(frozen=True)
class Trace:
    """Samples without NaN at a working rate. The first is at time 0; times `unit` gives input units."""

    values: Floats
    sfreq: float
    unit: float = 1.0


def checked_signal(signal: ArrayLike, sfreq: float) -> Floats:
    """`signal` as a one-dimensional float array, or a ValueError that says what is wrong."""
    values = np.asarray(signal)
    values = values if values.dtype == np.float32 else np.asarray(values, dtype=float)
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


def live_samples(signal: Floats, sfreq: float, *, flat: float, rail: float = np.inf) -> Booleans:
    """False where the signal is not finite or is stuck.

    Stuck is one value for `flat` seconds, or for `rail` seconds if it lies far from the usual values, as
    in a saturated amplifier or a dropout filled with zeros.
    """
    live = np.isfinite(signal)
    centre, spread = _centre_and_spread(signal, live)
    _clear_held(live, signal, flat * sfreq, rail * sfreq, centre - 2.5 * spread, centre + 2.5 * spread)
    return live


@njit(cache=True)
def _clear_held(live: Booleans, signal: Floats, flat: float, rail: float, low: float, high: float) -> None:
    start = 0
    for stop in range(1, len(signal) + 1):
        if stop == len(signal) or signal[stop] != signal[start]:
            if stop - start >= flat or (stop - start >= rail and not low <= signal[start] <= high):
                live[start:stop] = False
            start = stop


def _centre_and_spread(signal: Floats, live: Booleans) -> tuple[float, float]:
    """Median and mean absolute deviation, from a sample of the live values."""
    step = len(signal) // 100_000 + 1
    sample = signal[::step][live[::step]]
    sample = (sample if len(sample) > 100 else signal[live]).astype(float)
    if not len(sample):
        return 0.0, 1.0
    centre = float(np.median(sample))
    return centre, float(np.mean(np.abs(sample - centre))) or 1.0


def stretches(live: Booleans, sfreq: float, *, bridge: float, shortest: float) -> Floats:
    """Live spans in seconds, n by 2, joined over holes up to `bridge` s and at least `shortest` s long."""
    spans = runs(live) / sfreq
    if len(spans) > 1:
        apart = spans[1:, 0] - spans[:-1, 1] > bridge
        spans = np.column_stack([spans[np.r_[True, apart], 0], spans[np.r_[apart, True], 1]])
    return spans[spans[:, 1] - spans[:, 0] >= shortest]


def span_mask(spans: Floats, sfreq: float, length: int) -> Booleans:
    """True at the samples inside any span (n by 2, s)."""
    mask = np.zeros(length, dtype=bool)
    for start, stop in np.maximum(np.rint(spans * sfreq), 0).astype(int):
        mask[start:stop] = True
    return mask


def working_trace(signal: Floats, sfreq: float, live: Booleans, *, rate: float) -> Trace:
    """Bridge what is not live, remove offset and scale, and resample by a whole factor to near `rate`."""
    centre, spread = _centre_and_spread(signal, live)
    rims = np.unique(runs(live) - np.array([0, 1])).astype(int)
    up, down = max(1, round(rate / sfreq)), max(1, round(sfreq / rate))
    factor = max(up, down)

    def resample(part: slice) -> Floats:
        block = signal[part].astype(float)
        holes = np.flatnonzero(~live[part])
        block[holes] = np.interp(holes + part.start, rims, signal[rims])
        block = np.clip((block - centre) / spread, -1e9, 1e9)
        if factor == 1:
            return block
        taps = firwin(16 * factor + 1, 1 / factor, window=("kaiser", 8.0))
        return resample_poly(block, up, down, window=taps, padtype="edge")

    return Trace(_by_blocks(resample, len(signal), 16 * down, up, down), sfreq * up / down, spread)


def band_pass(trace: Trace, low: float, high: float, *, notches: Sequence[float] = ()) -> Trace:
    """Zero-phase Butterworth band (no lower edge when `low` is 0), with a notch at each of `notches`."""
    sections = [butter(2, min(high, 0.45 * trace.sfreq), "low", fs=trace.sfreq, output="sos")]
    if low > 0:
        sections.append(butter(2, low, "high", fs=trace.sfreq, output="sos"))
    sections += [tf2sos(*iirnotch(notch, 10.0, fs=trace.sfreq)) for notch in notches]
    settle = int(trace.sfreq * max(1.0, 4 / (low or high)))

    def apply(part: slice) -> Floats:
        block = trace.values[part]
        return sosfiltfilt(np.vstack(sections), block, padtype="even", padlen=min(settle, len(block) - 1))

    return replace(trace, values=_by_blocks(apply, len(trace.values), settle))


def _by_blocks(
    work: Callable[[slice], Floats], length: int, margin: int, up: int = 1, down: int = 1
) -> Floats:
    """Join the results of `work`, which changes the rate by up / down, on overlapping blocks of samples."""
    result = np.empty(-(-length * up // down), dtype=np.float32)
    step = _BLOCK // down * down
    for start in range(0, length, step):
        lead = min(margin, start)
        block = work(slice(start - lead, start + step + margin))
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


def local_levels(strength: Floats, sfreq: float, at: Integers) -> tuple[Floats, Floats]:
    """The usual height of a beat, and of what lies between beats, at the samples `at`."""
    step = int(sfreq / 2)
    blocks = strength[: len(strength) // step * step].reshape(-1, step)
    centres = (np.arange(len(blocks)) + 0.5) * step
    beat = running_median(ndimage.maximum_filter1d(blocks.max(axis=1), 4), 21)
    floor = running_median(np.median(blocks[:, ::4], axis=1), 5)
    return np.interp(at, centres, beat), np.interp(at, centres, floor)
