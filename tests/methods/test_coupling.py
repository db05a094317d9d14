import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from statsmodels.multivariate.cancorr import CanCorr

from benchmarks.performance.coupling import direct_coupling
from bids_physync.methods.coupling import Exchanges, Scene, lagged_coupling
from bids_physync.methods.coupling_details import scalp_regions, spatial_coupling, spectral_coupling
from bids_physync.methods.coupling_shifts import Shifts, random_shifts, single_listener_coupling
from bids_physync.methods.lagged_products import lagged_products, overlap
from bids_physync.methods.listener_effect import listener_effect, standardise
from bids_physync.methods.listener_groups import (
    ABSENT,
    arrange_listeners,
    effect_test,
    in_sequence,
    share_tied,
)
from bids_physync.methods.scalp import flat_layout, locate_electrodes, montage_positions

SIX_AND_SIX = np.repeat([0, 1], 6)
LAGS = np.arange(-4, 41) * 5  # the paper's, at 10 Hz
PLANTED = 125


def exchanges(attended):
    return arrange_listeners(np.c_[attended], 1000, np.random.default_rng(0)).stories[..., 0]


def scene_of(rng, attended=SIX_AND_SIX, *, coupled=0.0, shared=0.0, n_channels=4, length=1200):
    """Channel 0 of a speaker reappears in the last channel of their listeners, 125 samples later."""
    speakers = rng.standard_normal((max(attended) + 1, n_channels, length + PLANTED))
    listeners = rng.standard_normal((len(attended), n_channels, length))
    listeners[:, -1] += coupled * speakers[attended, 0, :length]
    listeners[:, 1] += shared * speakers[:, 0, :length].sum(axis=0)
    return Scene(listeners, dict(enumerate(speakers[..., PLANTED:])))


def lose_components(series, count, rng):
    lost = np.linalg.qr(np.c_[np.ones(len(series)), rng.standard_normal((len(series), count))])[0]
    return series - lost @ (lost.T @ series)


@pytest.mark.parametrize("deficient", [False, True])
@pytest.mark.parametrize("attended", [[0, 0, 0, 1, 1, 1], [0, 1, 1, 1, 1]])
def test_blocks_equal_the_direct_computation(attended, deficient):
    rng = np.random.default_rng(1)
    scene = scene_of(rng, attended, coupled=0.3, n_channels=7, length=613)
    listeners, speakers = scene.listeners + rng.normal(0, 3, (len(attended), 7, 1)), scene.speakers
    if deficient:  # as stored: single precision, average reference, and each person's own lost components
        listeners = np.stack([lose_components(x, 2, rng) for x in listeners]).astype(np.float32)
        speakers = {k: lose_components(x, 1 + k, rng).astype(np.float32) for k, x in speakers.items()}
    stories, lags = exchanges(attended), np.array([-25, 0, 25, 50, 125])
    found = lagged_coupling(Scene(listeners, speakers), Exchanges(stories), lags, 25)
    assert found.shrinkage == 0
    for values, homologous in ((found.full, False), (found.homologous, True)):
        expected = [
            [
                [direct_coupling(x, listeners[row == k], lag, homologous=homologous) for lag in lags]
                for row in stories
            ]
            for k, x in speakers.items()
        ]
        np.testing.assert_allclose(values, expected, rtol=1e-6)


@given(st.integers(1, 9), st.lists(st.integers(-6, 6), min_size=1, max_size=7), st.integers(60, 99))
def test_lagged_products_equal_plain_sums(step, multiples, length):
    rng = np.random.default_rng(length)
    later, earlier = rng.standard_normal((2, 3, length)), rng.standard_normal((2, length))
    lags = step * np.array(multiples)
    for lag, found in zip(lags, lagged_products(later, earlier, lags), strict=True):
        own, other = overlap(length, lag)
        np.testing.assert_allclose(found, later[..., own] @ earlier[:, other].T, atol=1e-9)


@given(st.integers(0, 1000))
def test_set_correlation_ignores_any_mixing_of_channels(seed):
    rng = np.random.default_rng(seed)
    scene, stories = scene_of(rng, [0, 0, 1], coupled=0.5, length=300), exchanges([0, 0, 1])
    first, second = (np.linalg.qr(rng.standard_normal((4, 4)))[0] * rng.uniform(0.1, 10, 4) for _ in "ab")
    mixed = Scene(1e-6 * first @ scene.listeners, {k: second @ x for k, x in scene.speakers.items()})
    before, after = (lagged_coupling(s, Exchanges(stories), LAGS[::9], 5).full for s in (scene, mixed))
    assert (before < 0).all()
    np.testing.assert_allclose(before, after, rtol=1e-6)


def test_planted_coupling_reaches_the_smallest_p_and_the_same_channel_variant_does_not():
    scene, stories = scene_of(np.random.default_rng(2), coupled=0.4), exchanges(SIX_AND_SIX)
    found = lagged_coupling(scene, Exchanges(stories), LAGS, 5)
    full, homologous = effect_test(found.full.mean(axis=0)), effect_test(found.homologous.mean(axis=0))
    assert LAGS[full.peak] == PLANTED
    assert full.p[full.peak] == full.p_fwe[full.peak] == pytest.approx(1 / 924)
    assert homologous.delta_r2.max() < 0.1 * full.delta_r2.max()
    assert effect_test(listener_effect(scene.listeners, stories, 20).overall).p == pytest.approx(1 / 462)


