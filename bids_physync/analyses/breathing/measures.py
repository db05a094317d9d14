"""The breathing of one channel, and what is measured on any stretch of it."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_physync.analyses.heart.sources import time_grid
from bids_physync.inputs.physio import Signal
from bids_physync.methods.arrays import Floats
from bids_physync.methods.breaths import Breaths, breathing_series, find_breaths
from bids_physync.methods.heart_breathing import heart_coupling
from bids_physync.methods.hrv import pooled_spectrum
from bids_physync.methods.traces import runs
from bids_physync.outputs.writer import Columns
from bids_physync.settings import Study

METRICS: Columns = {
    "duration": ("Length of the recording or presentation", "s"),
    "coverage": "Share of it that has a breathing rate",
    "n_breaths": "Number of breaths",
    "breathing_rate": ("60 over the mean interval between breaths", "1/min"),
    "interval_cv": "Standard deviation of those intervals over their mean",
    "peak_frequency": ("Where the spectrum of the waveform is highest", "Hz"),
    "heart_coupling": "Pearson correlation of the breathing waveform with the heart rate",
    "heart_coupling_p": "Its two-sided p against all circular shifts",
    "heart_coupling_peak": "The strongest such correlation within the lags tried",
    "heart_coupling_lag": ("Its lag; positive when the heart follows", "s"),
    "heart_coupling_peak_p": "Its p, with the lag chosen again at every shift",
    "heart_coupling_p_smallest": "The smallest p that the shifts allow",
    "heart_coupling_duration": ("Time with both a heart rate and breathing", "s"),
    "heart_coupling_reason": "Why the coupling is missing",
}
SPECTRUM: Columns = {
    "frequency": ("Frequency", "Hz"),
    "power": "Power density of the filtered waveform, in its units squared per Hz",
    "relative_power": ("The same over the total power", "1/Hz"),
}
_SLOWEST = 2.0  # Hz
_SHORTEST_PIECE = 16.0  # s without a gap that enter the spectrum


@dataclass(frozen=True, eq=False)
class Breathing:
    """`breaths.peaks` and `grid` are on the events clock; `series` holds the five columns on that grid."""

    signal: Signal
    sensor: str
    breaths: Breaths
    grid: Floats
    series: dict[str, Floats]

    @property
    def doubt(self) -> str:
        """Why the peaks of this channel are not taken for breaths, or empty."""
        if self.signal.sfreq < _SLOWEST:
            return f"breaths need {_SLOWEST:g} samples a second, not {self.signal.sfreq:g}"
        if np.isnan(self.series["breathing"]).all():
            return "no breathing: the signal is flat, missing or too short"
        return (
            "" if self.breaths.rhythmic else "no breathing in the signal: its peaks are like those of noise"
        )


@dataclass(frozen=True, eq=False)
class Stretch:
    """A row of `METRICS` after `usable` and `reason`, and the `SPECTRUM`, which is empty if unusable."""

    metrics: dict[str, object]
    spectrum: pd.DataFrame


def read_breathing(signal: Signal, study: Study) -> Breathing:
    settings = study.breathing
    named_flow = re.search("flow|cannula", signal.channel.name, re.IGNORECASE)
    sensor = settings.sensor if settings.sensor != "auto" else "flow" if named_flow else "volume"
    breaths = find_breaths(
        signal.values if settings.polarity == "positive" else -signal.values,
        signal.sfreq,
        flow=sensor == "flow",
        band=(settings.highpass, settings.lowpass),
        min_depth=settings.min_depth,
        max_interval=settings.max_interval,
    )
    grid = time_grid(signal, study.heart.grid_rate)
    series = breathing_series(breaths, grid - signal.start)
    return Breathing(signal, sensor, replace(breaths, peaks=signal.start + breaths.peaks), grid, series)


def measure(
    breathing: Breathing,
    heart_rate: Floats | None,
    study: Study,
    span: tuple[float, float] = (-np.inf, np.inf),
) -> Stretch:
    """Measure from `span[0]` to `span[1]` s. `heart_rate` lies on the breathing's grid."""
    sfreq, breaths = study.heart.grid_rate, breathing.breaths
    inside = slice(*np.searchsorted(breathing.grid, span))
    intervals = breaths.intervals[slice(*np.searchsorted(breaths.peaks, span))]
    known = intervals[np.isfinite(intervals)]
    wave, covered = (
        breathing.series["breathing"][inside],
        np.isfinite(breathing.series["inhalation_rate"][inside]),
    )
    reason = breathing.doubt or _verdict(known, covered.sum() / sfreq, len(covered) / sfreq, study)
    row: dict[str, object] = {"usable": not reason, "reason": reason or None, "duration": len(wave) / sfreq}
    if reason:
        return Stretch(row, pd.DataFrame(columns=list(SPECTRUM), dtype=float))
    spectrum = _spectrum(wave, sfreq, study)
    row |= {
        "coverage": covered.mean(),
        "n_breaths": len(intervals),
        "breathing_rate": 60 / known.mean(),
        "interval_cv": known.std(ddof=1) / known.mean(),
        "peak_frequency": spectrum["frequency"][spectrum["power"].idxmax()] if len(spectrum) else np.nan,
    }
    if heart_rate is None:
        return Stretch({**row, "heart_coupling_reason": "the run has no usable heart rate"}, spectrum)
    return Stretch(row | _coupling(heart_rate[inside], np.where(covered, wave, np.nan), study), spectrum)


