"""One person's heartbeat-evoked response: its files, and its test against surrogate heartbeats."""

from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from bids_physync.analyses.heartbeat.pool import SPLIT, Pool, Unusable
from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.heartbeat_evoked import (
    field_power,
    lags_within,
    locked_mean,
    locking_test,
    pseudotrial_signal,
    surrogate_beats,
)
from bids_physync.outputs.writer import Columns, Writer
from bids_physync.settings.heartbeat import HeartbeatSettings

# The first of these sensor types that a recording has is drawn and compared: its unit, and that in SI.
_UNITS = {"eeg": ("µV", 1e-6), "mag": ("fT", 1e-15), "grad": ("fT/cm", 1e-13)}
_MOST_LEVELS = 12
_ARRAYS = {
    "times": "Seconds from the R peak",
    "names": "The channels of one sensor type",
    "layout": "Channel by 2: places on a flat map of the head",
    "unit": "Unit of the responses",
    "response": "Channel by time: the response that was tested, against its baseline",
    "ecg": "The mean ECG by time, with an R peak of 1; NaN without one",
    "null": "The largest field power of each train of surrogate heartbeats, in `unit`",
    "split_columns": "`run`, or a column of events.tsv, for each row of `splits`",
    "split_levels": "Its value for each row of `splits`",
    "splits": "The response to part of the beats, as split by channel by time",
    "split_ecg": "The mean ECG of those beats, as split by time",
}


def evoked_response(
    out: Writer, pool: Pool, settings: HeartbeatSettings, rng: np.random.Generator
) -> dict[str, Any]:
    """Write the response and return its metrics."""
    beats = pool.beats[pool.beats["to_next"] > settings.window[1]]
    if len(beats) < settings.min_epochs:
        raise Unusable(
            f"only {len(beats)} clean epochs have no further beat within {settings.window[1]:g} s, and "
            f"{settings.min_epochs} are needed"
        )
    samples = beats["sample"].to_numpy()
    lags, baseline, window = (
        lags_within(span, pool.sfreq) for span in (settings.epoch, settings.baseline, settings.window)
    )

    def mean_of(data: Floats, chosen: Integers = samples) -> Floats:
        mean = locked_mean(data, chosen, lags)
        return mean - mean[:, baseline - lags[0]].mean(axis=1, keepdims=True)

    def mean_ecg(chosen: Integers) -> Floats:
        mean = np.zeros(len(lags)) if pool.ecg is None else mean_of(pool.ecg[None], chosen)[0]
        return mean / (mean[-lags[0]] or np.nan)

    corrected = pool.data - pseudotrial_signal(pool.data, round(beats["to_next"].median() * pool.sfreq))
    plain, without = mean_of(pool.data), mean_of(corrected)
    tested, response = (corrected, without) if settings.subtract_pseudotrials else (pool.data, plain)
    surrogates = surrogate_beats(samples, pool.room, settings.n_evoked_surrogates, rng)
    test = locking_test(tested, samples, surrogates, window, baseline)
    means = {"heartbeat": plain, "pseudotrials": plain - without, "heartbeat - pseudotrials": without}
    _write_evoked(out, pool, means, lags[0] / pool.sfreq, len(samples))

    types = pool.channels("types")
    kind = next(kind for kind in _UNITS if kind in types)
    (unit, size), shown = _UNITS[kind], types == kind
    gains, times = pool.scales[shown, None] / size, lags / pool.sfreq
    ecg = mean_ecg(samples)
    powers = {
        "field_power": response,
        "field_power_plain": plain,
        "field_power_pseudotrials": plain - without,
    }
    curve = {name: field_power(mean) * np.median(gains) for name, mean in powers.items()}
    out.table("curve", pd.DataFrame({"time": times, **curve, "ecg": ecg}), _curve_columns(unit))
    splits = _splits(beats, settings.min_epochs)
    arrays = {
        "times": times,
        "names": np.array(pool.names)[shown],
        "layout": pool.channels("layout")[shown],
        "unit": unit,
        "response": np.float32(response[shown] * gains),
        "ecg": ecg,
        "null": test.null * np.median(gains),
        "split_columns": np.array([column for column, _ in splits], dtype=str),
        "split_levels": np.array([level for _, level in splits], dtype=str),
        "splits": np.array(
            [mean_of(tested, own)[shown] * gains for own in splits.values()], dtype=np.float32
        ),
        "split_ecg": np.array([mean_ecg(own) for own in splits.values()]),
    }
    out.arrays(arrays, _ARRAYS, desc="heartbeatEvoked")
    return {
        "n_evoked_epochs": len(samples),
        "evoked_amplitude": test.peak * np.median(gains),
        "evoked_unit": unit,
        "evoked_latency": test.lag / pool.sfreq,
        "evoked_ratio": test.peak / np.median(test.null),
        "p": test.p,
        "p_smallest": 1 / (1 + len(test.null)),
    }


def at_times(values: Floats, times: Floats, wanted: Floats) -> Floats:
    """`values`, whose last axis runs over `times`, at other times. People's sampling rates may differ."""
    return make_interp_spline(times, values, k=1, axis=-1, check_finite=False)(wanted)


def _curve_columns(unit: str) -> Columns:
    return {
        "time": ("Time from the R peak", "s"),
        "field_power": ("Root mean square over channels of the response that was tested", unit),
        "field_power_plain": ("The same of the plain mean over heartbeats", unit),
        "field_power_pseudotrials": (
            "The same of the mean over triggers anywhere in the cardiac cycle",
            unit,
        ),
        "ecg": "The mean ECG, with an R peak of 1",
    }


def _splits(beats: pd.DataFrame, fewest: int) -> dict[tuple[str, str], Integers]:
    """The beats of each run and of each value in events.tsv, so that any of them can be the condition."""
    found = {}
    for column in beats.columns[beats.columns.str.startswith(SPLIT)]:
        if column == f"{SPLIT}run" or beats[column].nunique() <= _MOST_LEVELS:
            for level, own in beats.groupby(column)["sample"]:
                if level and len(own) >= fewest:
                    found[column.removeprefix(SPLIT), str(level)] = own.to_numpy()
    return found


def _write_evoked(out: Writer, pool: Pool, means: dict[str, Floats], tmin: float, count: int) -> None:
    first = pool.parts[0]
    with mne.use_log_level("error"):
        info = mne.pick_info(first.prepared.info, first.rows(pool.names))
        info["subject_info"] = info["experimenter"] = None
        evoked = [
            mne.EvokedArray(mean * pool.scales[:, None], info, tmin, comment=name, nave=count)
            for name, mean in means.items()
        ]
    meta = {"Description": "The mean round the R peak, the mean of pseudotrials, and their difference"}
    out.file("ave", lambda path: mne.write_evokeds(path, evoked, overwrite=True, verbose="error"), meta=meta)
