import numpy as np
from scipy.signal import butter, sosfiltfilt

from bids_physync.methods.isc_series import band_passed, bridge_gaps, fill_gaps, without_lagged

NAN = np.nan


def test_short_gaps_are_bridged_and_long_ones_become_the_mean():
    bridged = bridge_gaps(np.array([NAN, 1, NAN, NAN, 4, NAN, NAN, NAN, 5]), 2)
    np.testing.assert_array_equal(bridged, [NAN, 1, 2, 3, 4, NAN, NAN, NAN, 5])
    np.testing.assert_array_equal(fill_gaps(bridged), [0, -2, -1, 0, 1, 0, 0, 0, 2])
    assert np.isnan(bridge_gaps(np.full(3, NAN), 5)).all()


def test_bands_equal_a_two_way_butterworth_filter_and_need_enough_cycles():
    series = np.random.default_rng(0).normal(size=(2, 2400))
    slow, band, fast = band_passed(series, 4, np.array([0.02, 0.1, 1.9]), width=0.2, order=5, min_cycles=3)
    assert slow is None
    assert fast is None
    sections = butter(5, [0.09, 0.11], "bandpass", fs=4, output="sos")
    expected = sosfiltfilt(sections, np.pad(series, ((0, 0), (5000, 5000))))[:, 5000:-5000]
    np.testing.assert_allclose(band, expected, atol=1e-3 * expected.std())


def test_a_delayed_nuisance_is_removed_and_the_rest_is_kept():
    nuisance, rest = np.random.default_rng(0).normal(size=(2, 2050))
    nuisance[1000] = NAN
    target = 70 + 3 * np.nan_to_num(nuisance[20:-30]) + rest[50:]
    residual = without_lagged(target, nuisance, 40)
    assert np.flatnonzero(np.isnan(residual)).tolist() == [950]
    assert np.corrcoef(np.nan_to_num(residual), rest[50:])[0, 1] > 0.98
    assert np.isnan(without_lagged(target[-60:], nuisance, 40)).all()
