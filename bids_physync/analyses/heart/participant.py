"""One run's beats, heart rate and variability, from the best of its cardiac signals."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.heart.sources import Heart, measure_all, with_edits
from bids_physync.inputs.edited_beats import edited_beat_files, read_edited_beats
from bids_physync.inputs.physio import Signal
from bids_physync.inputs.signals import cardiac_channels, read_alternatives
from bids_physync.methods.hrv import variability
from bids_physync.methods.intervals import STATUSES, beat_agreement
from bids_physync.outputs.writer import Columns, Writer
from bids_physync.settings.heart import HeartSettings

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
    "quality": "Median correlation of a beat with its neighbours",
    "resolution": ("Precision of the beat times", "s"),
    "mean_hr": ("Mean of the heart-rate series", "1/min"),
    "sd_hr": ("Standard deviation of the heart-rate series", "1/min"),
    "sdnn": ("Standard deviation of the normal intervals", "ms"),
    "rmssd": ("Root mean square of the steps between normal intervals", "ms"),
    "lf": ("Power of the intervals in [heart] lf_band", "ms^2"),
    "hf": ("Power of the intervals in [heart] hf_band", "ms^2"),
    "pulse_matched": "Share of the beats seen in both the ECG and the pulse",
    "pulse_delay": ("Median delay of the pulse after the R peak", "s"),
    "pulse_correlation": "Correlation of the rates from the ECG and the pulse",
}
_MANY_FLAGGED, _POOR_AGREEMENT = 0.2, 0.8
_EXCERPT, _EXCERPT_RATE = 10.0, 125.0  # s and Hz of signal kept for the report


def run(context: ParticipantContext, unit: Unit) -> None:
    study = context.study
    signals = read_alternatives(unit.run, cardiac_channels(unit.run, study.signals), study.signals)
    hearts = measure_all(signals, study)
    if files := edited_beat_files(context.participant, unit.run):
        hearts[0] = with_edits(hearts[0], read_edited_beats(*files), study.heart)
    best = hearts[0]
    metrics = {**_metrics(best, study.heart), "edited": bool(files), **_agreement(hearts)}
    for caution in _cautions(hearts, metrics):
        logger.warning("%s.", caution)
    context.out.table("metrics", pd.DataFrame([metrics], columns=["usable", "reason", *METRICS]), METRICS)
    _write_series(context.out, best, study.heart.grid_rate)
    if best.kind != "markers":
        _write_excerpt(context.out, best.signal)


def _metrics(heart: Heart, settings: HeartSettings) -> dict[str, Any]:
    row: dict[str, Any] = {
        "usable": not heart.reason,
        "reason": heart.reason or None,
        "source_kind": heart.kind,
        "source_channel": heart.signal.channel.name,
        "duration": heart.signal.duration,
        "coverage": heart.coverage,
        "flagged": heart.flagged,
    }
    if heart.review and len(heart.review.times):
        row["n_beats"] = len(heart.review.times)
    if heart.beats and not heart.beats.reason:
        row |= {name: getattr(heart.beats, name) for name in ("polarity", "quality", "resolution")}
    if heart.reason:
        return row
    row |= {"mean_hr": np.nanmean(heart.rate), "sd_hr": np.nanstd(heart.rate, ddof=1)}
    if heart.review:
        varies = variability(
            heart.review, max_gap=settings.max_gap, lf_band=settings.lf_band, hf_band=settings.hf_band
        )
        row |= {name: getattr(varies, name) for name in ("sdnn", "rmssd", "lf", "hf")}
    return row


def _cautions(hearts: Sequence[Heart], metrics: Mapping[str, Any]) -> Iterator[str]:
    best, name = hearts[0], f"`{hearts[0].signal.channel.name}`"
    if best.reason:
        return
    yield from (f"{name}: {note}" for note in (best.beats.notes if best.beats else ()))
    yield from (
        f"`{other.signal.channel.name}` was not used: {other.reason}" for other in hearts if other.reason
    )
    if {best.kind, best.signal.channel.type.lower()} == {"ecg", "ppg"}:
        yield f"{name} has the shape of {best.kind.upper()} and was read so; [signals] cardiac_kind overrules that"
    if best.flagged > _MANY_FLAGGED:
        yield f"{best.flagged:.0%} of the intervals are flagged, so the variability may not be that of sinus rhythm"
    if metrics.get("pulse_matched", 1) < _POOR_AGREEMENT:
        yield f"The ECG and the pulse share only {metrics['pulse_matched']:.0%} of their beats"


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
