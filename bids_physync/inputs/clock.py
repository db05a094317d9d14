"""Where a physio file lies on the events clock, and whether its own columns agree with its sidecar."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_Series = NDArray[np.float64]
_TOLERANCE = 0.1  # s
_TRIGGER_TOLERANCE = 1.0  # s; scanners send the trigger at different moments of a volume
_DUMMY_SCANS = 30.0  # s of discarded volumes that may precede time zero
_RATE_TOLERANCE = 0.02
_TIME_UNITS = (1.0, 1e-3, 1e-6, 1e-9, 60.0)


@dataclass(frozen=True)
class TimeColumn:
    """A column of times: the first (s), the rate (Hz), and the seconds by which rows are missing at the end."""

    start: float
    sfreq: float
    lost: float


def read_time_column(times: _Series, sfreq: float) -> TimeColumn | None:
    """Its unit is the one that brings its rate nearest to `sfreq`. None if it is no rising series."""
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < 2 or times[known[-1]] <= times[known[0]]:
        return None
    span, rows = times[known[-1]] - times[known[0]], known[-1] - known[0]
    stride = max(1, min(len(known) // 20, round(sfreq)))  # long enough that rounded times do not matter
    step = float(np.median(np.diff(times[known[::stride]]) / np.diff(known[::stride])))
    if not step > 0:
        return None
    unit = min(_TIME_UNITS, key=lambda unit: abs(np.log(step * unit * sfreq)))
    step *= unit
    agrees = abs(step * sfreq - 1) <= _RATE_TOLERANCE
    start = float(times[known[0]] * unit - known[0] * step)
    return TimeColumn(
        start, sfreq if agrees else 1 / step, float(span * unit - rows / sfreq) if agrees else 0.0
    )


def time_conflict(column: TimeColumn, start: float, sfreq: float) -> str:
    """Why the time column contradicts the sidecar, or empty. One that counts from its own zero does not."""
    differs = abs(column.start - start) > _TOLERANCE + 1 / sfreq
    mirrored = abs(column.start + start) <= _TOLERANCE + 1 / sfreq
    if differs and (mirrored or column.start < -_TOLERANCE):
        return f"`StartTime` is {start:g} s, but the time column starts at {column.start:g} s"
    if abs(column.lost) > _TRIGGER_TOLERANCE + 2 / sfreq:
        return f"the time column ends {column.lost:+.1f} s from where the rows and `SamplingFrequency` put it"
    return ""


def trigger_times(triggers: _Series, sfreq: float) -> _Series:
    """Seconds from the first row at which the column leaves its resting level."""
    known = triggers[np.isfinite(triggers)]
    if not len(known):
        return np.empty(0)
    departure = np.abs(triggers - np.median(known))
    active = departure > np.nanmax(departure) / 2
    return np.flatnonzero(active & ~np.r_[False, active[:-1]]) / sfreq


def first_volume(times: _Series) -> float:
    """The start of the longest train of triggers; shorter ones belong to other scans."""
    steps = np.diff(times)
    usual = np.median(steps) if len(steps) else 0.0
    breaks = np.flatnonzero(steps > 3 * usual + _TRIGGER_TOLERANCE) + 1
    return float(max(np.split(times, breaks), key=len)[0])


def trigger_conflict(times: _Series, start: float) -> str:
    """Why a scanner's triggers (s from the first row) contradict `StartTime`, or empty."""
    if not len(times):
        return ""
    offset = first_volume(times)
    period = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    on_time = abs(start + offset) <= _TRIGGER_TOLERANCE
    after_dummies = -_DUMMY_SCANS <= start + offset < 0
    began_late = start > 0 and offset <= period + _TOLERANCE and abs(start - offset) > _TOLERANCE
    if on_time or after_dummies or began_late:
        return ""
    return f"`StartTime` is {start:g} s, but the scan's first trigger says {-offset:g} s"
