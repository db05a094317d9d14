"""The prepared recording, made again from the raw file and the stored decisions."""

from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from numpy.typing import ArrayLike

from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.preparation import uses_ica
from bids_physync.analyses.preparation.decisions import picked_info, stretch_mask
from bids_physync.analyses.preparation.sensors import channels_of_type
from bids_physync.analyses.preparation.signals import plan_for, read_filtered, through_filters
from bids_physync.analyses.preparation.stored import Cleaning
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.meeg import open_raw
from bids_physync.methods import sensor_operators
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.artefacts import bridge_gaps
from bids_physync.methods.scalp import flat_layout
from bids_physync.methods.zero_phase import FilterPlan, resample

Band = tuple[float | None, float | None]

_FEWEST_TO_INTERPOLATE = 8


@dataclass(frozen=True)
class Prepared:
    """`data` is channels by time in V, T or T/m; its first sample is time 0 of `events.tsv`.

    `good` is false in bad stretches. `data / scales[:, None]` puts sensor types on one footing. `operator`
    holds projectors, reference and ICA as one square matrix, by which a lead field is multiplied. `removed`
    labels the components taken out, and `interpolated` names the rebuilt electrodes. `reason` is empty
    unless the recording is unusable.
    """

    data: Floats
    sfreq: float
    names: list[str]
    types: list[str]
    positions: Floats
    good: Booleans
    rank: int
    scales: Floats
    operator: Floats
    removed: tuple[str, ...]
    reason: str
    methods: str
    filters: FilterPlan
    recorded: mne.Info  # of the file
    labels: list[str]  # the file's names of the good channels
    interpolated: tuple[str, ...] = ()

    @property
    def layout(self) -> Floats:
        """Channels by 2: the places on a scalp map."""
        return flat_layout(self.positions)

    @cached_property
    def sensor_info(self) -> mne.Info:
        """`info`, followed by the MEG reference sensors that a forward model of compensated data needs."""
        if "eeg" in self.types:
            info = sensor_operators.electrode_info(self.names, self.positions, self.sfreq)
        else:
            grade = sensor_operators.compensation_grade(self.recorded)
            info = picked_info(
                self.recorded, self.labels + channels_of_type(self.recorded, "ref_meg") * bool(grade)
            )
            info = sensor_operators.projected(sensor_operators.compensated(info)[1] if grade else info)[1]
            mne.rename_channels(info, dict(zip(self.labels, self.names, strict=True)), verbose="error")
        with info._unlock():  # MNE has no public way to state what was done outside it
            info["sfreq"], info["highpass"] = self.sfreq, self.filters.highpass or 0.0
            info["lowpass"] = min(self.filters.lowpass or np.inf, self.sfreq / 2)
        return info

    @cached_property
    def info(self) -> mne.Info:
        """The rows of `data`."""
        return picked_info(self.sensor_info, self.names)

    def filtered_alike(self, signal: ArrayLike, sfreq: float) -> Floats:
        """Another signal (time last, at `sfreq`) through the same filters and at the same rate."""
        values = np.array(signal, dtype=float)
        bridge_gaps(np.atleast_2d(values))
        return resample(through_filters(values, sfreq, self.filters), self.filters.sfreq, self.sfreq)


def load_prepared(
    context: ParticipantContext,
    run: Run,
    *,
    ica: bool,
    sfreq: float | None = None,
    band: Band | None = None,
    interpolate: bool = False,
) -> Prepared:
    """The run's recording, cleaned. The analysis must require `with_preparation(ica=ica)`.

    `ica` is what the analysis's paper does, which the study file may overrule. The rate is `sfreq` or the
    recording's, whichever is lower. `band` replaces the study file's. With `interpolate`, bad electrodes
    that have a position are rebuilt, so that recordings share a montage; otherwise they are left out.
    """
    step = "ica" if uses_ica(context.study, ica) else "preparation"
    prepared = load_step(context, run, step, sfreq, band)
    if interpolate and "eeg" in prepared.types:
        return _interpolated(prepared, Cleaning.read(context.require(step, "arrays", run.source, desc=step)))
    return prepared


def load_step(
    context: ParticipantContext, run: Run, step: str, sfreq: float | None = None, band: Band | None = None
) -> Prepared:
    """The recording as `step`, which is `preparation` or `ica`, leaves it."""
    settings = context.study.preparation
    arrays = context.require(step, "arrays", run.source, desc=step)
    cleaning = Cleaning.read(arrays)
    metrics = context.require(step, "metrics", run.source).table().iloc[0]
    stretches = context.require(step, "table", run.source, desc=f"{step}Stretches").table()
    raw = open_raw(run, context.study.signals)
    band = band or (settings.highpass, settings.lowpass)
    plan = plan_for(raw.info["sfreq"], band, cleaning.mains.tolist(), sfreq)
    rate = min(sfreq, raw.info["sfreq"]) if sfreq else plan.sfreq
    data: Floats = cleaning.matrix @ read_filtered(raw, cleaning.inputs.tolist(), plan).data
    data = resample(data, plan.sfreq, rate) if len(data) else data
    kept = cleaning.kept
    return Prepared(
        data=data,
        sfreq=rate,
        names=cleaning.names[kept].tolist(),
        types=cleaning.types[kept].tolist(),
        positions=cleaning.positions[kept],
        good=~stretch_mask(stretches[["onset", "duration"]].to_numpy().tolist(), data.shape[1], rate),
        rank=int(metrics["rank"]),
        scales=cleaning.scales[kept],
        operator=cleaning.matrix[:, : len(data)],
        removed=tuple(cleaning.removed.tolist()),
        reason="" if metrics["usable"] else str(metrics["reason"]),
        methods=arrays.sidecar()["Description"],
        filters=plan,
        recorded=raw.info,
        labels=cleaning.inputs[: len(data)].tolist(),
    )


def _interpolated(prepared: Prepared, cleaning: Cleaning) -> Prepared:
    placed = np.isfinite(cleaning.positions).all(axis=1)
    rebuilt, rows = placed & ~cleaning.kept, placed | cleaning.kept
    if not rebuilt.any() or np.sum(placed & cleaning.kept) < _FEWEST_TO_INTERPOLATE:
        return prepared
    spline = sensor_operators.interpolation_matrix(cleaning.positions[rows], cleaning.kept[rows])
    return replace(
        prepared,
        data=spline @ prepared.data,
        names=cleaning.names[rows].tolist(),
        types=cleaning.types[rows].tolist(),
        positions=cleaning.positions[rows],
        scales=cleaning.scales[rows],
        operator=spline @ prepared.operator @ np.eye(rows.sum())[cleaning.kept[rows]],
        interpolated=tuple(cleaning.names[rebuilt].tolist()),
    )
