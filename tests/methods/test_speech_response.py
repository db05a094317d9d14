from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.listeners import hear, simulated_listener, temporal_channels
from bids_physync.methods import envelope_correlation as correlation
from bids_physync.methods import response_function as trf
from bids_physync.methods.listenings import Listening, Piece, cut_piece, group_by_story, join_pieces
from bids_physync.methods.speech_response import ResponseOptions, SpeechResponse
from bids_physync.methods.zero_phase import band_pass
from bids_physync.simulate.eeg import CHANNELS_19
from bids_physync.simulate.speech import speech_contour

QUICK = ResponseOptions(n_shifts=199, n_bootstrap=40)
TEMPORAL = temporal_channels()


def respond(seed, peaks, sfreq=250, **listener):
    listenings = simulated_listener(np.random.default_rng(seed), peaks, sfreq=sfreq, **listener)
    return SpeechResponse(listenings, sfreq, QUICK)


@pytest.mark.parametrize(
    ("first", "second", "heights", "sfreq"),
    [
        (0.09, 0.2, (1, -1), 250),
        (0.06, 0.13, (-1, 0.7), 256),
        (0.06, 0.42, (0.7, -1), 250),
        (0.3, 0.42, (-0.6, 1), 256),
        (0.151, 0.303, (1, -0.6), 1000),
    ],
)
def test_planted_pairs_come_back_within_5_ms(first, second, heights, sfreq):
    response = respond(
        sfreq, list(zip((first, second), heights, strict=True)), sfreq, microvolts=10, duration=100
    )
    best = response.best_channel(TEMPORAL)
    assert CHANNELS_19[best.channel] in ("P7", "P8")
    assert np.sign([best.curve.cl1.amplitude, best.curve.cl2.amplitude]).tolist() == np.sign(heights).tolist()
    outside = (best.curve.values < best.shuffle_band[0]) | (best.curve.values > best.shuffle_band[1])
    np.testing.assert_array_equal(outside, best.shuffle_p < 0.05)
    for peak, planted in ((best.curve.cl1, first), (best.curve.cl2, second)):
        assert peak.latency == pytest.approx(planted, abs=0.005)
        assert peak.low <= peak.latency <= peak.high < peak.low + 0.03


def test_the_spatial_filter_finds_the_latencies_and_the_pattern():
    curve, pattern = respond(0, [(0.12, 1), (0.26, -1)], microvolts=8).multichannel()
    assert (curve.cl1.latency, curve.cl2.latency) == pytest.approx((0.12, 0.26), abs=0.005)
    assert CHANNELS_19[pattern.argmax()] == "P8"


@pytest.mark.parametrize(("latency", "height", "microvolts"), [(0.2, 1, 5), (0.3, -1, 15), (0.42, 1, 100)])
def test_a_single_late_peak_gets_no_early_cl1_from_its_ringing(latency, height, microvolts):
    best = respond(1, [(latency, height)], microvolts=microvolts).best_channel(TEMPORAL)
    assert best.curve.cl1.latency == pytest.approx(latency, abs=0.005)
    assert np.isnan(best.curve.cl2.latency)
    assert np.isfinite(best.plain).all()  # the curve itself does have a second peak


@pytest.mark.parametrize("latency", [0.0, 0.56])
def test_leakage_of_the_sound_and_peaks_past_the_window_give_no_latency(latency):
    curve = respond(2, [(latency, 1)], microvolts=20, duration=60).best_channel(TEMPORAL).curve
    assert curve.p < 0.05
    assert curve.beyond
    assert np.isnan(curve.cl1.latency)


