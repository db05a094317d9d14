"""Decide how one recording is cleaned, and write those decisions."""

import logging

import mne
import numpy as np
import pandas as pd
from scipy import signal

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.preparation.decisions import Decisions, decide
from bids_physync.analyses.preparation.given import gather, mains_of
from bids_physync.analyses.preparation.sensors import Sensors, find_sensors
from bids_physync.analyses.preparation.signals import plan_for
from bids_physync.analyses.preparation.stored import Cleaning, MoreMetrics, write_cleaning
from bids_physync.errors import InputError
from bids_physync.inputs.electrodes import read_electrodes
from bids_physync.inputs.meeg import open_typed, reading
from bids_physync.methods.arrays import Floats
from bids_physync.methods.artefacts import typical_amplitude
from bids_physync.methods.scalp import flat_layout
from bids_physync.methods.sensor_operators import type_scales
from bids_physync.methods.zero_phase import FilterPlan
from bids_physync.outputs.writer import Columns, Writer

logger = logging.getLogger(__name__)

_EXCERPT = 30.0  # s from the middle, for the spectra
_POWER_UNITS = {"eeg": "V^2/Hz", "mag": "T^2/Hz", "grad": "(T/m)^2/Hz"}
_CHANNELS: Columns = {
    "name": "Standard name",
    "label": "Name in the recording",
    "type": "`eeg`, `mag` or `grad`",
    "bad": "Why it was left out: `marked`, `chosen`, `missing`, `flat`, `noisy`, `uncorrelated` or `intermittent`",
    "amplitude": "Median SD over seconds after the filters, as a multiple of that of its type",
    "x": "Place on the scalp map, to the right, in head radii",
    "y": "Place on the scalp map, to the front, in head radii",
}


def run(context: ParticipantContext, unit: Unit) -> str:
    settings, recording = context.study.preparation, unit.run.recording
    assert recording is not None
    raw, channels = open_typed(unit.run, context.study.signals)
    if raw.info.get("maxshield"):
        logger.warning("The recording was made with active shielding and needs Maxwell filtering first.")
    wants_eeg = unit.run.modality == "eeg" or settings.meg_sensors == "eeg"
    sensors = find_sensors(
        raw.info, unit.run.modality, read_electrodes(unit.run) if wants_eeg else {}, settings
    )
    mains = mains_of(raw, context.study)
    try:
        plan = plan_for(raw.info["sfreq"], (settings.highpass, settings.lowpass), mains)
    except ValueError as error:
        raise InputError(
            recording, f"its rate is too low: {error}", "Lower [preparation] highpass"
        ) from error
    given = gather(unit.run, raw, channels, sensors, context.study)
    decisions, before, data = decide(raw, sensors, plan, given, settings)
    kept = np.array([row not in decisions.bad for row in range(len(sensors.names))], dtype=bool)
    types = np.array(sensors.types, dtype=str)
    cleaning = Cleaning(
        names=np.array(sensors.names, dtype=str),
        types=types,
        positions=sensors.positions,
        kept=kept,
        scales=type_scales(data, types[kept], types, plan.sfreq),
        inputs=np.array(decisions.inputs, dtype=str),
        matrix=decisions.matrix,
        mains=np.array(mains, dtype=float),
        removed=np.array([], dtype=str),
    )
    more: MoreMetrics = {
        "sfreq": (plan.sfreq, ("Rate at which it is analysed", "Hz")),
        "lowpass": (plan.lowpass, ("Low-pass edge used", "Hz")),
        "notches": (", ".join(f"{line:g}" for line in plan.notches) or None, "Frequencies notched, in Hz"),
        "steps": (", ".join(decisions.steps) or None, "Linear steps after the filters"),
        "positions": (sensors.placed_by, "Where the sensors' positions come from"),
        "notes": (" ".join(plan.notes) or None, "Filters that the rate did not allow"),
    }
    methods = _methods(plan, decisions, sensors)
    write_cleaning(context.out, cleaning, data, plan.sfreq, decisions.stretches, settings, methods, more)
    _write_channels(context.out, sensors, decisions, before, plan.sfreq)
    if len(data) and data.shape[1] >= plan.sfreq:
        with reading(recording):
            _write_spectra(context.out, raw, cleaning, data, plan.sfreq)
    return methods


def _write_channels(
    out: Writer, sensors: Sensors, decisions: Decisions, before: Floats, sfreq: float
) -> None:
    types = np.array(sensors.types, dtype=str)
    x, y = flat_layout(sensors.positions).T
    channels = {
        "name": sensors.names,
        "label": sensors.labels,
        "type": sensors.types,
        "bad": [decisions.bad.get(row) for row in range(len(types))],
        "amplitude": typical_amplitude(before, sfreq) / type_scales(before, types, types, sfreq),
        "x": x,
        "y": y,
    }
    out.table("table", pd.DataFrame(channels), _CHANNELS, desc="preparationChannels")


def _write_spectra(out: Writer, raw: mne.io.BaseRaw, cleaning: Cleaning, data: Floats, sfreq: float) -> None:
    """The median channel of the first type, as recorded and as prepared."""
    types = cleaning.types[cleaning.kept]
    rows = np.flatnonzero(types == types[0])
    start = max(0.0, (data.shape[1] / sfreq - _EXCERPT) / 2)
    picks = [raw.ch_names.index(label) for label in cleaning.inputs[rows]]
    first, stop = (round(time * raw.info["sfreq"]) for time in (start, start + _EXCERPT))
    recorded = np.nan_to_num(
        raw.get_data(picks, first, min(stop, raw.n_times), verbose="error"), posinf=0, neginf=0
    )
    prepared = data[rows, round(start * sfreq) : round((start + _EXCERPT) * sfreq)]
    spectra = {"frequency": np.arange(1.0, sfreq / 2)}
    for name, values, rate in (("recorded", recorded, raw.info["sfreq"]), ("prepared", prepared, sfreq)):
        frequencies, power = signal.welch(values, rate, nperseg=min(round(rate), values.shape[1]))
        spectra[name] = np.interp(spectra["frequency"], frequencies, np.median(power, axis=0))
    about = f"Power of the median channel in the middle {_EXCERPT:g} s, as "
    columns = {name: (about + name, _POWER_UNITS[types[0]]) for name in ("recorded", "prepared")}
    out.table("curve", pd.DataFrame(spectra), {"frequency": ("Frequency", "Hz"), **columns})


def _methods(plan: FilterPlan, decisions: Decisions, sensors: Sensors) -> str:
    notches = (
        f", with notches at {', '.join(f'{line:g}' for line in plan.notches)} Hz" if plan.notches else ""
    )
    steps = f" The remaining channels were given {' and '.join(decisions.steps)}." if decisions.steps else ""
    return (
        f"{'EEG' if sensors.is_eeg else 'MEG'} was filtered from {plan.highpass:g} to {plan.lowpass:g} Hz "
        f"(fourth-order Butterworth, forwards and backwards){notches}. Channels and seconds that were marked "
        f"bad, or that rules relative to the recording's own amplitude found bad, were left out.{steps}"
    )
