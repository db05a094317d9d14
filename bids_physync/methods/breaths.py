"""Breaths in a belt, impedance or airflow signal, and the series that Pérez et al. 2021 take from them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.signal import find_peaks, welch

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.traces import (
    Trace,
    band_pass,
    checked_signal,
    live_samples,
    peak_offsets,
    running_median,
    snippets,
    stretches,
    working_trace,
)

_STUCK = 10.0  # s at one value; a clipped sigh is shorter
_LONGEST_HOLE = 1.0  # s of missing samples that are bridged
_DEPTH_WINDOW = 12  # s that hold a whole breath
_STEADY = 0.17  # irregularity that noise does not get under
_FAINTEST = 0.25  # of the recording's usual depth, below which the local depth is not followed down


@dataclass(frozen=True)
class Breaths:
    """One entry per breath, with times in seconds from the first sample and depths in the signal's units.

    `inhalations` and `exhalations` are the moments at which half the air is in and out again. `intervals`
    run from the previous peak, and are NaN across a gap or a long pause. `waveform` is the filtered
    signal, NaN where there was none. `irregularity` is the median absolute log ratio of successive intervals.
    `rhythmic` is False where the peaks may well be those of noise or drift.
    """

    peaks: Floats
    inhalations: Floats
    exhalations: Floats
    inhaled: Floats
    exhaled: Floats
    intervals: Floats
    waveform: Trace
    irregularity: float
    rhythmic: bool = False
    upside_down: bool = False


def find_breaths(
    signal: ArrayLike,
    sfreq: float,
    *,
    flow: bool = False,
    band: tuple[float, float] = (0.05, 1.0),
    min_depth: float = 0.25,
    max_interval: float = 20.0,
) -> Breaths:
    """Breaths of a signal that rises on inhalation; with `flow`, of one that is positive on inhalation.

    A breath is a peak that stands out on both sides by `min_depth` times the depth of those around it.
    """
    values = checked_signal(signal, sfreq)
    live = live_samples(values, sfreq, flat=_STUCK)
    spans = stretches(live, sfreq, bridge=_LONGEST_HOLE + 1 / sfreq, shortest=_DEPTH_WINDOW)
    if not len(spans):
        none = np.empty(0)
        return Breaths(none, none, none, none, none, none, Trace(np.full(2, np.nan), sfreq), np.nan)
    trace = working_trace(values, sfreq, live, rate=25)
    bounds = (spans * trace.sfreq).astype(int)
    wave = np.full(len(trace.values), np.nan)
    for start, stop in bounds:
        piece = trace.values[start:stop].astype(float)
        piece = np.cumsum(piece - piece.mean()) / trace.sfreq if flow else piece
        wave[start:stop] = trace.unit * band_pass(replace(trace, values=piece), *band).values.astype(float)

    depths = [_local_depth(wave[start:stop], trace.sfreq) for start, stop in bounds]
    floor = _FAINTEST * np.quantile(np.concatenate(depths), 0.75)
    found, intervals = [], []
    for (start, stop), depth in zip(bounds, depths, strict=True):
        piece = wave[start:stop]
        least = min_depth * np.interp(
            np.arange(len(piece)) / trace.sfreq, np.arange(len(depth)), depth.clip(floor)
        )
        peaks = find_peaks(piece, prominence=least, wlen=int(max_interval * trace.sfreq) + 3)[0]
        measures = _measure(piece, peaks)
        measures[:3] = (measures[:3] + start) / trace.sfreq
        found.append(measures)
        intervals.append(np.diff(measures[0], prepend=np.nan))
    lengths = np.concatenate(intervals)
    lengths[lengths > max_interval] = np.nan
    changes = np.abs(np.diff(np.log(lengths)))
    irregularity = float(np.nanmedian(changes)) if np.isfinite(changes).any() else np.nan
    rhythmic = irregularity < _STEADY or _unlike_noise(trace, wave, band)
    tops, inhalations, exhalations, inhaled, exhaled = np.hstack(found)
    return Breaths(
        tops,
        inhalations,
        exhalations,
        inhaled,
        exhaled,
        lengths,
        Trace(wave, trace.sfreq),
        irregularity,
        rhythmic,
        _rests_on_top(wave, trace.sfreq),
    )


def breathing_series(breaths: Breaths, grid_times: ArrayLike) -> dict[str, Floats]:
    """The waveform and the four features at `grid_times` (s); the features are NaN across gaps and pauses.

    A rate is 60 / the time from one inhalation (or exhalation) to the next, placed at the later one.
    An amplitude is the rise (or fall) of the signal. Straight lines join the breaths.
    """
    grid = np.asarray(grid_times, dtype=float)
    wave = breaths.waveform
    sample_times = np.arange(len(wave.values)) / wave.sfreq
    series = {"breathing": np.interp(grid, sample_times, wave.values)}
    joined = np.isfinite(breaths.intervals)
    covered = _covered(breaths, grid)
    phases = (
        ("inhalation", breaths.inhalations, breaths.inhaled),
        ("exhalation", breaths.exhalations, breaths.exhaled),
    )
    for name, times, _ in phases:
        rates = 60 / np.diff(times, prepend=np.nan)
        series[f"{name}_rate"] = _joined(grid, times[joined], rates[joined], covered)
    for name, times, depths in phases:
        series[f"{name}_amplitude"] = _joined(grid, times, depths, covered)
    return series


def _unlike_noise(trace: Trace, wave: Floats, band: tuple[float, float]) -> bool:
    """Uneven breathing is still smooth, and has a spectral peak or rests more on one side than the other."""
    known = wave[np.isfinite(wave)] / trace.unit
    smooth = np.sum(known**2) > 0.3 * np.sum(band_pass(trace, band[0], np.inf).values ** 2)
    lopsided = abs(np.mean(known**3)) > 0.7 * np.mean(known**2) ** 1.5
    return bool(smooth and (lopsided or _has_spectral_peak(trace, band)))


def _has_spectral_peak(trace: Trace, band: tuple[float, float]) -> bool:
    """Whether power rises anywhere in the band by more than chance. That of noise and drift only falls."""
    size = min(len(trace.values), int(32 * trace.sfreq))
    frequencies, power = welch(trace.values, trace.sfreq, nperseg=size, average="median")
    level = ndimage.uniform_filter1d(np.log(power[2:] + 1e-30), 3)[frequencies[2:] <= band[1]]
    chance = 3.5 / np.sqrt(len(trace.values) / size)
    return bool(np.max(level - np.minimum.accumulate(level), initial=0) > max(chance, 0.5))


def _local_depth(wave: Floats, sfreq: float) -> Floats:
    """The usual depth of a breath, second by second. The median keeps a sigh from raising it."""
    size = int(_DEPTH_WINDOW * sfreq)
    swing = ndimage.maximum_filter1d(wave, size) - ndimage.minimum_filter1d(wave, size)
    return running_median(swing[np.arange(0, len(wave) - 1, sfreq).astype(int)], 10 * _DEPTH_WINDOW + 1)


def _measure(wave: Floats, peaks: Integers) -> Floats:
    """Five rows: the samples of peak, half inhalation and half exhalation, then the rise and the fall."""
    if not len(peaks):
        return np.empty((5, 0))
    usual = int(np.median(np.diff(peaks))) if len(peaks) > 1 else len(wave)
    before = np.maximum(np.r_[0, peaks[:-1]], peaks - 2 * usual)
    after = np.minimum(np.r_[peaks[1:], len(wave) - 1], peaks + 2 * usual)
    rises = np.array(
        [_descent(wave[start : peak + 1][::-1]) for start, peak in zip(before, peaks, strict=True)]
    )
    falls = np.array([_descent(wave[peak : stop + 1]) for peak, stop in zip(peaks, after, strict=True)])
    tops = peaks + peak_offsets(*snippets(wave, peaks, 1, 1).T)
    return np.array([tops, peaks - rises[:, 0], peaks + falls[:, 0], rises[:, 1], falls[:, 1]])


def _descent(flank: Floats) -> tuple[float, float]:
    """From a peak at sample 0: the fractional sample that is halfway down, and the whole drop."""
    drop = flank[0] - flank.min()
    half = flank[0] - drop / 2
    below = int(np.argmax(flank < half))
    return (below - (half - flank[below]) / (flank[below - 1] - flank[below]) if below else 0.0), drop


def _rests_on_top(wave: Floats, sfreq: float) -> bool:
    """Breathing rests after exhalation, so a wave that lingers at its top is probably inverted."""
    size = int(_DEPTH_WINDOW * sfreq)
    blocks = wave[: len(wave) // size * size].reshape(-1, size)
    blocks = blocks[np.isfinite(blocks).all(axis=1)]
    low, middle, high = np.quantile(blocks, [0.02, 0.5, 0.98], axis=1) if len(blocks) else np.zeros((3, 0))
    return len(blocks) >= 5 and bool(np.mean(middle > low + 0.55 * (high - low)) > 0.65)


def _covered(breaths: Breaths, grid: Floats) -> Booleans:
    """Within an interval, or within two usual ones of an end of the signal's unbroken breathing."""
    joined = np.isfinite(breaths.intervals)
    if not joined.any():
        return np.zeros(len(grid), dtype=bool)
    ends = breaths.peaks[joined]
    starts = ends - breaths.intervals[joined]
    wave = breaths.waveform
    duration, reach = len(wave.values) / wave.sfreq, 2 * np.median(ends - starts)
    if starts[0] < reach:
        starts[0] = -np.inf
    if ends[-1] > duration - reach:
        ends[-1] = np.inf
    following = np.minimum(np.searchsorted(ends, grid), len(ends) - 1)
    return (grid >= starts[following] - 1e-9) & (grid <= ends[following])


def _joined(grid: Floats, times: Floats, values: Floats, covered: Booleans) -> Floats:
    return (
        np.where(covered, np.interp(grid, times, values), np.nan)
        if len(times)
        else np.full(len(grid), np.nan)
    )
