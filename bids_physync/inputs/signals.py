"""A run's bodily signals, whether they are columns of physio files or channels of an EEG or MEG recording."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bids_physync.entities import parse_name
from bids_physync.errors import InputError
from bids_physync.inputs.channels import (
    CARDIAC_TYPES,
    Channel,
    channel_type,
    declared_channels,
    pick_channels,
)
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.meeg import open_typed, reading, recording_files
from bids_physync.inputs.physio import Signal, physio_channels, read_physio
from bids_physync.settings.dataset import SignalsSettings

logger = logging.getLogger(__name__)


def find_channels(
    run: Run, settings: SignalsSettings, *, names: Sequence[str] = (), types: Sequence[str] = ()
) -> list[Channel]:
    """The run's channels with these names; failing that, those of these BIDS types, best first.

    With neither, all. No samples are read, and a recording is opened only if it has no `channels.tsv`.
    """
    channels, faults = [], []
    for path in run.physio:
        try:
            channels += physio_channels(run, path, settings)
        except InputError as fault:
            faults.append(fault)
    if run.recording and (declared := declared_channels(run)):
        channels += [
            Channel(run.recording, name, channel_type(name, kind, settings), bad)
            for name, (kind, bad) in declared.items()
        ]
    elif run.recording:
        channels += open_typed(run, settings)[1]
    found = pick_channels(channels, names, types) if names or types else channels
    if faults and not found:
        raise faults[0]  # what is sought may be in that file
    for error in faults:
        logger.warning("%s The run's other files were used.", error)
    return found


def cardiac_channels(run: Run, settings: SignalsSettings) -> list[Channel]:
    found = find_channels(run, settings, names=settings.cardiac, types=CARDIAC_TYPES)
    if not found and run.recording:  # channels.tsv may have left the ECG out
        with suppress(InputError):
            return pick_channels(open_typed(run, settings)[1], settings.cardiac, CARDIAC_TYPES)
    return found


def respiratory_channels(run: Run, settings: SignalsSettings) -> list[Channel]:
    return find_channels(run, settings, names=settings.respiratory, types=("RESP",))


def channel_files(run: Run, channels: Sequence[Channel]) -> list[Path]:
    """The files that reading these channels depends on."""
    files = []
    for path in dict.fromkeys(channel.path for channel in channels):
        files += recording_files(run) if path == run.recording else [path, *run.files.sidecar_paths(path)]
    return files


def read_signals(run: Run, channels: Sequence[Channel], settings: SignalsSettings) -> list[Signal]:
    """The samples of `channels`, in their order. Each file is read once."""
    signals: dict[Channel, Signal] = {}
    for path in dict.fromkeys(channel.path for channel in channels):
        own = [channel for channel in channels if channel.path == path]
        if path == run.recording:
            found = _read_recording(run, own, settings)
        else:
            found = read_physio(run, path, [channel.name for channel in own], settings)
        signals.update(zip(own, found, strict=True))
    return [signals[channel] for channel in channels]


def read_alternatives(run: Run, channels: Sequence[Channel], settings: SignalsSettings) -> list[Signal]:
    """`read_signals`, for channels of which any one will do. A faulty file is reported and passed over."""
    signals: list[Signal] = []
    faults = []
    for path in dict.fromkeys(channel.path for channel in channels):
        try:
            signals += read_signals(run, [channel for channel in channels if channel.path == path], settings)
        except InputError as fault:
            faults.append(fault)
    if faults and not signals:
        raise faults[0]
    for error in faults:
        logger.error("%s The run's other files were used.", error)
    return signals


def _read_recording(run: Run, channels: Sequence[Channel], settings: SignalsSettings) -> list[Signal]:
    raw, present = open_typed(run, settings)
    rows = []
    for channel in channels:
        # A channel that channels.tsv spells otherwise is the recording's only one of its type.
        alike = pick_channels(present, [channel.name], ()) or pick_channels(present, (), [channel.type])
        if len(alike) != 1:
            cause = f"has no channel `{channel.name}`, which its channels.tsv lists"
            raise InputError(channel.path, cause, "Spell the name in channels.tsv as the recording does")
        rows.append(raw.ch_names.index(alike[0].name))
    with reading(channels[0].path):
        values = raw.get_data(picks=rows, verbose="error")
    return [
        Signal(channel, row, raw.info["sfreq"], mains=raw.info["line_freq"])
        for channel, row in zip(channels, values, strict=True)
    ]


def stim_files(run: Run) -> list[Path]:
    """The nearest `_stim` files that apply to the run, one for each `recording-` label."""
    for folder in reversed(run.files.folders(run.folder)):
        labels = {
            name.entities.get("recording") for _, name in run.files.listing(folder) if name.suffix == "stim"
        }
        found = {}
        for label in sorted(labels, key=str):
            entities = {**run.source.entities, **({"recording": label} if label else {})}
            for path in run.files.in_folder(folder, entities, "stim", ".tsv.gz"):
                found[parse_name(path.name).entities.get("recording")] = path
        if found:
            return list(found.values())
    return []


def stim_channels(run: Run, name: str) -> list[Channel]:
    """The columns called `name` in the run's `_stim` files; `read_stim` reads one."""
    channels = [c for path in stim_files(run) for c in physio_channels(run, path, SignalsSettings())]
    return pick_channels(channels, [name], ())


def read_stim(run: Run, channel: Channel) -> Signal:
    return read_physio(run, channel.path, [channel.name], SignalsSettings(start_time="sidecar"))[0]