def _verdict(intervals: Floats, seconds: float, duration: float, study: Study) -> str:
    settings = study.breathing
    low, high = settings.plausible_rate
    if len(intervals) < 3:
        return "too few breaths were found"
    if not low <= (rate := 60 / intervals.mean()) <= high:
        return f"the rate would be {rate:.0f} breaths a minute; check the channel and its sampling rate"
    if seconds < settings.min_duration:
        return f"only {seconds:.0f} s have a breathing rate"
    if seconds < settings.min_coverage * duration:
        return f"only {seconds / duration:.0%} of the time has a breathing rate"
    return ""


def _spectrum(wave: Floats, sfreq: float, study: Study) -> pd.DataFrame:
    pieces = [wave[a:b] for a, b in runs(np.isfinite(wave)) if b - a >= _SHORTEST_PIECE * sfreq]
    if not pieces:
        return pd.DataFrame(columns=list(SPECTRUM), dtype=float)
    frequencies, power = pooled_spectrum(pieces, sfreq, study.breathing.spectrum_window)
    kept = (frequencies >= study.breathing.highpass) & (frequencies <= study.breathing.lowpass)
    relative = power / (power.sum() * frequencies[1])
    return pd.DataFrame(
        {"frequency": frequencies[kept], "power": power[kept], "relative_power": relative[kept]}
    )


def _coupling(heart_rate: Floats, wave: Floats, study: Study) -> dict[str, object]:
    sfreq = study.heart.grid_rate
    seconds = np.isfinite(heart_rate + wave).sum() / sfreq
    if seconds < max(study.breathing.min_duration, 5 * study.breathing.coupling_max_lag + 4):
        return {"heart_coupling_reason": f"only {seconds:.0f} s have both a heart rate and breathing"}
    found = heart_coupling(heart_rate, wave, sfreq, max_lag=study.breathing.coupling_max_lag)
    if np.isnan(found.r):
        return {"heart_coupling_reason": "the heart rate is constant"}
    return {
        "heart_coupling": found.r,
        "heart_coupling_p": found.p,
        "heart_coupling_peak": found.peak_r,
        "heart_coupling_lag": found.peak_lag,
        "heart_coupling_peak_p": found.peak_p,
        "heart_coupling_p_smallest": found.smallest_p,
        "heart_coupling_duration": seconds,
    }
