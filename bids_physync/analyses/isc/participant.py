"""Store what the group level needs of named physio columns, EEG, MEG and BOLD."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.isc import ToStore
from bids_physync.analyses.isc.clock import stimulus_samples
from bids_physync.analyses.isc.signals import BOLD, desc_of, named_columns, wanted
from bids_physync.errors import InputError, NotApplicable
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.presentations import Presentation
from bids_physync.inputs.signals import read_signals
from bids_physync.inputs.tables import fold
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.isc_series import interpolated, moving_mean
from bids_physync.outputs.writer import Writer
from bids_physync.settings.isc import IscSettings

_DIGESTED_BYTES = 2**22
_OVERSAMPLING = 4  # so that an onset between samples costs nothing
_HIGHEST_EDGE = 0.47  # of the stored rate
_OWN_SPACES = ("", "t1w", "t2w", "anat", "func", "boldref", "fsnative", "individual")
_SENSOR_TYPES = {"eeg": ("eeg",), "meg": ("mag", "grad")}
_ARRAYS = {
    "series": "Channels by time, from sample `Start` of the stimulus; the units are arbitrary",
    "missing": "For each of its samples, whether it lies in an artefact",
    "channels": "Names of the channels, or for BOLD the voxels' indices into the flattened grid (C order)",
    "types": "Type of each channel",
    "layout": "Each channel's place on a scalp map, in head radii",
    "shape": "Dimensions of the grid",
    "affine": "From indices of the grid to mm",
    "space": "The `space-` label",
}


@dataclass(frozen=True)
class _Recording:
    """`values` are channels by time, from `start` on the events clock; `rate` is the one to store."""

    values: Floats
    bad: Booleans
    start: float
    sfreq: float
    rate: float
    about: Mapping[str, Any]
    reason: str = ""
    grid: str = ""


def run(context: ParticipantContext, unit: Unit) -> None:
    if not unit.runs:
        if unit.detail:
            _store_digests(context.out, unit.detail)
        return
    detail: ToStore = unit.detail
    shown = context.presentations(unit.run)
    if detail.columns:
        _store_columns(context, unit.run, detail)
    if detail.sensors and shown:
        for signal, recording in _sensors(context, unit.run).items():
            _store(context.out, signal, recording, shown)
    if detail.bold and shown:
        _store(context.out, BOLD, _bold(detail, context.study.isc), shown)


def _store_digests(out: Writer, files: Mapping[str, Path]) -> None:
    """So that a new patient's `story.wav` can be told from another one of that name."""
    digests = []
    for path in files.values():
        try:
            with path.open("rb") as file:
                digests.append(
                    hashlib.sha256(b"%d " % path.stat().st_size + file.read(_DIGESTED_BYTES)).hexdigest()
                )
        except OSError as error:
            raise InputError(path, f"cannot be read ({error.strerror})", "Check its permissions") from error
    frame = pd.DataFrame({"stimulus": list(files), "digest": digests})
    out.table("table", frame, {"digest": "SHA-256 of the file's size and first 4 MiB"}, desc="iscStimuli")


def _store_columns(context: ParticipantContext, source: Run, detail: ToStore) -> None:
    rate = context.study.isc.physio_rate
    spelling = {fold(name): name for name in named_columns(context.study.isc)}
    signals = read_signals(source, detail.columns, context.study.signals)
    first, last = min(each.start for each in signals), max(each.start + each.duration for each in signals)
    times = np.arange(np.ceil(first * rate), max(last * rate, np.ceil(first * rate) + 1)) / rate
    values, columns = {}, {}
    for signal in reversed(signals):
        name = spelling[fold(signal.channel.name)]
        smooth = moving_mean(signal.values, round(signal.sfreq / rate))
        values[name] = interpolated(smooth, (times - signal.start) * signal.sfreq)
        columns[name] = (f"The column `{signal.channel.name}`, averaged round each time", signal.units)
    context.out.series("isc", pd.DataFrame({"timestamp": times, **values}), columns, rate)


