"""`_physio` and `_stim` files: their columns, and their samples on the events clock."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_physync.entities import parse_name
from bids_physync.errors import InputError
from bids_physync.inputs import clock
from bids_physync.inputs.channels import Channel, channel_type, type_from_name
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.samples import read_samples
from bids_physync.inputs.sidecars import Sidecar
from bids_physync.settings.dataset import SignalsSettings

logger = logging.getLogger(__name__)

_RATE_LIMITS = (0.01, 200_000.0)  # Hz
_MEASURE_TYPES = {"ecg": "ECG", "ppg": "PPG", "ventilation": "RESP", "trigger": "TRIG"}
_CHOOSE = 'Mend the sidecar, or set [signals] start_time to "sidecar", "time_column" or "trigger"'


@dataclass(frozen=True, eq=False)
class Signal:
    """Sample i lies at `start + i / sfreq` on the events clock. Missing samples are NaN."""

    channel: Channel
    values: NDArray[np.float64]
    sfreq: float
    start: float = 0.0
    units: str = ""
    mains: float | None = None

    @property
    def duration(self) -> float:
        return len(self.values) / self.sfreq


@dataclass(frozen=True)
class Timing:
    """`conflict` is the message for a file whose own columns contradict its `StartTime`."""

    start: float
    sfreq: float
    conflict: str = ""


def column_names(sidecar: Sidecar) -> list[str]:
    """The sidecar's `Columns`, as they are written."""
    columns = sidecar.get("Columns", required=True)
    if isinstance(columns, str):
        columns = re.split(r"[,;\t]", columns)
    if not isinstance(columns, list) or not columns or not all(isinstance(n, str | int) for n in columns):
        raise sidecar.fault("Columns", "is not a list of names", 'Write it as ["cardiac", "respiratory"]')
    return [str(name).strip() for name in columns]


def physio_channels(run: Run, path: Path, settings: SignalsSettings) -> list[Channel]:
    """The columns of one file; a repeated name gets `#2`, `#3`... Eye tracking has none."""
    label = parse_name(path.name).entities.get("recording", "")
    if label.lower().startswith(("eye", "gaze", "pupil")) or path.parent.name == "eyetrack":
        return []
    sidecar = run.sidecar(path)
    if sidecar.text("PhysioType").lower() == "eyetrack":
        return []
    names = column_names(sidecar)
    signals = [name for name in names if type_from_name(name) not in ("TIME", "TRIG")]
    seen: Counter[str] = Counter()
    channels = []
    for name in names:
        seen[name] += 1
        declared = _MEASURE_TYPES.get(sidecar.about(name, "MeasureType").lower(), "")
        if not declared and signals == [name] and not type_from_name(name):
            declared = type_from_name(label)  # `recording-ecg` with one column called `value`
        unique = name if seen[name] == 1 else f"{name}#{seen[name]}"
        channels.append(Channel(path, unique, channel_type(unique, declared, settings)))
    return channels


def read_physio(run: Run, path: Path, names: Sequence[str], settings: SignalsSettings) -> list[Signal]:
    """The named columns of a `_physio` or `_stim` file."""
    sidecar = run.sidecar(path)
    channels = physio_channels(run, path, settings)
    values, timing = _read(run, sidecar, channels, names, settings)
    if timing.conflict:
        logger.warning("%s", timing.conflict)
    mains = settings.mains or sidecar.number("PowerLineFrequency")
    by_name = {channel.name: channel for channel in channels}
    return [
        Signal(by_name[name], row, timing.sfreq, timing.start, sidecar.about(name, "Units"), mains)
        for name, row in zip(names, values, strict=True)
    ]


def clock_conflict(run: Run, path: Path, settings: SignalsSettings) -> str:
    """The message for a file that must not be aligned to a stimulus, or empty."""
    channels = physio_channels(run, path, settings)
    if not _clock_columns(run, channels):
        return ""
    return _read(run, run.sidecar(path), channels, (), settings)[1].conflict


def _clock_columns(run: Run, channels: Sequence[Channel]) -> dict[str, int]:
    """Positions of the time and trigger columns. Outside a scanner a trigger need not mark time zero."""
    kinds = ("TIME", "TRIG") if run.source.datatype == "func" else ("TIME",)
    positions = [(channel.type, index) for index, channel in enumerate(channels) if channel.type in kinds]
    return dict(reversed(positions))


def _read(
    run: Run, sidecar: Sidecar, channels: Sequence[Channel], names: Sequence[str], settings: SignalsSettings
) -> tuple[NDArray[np.float64], Timing]:
    sfreq = sidecar.number("SamplingFrequency", required=True) or 0.0
    if not _RATE_LIMITS[0] <= sfreq <= _RATE_LIMITS[1]:
        raise sidecar.fault("SamplingFrequency", f"is {sfreq:g}", "Give the samples per second")
    known = [channel.name for channel in channels]
    clocks = _clock_columns(run, channels) if settings.start_time != "sidecar" else {}
    wanted = [known.index(name) for name in names]
    try:
        values = read_samples(sidecar.subject, column_names(sidecar), [*wanted, *clocks.values()], sfreq)
    except InputError:
        if not clocks:
            raise
        # A time column may hold dates, and a trigger column words: then there is nothing to check against.
        clocks, values = {}, read_samples(sidecar.subject, column_names(sidecar), wanted, sfreq)
    columns = dict(zip(clocks, values[len(wanted) :], strict=True))
    return values[: len(wanted)], _timing(sidecar, sfreq, columns, settings.start_time)


def _timing(sidecar: Sidecar, sfreq: float, columns: dict[str, NDArray[np.float64]], choice: str) -> Timing:
    path = sidecar.subject
    times = clock.read_time_column(columns["TIME"], sfreq) if "TIME" in columns else None
    triggers = clock.trigger_times(columns["TRIG"], sfreq) if "TRIG" in columns else np.empty(0)
    if choice == "time_column" and times:
        lost = clock.time_conflict(times, times.start, sfreq)
        return Timing(
            times.start, times.sfreq, lost and f"{path}: {lost}. Write n/a for the missing samples."
        )
    if times and times.sfreq != sfreq:
        cause = f"is {sfreq:g}, but the time column of {path.name} runs at {times.sfreq:.6g} Hz"
        raise sidecar.fault("SamplingFrequency", cause, _CHOOSE)
    if choice == "trigger" and len(triggers):
        return Timing(-clock.first_volume(triggers), sfreq)
    if choice in ("time_column", "trigger"):
        logger.warning("%s has no usable %s, so its `StartTime` was taken.", path, choice.replace("_", " "))
    start = sidecar.number("StartTime")
    if start is None:
        return Timing(
            0.0, sfreq, f"{path}: its sidecar has no `StartTime`. Add it to align this run to a stimulus."
        )
    if abs(start) > 1e7:
        raise sidecar.fault(
            "StartTime", f"is {start:g}", "Give seconds from the start of the run, not a date"
        )
    cause = (times and clock.time_conflict(times, start, sfreq)) or clock.trigger_conflict(triggers, start)
    return Timing(
        start, sfreq, cause and f"{path}: {cause}, so no stimulus is aligned to this run. {_CHOOSE}."
    )
