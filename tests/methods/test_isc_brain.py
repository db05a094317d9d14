import numpy as np
import pytest

from bids_physync.methods.correlated_components import pooled_covariances
from bids_physync.methods.isc_pairs import Panel, Roster
from bids_physync.methods.isc_voxels import voxel_maps


def listeners(rng, pattern):
    """A weak shared source under a strong private one, average-referenced and so short of rank."""
    shared, private = rng.normal(size=3000), rng.normal(size=len(pattern))
    for person in "abcdef":
        eeg = np.outer(pattern, shared) + np.outer(5 * private, rng.normal(size=3000))
        eeg += rng.normal(size=eeg.shape)
        yield person, eeg - eeg.mean(axis=0)


def test_the_first_component_is_the_shared_source_not_the_strongest():
    pattern = np.linspace(-0.5, 1, 10) ** 3
    components = pooled_covariances([list(listeners(np.random.default_rng(0), pattern))]).fit(2, 0.01)
    assert np.corrcoef(components.patterns[0], pattern)[0, 1] > 0.95


def test_leaving_a_person_out_equals_never_having_had_them():
    members = list(listeners(np.random.default_rng(1), np.linspace(-1, 1, 6)))
    left_out = pooled_covariances([[*members, members[0]]]).fit(3, 0.1, without="a")
    np.testing.assert_allclose(
        left_out.filters, pooled_covariances([members[1:]]).fit(3, 0.1).filters, atol=1e-9
    )


@pytest.fixture
def bold():
    rng = np.random.default_rng(2)
    series = rng.normal(size=(5, 7, 60)) + np.linspace(0, 2, 7)[:, None] * rng.normal(size=(7, 60))
    series = (series - series.mean(-1, keepdims=True)) / series.std(-1, keepdims=True)
    return series, voxel_maps(
        Panel("", series, np.arange(5)), Roster(list("abcde"), np.ones((5, 5), dtype=bool))
    )


def test_voxel_maps_equal_the_direct_formula(bold):
    series, maps = bold
    for voxel in range(7):
        pairwise = np.arctanh(np.corrcoef(series[:, voxel])[0, 1:]).mean()
        assert maps.pairwise[0, voxel] == pytest.approx(pairwise)
        rest = np.corrcoef(series[0, voxel], series[1:, voxel].mean(axis=0))[0, 1]
        assert np.tanh(maps.leave_one_out[0, voxel]) == pytest.approx(rest)


def test_voxel_maps_agree_with_brainiak(bold):
    brainiak = pytest.importorskip("brainiak.isc", reason="BrainIAK comes with the benchmarks extra")
    series, maps = bold
    np.testing.assert_allclose(np.tanh(maps.leave_one_out), brainiak.isc(series.T), atol=1e-6)
    expected = brainiak.isc(series.T, pairwise=True, summary_statistic="mean")
    np.testing.assert_allclose(np.tanh(maps.pairwise.mean(axis=0)), expected, atol=1e-6)
