import json

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import bodily
from benchmarks.bodily import f1, sinus_beats, tally
from bids_physync import detect_beats
from bids_physync.methods import traces
from bids_physync.methods.beats import find_beats
from bids_physync.methods.cardiac_kind import cardiac_kind
from bids_physync.methods.intervals import beat_agreement, heart_rate, review_beats
from bids_physync.simulate.waveforms import ecg_waveform, pulse_waveform

WAVEFORMS = {"ecg": ecg_waveform, "ppg": pulse_waveform}
DELAYS = {"ecg": 0.0, "ppg": 0.265}
HARD = bodily.hard_ecgs(np.random.default_rng(0))


def recording(kind="ecg", sfreq=250.0, duration=60.0, seed=0, rate=70.0):
    rng = np.random.default_rng(seed)
    beats = sinus_beats(duration, rng, rate)
    return WAVEFORMS[kind](beats, sfreq, duration, rng), beats + DELAYS[kind]


def mean_rate(times):
    return np.nanmean(heart_rate(review_beats(times), np.arange(times[0], times[-1], 0.25)))


@pytest.fixture(scope="module")
def arrhythmia(public_data):
    records = bodily.arrhythmia_records(public_data)
    return {name: (ecg, truth, find_beats(ecg, 360, kind="ecg")) for name, (ecg, truth) in records.items()}


def test_cardiologists_beats_are_found(arrhythmia):
    counts = {name: tally(beats.times, truth["onset"]) for name, (_, truth, beats) in arrhythmia.items()}
    assert f1(counts.pop("118noisy")) >= 0.92
    assert len(counts) == 10
    assert f1(sum(counts.values())) >= 0.994


@pytest.mark.parametrize("name", ["104", "108", "203"])
def test_inverting_and_rescaling_a_real_ecg_moves_no_beat(arrhythmia, name):
    ecg, _, upright = arrhythmia[name]
    inverted = find_beats(-3.7e-6 * ecg + 0.2, 360, kind="ecg")
    np.testing.assert_allclose(inverted.times, upright.times, atol=1e-6, rtol=0)
    assert inverted.polarity == -upright.polarity


def test_shape_flags_ventricular_beats_that_come_almost_on_time(arrhythmia):
    _, truth, beats = arrhythmia["208"]
    ventricular, normal = (truth["onset"][truth["label"] == label] for label in "VN")
    assert tally(beats.unusual, ventricular)[0] > 0.95 * len(ventricular)
    assert tally(beats.unusual, normal)[0] < 0.02 * len(normal)


def test_bedside_rates_match_the_monitor_from_ecg_and_from_pulse(public_data):
    for ((ecg, pulse, _), _), monitor in zip(
        bodily.bedside_records(public_data), bodily.MONITOR_RATES, strict=True
    ):
        assert (cardiac_kind(ecg, 125), cardiac_kind(pulse, 125)) == ("ecg", "ppg")
        times = detect_beats(ecg, 125), detect_beats(pulse, 125, "ppg")
        assert [mean_rate(beats) for beats in times] == pytest.approx([monitor] * 2, rel=0.03)
        assert beat_agreement(*times).matched > 0.95


@pytest.mark.parametrize(
    ("folder", "kind", "rate"),
    [
        ("CPULSE3T", "markers", 86),
        ("ECG3T_V2", "ppg", 65),
        ("PPU3T", "ppg", 66),
        ("PPU3T_Separate_Files", "ppg", 62),
    ],
)
def test_scanner_examples_are_told_apart(public_data, folder, kind, rate):
    path = min((public_data / "scanner-physio" / "physio-examples" / folder).glob("*.tsv.gz"))
    sfreq = json.loads(path.with_suffix("").with_suffix(".json").read_text())["SamplingFrequency"]
    signal = bodily.read_columns(path)[0]
    assert cardiac_kind(signal, sfreq) == kind
    assert mean_rate(detect_beats(signal, sfreq, kind)) == pytest.approx(rate, abs=1.5)


@pytest.mark.parametrize(("person", "count"), [("00", 230), ("01", 270), ("02", 0)])
def test_clinical_ecg_channels_and_no_heartbeat_in_the_eeg(public_data, person, count):
    edf = edfio.read_edf(public_data / f"arithmetic/sub-{person}/eeg/sub-{person}_task-rest_eeg.edf")
    beats = find_beats(edf.get_signal("ECG ECG").data, 500, kind="ecg")
    assert len(beats.times) == pytest.approx(count, rel=0.01)
    assert ("no heartbeat" in beats.reason) == (count == 0)
    for kind in WAVEFORMS:
        assert len(detect_beats(edf.get_signal("EEG O1").data, 500, kind)) == 0


@pytest.mark.parametrize("name", HARD)
def test_hard_ecgs_give_every_beat_and_steady_marks(name):
    signal, truth = HARD[name]
    found = detect_beats(signal, 500)
    assert tally(found, truth).tolist() == [len(truth), 0, 0]
    assert np.std(found - truth) < 0.003


@pytest.mark.parametrize("sfreq", [50, 64, 128, 333.3, 1000, 10000])
def test_r_peaks_are_timed_between_samples_at_any_rate(sfreq):
    signal, truth = recording(sfreq=sfreq, duration=30)
    np.testing.assert_allclose(detect_beats(signal, sfreq), truth, atol=max(0.001, 0.15 / sfreq))


