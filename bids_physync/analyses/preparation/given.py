"""What the dataset and the study file say about a recording before its signal is seen."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import mne

from bids_physync.analyses.preparation.decisions import Given
from bids_physync.analyses.preparation.sensors import Sensors
from bids_physync.entities import is_within, parse_name
from bids_physync.errors import InputError
from bids_physync.inputs.channels import Channel
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.presentations import event_times, read_events
from bids_physync.settings import Study

logger = logging.getLogger(__name__)
Choice = TypeVar("Choice")

_EITHER_MAINS = (50.0, 60.0)


def choices_for(run: Run, choices: Mapping[str, Choice]) -> list[Choice]:
    """The entries whose entities fit the run, the most specific last."""
    named = [(parse_name(key).entities, choice) for key, choice in choices.items()]
    fitting = [pair for pair in named if is_within(run.source.entities, pair[0])]
    return [choice for _, choice in sorted(fitting, key=lambda pair: len(pair[0]))]


def mains_of(raw: mne.io.BaseRaw, study: Study) -> tuple[float, ...]:
    """The frequencies to notch: both usual ones where the dataset does not tell."""
    if not study.preparation.notch:
        return ()
    stated = raw.info["line_freq"]
    return (float(stated),) if stated and stated > 10 else _EITHER_MAINS


def gather(
    run: Run, raw: mne.io.BaseRaw, channels: Sequence[Channel], sensors: Sensors, study: Study
) -> Given:
    assert run.recording is not None
    settings = study.preparation
    bad = {row: "marked" for row, label in enumerate(sensors.labels) if label in raw.info["bads"]}
    for names in choices_for(run, settings.bad_channels):
        for name, row in zip(names, sensors.rows_named(names), strict=True):
            if row is None:
                logger.warning("[preparation] bad_channels names `%s`, which this recording lacks.", name)
            else:
                bad[row] = "chosen"
    audio = [channel.name for channel in channels if channel.type == "AUDIO" and not channel.bad]
    return Given(
        bad=bad,
        marked=_marked_stretches(run, raw, study),
        audio=audio if settings.remove_crosstalk else (),
        reference=_reference_rows(run, sensors, settings.reference) if sensors.is_eeg else None,
        recorded_against=sensors.rows_named([run.sidecar(run.recording).text("EEGReference")])[0],
    )


def _reference_rows(run: Run, sensors: Sensors, reference: Sequence[str]) -> list[int] | None:
    assert run.recording is not None
    words = [name.casefold() for name in reference]
    if words in (["average"], ["recorded"]):
        return None if words == ["average"] else []
    rows = sensors.rows_named(reference)
    if None in rows:
        cause = f"has no EEG channel `{reference[rows.index(None)]}`"
        raise InputError(run.recording, cause, "Change [preparation] reference, or the channel's type")
    return sorted({row for row in rows if row is not None})


def _marked_stretches(run: Run, raw: mne.io.BaseRaw, study: Study) -> list[tuple[float, float]]:
    """Annotations and events whose name is `bad`, or starts with it as in `BAD_movement`."""
    notes = raw.annotations
    marks = list(zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True))
    events = read_events(run, study.stimuli)
    if events is not None and "trial_type" in events and any(map(_is_bad, events.cells("trial_type"))):
        marks += zip(*event_times(events), events.cells("trial_type"), strict=True)
    return [
        (float(onset), float(duration))
        for onset, duration, name in marks
        if _is_bad(name) and duration > 0 and math.isfinite(onset)
    ]


def _is_bad(name: str | None) -> bool:
    """Stricter than MNE, for which a story called `badger` is bad too."""
    text = name or ""
    return text.casefold() == "bad" or text.startswith(("BAD", "bad_", "Bad_", "Bad "))
