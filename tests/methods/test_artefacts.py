import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_physync.analyses.ica.labels import Evidence, label_components
from bids_physync.methods import artefacts, sensor_operators, traces
from bids_physync.methods.independent_components import decompose, iclabel_probabilities
from bids_physync.methods.scalp import HEAD_CENTRE, flat_layout, locate_electrodes
from bids_physync.methods.zero_phase import band_pass
from bids_physync.simulate.eeg import CHANNELS_19, CHANNELS_37, background_eeg, blinks, scalp_pattern
from bids_physync.simulate.waveforms import ecg_waveform

SFREQ = 200
POSITIONS = locate_electrodes(CHANNELS_19).positions


def resting(names=CHANNELS_19, duration=40, seed=0):
    return band_pass(background_eeg(names, SFREQ, duration, np.random.default_rng(seed)), SFREQ, 1, 90)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e6])
def test_each_kind_of_bad_channel_is_found_in_any_unit_and_blinks_are_none(unit):
    rng = np.random.default_rng(1)
    data = resting(CHANNELS_37) + blinks(CHANNELS_37, SFREQ, 40, np.arange(1.5, 39, 3))
    assert artefacts.find_bad_channels(unit * data, SFREQ) == {}
    data[3] = 0
    data[8] += 100e-6 * rng.standard_normal(data.shape[1])
    data[12] = 12e-6 * rng.standard_normal(data.shape[1])
    data[16, SFREQ // 2 :: 3 * SFREQ] += 500e-6
    expected = {3: "flat", 8: "noisy", 12: "uncorrelated", 16: "intermittent"}
    assert artefacts.find_bad_channels(unit * data, SFREQ) == expected


def test_high_voltage_focal_slowing_is_neither_a_bad_channel_nor_a_bad_stretch():
    slow = band_pass(np.random.default_rng(2).standard_normal(40 * SFREQ), SFREQ, 1, 3)
    data = resting() + np.outer(scalp_pattern(CHANNELS_19, "T7"), 90e-6 * slow / slow.std())
    assert artefacts.find_bad_channels(data, SFREQ) == {}
    assert not any(mask.any() for mask in artefacts.find_bad_stretches(data, SFREQ).values())


def test_bad_stretches_are_found_where_they_were_planted():
    data = resting()
    data[4, 1050:1100] += 600e-6
    data[:, 2000:2400] = 0
    data[:, 6000:6200] += band_pass(np.random.default_rng(3).normal(0, 25e-6, (19, 200)), SFREQ, 35, None)
    found = {
        kind: traces.runs(mask).tolist() for kind, mask in artefacts.find_bad_stretches(data, SFREQ).items()
    }
    assert found == {"amplitude": [[1000, 1200]], "flat": [[2000, 2400]], "muscle": [[6000, 6200]]}


def test_frequent_blinks_are_found_and_nothing_else():
    times, layout = np.arange(1.5, 39, 2.3), flat_layout(POSITIONS)
    assert not artefacts.find_blinks(resting(), layout, SFREQ).any()
    data = resting() + band_pass(blinks(CHANNELS_19, SFREQ, 40, times), SFREQ, 1, 90)
    found = traces.runs(artefacts.find_blinks(data, layout, SFREQ)) / SFREQ
    np.testing.assert_allclose(found.mean(axis=1), times, atol=0.15)


@given(st.integers(1, 12), st.integers(0, 99))
def test_rank_survives_mixed_units_and_single_precision(rank, seed):
    rng = np.random.default_rng(seed)
    data = np.linalg.qr(rng.standard_normal((12, 12)))[0][:, :rank] @ rng.standard_normal((rank, 500))
    assert artefacts.data_rank((data * np.repeat([1e-13, 1e-11], 6)[:, None]).astype(np.float32)) == rank


def test_interpolation_equals_mnes():
    data, present = resting(duration=2), np.arange(19) != 8
    raw = mne.io.RawArray(
        data.copy(), sensor_operators.electrode_info(CHANNELS_19, POSITIONS, SFREQ), verbose=False
    )
    raw.info["bads"] = [CHANNELS_19[8]]
    expected = raw.interpolate_bads(origin=HEAD_CENTRE, verbose=False).get_data()
    ours = sensor_operators.interpolation_matrix(POSITIONS, present) @ data[present]
    np.testing.assert_allclose(ours, expected, atol=1e-12)


@pytest.fixture(scope="module")
def contaminated():
    """Brain activity, its mixture with eye, heart and muscle, the beats, and the decomposition."""
    rng, duration = np.random.default_rng(4), 90
    beats = np.cumsum(rng.normal(0.85, 0.03, 100))
    heart = np.outer(POSITIONS[:, 0] / 0.08, 40e-6 * ecg_waveform(beats, SFREQ, duration, rng))
    bursts = np.repeat(rng.random(duration) < 0.25, SFREQ) * rng.normal(0, 40e-6, duration * SFREQ)
    muscle = np.outer(scalp_pattern(CHANNELS_19, "T8", 0.03), band_pass(bursts, SFREQ, 20, None))
    eye = blinks(CHANNELS_19, SFREQ, duration, rng.uniform(1, 89, 25))
    brain = resting(duration=duration)
    data = brain + band_pass(eye + heart + muscle, SFREQ, 1, 90)
    return brain, data, beats, decompose(data, np.ones(19), 19)


@pytest.mark.parametrize("with_ecg", [True, False])
def test_ica_labels_and_removes_eye_heart_and_muscle(contaminated, with_ecg):
    brain, data, beats, parts = contaminated
    evidence = Evidence(data[:0], beats if with_ecg else beats[:0])
    table = label_components(
        parts.unmixing @ data, parts.mixing.T, flat_layout(POSITIONS), SFREQ, evidence, 0.9
    )
    assert sorted(table["label"].dropna()) == ["eye", "heart", "muscle"]
    assert ("ECG" in set(table["labelled_by"])) == with_ecg
    cleaner = parts.without(table["label"].notna().to_numpy())
    assert np.var(cleaner @ (data - brain)) < 0.02 * np.var(data - brain)
    assert artefacts.data_rank(cleaner @ data) == 16


def test_nothing_is_labelled_in_clean_data(contaminated):
    brain, _, beats, _ = contaminated
    parts = decompose(brain[:, :8000], np.ones(19), 12)
    table = label_components(
        parts.unmixing @ brain, parts.mixing.T, flat_layout(POSITIONS), SFREQ, Evidence(brain[:0], beats), 0.9
    )
    assert table["label"].isna().all()


@pytest.mark.filterwarnings("ignore")
def test_iclabel_sees_our_components_as_it_sees_mnes(contaminated):
    iclabel = pytest.importorskip("mne_icalabel.iclabel")
    data = contaminated[1][:, :6000] - contaminated[1][:, :6000].mean(axis=0)
    info = sensor_operators.electrode_info(CHANNELS_19, POSITIONS, SFREQ)
    raw = mne.io.RawArray(data, info, verbose=False)
    ica = mne.preprocessing.ICA(4, method="picard", rng=0).fit(raw, verbose="error")
    parts = type(contaminated[3])(
        ica.unmixing_matrix_ @ ica.pca_components_[:4], ica.get_components(), np.ones(4)
    )
    expected = iclabel.iclabel_label_components(raw, ica, backend="onnx")
    np.testing.assert_allclose(iclabel_probabilities(data, info, parts), expected, atol=0.02)
