"""EEG of two speakers, and of two groups of six healthy listeners who heard both at once and attended one.

Planted: slow activity at one site of a speaker returns 12.5 s later at another site of those who attend
them, in proportion to their attention, on which comprehension depends. Each story also moves its listeners
in a way that its speaker does not share. All listeners respond alike to the mixed sound.
The sound was recorded in an audio channel, which leaks into the EEG, and the logged onsets are off.
"""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import soundfile

from bids_physync.methods.arrays import Floats
from bids_physync.methods.zero_phase import resample
from bids_physync.simulate import eeg
from bids_physync.simulate.series import slow_noise
from bids_physync.simulate.speech import speech_sound
from bids_physync.simulate.study import Simulation

LAG = 12.5  # s
SPEAKER_SITE, LISTENER_SITE, CONTENT_SITE = "F8", "P3", "Fz"
STORIES = {"tales.wav": ("fox", "river"), "plots.wav": ("voyage", "heist")}
ONSETS = (3.0, 66.0)  # s: the true ones
SFREQ = 128.0
_DURATION, _TOTAL = 60.0, 129.0
_SOUND_RATE = 2048
_GROUP_SIZE = 6
_TASK = "stories"
_CONTENT_BAND = (0.2, 3.0)  # Hz
_AUDITORY_PEAKS = ((0.09, 1.0), (0.2, -1.0))


@dataclass(frozen=True)
class _Stimulus:
    """Each array is speaker by time at the EEG's rate. `content` starts `LAG` before the sound."""

    name: str
    voices: Floats
    envelopes: Floats
    content: Floats
    imagined: Floats  # in the listeners alone


def write(study: Simulation) -> dict[str, Any]:
    stimuli = [_write_stimulus(study, name) for name in STORIES]
    for side in range(2):
        _write_person(study, f"sub-S{side + 1}", "speaker", side, stimuli)
    for index in range(2 * _GROUP_SIZE):
        _write_person(study, f"sub-L{index + 1:02d}", "listener", index % 2, stimuli)
    return {"coupling": {"subsets": {"fairytales": ["tales*"], "summaries": ["plots*"]}}}


def _write_stimulus(study: Simulation, name: str) -> _Stimulus:
    rng = study.rng("storytelling", name)
    voices = np.stack([speech_sound(_DURATION, _SOUND_RATE, rng) for _ in STORIES[name]])
    (study.root / "stimuli").mkdir(exist_ok=True)
    soundfile.write(study.root / "stimuli" / name, voices.mean(axis=0), _SOUND_RATE)
    content, imagined = (
        slow_noise((len(voices), round(seconds * SFREQ)), SFREQ, rng, _CONTENT_BAND)
        for seconds in (_DURATION + LAG, _DURATION)
    )
    recorded, envelopes = (resample(series, _SOUND_RATE, SFREQ) for series in (voices, np.abs(voices)))
    return _Stimulus(name, recorded, envelopes, content, imagined)


def _write_person(study: Simulation, person: str, role: str, side: int, stimuli: list[_Stimulus]) -> None:
    rng, names = study.rng("storytelling", person), eeg.CHANNELS_19
    attention = rng.uniform(0.5, 1.0)
    data = eeg.background_eeg(names, SFREQ, _TOTAL, rng)
    data += eeg.blinks(names, SFREQ, _TOTAL, rng.uniform(1, _TOTAL - 1, 20))
    audio, rows = rng.normal(0, 0.1, data.shape[1:]), []
    for onset, stimulus in zip(ONSETS, stimuli, strict=True):
        length = stimulus.voices.shape[1]
        playing = slice(round(onset * SFREQ), round(onset * SFREQ) + length)
        heard = [side] if role == "speaker" else [0, 1]
        sound = stimulus.voices[heard].sum(axis=0)
        audio[playing] += sound / sound.std()
        response = eeg.envelope_response(stimulus.envelopes[heard].sum(axis=0), SFREQ, _AUDITORY_PEAKS)
        data[:, playing] += 3e-6 * np.outer(eeg.auditory_pattern(names), response)
        row = {
            "onset": round(onset + rng.uniform(-0.3, 0.3), 3),
            "duration": _DURATION,
            "stim_file": stimulus.name,
        }
        row |= {"role": role, "story": STORIES[stimulus.name][side]}
        if role == "speaker":
            site, content = SPEAKER_SITE, 10e-6 * stimulus.content[side, -length:]
        else:
            site, content = LISTENER_SITE, 5e-6 * attention * stimulus.content[side, :length]
            data[:, playing] += 6e-6 * np.outer(
                eeg.scalp_pattern(names, CONTENT_SITE), stimulus.imagined[side]
            )
            row["comprehension"] = round(float(np.clip(attention - 0.1 + rng.normal(0, 0.05), 0, 1)), 2)
        data[:, playing] += np.outer(eeg.scalp_pattern(names, site, 0.03), content)
        rows.append(row)
    audio *= 500e-6
    data += np.outer(rng.normal(0, 0.003, len(names)), audio)
    info = mne.create_info([*names, "Audio"], SFREQ, ["eeg"] * len(names) + ["misc"])
    info["line_freq"] = 50
    study.write_raw(person, mne.io.RawArray(np.vstack([data, audio]), info, verbose="error"), task=_TASK)
    study.write_events(person, "eeg", rows, task=_TASK)
    study.describe(person, group="control", age=int(rng.integers(18, 36)))
