"""One run's beats, heart rate and variability, from the best of its cardiac signals."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.heart.sources import Heart, measure
from bids_physync.inputs.edited_beats import edited_beat_files, read_edited_beats
from bids_physync.inputs.physio import Signal
from bids_physync.inputs.signals import cardiac_channels, read_signals
from bids_physync.methods.hrv import variability
from bids_physync.methods.intervals import STATUSES, beat_agreement
from bids_physync.outputs.writer import Columns, Writer

logger = logging.getLogger(__name__)

METRICS: Columns = {
    "source_kind": "What the beats came from: ecg, ppg, markers or rate",
    "source_channel": "Its column or channel",
    "edited": "Whether the beats are a user's",
    "polarity": "Direction of the R wave or pulse: 1 or -1",
    "duration": ("Length of the recording", "s"),
    "coverage": "Share of the recording that has a heart rate",
    "n_beats": "Number of beats",
    "flagged": "Share of the intervals that are not normal",
    "quality": "Median correlation of a beat with the usual beat",
    "resolution": ("Precision of the beat times", "s"),
    "mean_hr": ("Mean of the heart-rate series", "1/min"),
    "sd_hr": ("Standard deviation of the heart-rate series", "1/min"),
    "sdnn": ("Standard deviation of the normal intervals", "ms"),
    "rmssd": ("Root mean square of the steps between normal intervals", "ms"),
    "lf": ("Power of the intervals from 0.04 to 0.15 Hz", "ms^2"),
    "hf": ("Power of the intervals from 0.15 to 0.4 Hz", "ms^2"),
    "pulse_matched": "Share of the beats seen in both the ECG and the pulse",
    "pulse_delay": ("Median delay of the pulse after the R peak", "s"),
    "pulse_correlation": "Correlation of the rates from the ECG and the pulse",
}
_EXCERPT, _EXCERPT_RATE = 10.0, 125.0  # s and Hz of signal kept for the report


def run(context: ParticipantContext, unit: Unit) -> None:
    study = context.study
    signals = read_signals(unit.run, cardiac_channels(unit.run, study.signals), study.signals)
    hearts = sorted((measure(signal, study) for signal in signals), key=lambda heart: heart.rank)
    best = hearts[0]
    if files := edited_beat_files(context.participant, unit.run):
        best = measure(best.signal, study, read_edited_beats(*files))
    for note in best.beats.notes if best.beats else ():
        logger.warning("%s: %s", best.signal.channel.name, note)
    for heart in hearts[1:] if not best.reason else ():
        if heart.reason:
            logger.warning("`%s` was not used: %s.", heart.signal.channel.name, heart.reason)
    metrics = {**_metrics(best, study.heart.max_gap), "edited": bool(files), **_agreement(hearts)}
    context.out.table("metrics", pd.DataFrame([metrics], columns=["usable", "reason", *METRICS]), METRICS)
    _write_series(context.out, best, study.heart.grid_rate)
    if best.kind != "markers":
        _write_excerpt(context.out, best.signal)


def _metrics(heart: Heart, max_gap: float) -> dict[str, object]:
    row: dict[str, object] = {
        "usable": not heart.reason,
        "reason": heart.reason or None,
        "source_kind": heart.kind,
        "source_channel": heart.signal.channel.name,
        "duration": heart.signal.duration,
        "coverage": heart.coverage,
        "flagged": heart.flagged,
    }
    if heart.reason:
        return row
    row |= {"mean_hr": np.nanmean(heart.rate), "sd_hr": np.nanstd(heart.rate, ddof=1)}
    if heart.beats and heart.review:
        varies = variability(heart.review, max_gap=max_gap)
        row |= {name: getattr(varies, name) for name in ("sdnn", "rmssd", "lf", "hf")}
        row |= {name: getattr(heart.beats, name) for name in ("polarity", "quality", "resolution")}
        row["n_beats"] = len(heart.review.times)
    return row


def _agreement(hearts: Sequence[Heart]) -> dict[str, float]:
    times = {
        heart.kind: heart.review.times for heart in reversed(hearts) if heart.review and not heart.reason
    }
    if not {"ecg", "ppg"} <= times.keys():
        return {}
    found = beat_agreement(times["ecg"], times["ppg"])
    return {
        "pulse_matched": found.matched,
        "pulse_delay": found.delay,
        "pulse_correlation": found.rate_correlation,
    }


def _write_series(out: Writer, heart: Heart, grid_rate: float) -> None:
    """An unusable run keeps its beats, for the user to check and correct, but gets no rate."""
    rate = np.full(len(heart.grid), np.nan) if heart.reason else heart.rate
    meta = {"SourceKind": heart.kind, "SourceChannel": heart.signal.channel.name, "Usable": not heart.reason}
    frame = pd.DataFrame({"timestamp": heart.grid, "heart_rate": rate.astype(np.float32)})
    out.series("heartrate", frame, {"heart_rate": ("Heart rate in beats a minute", "1/min")}, grid_rate, meta)
    if heart.review and len(heart.review.times):
        review = heart.review
        beats = pd.DataFrame({"onset": review.times, "interval": review.intervals, "status": review.status})
        columns: Columns = {
            "interval": ("Time since the beat before", "s"),
            "status": "; ".join(f"{status}: {meaning}" for status, meaning in STATUSES.items()),
        }
        out.events("heartrate", beats, columns, meta)


def _write_excerpt(out: Writer, signal: Signal) -> None:
    """Seconds from the middle of the signal. Thinning keeps each stretch's extreme, and so the R peaks."""
    step = max(1, int(signal.sfreq / _EXCERPT_RATE))
    count = min(len(signal.values), round(_EXCERPT * signal.sfreq)) // step
    samples = (len(signal.values) - count * step) // 2 + np.arange(count * step).reshape(count, step)
    values = signal.values[samples]
    centre = np.median(values[np.isfinite(values)]) if np.isfinite(values).any() else 0.0
    kept = samples[np.arange(count), np.nan_to_num(np.abs(values - centre)).argmax(axis=1)]
    frame = pd.DataFrame(
        {"time": signal.start + kept / signal.sfreq, "signal": signal.values[kept].astype(np.float32)}
    )
    columns: Columns = {
        "time": ("Time on the clock of events.tsv", "s"),
        "signal": ("The raw signal", signal.units),
    }
    out.table("curve", frame, columns)
