import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from bids_physync.methods.activation import contrast_weights, find_activation, surviving
from bids_physync.methods.block_glm import block_regressor, drift_regressors, fit_contrast, fixed_effects

TIMES = 2.0 * np.arange(128)
ONSETS, DURATIONS = np.arange(0, 256, 32.0), np.full(8, 16.0)
MOTION = np.random.default_rng(0).normal(size=(128, 6)).cumsum(axis=0)
DESIGN = np.c_[block_regressor(ONSETS, DURATIONS, TIMES), MOTION, drift_regressors(128, 2.0, 128)]
TASK = np.eye(DESIGN.shape[1])[0]


def noise(rng, n_voxels, autocorrelation):
    return signal.lfilter([1], [1, -autocorrelation], rng.normal(size=(n_voxels, 178)))[:, 50:]


@pytest.mark.parametrize("response", ["spm", "glover"])
def test_regressor_equals_nilearn(response):
    from nilearn.glm.first_level import compute_regressor

    expected = compute_regressor((ONSETS, DURATIONS, np.ones(8)), response, TIMES + 1, oversampling=200)[0]
    np.testing.assert_allclose(
        block_regressor(ONSETS, DURATIONS, TIMES + 1, response), expected[:, 0], atol=0.02
    )


def test_equals_generalised_least_squares():
    from scipy.linalg import toeplitz
    from statsmodels.api import GLS

    series = 100 + noise(np.random.default_rng(1), 4000, 0.4) + DESIGN[:, 0]
    found = fit_contrast(series, DESIGN, TASK)
    for voxel in range(5):
        expected = GLS(series[voxel], DESIGN, sigma=toeplitz(0.4 ** np.arange(128))).fit()
        assert found.effect[voxel] == pytest.approx(expected.params[0], abs=0.01)
        assert found.variance[voxel] == pytest.approx(expected.bse[0] ** 2, rel=0.05)
    assert found.df == expected.df_resid


@pytest.mark.parametrize("autocorrelation", [0.0, 0.3, 0.6])
def test_z_is_standard_normal_without_a_response(autocorrelation):
    rng = np.random.default_rng(2)
    runs = [fit_contrast(noise(rng, 10000, autocorrelation), DESIGN, TASK) for _ in range(2)]
    assert runs[0].z.std() == pytest.approx(1, abs=0.025)
    assert fixed_effects(runs).z.std() == pytest.approx(1, abs=0.025)


def test_a_redundant_design_serves_only_for_what_it_can_estimate():
    series = noise(np.random.default_rng(3), 50, 0.2)
    design = np.c_[DESIGN, 1 - DESIGN[:, 0]]
    difference = fit_contrast(series, design, np.r_[TASK, -1])
    np.testing.assert_allclose(difference.z, fit_contrast(series, DESIGN, TASK).z, atol=1e-8)
    with pytest.raises(ValueError, match="cannot be told apart"):
        fit_contrast(series, design, np.r_[TASK, 0])


@given(st.integers(0, 1000), st.floats(0, 3))
def test_false_discovery_rate_equals_scipy(seed, shift):
    z = np.random.default_rng(seed).normal(shift, 1, 50)
    np.testing.assert_array_equal(surviving(z, 0.05), stats.false_discovery_control(stats.norm.sf(z)) <= 0.05)


def test_a_response_elsewhere_does_not_carry_the_region_with_it():
    z = np.random.default_rng(0).normal(size=50000)
    z[:10000] += 8
    region = np.arange(50000) >= 45000
    found = find_activation(z, region)
    assert (found.positive & region).sum() > 10
    assert not found.in_region.any() and not found.negative.any()


@pytest.mark.parametrize(
    ("expression", "weights"),
    [
        ("house-face", {"house": 1, "face": -1}),
        ("(house + face) / 2 - 3 * right-hand", {"house": 0.5, "face": 0.5, "right-hand": -3}),
        ("-play tennis*.5", {"play tennis": -0.5}),
        ("7 - house", {"7": 1, "house": -1}),
    ],
)
def test_contrast_expressions(expression, weights):
    assert contrast_weights(expression, ["house", "face", "right-hand", "play tennis", "7"]) == weights


@pytest.mark.parametrize(
    "expression", ["", "houses", "house +", "house*face", "house/0", "house + 1", "(house", "face face"]
)
def test_bad_contrast_expressions(expression):
    with pytest.raises(ValueError, match=r"condition|ends|bracket"):
        contrast_weights(expression, ["house", "face"])
