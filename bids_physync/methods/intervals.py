"""From beat times to heart rate: which intervals are normal, and how the others are bridged."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.traces import checked_signal, running_median

STATUSES = {
    "ok": "a normal interval",
    "first": "the first beat, which ends no interval",
    "gap": "the signal was invalid, or showed no beat for longer than can be bridged",
    "missed": "far longer than its neighbours: an undetected beat or a pause",
    "extra": "a piece of one normal interval that a false or an interpolated beat has split",
    "ectopic": "ends or starts at a beat that is premature or of an unusual shape",
}
RATE_LIMITS = (20.0, 300.0)  # beats a minute
_SHORTEST_GAP = 0.1  # s; a shorter hole in the signal is bridged by the detector


@dataclass(frozen=True)
class Review:
    """Every beat's time (s), the interval that ends there (s, NaN first) and that interval's status."""

    times: Floats
    intervals: Floats
    status: NDArray[np.str_]

    @property
    def normal(self) -> Booleans:
        """True for each beat that ends a normal interval."""
        return np.asarray(self.status == "ok")


@dataclass(frozen=True)
class Agreement:
    """Share of beats seen in both signals, the pulse's median delay (s), and the rates' correlation."""

    matched: float
    delay: float
    rate_correlation: float


def review_beats(
    times: ArrayLike, gaps: ArrayLike = (), *, max_gap: float = 5.0, unusual: ArrayLike = ()
) -> Review:
    """Give each interval one of `STATUSES`. `gaps` holds the spans (n by 2, s) of invalid signal.

    An interval is judged against its neighbours and against this heart's own beat-to-beat variability,
    so deep sinus arrhythmia passes. The beats at the times `unusual`, whose shape is odd, are ectopic even
    if on time. No beat is moved, added or dropped.
    """
    beats = _checked_times(times)
    intervals = np.diff(beats, prepend=np.nan)
    status = np.full(len(beats), "ok", dtype="U7")
    status[(intervals > max_gap) | _touches(beats, gaps)] = "gap"
    status[:1] = "first"
    judged = status == "ok"
    if judged.any():
        status[judged] = _judge(intervals[judged])
    odd = np.isin(beats, unusual)
    status[(odd | np.roll(odd, 1)) & (status == "ok")] = "ectopic"
    return Review(beats, intervals, status)


def edited_review(
    times: ArrayLike,
    status: ArrayLike | None = None,
    *,
    intervals: ArrayLike | None = None,
    max_gap: float = 5.0,
) -> Review:
    """Review a table that a user has edited, in any order of rows.

    The user's status is kept. It is found anew where it is empty or "n/a", and where the row's entry in
    `intervals` shows that it was given to another interval, before a beat was added, moved or deleted.
    Only the impossible is overruled: the first beat is "first", and an "ok" over `max_gap` is a "gap".
    """
    beats = np.asarray(times, dtype=float)
    given = np.full(beats.shape, "") if status is None else np.asarray(status, dtype=str)
    judged = np.full(beats.shape, np.nan) if intervals is None else np.asarray(intervals, dtype=float)
    if not given.shape == judged.shape == beats.shape:
        raise ValueError(f"status and intervals must have one entry for each of the {beats.size} beats")
    beats, order = np.unique(beats, return_index=True)
    given = np.char.lower(np.char.strip(given[order]))
    found = review_beats(beats, max_gap=max_gap)
    stale = (np.abs(judged[order] - found.intervals) > 0.02) & (given != "ectopic")
    kept = np.where(stale | np.isin(given, ["", "n/a", "nan", "none", "first"]), found.status, given)
    kept[(kept == "ok") & (found.intervals > max_gap)] = "gap"
    kept[:1] = "first"
    return Review(beats, found.intervals, kept)


def heart_rate(review: Review, grid_times: ArrayLike, *, max_gap: float = 5.0) -> Floats:
    """Beats a minute at `grid_times`: 60 / interval at the beat that ends it, joined by straight lines.

    Flagged intervals are bridged. Where they cover more than `max_gap` s in a row, the rate is NaN; so it
    is before the first and after the last normal interval, unless that edge is no longer than `max_gap`.
    """
    ends, lengths = review.times[review.normal], review.intervals[review.normal]
    return _on_grid(ends - lengths, ends, 60 / lengths, np.asarray(grid_times, dtype=float), max_gap)


def clean_rate(signal: ArrayLike, sfreq: float, grid_times: ArrayLike, *, max_gap: float = 5.0) -> Floats:
    """A ready heart-rate channel at `grid_times` (s from its first sample), in beats a minute.

    Zeros, impossible values and brief jumps of over 40% count as missing, and are bridged as in `heart_rate`.
    """
    values = checked_signal(signal, sfreq)
    kept = np.flatnonzero((values >= RATE_LIMITS[0]) & (values <= RATE_LIMITS[1]))
    kept = kept[:: max(1, int(sfreq / 16))]
    usual = running_median(values[kept], max(5, int(15 * min(sfreq, 16))) | 1)
    kept = kept[np.abs(np.log(values[kept] / usual)) < np.log(1.4)]
    times = kept / sfreq
    return _on_grid(times - 1 / sfreq, times, values[kept], np.asarray(grid_times, dtype=float), max_gap)


def beat_agreement(ecg_times: ArrayLike, pulse_times: ArrayLike) -> Agreement:
    """Compare an ECG's beats with a pulse wave's. A pair matches within 0.15 s of the usual delay."""
    ecg, pulse = _checked_times(ecg_times), _checked_times(pulse_times)
    if min(len(ecg), len(pulse)) < 3:
        return Agreement(np.nan, np.nan, np.nan)
    # A monitor may delay its pulse by more than a beat, so each of the last three R peaks is tried as the
    # cause; the true one gives the steadiest delay.
    last = np.searchsorted(ecg, pulse) - 1
    delays = np.array([pulse - ecg[np.maximum(last - back, 0)] for back in range(3)])
    centres = np.quantile(delays, 0.5, axis=1, method="lower")
    spread = np.median(np.abs(delays - centres[:, None]), axis=1)
    delay = float(centres[np.argmax(spread <= 1.25 * spread.min() + 1e-4)])
    nearest = np.rint(np.interp(pulse - delay, ecg, np.arange(len(ecg)))).astype(int)
    matched = len(np.unique(nearest[np.abs(pulse - delay - ecg[nearest]) <= 0.15]))
    grid = np.arange(ecg[0], ecg[-1], 0.25)
    rates = np.array([heart_rate(review_beats(beats), grid) for beats in (ecg, pulse - delay)])
    rates = rates[:, np.isfinite(rates).all(axis=0)]
    varies = rates.shape[1] > 2 and np.all(np.ptp(rates, axis=1) > 1e-6)
    correlation = float(np.corrcoef(rates)[0, 1]) if varies else np.nan
    return Agreement(2 * matched / (len(ecg) + len(pulse)), delay, correlation)


def _checked_times(times: ArrayLike) -> Floats:
    beats = np.asarray(times, dtype=float)
    if beats.ndim != 1 or not np.isfinite(beats).all() or np.any(np.diff(beats) <= 0):
        raise ValueError("beat times must be a one-dimensional series of finite, increasing seconds")
    return beats


def _touches(beats: Floats, gaps: ArrayLike) -> Booleans:
    """Whether the interval that ends at each beat overlaps a gap."""
    spans = np.asarray(gaps, dtype=float).reshape(-1, 2)
    spans = spans[spans[:, 1] - spans[:, 0] > _SHORTEST_GAP]
    begun = np.searchsorted(np.sort(spans[:, 0]), beats)
    ended = np.searchsorted(np.sort(spans[:, 1]), np.r_[-np.inf, beats][:-1], side="right")
    return begun > ended


def _judge(intervals: Floats) -> NDArray[np.str_]:
    """The status of each interval of a series without gaps."""
    status = np.full(len(intervals), "ok", dtype="U7")
    log = np.log(intervals)
    usual = running_median(log, 11)
    step = np.diff(log, prepend=usual[0])
    onward = np.r_[step[1:], usual[-1] - log[-1]]
    # Sinus rhythm slows abruptly but speeds up gradually, so a sudden shortening marks a premature beat.
    limit = np.clip(5 * running_median(np.abs(step), 91), 0.15, 0.3)
    longer = ndimage.percentile_filter(
        log, 70, min(11, len(log)), mode="mirror"
    )  # the median fails in bigeminy
    early = (step < -limit) & (log < longer - limit / 2) & (onward > limit)
    early |= log < usual - 0.45
    pair = np.log(intervals[:-1] + intervals[1:]) - usual[:-1]
    split = (np.abs(pair) < 0.2) & (np.minimum(log[:-1], log[1:]) < usual[:-1] - 0.45)
    split &= np.abs(pair) <= np.minimum(np.abs(np.r_[np.inf, pair[:-1]]), np.abs(np.r_[pair[1:], np.inf]))
    extra = np.r_[split, False] | np.r_[False, split]
    early &= ~extra
    status[early | np.r_[False, early[:-1] & (log[1:] > log[:-1])]] = "ectopic"
    status[extra] = "extra"
    long = (log > usual + 0.6) | ((log > usual + 0.45) & (np.minimum(step, -onward) > 0.4))
    status[(long & (status == "ok")) | (intervals > 60 / RATE_LIMITS[0])] = "missed"
    status[intervals < 60 / RATE_LIMITS[1]] = "extra"
    return status


def _on_grid(starts: Floats, ends: Floats, values: Floats, grid: Floats, max_gap: float) -> Floats:
    """Interpolate values that hold from `starts` to `ends`; NaN in uncovered spans over `max_gap`."""
    if not len(values) or not len(grid):
        return np.full(grid.shape, np.nan)
    series = np.interp(grid, ends, values)
    since, until = np.r_[grid.min(), ends], np.r_[starts, grid.max()]
    following = np.searchsorted(ends, grid)
    series[(until - since > max_gap + 1e-9)[following]] = np.nan
    return series
