"""Onsets from a recorded audio channel, as every stimulus-locked analysis receives them."""

import numpy as np
import pandas as pd
import pytest
import soundfile

from benchmarks.performance.coupling import write_recording
from bids_physync.methods.zero_phase import band_pass, resample
from bids_physync.simulate.speech import speech_sound
from tests.support import app, ecg, new_dataset, read, write

RATE, SOUND_RATE, ONSETS, LOGGED = 250, 4000, (2.004, 24.5), (2.4, 23.9)
SOUND = speech_sound(20, SOUND_RATE, np.random.default_rng(0))
FORMS = {
    "waveform": resample(SOUND, SOUND_RATE, RATE),
    "envelope": band_pass(np.abs(SOUND), SOUND_RATE, None, 40)[:: SOUND_RATE // RATE],
    "aliased": SOUND[:: SOUND_RATE // RATE],
    "silence": np.zeros(20 * RATE),
}


def presentations(root, form, settings="", sound_file=True):
    """One sound is played twice. The recording's only other channel is an ECG."""
    data = new_dataset(root / "data")
    (data / "stimuli").mkdir()
    if sound_file:
        soundfile.write(data / "stimuli/story.wav", SOUND, SOUND_RATE)
    audio = 0.003 * np.random.default_rng(1).standard_normal(48 * RATE)
    for onset in ONSETS:
        audio[round(onset * RATE) :][: 20 * RATE] += FORMS[form]
    events = pd.DataFrame({"onset": LOGGED, "duration": 20, "stim_file": "story.wav"})
    write_recording(data, "01", 1e-3 * np.stack([ecg(48, RATE)[0], audio]), ["ECG", "AUX1"], RATE, events)
    config = write(root / "study.toml", f'[signals]\naudio = "AUX1"\n[stimuli]\n{settings}')
    assert app(data, root / "out", "participant", "--analyses", "isc", "--config-file", config) == 0
    return read(next((root / "out").glob("sub-01/eeg/*_presentations.tsv")))


@pytest.mark.parametrize("form", ["waveform", "envelope", "aliased"])
def test_both_playings_are_found_to_one_sample(tmp_path, form):
    shown = presentations(tmp_path, form)
    np.testing.assert_allclose(shown["onset"], ONSETS, atol=1.01 / RATE)
    assert shown["logged_onset"].tolist() == list(LOGGED)
    assert (shown["aligned_by"] != "events").all()


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        (("silence",), "does not clearly hold `story.wav`"),
        (("waveform", 'repeated_rows = "restart"', False), "the file does not exist"),
        (("waveform", "align_to_audio = false"), ""),
    ],
)
def test_the_logged_onsets_stay_without_a_match(tmp_path, capsys, arguments, warning):
    shown = presentations(tmp_path, *arguments)
    assert shown["onset"].tolist() == list(LOGGED)
    assert (shown["aligned_by"] == "events").all()
    assert warning in " ".join("".join(capsys.readouterr()).split())
