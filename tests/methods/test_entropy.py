import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bids_physync import multiscale_entropy


def direct_entropy(series, m, tolerance):
    templates = np.lib.stride_tricks.sliding_window_view(series, m + 1)
    close = np.abs(templates[:, None] - templates[None]) <= tolerance
    shorter, longer = (np.triu(close[..., :length].all(axis=2), 1).sum() for length in (m, m + 1))
    return -np.log(longer / shorter) if longer else np.nan


def test_entropy_equals_physionets_program(public_data):
    folder = public_data / "reference" / "entropy"
    reference = pd.read_csv(folder / "mse_c_output.tsv", sep="\t")
    for (record, n), expected in reference.groupby(["record", "first_n"]):
        intervals = np.loadtxt(folder / f"{record}_rr_secs.txt", max_rows=n)
        assert multiscale_entropy(intervals, scales=len(expected)) == approx(list(expected.sampen), abs=1e-6)


@given(st.integers(0, 999), st.integers(1, 4), st.integers(0, 3), st.booleans())
def test_entropy_equals_the_direct_formula_with_ties(seed, m, decimals, rescale):
    series = np.random.default_rng(seed).normal(size=150).round(decimals)
    means = [series.reshape(-1, scale).mean(axis=1) for scale in (1, 2, 3)]
    expected = [direct_entropy(x, m, 0.5 * (x if rescale else series).std(ddof=1)) for x in means]
    assert multiscale_entropy(series, scales=3, m=m, r=0.5, rescale=rescale) == approx(expected, nan_ok=True)


def test_a_distance_equal_to_the_tolerance_matches():
    series = [-1, 0, 1, 1, -1, -1, 1]  # SD 1
    assert multiscale_entropy(series, scales=1, m=1, r=1) == approx([direct_entropy(np.array(series), 1, 1)])


def test_white_noise_follows_theory_in_any_unit():
    from scipy.special import erf

    noise = np.random.default_rng(0).normal(0.8, 0.05, 20_000)
    theory = -np.log(erf(0.15 * np.sqrt(np.arange(1, 11)) / 2))
    assert multiscale_entropy(noise) == approx(theory, abs=0.05)
    assert multiscale_entropy(list(1000 * noise[:900])) == approx(multiscale_entropy(noise[:900]))


def test_too_few_intervals_are_undefined_and_a_paced_heart_has_no_entropy():
    assert np.isnan(multiscale_entropy([])).all()
    assert np.isnan(multiscale_entropy([0.8, 0.9, 0.7, 1.0, 0.6])).all()
    assert (multiscale_entropy(np.full(100, 0.8)) == 0).all()


@pytest.mark.parametrize(
    "arguments",
    [{"intervals": [[1, 2]]}, {"intervals": [1, np.nan]}, {"m": 0}, {"scales": 2.5}, {"r": 0}, {"r": np.nan}],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match="must"):
        multiscale_entropy(**{"intervals": np.arange(50), **arguments})
