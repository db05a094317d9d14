"""Simulated and real listeners, for the tests and benchmarks of `envelope`."""

from pathlib import Path

import mne
import numpy as np
import soundfile
from scipy import signal

from benchmarks.harness import PUBLIC_DATA
from bids_physync.methods.listenings import Listening
from bids_physync.methods.scalp import locate_electrodes, temporal_region
from bids_physync.methods.zero_phase import band_pass, plan_filter, resample
from bids_physync.settings.envelope import EnvelopeSettings
from bids_physync.simulate.eeg import CHANNELS_19, auditory_pattern, background_eeg, envelope_response
from bids_physync.simulate.speech import speech_contour, speech_sound


def temporal_channels(names=CHANNELS_19):
    return np.flatnonzero(
        temporal_region(locate_electrodes(names).positions, EnvelopeSettings().neighbourhood)
    )


def hear(envelope, recordings, sfreq):
    """Recordings (channels by time) of one story, filtered and referenced as by default."""
    plan = plan_filter(sfreq, 1, 90)
    narrow, heard = band_pass(envelope, sfreq, 2, 30), plan.apply(envelope)
    good = np.ones(len(envelope), dtype=bool)
    return [Listening(narrow, heard, plan.apply(data - data.mean(axis=0)), good) for data in recordings]


def simulated_listener(rng, peaks, *, microvolts=5.0, sfreq=250, duration=120, repeats=1, names=CHANNELS_19):
    """A story of their own, followed with `peaks` (latency, height) of this SD at P8, in 12 µV of noise."""
    envelope = speech_contour(duration, sfreq, rng)
    response = envelope_response(envelope, sfreq, peaks) if peaks else np.zeros(len(envelope))
    planted = microvolts * 1e-6 * np.outer(auditory_pattern(names), response)
    return hear(
        envelope, [background_eeg(names, sfreq, duration, rng) + planted for _ in range(repeats)], sfreq
    )


def public_listeners():
    """The envelope, channel names, rate, and each person's ten recordings of the public speech data."""
    folder = PUBLIC_DATA / "speech"
    people = []
    for person in sorted(folder.glob("sub-*")):
        raws = [mne.io.read_raw_edf(path, verbose="error") for path in sorted(person.glob("eeg/*.edf"))]
        people.append([raw.get_data() for raw in raws])
    sfreq = raws[0].info["sfreq"]
    return resample(np.loadtxt(folder / "task-story_stim.tsv.gz"), 64, sfreq), raws[0].ch_names, sfreq, people


def write_listener(
    root,
    label,
    rng,
    peaks,
    *,
    microvolts=10.0,
    sfreq=250,
    duration=60,
    n_runs=1,
    names=CHANNELS_19,
    audio_rate=4000,
    extension="vhdr",
    edit=None,
):
    """Add a person with a story of their own to a BIDS dataset, and return their folder.

    The story starts between two samples. `edit(raw, sound)` may change each run before it is written.
    """
    folder, story, onset = root / f"sub-{label}" / "eeg", root / "stimuli" / f"story{label}.wav", 2.002
    for path in (folder, story.parent):
        path.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text('{"Name": "Listeners", "BIDSVersion": "1.10.0"}')
    sound = speech_sound(duration, audio_rate, rng)
    soundfile.write(story, sound, audio_rate)
    played = np.zeros((duration + 4) * audio_rate)
    played[round(onset * audio_rate) :][: len(sound)] = sound
    envelope = resample(np.abs(signal.hilbert(played)), audio_rate, sfreq)
    response = envelope_response(envelope, sfreq, peaks) if peaks else 0 * envelope
    for run in range(1, n_runs + 1):
        data = background_eeg(names, sfreq, duration + 4, rng)
        data += microvolts * 1e-6 * np.outer(auditory_pattern(names), response)
        raw = mne.io.RawArray(data, mne.create_info(list(names), sfreq, "eeg"), verbose="error")
        if edit:
            edit(raw, resample(played, audio_rate, sfreq))
        stem = folder / f"sub-{label}_task-story_run-{run}"
        raw.export(f"{stem}_eeg.{extension}", verbose="error")
        Path(f"{stem}_eeg.json").write_text(f'{{"SamplingFrequency": {sfreq}, "PowerLineFrequency": 50}}')
        Path(f"{stem}_events.tsv").write_text(
            f"onset\tduration\tstim_file\n{onset}\t{duration}\t{story.name}\n"
        )
    return folder
