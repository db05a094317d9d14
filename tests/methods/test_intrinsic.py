import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_physync import intrinsic_connectivity
from bids_physync.methods.intrinsic import standardise_map


def direct(series):
    return np.sqrt(np.mean(np.corrcoef(series) ** 2, axis=1))


@given(st.integers(0, 1000), st.integers(2, 60), st.integers(3, 60))
def test_equals_the_direct_formula_at_any_scale(seed, n_voxels, n_times):
    rng = np.random.default_rng(seed)
    series = rng.normal(size=(n_voxels, n_times)) + rng.normal(size=n_times)
    rescaled = series * 10.0 ** rng.integers(-3, 4, (n_voxels, 1)) + 1000
    np.testing.assert_allclose(intrinsic_connectivity(rescaled), direct(series), atol=1e-8)


def test_blocks_of_voxels_join_up():
    series = np.random.default_rng(0).integers(0, 3000, (50, 20), dtype=np.int16)
    np.testing.assert_allclose(
        intrinsic_connectivity(np.tile(series, (100, 1))), np.tile(direct(series), 100)
    )


def test_constant_and_missing_voxels_do_not_count():
    series = np.random.default_rng(0).normal(size=(12, 30))
    series[0], series[1, 4] = 0.1, np.nan
    before = series.copy()
    values = intrinsic_connectivity(series)
    assert np.isnan(values[:2]).all()
    np.testing.assert_allclose(values[2:], direct(series[2:]))
    np.testing.assert_array_equal(series, before)


def test_components_truncate_the_correlation_matrix():
    series = np.random.default_rng(0).normal(size=(40, 25))
    variances, vectors = np.linalg.eigh(np.corrcoef(series))
    truncated = (vectors[:, -5:] * variances[-5:]) @ vectors[:, -5:].T
    expected = np.sqrt(np.mean(truncated**2, axis=1))
    np.testing.assert_allclose(intrinsic_connectivity(series.tolist(), n_components=5), expected)


@pytest.mark.parametrize(
    "series", [np.ones(5), np.ones((4, 2)), np.ones((4, 9)), np.ones((0, 9)), [["a"] * 4]]
)
def test_refuses_what_has_no_correlation(series):
    with pytest.raises(ValueError, match="series"):
        intrinsic_connectivity(series)


def test_standardising():
    values = np.array([0.3, 0.1, 0.8])
    np.testing.assert_allclose(standardise_map(values), stats.zscore(values))
    np.testing.assert_allclose(standardise_map(values, "rank"), stats.norm.ppf([0.5, 0.25, 0.75]))
