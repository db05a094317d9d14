"""What is done to one recording: bad channels, bad stretches, and one matrix for every linear step."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from bids_physync.analyses.preparation.sensors import Sensors, channels_of_type
from bids_physync.analyses.preparation.signals import read_filtered
from bids_physync.methods import artefacts, sensor_operators, traces
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.audio_alignment import remove_crosstalk
from bids_physync.methods.scalp import flat_layout
from bids_physync.methods.zero_phase import FilterPlan
from bids_physync.settings.preparation import PreparationSettings

logger = logging.getLogger(__name__)

SHORTEST = 4.0  # s: the rules compare seconds with each other
_FEWEST_FOR_AVERAGE = 4
_RANK_SAMPLES = 30_000


@dataclass(frozen=True)
class Given:
    """What is known before the signal is seen.

    `bad` maps rows of the sensors to a reason, `marked` holds bad stretches (onset and duration, s), `audio`
    names the channels that recorded the sound, and `reference` the rows that a new EEG reference is the mean
    of (None: all good ones). `recorded_against` is the row of the amplifier's reference, which is flat.
    """

    bad: Mapping[int, str]
    marked: Sequence[tuple[float, float]] = ()
    audio: Sequence[str] = ()
    reference: Sequence[int] | None = None
    recorded_against: int | None = None


@dataclass(frozen=True)
class Decisions:
    """`matrix` turns the filtered channels `inputs` into the good sensors, which are the first of `inputs`.

    `stretches` holds a truth value per sample for each reason. `steps` says in words what the matrix does.
    """

    bad: Mapping[int, str]
    inputs: list[str]
    matrix: Floats
    stretches: Mapping[str, Booleans]
    steps: tuple[str, ...] = ()


def decide(
    raw: mne.io.BaseRaw, sensors: Sensors, plan: FilterPlan, given: Given, settings: PreparationSettings
) -> tuple[Decisions, Floats, Floats]:
    """The decisions, all sensors as they are after the filters, and the good ones after the matrix."""
    references = [] if sensors.is_eeg or not sensors.labels else channels_of_type(raw.info, "ref_meg")
    labels = [*sensors.labels, *references, *given.audio]
    read = read_filtered(raw, labels, plan)
    n_sensors = len(sensors.labels)
    matrix, steps = np.eye(n_sensors, len(labels)), []
    if references and sensor_operators.compensation_grade(raw.info):
        info = picked_info(raw.info, labels[: n_sensors + len(references)])
        matrix[:, : info["nchan"]] = sensor_operators.compensated(info)[0][:n_sensors]
        steps.append("gradient compensation")
    elif settings.regress_references and set(references) - set(raw.info["bads"]):
        rows = [labels.index(name) for name in references if name not in raw.info["bads"]]
        matrix[:, rows] = -sensor_operators.regression_weights(read.data[:n_sensors], read.data[rows])
        steps.append("regression on the reference sensors")
    before = matrix @ read.data if steps else read.data[:n_sensors]
    silent = ~read.data[:n_sensors].any(axis=1)
    before[silent] = 0
    bad = _bad_channels(before, read.missing[:n_sensors], sensors, plan.sfreq, given, settings)
    good = [row for row in range(n_sensors) if row not in bad]
    kept = [*good, *range(n_sensors, len(labels))]
    spatial, step = _spatial_step(raw.info, sensors, good, given)
    matrix, data = spatial @ matrix[np.ix_(good, kept)], spatial @ before[good]
    steps += filter(None, [step])
    for column in range(-len(given.audio), 0):
        matrix[:, column] -= remove_crosstalk(data, read.data[column], plan.sfreq)
    if given.audio:
        steps.append("regression on the recorded sound")
    marked = stretch_mask(given.marked, data.shape[1], plan.sfreq)
    known = {"missing": np.asarray(read.missing[good].any(axis=0)), "marked": marked}
    stretches = {
        **known,
        **bad_stretches(
            data, flat_layout(sensors.positions[good]), plan.sfreq, settings, is_eeg=sensors.is_eeg
        ),
    }
    return Decisions(bad, [labels[row] for row in kept], matrix, stretches, tuple(steps)), before, data


def picked_info(info: mne.Info, labels: Sequence[str]) -> mne.Info:
    """`info` for these channels, in this order, with none marked bad."""
    with mne.use_log_level("error"):
        picked = mne.pick_info(info, [info.ch_names.index(label) for label in labels])
    picked["bads"] = []
    return picked


def _bad_channels(
    data: Floats,
    missing: Booleans,
    sensors: Sensors,
    sfreq: float,
    given: Given,
    settings: PreparationSettings,
) -> dict[int, str]:
    bad = dict(given.bad)
    lost_alone = missing[:, missing.sum(axis=0) <= len(missing) / 2].sum(axis=1) / data.shape[1]
    for row in np.flatnonzero(lost_alone > settings.max_spoiled):
        bad.setdefault(int(row), "missing")
    for kind in dict.fromkeys(sensors.types) if data.shape[1] >= SHORTEST * sfreq else ():
        rows = [row for row, own in enumerate(sensors.types) if own == kind and row not in bad]
        if not rows:
            continue
        found = artefacts.find_bad_channels(
            data[rows],
            sfreq,
            noisy_ratio=settings.noisy_ratio,
            min_correlation=settings.min_correlation,
            stretch_ratio=settings.stretch_ratio,
            max_spoiled=settings.max_spoiled,
        )
        # Against any new reference, the amplifier's own is an electrode like the others.
        revived = given.recorded_against if given.reference != [] and len(found) < len(rows) else None
        for index, reason in found.items():
            if rows[index] != revived if reason == "flat" else settings.find_bad_channels:
                bad[rows[index]] = reason
    return bad


def _spatial_step(info: mne.Info, sensors: Sensors, good: list[int], given: Given) -> tuple[Floats, str]:
    """The EEG's reference or the MEG's projectors."""
    unchanged = (np.eye(len(good)), "")
    if not good or sensors.bipolar or (sensors.is_eeg and given.reference == []):
        return unchanged
    if not sensors.is_eeg:
        matrix, _ = sensor_operators.projected(picked_info(info, [sensors.labels[row] for row in good]))
        return unchanged if np.allclose(matrix, unchanged[0]) else (matrix, "the file's projectors")
    if given.reference is None:
        if len(good) >= _FEWEST_FOR_AVERAGE:
            return sensor_operators.reference_matrix(np.ones(len(good), dtype=bool)), "average reference"
        logger.warning(
            "%d good electrodes are too few for an average: the recorded reference is kept.", len(good)
        )
        return unchanged
    members = np.isin(good, given.reference)
    if members.sum() < len(given.reference):
        logger.warning(
            "An electrode of [preparation] reference is bad: the average reference is used instead."
        )
        return _spatial_step(info, sensors, good, Given(given.bad))
    names = ", ".join(sensors.names[row] for row in given.reference)
    return sensor_operators.reference_matrix(members), f"reference to {names}"


def bad_stretches(
    data: Floats, layout: Floats, sfreq: float, settings: PreparationSettings, *, is_eeg: bool
) -> dict[str, Booleans]:
    if not len(data) or data.shape[1] < SHORTEST * sfreq:
        return {}
    limit = settings.max_microvolts if is_eeg else None
    found = artefacts.find_bad_stretches(
        data,
        sfreq,
        stretch_ratio=settings.stretch_ratio,
        muscle_ratio=settings.muscle_ratio,
        max_range=limit and limit * 1e-6,
    )
    if is_eeg:
        found["blink"] = artefacts.find_blinks(data, layout, sfreq, settings.blink_ratio)
    return found


def stretch_mask(stretches: Sequence[tuple[float, float]], n_samples: int, sfreq: float) -> Booleans:
    """True at every sample that a stretch (onset and duration, s) touches."""
    mask = np.zeros(n_samples, dtype=bool)
    for onset, duration in stretches:
        start, stop = np.floor(onset * sfreq + 1e-3), np.ceil((onset + duration) * sfreq - 1e-3)
        mask[int(max(start, 0)) : int(max(stop, 0))] = True
    return mask


def stretch_table(stretches: Mapping[str, Booleans], sfreq: float) -> pd.DataFrame:
    rows = [
        (start / sfreq, (stop - start) / sfreq, reason)
        for reason, mask in stretches.items()
        for start, stop in traces.runs(mask).tolist()
    ]
    return pd.DataFrame(sorted(rows), columns=["onset", "duration", "artefact"])


def rank_of(data: Floats, good: Booleans) -> int:
    """The rank over the `good` samples, or over all where too few are good."""
    samples = np.flatnonzero(good) if good.sum() > 5 * len(data) else np.arange(data.shape[1])
    if not len(data) or len(samples) < 2:
        return 0
    return artefacts.data_rank(data[:, samples[:: max(1, len(samples) // _RANK_SAMPLES)]])