@given(
    kind=st.sampled_from(list(WAVEFORMS)),
    rate=st.floats(35, 180),
    gain=st.sampled_from([1e-12, -1e-6, -1.0, 3e4]),
    offset=st.floats(-1000, 1000),
    seed=st.integers(0, 999),
)
def test_sign_scale_and_offset_change_nothing(kind, rate, gain, offset, seed):
    signal, truth = recording(kind, duration=30, seed=seed, rate=rate)
    found = detect_beats(signal, 250, kind)
    assert f1(tally(found, truth)) > 0.97
    np.testing.assert_allclose(detect_beats(gain * (signal + offset), 250, kind), found, atol=1e-6, rtol=0)


def test_a_chosen_polarity_marks_the_other_wave():
    signal, truth = recording()
    beats = find_beats(signal, 250, kind="ecg", polarity="negative")
    assert beats.polarity == -1
    assert np.median(beats.times - truth) == pytest.approx(0.03, abs=0.005)  # the S wave


@pytest.mark.parametrize("kind", WAVEFORMS)
def test_noise_is_never_a_heartbeat(kind):
    for name, noise in bodily.noises(120, 250, np.random.default_rng(1)).items():
        beats = find_beats(noise, 250, kind=kind)
        assert (len(beats.times), beats.valid.any(), "no heartbeat" in beats.reason) == (0, False, True), name


@pytest.mark.parametrize("kind", WAVEFORMS)
@pytest.mark.parametrize("fault", ["missing", "flat", "saturated", "faint noise", "loud noise"])
def test_a_bad_stretch_is_invalid_and_spoils_nothing_else(kind, fault):
    signal, truth = recording(kind, duration=100)
    noise = np.random.default_rng(2).standard_normal(5000)
    fills = {
        "missing": np.nan,
        "flat": 0.0,
        "saturated": 500.0,
        "faint noise": 0.03 * noise,
        "loud noise": 5 * noise,
    }
    signal[10000:15000] = fills[fault]
    beats = find_beats(signal, 250, kind=kind)
    assert not beats.valid[10500:14500].any()
    assert beats.valid[:9500].all() and beats.valid[15500:].all()
    outside = [times[(times < 38.5) | (times > 61.5)] for times in (beats.times, truth)]
    np.testing.assert_allclose(*outside, atol=0.02)


def test_scattered_missing_samples_are_bridged():
    signal, truth = recording(sfreq=500)
    signal[np.random.default_rng(3).random(len(signal)) < 0.05] = np.nan
    beats = find_beats(signal, 500, kind="ecg")
    np.testing.assert_allclose(beats.times, truth, atol=0.002)
    assert beats.valid.mean() > 0.999


def test_blocks_of_a_long_recording_join_seamlessly(monkeypatch):
    signal, _ = recording(sfreq=1000)
    signal[20000:26000] = np.nan
    whole = detect_beats(signal, 1000)
    monkeypatch.setattr(traces, "_BLOCK", 3000)
    np.testing.assert_allclose(detect_beats(signal, 1000), whole, atol=1e-5, rtol=0)


@given(
    values=st.lists(st.floats(width=32) | st.just(0.0), max_size=40),
    repeats=st.integers(1, 60),
    kind=st.sampled_from(["ecg", "ppg", "markers"]),
    sfreq=st.sampled_from([1, 50, 250]),
)
def test_any_numbers_give_ordered_times_or_a_reason(values, repeats, kind, sfreq):
    signal = np.tile(np.array(values, dtype=float), repeats)
    beats = find_beats(signal, sfreq, kind=kind)
    assert bool(beats.reason) == (len(beats.times) == 0)
    assert np.all(np.diff(beats.times) > 0) and len(beats.valid) == len(signal)
    assert cardiac_kind(signal, sfreq) in ("ecg", "ppg", "markers", "rate")


@pytest.mark.parametrize(("rest", "mark", "width"), [(0, 1, 1), (0, 5, 20), (1, 0, 3), (np.nan, 1, 1)])
def test_markers_of_any_level_and_width(rest, mark, width):
    samples = np.rint(100 * sinus_beats(60, np.random.default_rng(0))).astype(int)
    signal = np.full(6000, rest, dtype=float)
    signal[samples[:, None] + np.arange(width)] = mark
    assert cardiac_kind(signal, 100) == "markers"
    np.testing.assert_allclose(detect_beats(signal, 100, "markers"), samples / 100)


def test_markers_that_are_no_heart_are_called_out():
    random = (np.random.default_rng(0).random(30000) < 0.012).astype(float)
    assert "at random" in find_beats(random, 100, kind="markers").reason
    assert "triggers" in find_beats(np.arange(30000) % 80 == 0, 100, kind="markers").notes[0]


def test_kinds_that_look_like_others():
    rng = np.random.default_rng(0)
    beats = sinus_beats(60, rng)
    rate = 70 + 3 * np.sin(np.arange(60) / 5)
    assert cardiac_kind(pulse_waveform(beats, 50, 60, rng, noise=0.12), 50) == "ppg"
    assert cardiac_kind(np.round(80 + 40 * pulse_waveform(beats, 100, 60, rng)), 100) == "ppg"
    assert cardiac_kind(np.round(80 + 60 * ecg_waveform(beats, 250, 60, rng)), 250) == "ecg"
    assert cardiac_kind(rate, 1) == cardiac_kind(np.repeat(np.round(rate), 250), 250) == "rate"


def test_a_notch_above_the_nyquist_frequency_is_skipped_and_recorded():
    assert "no notch at 60 Hz" in find_beats(recording(sfreq=100)[0], 100, kind="ecg", mains=60).notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((2, 500)), 250), "one channel"),
        ((np.zeros(500), 0), "sfreq"),
        ((np.zeros(500), 250, "eeg"), "'ppg'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        detect_beats(*arguments)
