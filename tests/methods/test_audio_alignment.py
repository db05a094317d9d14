import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from bids_physync.methods.audio_alignment import find_sound, remove_crosstalk
from bids_physync.methods.zero_phase import band_pass, resample
from bids_physync.simulate.speech import speech_contour, speech_sound

RATE = 500


def speech(seconds, seed):
    return resample(speech_sound(seconds, 2000, np.random.default_rng(seed)), 2000, RATE)


def channel_with(sound, start, length, rng, noise=0.5):
    """As an amplifier records it: inverted, with noise, mains hum and a large offset."""
    channel = noise * sound.std() * rng.standard_normal(length)
    first, last = max(start, 0), min(start + len(sound), length)
    channel[first:last] -= sound[first - start : last - start]
    return 1e-4 * (channel + 5 * np.sin(2 * np.pi * 50 * np.arange(length) / RATE) + 100)


@given(st.integers(-2000, 5000))
def test_a_planted_offset_is_recovered_to_the_sample(start):
    sound = speech(10, 0)
    match = find_sound(channel_with(sound, start, 9000, np.random.default_rng(1)), sound, RATE, -3000, 6000)
    assert match.start == start
    assert match.is_clear(2.0)


def test_real_speech_is_found_in_a_mixture_and_other_speech_is_not(public_data):
    files = sorted((public_data / "speech-audio").glob("*.wav"))
    own, rival, other = (resample(*soundfile.read(path), RATE) for path in files[:3])
    channel = channel_with(own, 777, 6000, np.random.default_rng(2))
    mixture = own + np.resize(rival, len(own))
    match = find_sound(channel, mixture, RATE, -1000, 3000)
    assert match.start == 777
    assert match.is_clear(2.0)
    assert not find_sound(channel, other, RATE, -1000, 3000).is_clear(2.0)


@pytest.mark.parametrize("level", [0.0, np.nan])
def test_an_empty_channel_matches_nothing(level):
    assert not find_sound(np.full(9000, level), speech(10, 0), RATE, 0, 2000).is_clear(2.0)


def test_a_drifting_clock_is_measured():
    fine = speech_sound(90, 2000, np.random.default_rng(3))
    channel = channel_with(resample(fine, 2000, RATE * 1.0003), 500, 47000, np.random.default_rng(4))
    match = find_sound(channel, resample(fine, 2000, RATE), RATE, 0, 2000)
    assert match.is_clear(2.0)
    assert 500 <= match.start <= 514
    assert match.drift == pytest.approx(3e-4, rel=0.2)


def test_crosstalk_goes_despite_mains_hum_and_gaps():
    rng, sound = np.random.default_rng(5), speech(60, 5)
    hum = np.sin(2 * np.pi * 50 * np.arange(len(sound)) / RATE)
    brain = band_pass(rng.standard_normal((3, len(sound))), RATE, None, 30) + 20 * hum + 1000
    audio = sound + 0.1 * hum
    data = brain + np.outer([0, 2, -5], audio)
    data[1, 100:200] = np.nan
    np.testing.assert_allclose(remove_crosstalk(data, audio, RATE), [0, 2, -5], atol=0.05)
    assert np.isnan(data).sum() == 100
    assert np.nanstd(data - brain) < 0.05 * sound.std()


def test_a_response_to_the_envelope_survives_a_channel_that_holds_the_envelope():
    envelope = speech_contour(120, RATE, np.random.default_rng(6))
    response = band_pass(np.roll(envelope, 40), RATE, 1, 8)
    data = response[None] + 0.5 * envelope
    assert remove_crosstalk(data, envelope, RATE)[0] == pytest.approx(0.5, abs=0.01)
    plain_regression = np.polyfit(envelope, response + 0.5 * envelope, 1)[0]
    assert plain_regression != pytest.approx(0.5, abs=0.05)
