"""One run's breaths and series, and their metrics over the run and over each presentation."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_physync.analyses.base import Unit
from bids_physync.analyses.breathing import PRESENTED
from bids_physync.analyses.breathing.measures import (
    METRICS,
    SPECTRUM,
    Breathing,
    Stretch,
    measure,
    read_breathing,
)
from bids_physync.analyses.context import ParticipantContext
from bids_physync.entities import Source
from bids_physync.inputs.presentations import Presentation
from bids_physync.inputs.signals import read_alternatives, respiratory_channels
from bids_physync.methods.arrays import Floats
from bids_physync.outputs.writer import Columns, Writer

logger = logging.getLogger(__name__)

_SOURCE: Columns = {
    "source_channel": "The column or channel used",
    "sensor": "What it measures: volume or flow",
}


def run(context: ParticipantContext, unit: Unit) -> None:
    study, out = context.study, context.out
    signals = read_alternatives(unit.run, respiratory_channels(unit.run, study.signals), study.signals)
    candidates = [read_breathing(signal, study) for signal in signals]
    reasons = [measure(candidate, None, study).metrics["reason"] for candidate in candidates]
    breathing = candidates[reasons.index(None) if None in reasons else 0]
    name = breathing.signal.channel.name
    for candidate, reason in zip(candidates, reasons, strict=True):
        if reason and candidate is not breathing:
            logger.warning("`%s` was not used: %s.", candidate.signal.channel.name, reason)

    heart_rate = _heart_rate(context, unit.source, breathing.grid)
    whole = measure(breathing, heart_rate, study)
    usable = bool(whole.metrics["usable"])
    if usable and breathing.breaths.upside_down:
        logger.warning(
            "`%s` rests at its top, as an inverted signal does. If it is one, change [breathing] polarity.",
            name,
        )
    row = {**whole.metrics, "source_channel": name, "sensor": breathing.sensor}
    out.table(
        "metrics",
        pd.DataFrame([row], columns=["usable", "reason", *_SOURCE, *METRICS]),
        {**_SOURCE, **METRICS},
    )
    _write_series(out, breathing, usable, study.heart.grid_rate)
    if len(whole.spectrum):
        out.table("curve", whole.spectrum, SPECTRUM)
    if usable and (shown := context.presentations(unit.run)):
        ends = [one.onset + one.duration if np.isfinite(one.duration) else np.inf for one in shown]
        stretches = [
            measure(breathing, heart_rate, study, (one.onset, end))
            for one, end in zip(shown, ends, strict=True)
        ]
        _write_presented(out, shown, stretches)


def _heart_rate(context: ParticipantContext, source: Source, grid: Floats) -> Floats | None:
    found = context.results.one("heart", "physio", within=source)
    table = found.table() if found else None
    if table is None or table["heart_rate"].isna().all():
        return None
    rate = context.study.heart.grid_rate
    by_sample = pd.Series(
        table["heart_rate"].to_numpy(float), np.rint(table["timestamp"].to_numpy(float) * rate)
    )
    return by_sample.reindex(np.rint(grid * rate)).to_numpy()


def _write_series(out: Writer, breathing: Breathing, usable: bool, grid_rate: float) -> None:
    """An unusable run's five series are n/a; its waveform stays in `unchecked`, for the user to look at."""
    units = breathing.signal.units
    units = f"{units}*s" if units and breathing.sensor == "flow" else units
    columns: Columns = {
        "breathing": ("The filtered waveform, which rises on inhalation", units),
        "inhalation_rate": ("60 over the time from one inhalation to the next", "1/min"),
        "exhalation_rate": ("60 over the time from one exhalation to the next", "1/min"),
        "inhalation_amplitude": ("Rise of the waveform in each inhalation", units),
        "exhalation_amplitude": ("Fall of the waveform in each exhalation", units),
        "unchecked": ("The filtered waveform, in which no usable breathing was found", units),
        "interval": ("Time since the peak before; n/a after a gap or a long pause", "s"),
    }
    frame = pd.DataFrame(breathing.series, dtype=np.float32)
    if not usable:
        frame = (frame * np.nan).assign(unchecked=frame["breathing"])
    frame.insert(0, "timestamp", breathing.grid)
    meta = {"SourceChannel": breathing.signal.channel.name, "Usable": usable}
    out.series("breathing", frame, columns, grid_rate, meta)
    if usable:
        breaths = breathing.breaths
        events = {
            "onset": breaths.peaks,
            "interval": breaths.intervals,
            "inhalation_amplitude": breaths.inhaled,
            "exhalation_amplitude": breaths.exhaled,
        }
        out.events("breathing", pd.DataFrame(events), {**columns, "onset": ("Peak of inhalation", "s")}, meta)


def _write_presented(out: Writer, shown: Sequence[Presentation], stretches: Sequence[Stretch]) -> None:
    keys = [{"stimulus": one.stimulus, "onset": one.onset} for one in shown]
    rows = [key | stretch.metrics for key, stretch in zip(keys, stretches, strict=True)]
    frame = pd.DataFrame(rows, columns=["usable", "reason", "stimulus", "onset", *METRICS])
    out.table("metrics", frame, METRICS, desc=PRESENTED)
    curves = [
        one.spectrum.assign(**key) for key, one in zip(keys, stretches, strict=True) if len(one.spectrum)
    ]
    if curves:
        out.table("curve", pd.concat(curves)[["stimulus", "onset", *SPECTRUM]], SPECTRUM, desc=PRESENTED)