def test_p_is_uniform_for_brain_activity_that_repeats_but_does_not_follow_the_envelope():
    rng, single, combined = np.random.default_rng(3), [], []
    for _ in range(100):
        locked = np.cumsum(rng.standard_normal((4, 2560)), axis=1)
        listenings = hear(
            speech_contour(40, 64, rng), [locked + rng.standard_normal((4, 2560)) for _ in range(3)], 64
        )
        spoiled = [replace(each, good=np.repeat(rng.random(40) > 0.1, 64)) for each in listenings]
        response = SpeechResponse(spoiled, 64, QUICK)
        curve = response.best_channel(np.arange(4)).curve
        assert curve.p < 0.05 or np.isnan([curve.cl1.latency, curve.cl2.latency]).all()
        single.append(curve.p)
        combined.append(response.multichannel()[0].p)
    for p in (single, combined):
        assert np.sum(np.array(p) < 0.05) <= 10
        assert stats.kstest(p, "uniform").pvalue > 0.01


@pytest.fixture(scope="module")
def noise():
    rng = np.random.default_rng(4)
    envelope, data = rng.standard_normal(1000), rng.standard_normal((2, 1000))
    lags = np.arange(-3, 21)
    listening = Listening(envelope, envelope, data, np.ones(1000, dtype=bool))
    return listening, lags, correlation.correlate_stretches([[listening]], 100, lags, lags >= 0)


def test_the_curve_and_its_shifts_equal_the_direct_formula(noise):
    listening, lags, stretches = noise
    envelope = stats.zscore(listening.envelope.reshape(10, 100), axis=-1).ravel()
    data = stats.zscore(listening.data.reshape(2, 10, 100), axis=-1).reshape(2, -1)
    direct = [np.correlate(row, envelope, "full")[999 + lags] / 1000 for row in data]
    np.testing.assert_allclose(stretches.mean, direct, atol=1e-6)
    shifted = max(np.abs(data @ np.roll(envelope, 990 + lag)).max() / 1000 for lag in range(21))
    assert correlation.shifted_maxima(stretches, np.arange(2), lags[3:], np.array([990])) == pytest.approx(
        shifted, 1e-4
    )


def test_the_papers_band_equals_drawn_shuffles(noise):
    _, lags, stretches = noise
    rng = np.random.default_rng(5)
    drawn = [rng.permuted(stretches.curves[..., lags >= 0], axis=-1).mean(axis=0) for _ in range(500)]
    assert correlation.shuffle_moments(stretches, lags >= 0) == pytest.approx(
        (np.mean(drawn), np.std(drawn)), 0.02
    )


@given(st.floats(-50, 300))
def test_an_onset_between_samples_is_kept(zero):
    piece = cut_piece(np.sin(0.6 * (np.arange(400) - zero))[None], np.ones(400, dtype=bool), zero, 0, 200)
    assert (piece.first, piece.stop) == (max(0, -round(zero)), min(200, 400 - round(zero)))
    np.testing.assert_allclose(
        piece.data[0, 8:-8], np.sin(0.6 * np.arange(piece.first, piece.stop))[8:-8], atol=0.01
    )


def test_parts_of_a_story_make_one_hearing_and_repeats_are_known_by_their_envelope():
    story, other = np.random.default_rng(6).standard_normal((2, 100))
    pieces = [Piece(first, np.ones((1, 30)), np.ones(30, dtype=bool)) for first in (50, 10, 20)]
    whole, repeat = join_pieces(story, story, pieces)
    assert (whole.good.sum(), len(whole.good), repeat.good.sum(), len(repeat.good)) == (60, 70, 30, 40)
    (unrelated,) = join_pieces(other, other, pieces[:1])
    assert [len(repeats) for repeats in group_by_story([repeat, unrelated, whole])] == [2, 1]


