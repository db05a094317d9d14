import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_physync import wpli
from bids_physync.methods.induced_synchrony import Timing, band_increases, band_synchrony, draw_shuffles
from bids_physync.methods.pairs import pair_form, square_form

SFREQ = 100.0
TIMES = np.arange(-15, 31) * 0.02
THETA = np.arange(4.0, 8.0)
TIMING = Timing(SFREQ, np.arange(-90, 181), TIMES, TIMES < -0.09, TIMES > 0.19, 4.0)


def theta_wpli(epochs, **options):
    return wpli(epochs, SFREQ, **{"tmin": -0.9, "freqs": THETA, "times": TIMES, **options})


def bursting(lag, *, evoked=False, n_epochs=120, seed=0):
    """Four nodes, of which the first two burst `lag` radians apart round 0.4 s."""
    rng = np.random.default_rng(seed)
    time = TIMING.lags / SFREQ
    phases = np.zeros((n_epochs, 1, 1)) if evoked else rng.uniform(0, 2 * np.pi, (n_epochs, 1, 1))
    epochs = rng.standard_normal((n_epochs, 4, len(time)))
    epochs[:, :2] += np.exp(-(((time - 0.4) / 0.15) ** 2)) * np.cos(11 * np.pi * time + phases - [[0], [lag]])
    return epochs


def end_to_end(epochs):
    return np.hstack(epochs), 90 + epochs.shape[2] * np.arange(len(epochs))


@pytest.mark.parametrize("n_epochs", [5, 60])
def test_agrees_with_mne_connectivity(n_epochs):
    from mne_connectivity import spectral_connectivity_epochs

    epochs, freqs = 1e-13 * bursting(1.0, n_epochs=n_epochs), np.array([4.0, 7.0, 29.0])
    theirs = spectral_connectivity_epochs(
        epochs, method="wpli2_debiased", sfreq=SFREQ, mode="cwt_morlet", cwt_freqs=freqs, cwt_n_cycles=4,
        fmin=4.0, verbose="error",
    ).get_data("dense")  # fmt: skip
    expected = pair_form(theirs.transpose(2, 3, 1, 0)[:, 60:151:2])
    assert np.abs(pair_form(theta_wpli(epochs, freqs=freqs)) - expected).max() < 1e-4


def test_sees_a_lag_and_is_blind_to_none():
    lagged, instant = (theta_wpli(bursting(lag)).mean(axis=0)[:, 0, 1] for lag in (np.pi / 2, 0))
    assert lagged[35] > 0.8 and abs(lagged[0]) < 0.1
    assert np.abs(instant).max() < 0.1


def test_is_unbiased_without_coupling():
    values = pair_form(theta_wpli(np.random.default_rng(1).standard_normal((12, 40, 271))))
    assert abs(values.mean()) < 0.01 and values.min() < 0


@given(st.integers(0, 1000), st.floats(-15, 6), st.sampled_from([-1, 1]))
def test_ignores_a_nodes_scale_and_the_order_of_epochs(seed, exponent, sign):
    epochs = bursting(1.0, n_epochs=32, seed=seed)
    changed = epochs[::-1] * np.array([sign * 10**exponent, 1, 1, 1])[:, None]
    np.testing.assert_allclose(theta_wpli(changed, times=[0.4]), theta_wpli(epochs, times=[0.4]), atol=1e-4)


def test_a_flat_node_is_coupled_to_nothing():
    epochs = bursting(1.0, n_epochs=10)
    epochs[:, 1] = 3.0
    assert not theta_wpli(epochs)[..., 1].any()


@pytest.mark.parametrize(
    ("epochs", "options", "message"),
    [
        (np.ones((5, 271)), {}, "epoch by node by sample"),
        (np.full((5, 2, 271), np.nan), {}, "NaN"),
        (np.ones((5, 2, 271)), {"freqs": [50]}, "Nyquist"),
        (np.ones((5, 2, 271)), {"times": [2.0]}, "within the epochs"),
    ],
)
def test_bad_arguments_are_named(epochs, options, message):
    with pytest.raises(ValueError, match=message):
        theta_wpli(epochs, **options)


def test_the_analysis_computes_what_the_public_function_does():
    epochs = bursting(1.0)
    series, beats = end_to_end(epochs)
    expected = theta_wpli(epochs).mean(axis=0)
    none = draw_shuffles(0, 3, len(beats), np.random.default_rng(0))
    found = band_synchrony(series[1:], beats, TIMING, THETA, ecg=series[0], leakage=None, shuffles=none)
    np.testing.assert_allclose(square_form(found.course), expected[:, 1:, 1:], atol=1e-5)
    np.testing.assert_allclose(found.ecg_course, expected[:, 0, 1:], atol=1e-5)
    increases = band_increases(series, beats[None], TIMING, THETA)
    np.testing.assert_allclose(square_form(increases[0]), TIMING.increase(expected), atol=1e-5)


def test_a_surrogate_equals_shuffling_and_mixing_the_epochs_themselves():
    rng = np.random.default_rng(0)
    epochs, leakage = bursting(1.0), np.eye(4) + 0.2 * rng.standard_normal((4, 4))
    shuffles = draw_shuffles(1, 4, len(epochs), rng)
    found = band_synchrony(
        *end_to_end(epochs), TIMING, THETA[:1], ecg=None, leakage=leakage, shuffles=shuffles
    )
    rest = epochs - epochs.mean(axis=0)
    power = np.var(next(TIMING.coefficients(*end_to_end(rest), THETA[:1])), axis=(0, 2, 3))
    leaked = leakage @ rest[shuffles[0].T, np.arange(4)]
    direct = epochs.mean(axis=0) + leaked * np.sqrt(power / (leakage**2 @ power))[:, None]
    np.testing.assert_allclose(square_form(found.surrogate_course), theta_wpli(direct)[0], atol=1e-4)
    assert np.isnan(found.ecg_course).all()


@pytest.mark.parametrize("leakage", [np.eye(4), None], ids=["regions", "sensors"])
@pytest.mark.parametrize("evoked", [True, False])
def test_the_controls_tell_evoked_from_induced(evoked, leakage):
    series, beats = end_to_end(bursting(np.pi / 2, evoked=evoked))
    shuffles = draw_shuffles(5, 4, len(beats), np.random.default_rng(0))
    found = band_synchrony(series, beats, TIMING, THETA, ecg=None, leakage=leakage, shuffles=shuffles)
    real = TIMING.increase(found.course)[0]
    assert real > 0.5
    assert found.surrogate_increases[:, 0].mean() == pytest.approx(real if evoked else 0, abs=0.1)
    assert found.increase_without_evoked[0] == pytest.approx(0 if evoked else real, abs=0.1)