def test_input_that_all_listeners_share_is_not_coupling():
    scene = scene_of(np.random.default_rng(3), shared=0.5, length=6000)
    found = lagged_coupling(scene, Exchanges(exchanges(SIX_AND_SIX)), np.array([PLANTED]), 5)
    test = effect_test(found.full.mean(axis=0))
    assert test.r2[0] > 0.3
    assert abs(test.delta_r2[0]) < 0.05 * test.r2[0]
    assert test.p[0] > 0.05


def test_null_data_are_significant_one_time_in_twenty():
    rng, attended, lags = np.random.default_rng(4), np.repeat([0, 1], 4), np.arange(4) * 5
    stories, p = exchanges(attended), []
    for _ in range(400):
        scene = scene_of(rng, attended, shared=0.5, n_channels=2, length=200)
        nulls = Exchanges(stories), random_shifts(attended, 99, rng)
        tests = [effect_test(lagged_coupling(scene, null, lags, 5).full.mean(axis=0)) for null in nulls]
        overall = effect_test(listener_effect(scene.listeners, stories, 20).overall)
        p.append([tests[0].p_fwe.min(), overall.p, tests[1].p[0]])
    rates = np.mean(np.array(p) <= 0.05, axis=0)
    assert ((rates > 0.01) & (rates < 0.08)).all(), rates


def test_an_indefinite_same_channel_matrix_is_shrunk_for_all_draws():
    rng = np.random.default_rng(5)
    common = rng.standard_normal(500)
    people = common + 0.2 * rng.standard_normal((5, 4, 500))
    scene, stories = Scene(people[:4], {0: people[4]}), exchanges([0, 0, 1, 1])
    found = lagged_coupling(scene, Exchanges(stories), np.array([-5, 0]), 5)
    assert found.shrinkage == 1
    for column, lag in enumerate((-5, 0)):
        part = scene.at_lag(lag)
        r = np.diag(np.corrcoef(part.speakers[0], part.listeners[:2].mean(axis=0)), 4)
        assert found.homologous[0, 0, column] == pytest.approx(np.log1p(-(r**2)).sum())


def test_listener_effect_equals_the_appendix_formula_and_welch():
    listeners = scene_of(np.random.default_rng(6), coupled=0.5).listeners
    found = listener_effect(listeners, SIX_AND_SIX[None], 20)
    means = np.stack([listeners[:6].mean(axis=0), listeners[6:].mean(axis=0)])
    errors = listeners - means[SIX_AND_SIX]
    trace = 12 / 4 * np.sum((means[1] - means[0]) ** 2) / np.sum(errors**2)
    assert -np.expm1(found.overall[0]) == pytest.approx(trace / (1 + trace))
    totals = listeners - listeners.mean(axis=0)
    np.testing.assert_allclose(np.exp(found.by_channel[0]), (errors**2).sum((0, 2)) / (totals**2).sum((0, 2)))
    within, total = (
        signal.welch(x, window="hamming", nperseg=20, detrend=False)[1] for x in (errors, totals)
    )
    np.testing.assert_allclose(np.exp(found.by_frequency[0]), within.sum((0, 1)) / total.sum((0, 1)))


def test_standardising_keeps_the_channels_in_proportion_and_silences_gaps():
    recording = np.random.default_rng(7).normal(5, [[1], [3]], (2, 5000))
    recording[:, :100] = np.nan
    standard = standardise(recording)
    assert not standard[:, :100].any()
    assert standard[:, 100:].std() == pytest.approx(1)
    assert standard[1].std() / standard[0].std() == pytest.approx(3, rel=0.05)


def test_modes_equal_statsmodels_and_only_the_planted_mode_and_regions_count():
    scene = scene_of(np.random.default_rng(8), coupled=0.4).at_lag(PLANTED)
    found = spatial_coupling(scene, Exchanges(exchanges(SIX_AND_SIX)), [np.arange(2), np.arange(2, 4)], 5)
    mean = scene.listeners[:6].mean(axis=0)
    squares = CanCorr(mean.T, scene.speakers[0].T).cancorr ** 2
    single, onwards = found.modes[0, 0]
    np.testing.assert_allclose(-np.expm1(single), squares, atol=1e-10)
    np.testing.assert_allclose(onwards, np.cumsum(single[::-1])[::-1], atol=1e-10)
    p = in_sequence(0.01, effect_test(found.modes[:, :, 1].mean(axis=0)).p, ordered=True)
    assert p[0] == 0.01
    assert (p[1:] > 0.05).all()
    assert found.patterns[:, :, 0].argmax(axis=-1).tolist() == [[0, 3], [0, 3]]
    assert found.regions[0, 0, 0, 1] == pytest.approx(
        direct_coupling(scene.speakers[0][:2], mean[None, 2:], 0)
    )
    assert (effect_test(found.regions.mean(axis=0)).p_fwe <= 0.05).tolist() == [[False, True], [False, False]]