def test_the_response_function_equals_mtrfpys():
    mtrf = pytest.importorskip("mtrf")
    (listening,) = simulated_listener(np.random.default_rng(7), [(0.1, 1), (0.2, -1)], sfreq=100, duration=60)
    envelope, data = listening.envelope, 1e6 * listening.data
    peer = mtrf.TRF()
    peer.train(envelope[:, None], data.T, 100, -0.1, 0.5, 2.0, verbose=False)
    moments = trf.lagged_moments(envelope, data, np.arange(-10, 51))
    penalty = 2.0 * 100 / moments.n / np.mean(np.diag(moments.centred()[0]))
    ours = 100 * trf.ridge_weights(moments, penalty)[0]
    np.testing.assert_allclose(ours, peer.weights[0], atol=1e-6 * np.abs(ours).max())
    accuracy = peer.predict(envelope[:, None], data.T, average=False)[1]
    np.testing.assert_allclose(trf.held_out_correlation(ours[None], moments)[0], accuracy, atol=1e-6)


def test_the_response_function_finds_the_kernel_and_never_tests_on_a_stretch_it_learned():
    penalties = (0.01, 1.0, 100.0)
    lags, fit = respond(8, [(0.1, 1), (0.25, -1)], 100, microvolts=10).response_function(
        (-0.1, 0.6), penalties, TEMPORAL
    )
    weights = fit.weights[:, CHANNELS_19.index("P8")]
    assert (lags[weights.argmax()], lags[weights.argmin()]) == pytest.approx((0.1, 0.25), abs=0.011)
    assert fit.accuracy[CHANNELS_19.index("P8")] > 0.4
    # Identical repeats of noise: testing on another repeat of a learned stretch would give about 0.15.
    copies = simulated_listener(np.random.default_rng(9), [], sfreq=100, duration=30) * 5
    _, fit = SpeechResponse(copies, 100, QUICK).response_function((-0.1, 0.6), penalties, TEMPORAL)
    assert abs(fit.accuracy.mean()) < 0.04


def test_a_sound_that_repeats_itself_is_not_aligned_again_in_the_null():
    rng = np.random.default_rng(10)
    envelope = np.tile(speech_contour(11.3, 100, rng), 8)
    data = rng.standard_normal((2, len(envelope))) + np.outer(
        [1, -1], np.roll(envelope, 9) - np.roll(envelope, 20)
    )
    curve = SpeechResponse(hear(envelope, [data], 100), 100, QUICK).best_channel(np.arange(2)).curve
    assert curve.p == 1 / 200
    assert (curve.cl1.latency, curve.cl2.latency) == pytest.approx((0.09, 0.2), abs=0.005)


def test_a_lopsided_peak_is_not_split_into_a_pair():
    rng = np.random.default_rng(11)
    envelope = np.abs(band_pass(rng.standard_normal(15000), 250, 1, 12))
    kernel = stats.gamma.pdf(np.arange(200) / 250, 3, loc=0.26, scale=0.02)
    data = rng.standard_normal((2, 15000)) + np.outer([1, -1], np.convolve(envelope, kernel)[:15000])
    curve = SpeechResponse(hear(envelope, [data], 250), 250, QUICK).best_channel(np.arange(2)).curve
    assert curve.cl1.latency == pytest.approx(0.3, abs=0.01)
    assert np.isnan(curve.cl2.latency)


@given(st.integers(-40, 20), st.integers(2, 60), st.integers(0, 99))
def test_the_lagged_sums_equal_those_of_the_design_matrix(first, n_lags, seed):
    rng, lags = np.random.default_rng(seed), np.arange(first, first + n_lags)
    envelope, data, rows = (
        rng.normal(1, 1, 4000),
        rng.normal(1, 1, (2, 4000)),
        np.repeat(rng.random(40) < 0.7, 100),
    )
    x, y = np.pad(envelope, 100)[100 + np.flatnonzero(rows)[:, None] - lags], data[:, rows].T
    direct = (len(x), x.sum(0), y.sum(0), x.T @ x, x.T @ y, np.sum(y**2, axis=0))
    for ours, expected in zip(
        vars(trf.lagged_moments(envelope, data, lags, rows)).values(), direct, strict=True
    ):
        np.testing.assert_allclose(ours, expected, rtol=1e-9)
