import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from bids_physync.methods import scalp
from bids_physync.simulate.eeg import CHANNELS_19, CHANNELS_37


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("EEG T3-REF", "T7"),
        ("EEG FP1-LE", "Fp1"),
        ("t6", "P8"),
        ("Fc5.", "FC5"),
        ("T4-A1", "T8"),
        ("CZ", "Cz"),
    ],
)
def test_clinical_labels_become_standard_names(label, name):
    sites = scalp.locate_electrodes([label])
    assert sites.names == [name]
    np.testing.assert_array_equal(sites.positions[0], scalp.montage_positions()[name])


def test_unknown_and_clashing_labels_stay_as_they_are():
    sites = scalp.locate_electrodes(["Photic", "T3", "T7"])
    assert sites.names == ["Photic", "T3", "T7"]
    assert np.isnan(sites.positions[0]).all()


def test_a_bipolar_channel_lies_between_its_electrodes():
    sites = scalp.locate_electrodes(["FP1-F7", "F7-T3", "T3-T5"])
    places = scalp.montage_positions()
    assert sites.bipolar
    assert sites.names == ["Fp1-F7", "F7-T7", "T7-P7"]
    np.testing.assert_allclose(sites.positions[2], (places["T7"] + places["P7"]) / 2)


def test_numbered_caps_are_not_mistaken_for_the_ten_twenty_system():
    biosemi = scalp.locate_electrodes([f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)])
    assert biosemi.montage == "biosemi128"
    assert np.hypot(*scalp.flat_layout(biosemi.positions)[0]) < 0.2  # its A1 is the vertex, not an ear
    assert scalp.locate_electrodes([f"E{number}" for number in range(1, 129)]).montage == "GSN-HydroCel-129"


@given(st.integers(0, 1000), st.sampled_from([1, 100, 1000]))
def test_positions_in_any_frame_and_unit_are_brought_to_the_head(seed, unit):
    standard = scalp.locate_electrodes(CHANNELS_19).positions
    measured = unit * Rotation.random(rng=seed).apply(standard + 0.3)
    np.testing.assert_allclose(scalp.align_to_head(measured, standard), standard, atol=1e-9)


def test_positions_that_belong_to_other_electrodes_are_refused():
    standard = scalp.locate_electrodes(CHANNELS_37).positions
    assert scalp.align_to_head(np.random.default_rng(0).permutation(standard), standard) is None


def region(names):
    return set(np.array(names)[scalp.temporal_region(scalp.locate_electrodes(names).positions, 41)])


def test_the_temporal_region_holds_the_four_sites_and_their_neighbours():
    assert region(CHANNELS_19) == set(CHANNELS_19) - {"Fp1", "Fp2", "F3", "F4", "Fz", "Cz", "Pz"}
    assert {"T7", "T8", "P7", "P8", "FC6", "CP5"} <= region(CHANNELS_37)
    assert not region(CHANNELS_37) & {"C3", "C4", "Cz", "Oz", "FC1"}
    assert region(["Fp1", "F7", "C3", "Cz", "P4", "O1", "O2"]) == set()


def test_the_flat_map_has_the_nose_up_and_the_right_ear_right():
    (front, right) = scalp.flat_layout(scalp.locate_electrodes(["Fpz", "T8"]).positions)
    assert front[1] > 0.7 > 0.1 > abs(front[0])
    assert right[0] > 0.7