def test_coupling_by_frequency_equals_scipy_cross_spectra():
    scene = scene_of(np.random.default_rng(9), coupled=0.4).at_lag(PLANTED)
    bands = [slice(2, 3), slice(3, 7)]
    both = np.vstack([scene.speakers[1], scene.listeners[6:].mean(axis=0)])
    spectra = signal.csd(both[:, None], both[None], window="hamming", nperseg=20, detrend=False)[1]
    for null in (Exchanges(SIX_AND_SIX[None]), Shifts(SIX_AND_SIX, np.zeros((1, 1)))):
        for band, found in zip(bands, spectral_coupling(scene, null, 20, bands)[1, 0], strict=True):
            joint = spectra[..., band].sum(axis=-1)
            whole, first, second = (np.linalg.slogdet(m)[1] for m in (joint, joint[:4, :4], joint[4:, 4:]))
            assert found == pytest.approx(whole - first - second)
    few_segments = spectral_coupling(scene, Exchanges(SIX_AND_SIX[None]), 300, bands)[0, 0]
    assert np.isnan(few_segments).tolist() == [True, False]


def test_shifts_equal_rolling_the_speaker():
    scene = scene_of(np.random.default_rng(10), [0, 0, 0], coupled=0.3, length=400)
    found = lagged_coupling(scene, Shifts(np.zeros(3, int), np.array([[0.0], [0.5]])), LAGS[:8], 5)
    for draw, shift in enumerate((0, 200)):
        rolled = [np.roll(scene.speakers[0], shift + lag, axis=1) for lag in LAGS[:8]]
        np.testing.assert_allclose(
            found.full[0, draw], [direct_coupling(x, scene.listeners, 0) for x in rolled]
        )


def test_one_story_needs_two_parts_to_pass_the_correction_over_lags():
    rng = np.random.default_rng(11)
    scene, p = scene_of(rng, [0] * 6, coupled=0.4, length=2400), []
    for n_parts in (1, 2):
        null = random_shifts(np.zeros(6, int), 500, rng, n_parts)
        test = effect_test(lagged_coupling(scene, null, LAGS, 5).full[0])
        assert LAGS[test.peak] == PLANTED
        p.append(test.p_fwe[test.peak])
    assert p[0] > 0.05
    assert p[1] < 0.01


def test_single_listeners_follow_only_the_speaker_they_attend():
    scene = scene_of(np.random.default_rng(12), [0, 1], coupled=0.5, length=4000).at_lag(PLANTED)
    np.testing.assert_allclose(-np.expm1(single_listener_coupling(scene)), 0.2 * np.eye(2), atol=0.025)


def test_a_listener_who_misses_a_story_still_moves_with_their_group():
    attended = np.c_[SIX_AND_SIX, 1 - SIX_AND_SIX]
    attended[3, 1] = ABSENT
    found = arrange_listeners(attended, 1000, np.random.default_rng(0))
    assert found.exact
    assert found.stories.shape == (924, 12, 2)
    assert (found.stories[0] == attended).all()
    assert (found.stories[:, 3, 1] == ABSENT).all()
    assert (np.delete(found.stories, 3, axis=1).sum(axis=2) == 1).all()
    assert share_tied([found.stories[..., 0]], labelled=True) == pytest.approx(1 / 924)
    assert share_tied([found.stories[..., 0]], labelled=False) == pytest.approx(1 / 462)


@given(st.lists(st.integers(1, 4), min_size=2, max_size=3))
def test_exchanges_keep_the_sizes_of_the_groups(sizes):
    attended = np.repeat(np.arange(len(sizes)), sizes)
    found = arrange_listeners(np.c_[attended], 200, np.random.default_rng(0))
    stories = found.stories[..., 0]
    assert (stories[0] == attended).all()
    assert (np.sort(stories, axis=1) == attended).all()
    assert len(stories) == (len(np.unique(stories, axis=0)) if found.exact else 201)


def test_thresholds_mark_exactly_what_is_significant():
    values = np.random.default_rng(13).normal(-1, 0.1, (200, 30))
    values[0] -= np.linspace(0, 0.6, 30)
    test = effect_test(values)
    np.testing.assert_allclose(test.delta_r2, 1 - np.exp(values[0] - values.mean(axis=0)))
    assert ((test.delta_r2 > test.threshold) == (test.p <= 0.05)).all()
    assert ((test.delta_r2 > test.threshold_fwe) == (test.p_fwe <= 0.05)).all()


def test_a_cap_of_63_gives_seven_regions_of_nine():
    names = [name for name in montage_positions("biosemi64") if name != "Iz"]
    regions = scalp_regions(flat_layout(locate_electrodes(names).positions))
    assert [len(channels) for channels in regions.values()] == [9] * 7
    typical = ("F5", "AFz", "F6", "TP7", "Cz", "TP8", "Oz")
    assert all(names.index(site) in own for site, own in zip(typical, regions.values(), strict=True))
    assert scalp_regions(np.full((5, 2), np.nan)) == {}
