import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks import bodily
from benchmarks.bodily import f1, tally
from bids_physync.methods.breaths import breathing_series, find_breaths
from bids_physync.methods.heart_breathing import heart_coupling, pooled_coupling
from bids_physync.simulate.waveforms import breath_times, breathing_waveform

GRID = np.arange(0, 240, 0.25)


def belt(seed=0, rate=15.0, sfreq=25.0):
    rng = np.random.default_rng(seed)
    peaks, times = breath_times(240, rng, rate=rate), np.arange(240 * sfreq) / sfreq
    return breathing_waveform(peaks, times) + 0.02 * rng.standard_normal(len(times)), peaks


def inner(times):
    return times[(times > 10) & (times < 230)]


def test_bedside_breaths_match_both_annotators(public_data):
    total = np.zeros(3)
    for (_, _, signal), truth in bodily.bedside_records(public_data):
        breaths = find_breaths(signal, 125)
        assert breaths.rhythmic and not breaths.upside_down
        for _, times in truth.items():
            assert len(breaths.peaks) == pytest.approx(times.count(), rel=0.1)
            total += tally(breaths.peaks, times.dropna(), 1.0)
    assert f1(total) >= 0.95


@given(
    rate=st.floats(5, 40),
    sfreq=st.sampled_from([5, 25, 128]),
    gain=st.sampled_from([1e-6, 1, 2e3]),
    seed=st.integers(0, 99),
)
def test_breaths_are_found_at_any_pace_and_scale_under_drift(rate, sfreq, gain, seed):
    signal, peaks = belt(seed, rate, sfreq)
    breaths = find_breaths(gain * (signal + 100 + 3 * np.sin(np.arange(len(signal)) / sfreq / 30)), sfreq)
    assert breaths.rhythmic
    assert (
        tally(inner(breaths.peaks), peaks, 9 / rate)[1]
        == tally(breaths.peaks, inner(peaks), 9 / rate)[2]
        == 0
    )


def test_the_four_features_follow_a_planted_change_of_rate_and_depth():
    peaks = np.r_[np.arange(-5, 120, 5.0), np.arange(120, 245, 3.0)]
    signal = breathing_waveform(peaks, np.arange(0, 240, 0.02), np.where(peaks < 120, 800, 400))
    series = breathing_series(find_breaths(signal, 50), GRID)
    for phase in ("inhalation", "exhalation"):
        assert series[f"{phase}_rate"][[240, 720]] == pytest.approx([12, 20], rel=0.005)
        assert series[f"{phase}_amplitude"][[240, 720]] == pytest.approx([800, 400], rel=0.03)


def test_inhalation_and_exhalation_are_measured_apart():
    signal, peaks = belt(sfreq=50)
    step = np.searchsorted(peaks, 120)
    signal += 0.6 * stats.norm.cdf(np.arange(len(signal)) / 50, peaks[step] - 0.8, 0.3)  # air is kept in
    breaths = find_breaths(signal, 50)
    kept = np.argmin(np.abs(breaths.peaks - peaks[step]))
    assert breaths.inhaled[kept] - breaths.exhaled[kept] > 0.25
    assert np.all((breaths.inhalations < breaths.peaks) & (breaths.peaks < breaths.exhalations))


def test_airflow_is_integrated_to_volume():
    peaks = breath_times(240, np.random.default_rng(0))
    flow = np.gradient(breathing_waveform(peaks, np.arange(0, 240, 0.01)), 0.01)
    breaths = find_breaths(flow, 100, flow=True)
    np.testing.assert_allclose(inner(breaths.peaks), inner(peaks), atol=0.15)
    assert np.median(breaths.inhaled) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("fill", ["missing", "flat", "apnoea with a pulse"])
def test_a_stretch_without_breaths_is_not_bridged(fill):
    signal, _ = belt()
    signal[2500:3500] = {"missing": np.nan, "flat": 0}.get(
        fill, 0.3 + 0.04 * np.sin(np.arange(1000) / 25 * 7)
    )
    series = breathing_series(find_breaths(signal, 25), GRID)
    hole, clear = (GRID > 102) & (GRID < 138), (GRID < 90) | (GRID > 150)
    assert np.isnan(series["breathing"][hole]).all() == (fill != "apnoea with a pulse")
    assert np.isnan(series["inhalation_rate"][hole]).all()
    assert all(np.isfinite(values[clear]).all() for values in series.values())


def test_noise_and_drift_are_not_breathing():
    noises = bodily.noises(300, 125, np.random.default_rng(0))
    for name in ("white", "pink", "drift", "heavy tails", "electrode pops", "last bit flickering"):
        assert not find_breaths(noises[name], 125).rhythmic, name


def test_an_inverted_belt_is_noticed():
    assert [find_breaths(sign * belt()[0], 25).upside_down for sign in (1, -1)] == [False, True]


@pytest.mark.parametrize("signal", [[], [1.0] * 999, [np.nan] * 999, [0.0, 1.0], np.arange(999.0)], ids=len)
def test_a_signal_without_breaths_gives_none(signal):
    breaths = find_breaths(signal, 25)
    assert len(breaths.peaks) <= 1 and not breaths.rhythmic
    assert np.isnan(breathing_series(breaths, GRID)["inhalation_rate"]).all()


def test_coupling_equals_the_direct_shift_test():
    rng = np.random.default_rng(0)
    breath = belt(sfreq=4)[0][:300]
    heart = 0.3 * breath + rng.standard_normal(300)
    heart[40:60] = np.nan
    found = heart_coupling(heart, breath, 4, max_lag=1)
    both = np.isfinite(heart)
    direct = np.array([np.corrcoef(heart[both], np.roll(breath[both], shift))[0, 1] for shift in range(280)])
    peaks = np.array([np.abs(direct.take(range(at - 4, at + 5), mode="wrap")).max() for at in range(280)])
    assert (found.r, abs(found.peak_r)) == pytest.approx((direct[0], peaks[0]))
    assert found.p == pytest.approx(np.mean(np.abs(direct) >= abs(direct[0])))
    assert found.peak_p == pytest.approx(np.mean(peaks >= peaks[0]))


def test_a_heart_that_follows_by_a_second_has_that_lag():
    breath = belt(sfreq=4)[0]
    found = heart_coupling(70 - 5 * np.roll(breath, 4), breath, 4)
    assert (found.peak_lag, found.peak_r) == pytest.approx((1.0, -1.0))
    assert found.peak_p < 0.05
    assert np.isnan(heart_coupling(np.full(960, 70.0), breath, 4).r)


def test_unrelated_breathers_are_coupled_one_time_in_twenty():
    waves = [belt(seed, sfreq=4)[0] for seed in range(801)]
    p = np.array([heart_coupling(a, b, 4).p for a, b in zip(waves[::2], waves[1::2], strict=False)])
    assert stats.binomtest(int(np.sum(p < 0.05)), len(p), 0.05).pvalue > 0.01


def test_pooling_is_stouffers_and_opposite_signs_cancel():
    p, durations = np.array([0.04, 0.2]), np.array([100.0, 400.0])
    expected = 2 * stats.combine_pvalues(p / 2, "stouffer", np.sqrt(durations)).pvalue
    assert pooled_coupling(np.array([0.3, 0.3]), p, durations) == pytest.approx((0.3, expected))
    assert pooled_coupling(np.array([0.3, -0.3]), p[[0, 0]], durations[[0, 0]]) == pytest.approx((0, 1))