def _sensors(context: ParticipantContext, source: Run) -> dict[str, _Recording]:
    from bids_physync.analyses.preparation.prepared import load_prepared

    settings = context.study.isc
    rate, (low, high) = settings.sensor_rate, settings.sensor_band
    try:
        band = (low, min(high, _HIGHEST_EDGE * rate))
        prepared = load_prepared(
            context, source, ica=False, sfreq=_OVERSAMPLING * rate, band=band, interpolate=True
        )
    except NotApplicable as reason:
        nothing = _Recording(np.zeros((0, 0)), np.zeros(0, dtype=bool), 0, rate, rate, {}, str(reason))
        return dict.fromkeys(wanted(settings, [source.modality]), nothing)
    found = {}
    for signal in wanted(settings, list(_SENSOR_TYPES)):
        picks = np.isin(prepared.types, _SENSOR_TYPES[signal])
        if picks.any():
            values = (prepared.data[picks] / prepared.scales[picks, None]).astype(np.float32)
            about = {"channels": prepared.names, "types": prepared.types, "layout": prepared.layout}
            about = {name: np.asarray(each)[picks] for name, each in about.items()}
            found[signal] = _Recording(
                values, ~prepared.good, 0, prepared.sfreq, rate, about, prepared.reason
            )
    return found


def _bold(detail: ToStore, settings: IscSettings) -> _Recording:
    from bids_physync.analyses.shared.bold import denoiser_for, load_run, too_many_outliers
    from bids_physync.inputs.images import read_volume
    from bids_physync.methods.volumes import Grid, resample_labels

    assert detail.bold is not None
    loaded = load_run(detail.bold, settings)
    grid, space, rate = loaded.grid, detail.bold.space or "", 1 / loaded.repetition_time
    kept = np.ones(len(loaded.series), dtype=bool)
    if settings.mask:
        volume = read_volume(settings.mask)
        kept = resample_labels(volume.values > 0, Grid(volume.values.shape, volume.affine), grid)[loaded.mask]
        if not kept.any():
            raise InputError(
                settings.mask, f"covers no voxel of {detail.bold.bold.name}", "Give a mask in its space"
            )
    denoise = denoiser_for(
        loaded, n_components=settings.n_tissue_components, high_pass=settings.bold_highpass
    )
    reason = too_many_outliers(loaded, settings)
    if space.casefold() in _OWN_SPACES:
        reason = "the BOLD is in the person's own space, so its voxels match nobody else's"
    elif denoise.degrees_of_freedom < 2:
        reason = "the nuisance regressors leave nothing of so short a run"
    values = denoise(loaded.series[kept])
    spread = values.std(axis=1, keepdims=True)
    values = (values / np.where(spread > 0, spread, 1)).astype(np.float16)
    about = {
        "channels": np.flatnonzero(loaded.mask)[kept],
        "shape": grid.shape,
        "affine": grid.affine,
        "space": space,
    }
    name = f"{space}, {' x '.join(map(str, grid.shape))}, affine {(grid.affine[:3].round(2) + 0.0).tolist()}"
    return _Recording(values, loaded.outliers, loaded.times[0], rate, rate, about, reason, name)


def _store(out: Writer, signal: str, recording: _Recording, shown: Sequence[Presentation]) -> None:
    arrays, listed = dict(recording.about), []
    for index, one in enumerate(() if recording.reason else shown):
        first, places = stimulus_samples(
            one, recording.rate, recording.start, recording.sfreq, len(recording.bad)
        )
        arrays[f"series{index}"] = interpolated(recording.values, places)
        arrays[f"missing{index}"] = interpolated(recording.bad.astype(float), places) > 0
        listed.append({"Stimulus": one.stimulus, "Onset": one.onset, "Start": first})
    meta = {
        "Description": "Each presentation on the clock of its stimulus, numbered as in `Presentations`",
        "SamplingFrequency": recording.rate,
        "Presentations": listed,
        "Grid": recording.grid,
        "Usable": not recording.reason,
        "Reason": recording.reason or None,
    }
    descriptions = {name: _ARRAYS[name.rstrip("0123456789")] for name in arrays}
    out.arrays(arrays, descriptions, meta=meta, desc=desc_of(signal))
