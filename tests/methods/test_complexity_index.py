import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bids_physync import multiscale_entropy
from bids_physync.methods.complexity_index import complexity_indices, timing_step


def test_the_indices_are_sums_and_one_undefined_scale_leaves_its_sum_undefined():
    intervals = np.random.default_rng(0).normal(0.8, 0.05, 700)
    found, entropies = complexity_indices(intervals), multiscale_entropy(intervals)
    assert [found.short.value, found.long.value] == approx([entropies[:5].sum(), entropies[5:].sum()])
    few = complexity_indices(intervals[:200], r=0.1)
    assert np.isfinite(few.entropies[5:]).any()
    assert np.isnan([few.long.value, few.long.low, few.long.high]).all()


def test_the_interval_holds_the_mean_of_the_process_and_is_not_far_too_wide():
    found = [complexity_indices(row).short for row in np.random.default_rng(1).normal(size=(40, 700))]
    values = np.array([index.value for index in found])
    assert sum(index.low < values.mean() < index.high for index in found) >= 36
    assert np.median([index.high - index.value for index in found]) < 2 * 2.26 * values.std()


@given(st.sampled_from([50, 100, 128, 250, 500]), st.integers(0, 99))
def test_a_grid_of_beat_times_is_found(sfreq, seed):
    times = np.cumsum(np.random.default_rng(seed).normal(0.8, 0.04, 600))
    assert timing_step(np.diff(np.round(times * sfreq)) / sfreq) == approx(1 / sfreq)
    assert timing_step(np.diff(times)) == 0
