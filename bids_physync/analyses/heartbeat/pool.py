"""The runs of one task, cleaned and laid end to end, with the heartbeats that have a whole clean epoch."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.preparation.prepared import Prepared, load_prepared
from bids_physync.entities import canonical
from bids_physync.errors import NotApplicable
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.signals import cardiac_channels, read_signals
from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.heartbeat_evoked import lags_within, room_for_epoch

logger = logging.getLogger(__name__)

SPLIT = "split_"  # before each column of the beats by which the evoked response may be compared


class Unusable(Exception):
    """The data are too few or too poor. That is a result, with this reason."""


@dataclass(frozen=True, eq=False)
class Part:
    """One run. `prepared.data` is in single precision."""

    run: Run
    prepared: Prepared
    room: Booleans
    beats: pd.DataFrame  # `sample`, `to_next` (s) and the splits, of each beat that has an epoch
    n_found: int
    ecg: Floats | None

    def rows(self, names: Sequence[str]) -> Integers:
        return pd.Index(self.prepared.names).get_indexer(names)


@dataclass(frozen=True, eq=False)
class Pool:
    """`data` is channel by sample, over `scales`, on the channels that are good in every run."""

    parts: Sequence[Part]
    names: list[str]
    scales: Floats
    data: Floats
    room: Booleans
    beats: pd.DataFrame
    ecg: Floats | None

    @property
    def sfreq(self) -> float:
        return self.parts[0].prepared.sfreq

    @property
    def samples(self) -> Integers:
        return self.beats["sample"].to_numpy()

    def channels(self, attribute: str) -> np.ndarray:
        """The `types`, `positions` or `layout` of the pooled channels."""
        return np.asarray(getattr(self.parts[0].prepared, attribute))[self.parts[0].rows(self.names)]


def pool_runs(context: ParticipantContext, runs: Sequence[Run], *, interpolate: bool) -> Pool:
    parts = _usable_parts(context, runs, context.study.heartbeat.sampling_rate, interpolate)
    if len(rates := {part.prepared.sfreq for part in parts}) > 1:
        parts = _usable_parts(context, runs, min(rates), interpolate)
    shared = set.intersection(*(set(part.prepared.names) for part in parts))
    names = [name for name in parts[0].prepared.names if name in shared]
    if not names:
        raise Unusable("the runs have no good channel in common")
    scales = np.mean([part.prepared.scales[part.rows(names)] for part in parts], axis=0)
    data = np.hstack([part.prepared.data[part.rows(names)] for part in parts])
    data /= scales[:, None].astype(np.float32)
    starts = np.cumsum([0, *(len(part.room) for part in parts)])
    beats = [
        part.beats.assign(sample=part.beats["sample"] + start)
        for part, start in zip(parts, starts, strict=False)
    ]
    traces = [part.ecg for part in parts if part.ecg is not None]
    return Pool(
        [replace(part, prepared=replace(part.prepared, data=data[:0])) for part in parts],
        names,
        scales,
        data,
        np.concatenate([part.room for part in parts]),
        pd.concat(beats, ignore_index=True),
        np.concatenate(traces) if len(traces) == len(parts) else None,
    )


def _usable_parts(
    context: ParticipantContext, runs: Sequence[Run], sfreq: float, interpolate: bool
) -> list[Part]:
    parts, refusals = [], {}
    for run in runs:
        try:
            parts.append(_load(context, run, sfreq, interpolate))
        except (Unusable, NotApplicable) as refusal:
            refusals[run.source.stem] = refusal
    if not parts:
        kind = (
            Unusable if any(isinstance(refusal, Unusable) for refusal in refusals.values()) else NotApplicable
        )
        raise kind("; ".join(dict.fromkeys(map(str, refusals.values()))))
    for stem, reason in refusals.items():
        logger.warning("%s was left out: %s.", stem, reason)
    return parts


def _load(context: ParticipantContext, run: Run, sfreq: float, interpolate: bool) -> Part:
    settings = context.study.heartbeat
    heart = context.require("heart", "metrics", run.source).table().iloc[0]
    if not heart["usable"]:
        raise Unusable(f"the ECG is unusable: {heart['reason']}")
    if heart["source_kind"] not in ("ecg", "markers"):
        raise NotApplicable(
            f"`{heart['source_channel']}` is a pulse or a rate, which gives no R peaks; an ECG channel is needed"
        )
    prepared = load_prepared(
        context, run, ica=True, sfreq=sfreq, band=settings.passband, interpolate=interpolate
    )
    if prepared.reason:
        raise Unusable(prepared.reason)
    prepared = replace(prepared, data=prepared.data.astype(np.float32))
    room = room_for_epoch(prepared.good, lags_within(settings.epoch, prepared.sfreq))
    found = context.require("heart", "physioevents", run.source).table()
    samples = np.rint(found["onset"].to_numpy() * prepared.sfreq).astype(int)
    recorded = (samples >= 0) & (samples < len(room))
    # A beat is normal if the intervals on both sides of it are.
    normal = (found["status"] == "ok") & (found["status"].shift(-1) == "ok")
    beats = pd.DataFrame({"sample": samples, "to_next": found["interval"].shift(-1)})
    beats = beats.assign(**_splits(context, run, found["onset"]))[
        normal & recorded & room[samples % len(room)]
    ]
    if heart["source_kind"] == "markers":
        logger.warning("The beat markers were taken to be R peaks. Without an ECG there is no ECG control.")
    ecg = _ecg(context, run, prepared, heart["source_channel"]) if heart["source_kind"] == "ecg" else None
    return Part(run, prepared, room, beats, int(recorded.sum()), ecg)


def _splits(context: ParticipantContext, run: Run, onsets: pd.Series) -> dict[str, pd.Series]:
    """Each beat's run, and the cells of events.tsv for the presentation during which it fell."""
    splits = {"run": pd.Series(canonical("run", run.source.get("run") or ""), onsets.index, object)}
    for shown in context.presentations(run):
        during = (onsets >= shown.onset) & ~(onsets >= shown.onset + shown.duration)
        for name, text in shown.attributes.items():
            splits.setdefault(name, pd.Series(None, onsets.index, object))[during] = text
    return {SPLIT + name: cells for name, cells in splits.items()}


def _ecg(context: ParticipantContext, run: Run, prepared: Prepared, name: str) -> Floats:
    """The ECG through the same filters, on the recording's samples; 0 where it was not recorded."""
    channels = [channel for channel in cardiac_channels(run, context.study.signals) if channel.name == name]
    (signal,) = read_signals(run, channels[:1], context.study.signals)
    filtered = prepared.filtered_alike(signal.values, signal.sfreq)
    places = np.arange(len(prepared.good)) - signal.start * prepared.sfreq
    return np.interp(places, np.arange(len(filtered)), filtered, left=0, right=0).astype(np.float32)
