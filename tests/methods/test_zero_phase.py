import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_physync.methods.zero_phase import plan_filter, resample


def bump(sfreq, centre, duration):
    return np.exp(-0.5 * ((np.arange(round(duration * sfreq)) / sfreq - centre) / 0.05) ** 2)


def test_filters_keep_the_band_and_its_phase_and_remove_drift_and_mains():
    time = np.arange(5000) / 500
    wanted = np.sin(2 * np.pi * 11 * time)
    noise = 40 + 3 * time + np.sin(2 * np.pi * 50 * time) + np.sin(2 * np.pi * 100 * time)
    filtered = plan_filter(500, 1, 90, 50).apply(wanted + noise)
    np.testing.assert_allclose(filtered[1500:-1500], wanted[1500:-1500], atol=0.01)


def test_an_edge_or_notch_above_nyquist_is_changed_and_noted():
    plan = plan_filter(64, 1, 90, 50)
    assert (plan.lowpass, plan.notches) == (pytest.approx(30.4), ())
    assert "lowered to 30.4" in plan.notes[0]
    assert "50 Hz notch was skipped" in plan.notes[1]
    assert plan_filter(250, 1, 90, 50).notes == ()


@given(st.floats(100, 2100), st.sampled_from([64, 250, 256, 254.3125]))
def test_resampling_moves_nothing_even_after_a_minute(sfreq, new_sfreq):
    np.testing.assert_allclose(
        resample(bump(sfreq, 59, 60), sfreq, new_sfreq)[:-1], bump(new_sfreq, 59, 60)[:-1], atol=0.005
    )
