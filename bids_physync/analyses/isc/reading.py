"""From entries to takes: the stored series, cut to their presentations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from bids_physync.analyses.isc.clock import stimulus_samples
from bids_physync.analyses.isc.entries import Entry, Stored
from bids_physync.analyses.isc.signals import BOLD, BRAIN, BREATHING, HEART_RATE, WITHOUT_BREATHING
from bids_physync.analyses.isc.takes import Take
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.isc_series import bridge_gaps, interpolated, without_lagged
from bids_physync.outputs.results import Output
from bids_physync.settings.isc import IscSettings

_NOT_RECORDED = "the recording does not cover the presentation"


@dataclass(frozen=True)
class _Series:
    values: Floats
    start: float = 0.0
    sfreq: float = 1.0
    reason: str = ""


def read_takes(signal: str, entries: Sequence[Entry], settings: IscSettings) -> Iterator[Take]:
    read = lru_cache(maxsize=2)(
        partial(_read_series, max_gap=settings.max_gap)
    )  # a run's entries are adjacent
    for entry in entries:
        if entry.reason:
            take = Take(entry.labels, reason=entry.reason)
        elif signal in BRAIN:
            take = _brain_take(signal, entry)
        else:
            columns = (HEART_RATE, BREATHING[0]) if signal == WITHOUT_BREATHING else (signal,)
            take = _body_take(entry, list(map(read, entry.stored, columns)), settings.breathing_lag)
        yield replace(take, in_cohort=entry.in_cohort)


def _read_series(stored: Stored, column: str, max_gap: float) -> _Series:
    if stored.file:
        table, sfreq = stored.file.table(), stored.file.sidecar()["SamplingFrequency"]
        values = table.rename(columns=str.casefold)[column.casefold()].to_numpy(dtype=float)
        if not np.isnan(values).all():
            return _Series(bridge_gaps(values, int(max_gap * sfreq)), table["timestamp"].iloc[0], sfreq)
    reasons = stored.metrics.table()["reason"].dropna().tolist() if stored.metrics else []
    return _Series(np.zeros(0), reason=next(iter(reasons), stored.reason or f"`{column}` has no value"))


def _body_take(entry: Entry, series: Sequence[_Series], lag: float) -> Take:
    if reason := next((each.reason for each in series if each.reason), ""):
        return Take(entry.labels, reason=reason)
    own, *nuisances = series
    first, places = stimulus_samples(entry.shown, own.sfreq, own.start, own.sfreq, len(own.values))
    if not len(places):
        return Take(entry.labels, reason=_NOT_RECORDED)
    values, delay = interpolated(own.values, places), round(lag * own.sfreq)
    for nuisance in nuisances:
        times = own.start + (places[0] + np.arange(-delay, len(places))) / own.sfreq
        values = without_lagged(
            values, interpolated(nuisance.values, (times - nuisance.start) * nuisance.sfreq), delay
        )
    return Take.of(entry.labels, values, own.sfreq, first)


def _brain_take(signal: str, entry: Entry) -> Take:
    file = entry.stored[0].file
    assert file is not None
    sidecar = file.sidecar()
    for index, listed in enumerate(sidecar["Presentations"]):
        if listed["Stimulus"] == entry.shown.stimulus and abs(listed["Onset"] - entry.shown.onset) < 1e-3:
            names = ("shape", "affine", "space") if signal == BOLD else ("types", "layout")
            geometry = file.arrays("channels", f"missing{index}", *names)
            channels, missing = geometry.pop("channels"), geometry.pop(f"missing{index}")
            load = partial(_load, file, f"series{index}", missing)
            sfreq, start = sidecar["SamplingFrequency"], listed["Start"]
            if len(missing):
                return Take(entry.labels, sfreq, start, missing, load, channels, sidecar["Grid"], geometry)
    return Take(entry.labels, reason=sidecar["Reason"] or _NOT_RECORDED)


def _load(file: Output, name: str, missing: Booleans) -> Floats:
    values = file.arrays(name)[name].astype(np.float32)
    values[:, missing] = np.nan
    return values
