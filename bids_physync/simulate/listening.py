"""Clinical EEG while a story is played twice. Controls share one story, and each patient has their own.

Planted: two peaks at 90 and 200 ms that come later with severity, except in those who follow commands. The
last of several unresponsive patients has no response. There are blinks, mains hum and some loose electrodes.
"""

from typing import Any

import mne
import numpy as np
import soundfile
from scipy import signal

from bids_physync.methods.arrays import Floats
from bids_physync.methods.zero_phase import resample
from bids_physync.simulate.eeg import CHANNELS_19, auditory_pattern, background_eeg, blinks, envelope_response
from bids_physync.simulate.speech import speech_sound
from bids_physync.simulate.study import Person, Simulation, write_table

TASK = "story"
_SFREQ = 250.0
_AUDIO_RATE = 8000
_LENGTH = 60.0  # s
_ONSETS = (3.0, 66.0)
_DURATION = 129.0
_HEALTHY = np.array([0.09, 0.2])  # s
_SLOWING = np.array([0.11, 0.2])  # s at a severity of 1
_RESPONSE = 7e-6  # V: far above a real one, so that two minutes show it
_CLINICAL = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}


def write(study: Simulation) -> dict[str, Any]:
    envelopes: dict[str, Floats] = {}
    unresponsive = [person for person in study.people if person.group == "UWS"]
    planted = []
    for person in study.people:
        story = "tale.wav" if person.group == "control" else f"family{person.label}.wav"
        if story not in envelopes:
            envelopes[story] = _write_story(study, story)
        latencies = _HEALTHY + _SLOWING * person.severity * (not person.follows_commands)
        latencies += study.rng("listening", person.label, "latencies").normal(0, 0.006, 2)
        if person in unresponsive[1:][-1:]:
            latencies[:] = np.nan
        study.write_raw(person.id, _recording(study, person, envelopes[story], latencies), task=TASK)
        rows = [{"onset": onset, "duration": _LENGTH, "stim_file": story} for onset in _ONSETS]
        study.write_events(person.id, "eeg", rows, task=TASK)
        planted.append(
            {"participant_id": person.id, "cl1_latency": latencies[0], "cl2_latency": latencies[1]}
        )
    write_table(study.root / "sourcedata" / "planted_latencies.tsv", planted)
    return {"envelope": {"tasks": [TASK]}, "preparation": {"labeller": "rules"}}


def _write_story(study: Simulation, name: str) -> Floats:
    """Write the sound, and return its envelope over the whole recording."""
    sound = speech_sound(_LENGTH, _AUDIO_RATE, study.rng("listening", name))
    (study.root / "stimuli").mkdir(exist_ok=True)
    soundfile.write(study.root / "stimuli" / name, sound, _AUDIO_RATE)
    once = resample(np.abs(signal.hilbert(sound)), _AUDIO_RATE, _SFREQ)
    envelope = np.zeros(round(_DURATION * _SFREQ))
    for onset in _ONSETS:
        envelope[round(onset * _SFREQ) :][: len(once)] = once
    return envelope


def _recording(study: Simulation, person: Person, envelope: Floats, latencies: Floats) -> mne.io.RawArray:
    rng = study.rng("listening", person.label)
    data = background_eeg(CHANNELS_19, _SFREQ, _DURATION, rng)
    data += 2 * blinks(CHANNELS_19, _SFREQ, _DURATION, rng.uniform(0, _DURATION, 5))
    data += np.outer(
        rng.uniform(0, 10e-6, len(data)), np.sin(2 * np.pi * 50 * np.arange(len(envelope)) / _SFREQ)
    )
    if np.isfinite(latencies).all():
        response = envelope_response(envelope, _SFREQ, [(latencies[0], 1.0), (latencies[1], -1.0)])
        data += _RESPONSE * np.outer(auditory_pattern(CHANNELS_19), response)
    if rng.random() < 0.3:
        data[CHANNELS_19.index("F3")] += rng.normal(0, 150e-6, len(envelope))
    info = mne.create_info([f"EEG {_CLINICAL.get(name, name)}-REF" for name in CHANNELS_19], _SFREQ, "eeg")
    info["line_freq"] = 50.0
    return mne.io.RawArray(data, info, verbose="error")
