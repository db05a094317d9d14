import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy import signal

from bids_physync.errors import InputError
from bids_physync.inputs.audio import open_audio
from bids_physync.methods.zero_phase import band_pass, resample
from bids_physync.simulate.speech import speech_sound


def sound_and_envelope(sfreq, duration):
    sound = speech_sound(duration, sfreq, np.random.default_rng(0))
    return sound, resample(np.abs(signal.hilbert(sound)), sfreq, 256)


def assert_same_in_time(ours, expected):
    ours, expected = (band_pass(each[: len(expected)], 256, 2, 30) for each in (ours, expected))
    assert np.corrcoef(ours, expected)[0, 1] > 0.995
    assert signal.correlate(ours, expected).argmax() == len(expected) - 1


@pytest.mark.parametrize(
    ("ending", "sfreq", "gains"),
    [
        ("wav", 44100, [1]),
        ("wav", 11025, [1, -1]),
        ("flac", 48000, [1, 1]),
        ("mp3", 44100, [0, 1]),
        ("ogg", 16000, [1]),
    ],
)
def test_the_envelope_equals_scipys_across_blocks_in_any_format(tmp_path, ending, sfreq, gains):
    sound, expected = sound_and_envelope(sfreq, 7)
    soundfile.write(tmp_path / f"story.{ending}", np.outer(sound, gains), sfreq)
    audio = open_audio(tmp_path / f"story.{ending}")
    assert audio.duration == pytest.approx(7, abs=0.001)
    assert_same_in_time(audio.envelope(256), expected)


def test_a_phone_recording_is_read(tmp_path):
    av = pytest.importorskip("av")
    sound, expected = sound_and_envelope(16000, 4)
    with av.open(tmp_path / "story.m4a", "w") as container:
        stream = container.add_stream("aac", 16000, layout="mono")
        frame = av.AudioFrame.from_ndarray(sound[None].astype(np.float32), "fltp", "mono")
        frame.rate, frame.pts = 16000, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
    assert_same_in_time(open_audio(tmp_path / "story.m4a").envelope(256), expected)


def test_a_long_sound_is_never_in_memory(tmp_path):
    with soundfile.SoundFile(tmp_path / "long.wav", "w", 44100, 1) as file:
        minute = np.random.default_rng(0).uniform(-0.5, 0.5, 44100 * 60)
        for _ in range(6):
            file.write(minute)
    tracemalloc.start()
    envelope = open_audio(tmp_path / "long.wav").envelope(250)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(envelope) == 360 * 250
    assert peak < 20e6  # the samples alone would take 64 MB in single precision


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "does not exist"),
        (b"", "WAV or FLAC"),
        (b"not a sound" * 99, "WAV or FLAC"),
        (np.zeros(0), "no sound"),
        (np.full(8000, 0.2), "silent"),
        (np.full(8000, np.nan), "not numbers"),
    ],
    ids=range(6),
)
def test_a_file_without_usable_sound_is_named(tmp_path, content, message):
    path = tmp_path / "story.wav"
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif content is not None:
        soundfile.write(path, content, 8000, "FLOAT")
    with pytest.raises(InputError, match=f"story.wav.*{message}"):
        open_audio(path).envelope(250)
