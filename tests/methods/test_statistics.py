"""The statistics toolkit against published values, pingouin, statsmodels, scipy and mne."""

import numpy as np
import pandas as pd
import pingouin
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from bids_physync import bayes_factor_r, bayes_factor_t
from bids_physync.methods.anova import one_way_anova, repeated_measures_anova
from bids_physync.methods.cluster_permutation import (
    cluster_test_of_draws,
    independent_cluster_test,
    paired_cluster_test,
)
from bids_physync.methods.fdr import fdr
from bids_physync.methods.rank_tests import mann_whitney, spearman, wilcoxon
from bids_physync.methods.single_case import crawford_howell
from bids_physync.methods.t_tests import independent_t, one_sample_t, paired_t, welch_t

X, Y, Z = np.random.default_rng(1).normal([[0.6], [0.0], [0.2]], 1, (3, 18))
scores = st.lists(st.integers(0, 4), min_size=2, max_size=5)


@pytest.mark.parametrize(
    ("arguments", "published", "tolerance"),
    [
        ((3.14, 19, 24), 12.3, 0.02),
        ((2.34, 19, 24), 2.53, 0.02),
        ((2.0, 21), 1.2, 0.02),
        ((5.57, 21), 1222, 0.02),
    ],
)
def test_bayes_factor_t_gives_the_published_values(arguments, published, tolerance):
    assert bayes_factor_t(*arguments) == approx(published, rel=tolerance)


def test_bayes_factor_r_gives_the_published_values():
    assert bayes_factor_r(0.5, 30) == approx(7.1466, abs=1e-4)
    assert bayes_factor_r(-0.1, 30) == approx(0.1620, abs=1e-4)


@given(st.floats(-8, 8), st.integers(3, 120))
def test_bayes_factors_agree_with_pingouin(t, n):
    assert bayes_factor_t(t, n) == approx(pingouin.bayesfactor_ttest(t, n), rel=1e-5)
    assert bayes_factor_t(t, n, 9) == approx(pingouin.bayesfactor_ttest(t, n, 9), rel=1e-5)
    peer = pingouin.bayesfactor_pearson(t / 9, n // 3 + 4, method="wetzels")
    assert bayes_factor_r(t / 9, n // 3 + 4) == approx(peer, rel=1e-4)


def test_bayes_factors_survive_extremes_and_refuse_nonsense():
    assert 1e100 < bayes_factor_t(30, 5000) < np.inf
    assert 0 < bayes_factor_r(0.001, 100_000) < 0.01
    assert bayes_factor_r(1, 10) == bayes_factor_t(-np.inf, 10) == np.inf
    for function, arguments in [
        (bayes_factor_t, (2, 1)),
        (bayes_factor_r, (1.2, 9)),
        (bayes_factor_r, (0, 2)),
    ]:
        with pytest.raises(ValueError, match="must"):
            function(*arguments)


@pytest.mark.parametrize(
    ("ours", "second", "options"),
    [
        (paired_t, Y, {"paired": True}),
        (independent_t, Y[:11], {"correction": False}),
        (welch_t, 3 * Y[:11], {"correction": True}),
        (lambda x, _: one_sample_t(x), 0, {}),
    ],
)
def test_t_tests_agree_with_pingouin(ours, second, options):
    outcome, peer = ours(X, second), pingouin.ttest(X, second, **options).iloc[0]
    assert [outcome.statistic, outcome.df, outcome.p] == approx(list(peer[["T", "dof", "p_val"]]))
    assert [outcome.ci_low, outcome.ci_high] == approx(list(peer["CI95"]), abs=0.006)
    if ours is not paired_t:  # pingouin divides a paired difference by the average SD
        assert abs(outcome.effect_size) == approx(peer["cohen_d"])
    if ours is not welch_t:
        assert outcome.bf10 == approx(float(peer["BF10"]), abs=1e-3)


def test_rank_tests_agree_with_pingouin():
    for ours, peer, columns in [
        (wilcoxon(X, Y), pingouin.wilcoxon(X, Y, method="exact"), ["W_val", "p_val", "RBC"]),
        (mann_whitney(X, Y[:11]), pingouin.mwu(X, Y[:11], method="exact"), ["U_val", "p_val", "RBC"]),
        (spearman(X, X + Y), pingouin.corr(X, X + Y, method="spearman"), ["r", "p_val", "r"]),
    ]:
        assert [ours.statistic, ours.p, ours.effect_size] == approx(list(peer.iloc[0][columns]))


@given(scores, scores)
def test_tied_ranks_give_the_full_permutation_p(x, y):
    if len(set(x + y)) > 1:
        peer = stats.mannwhitneyu(x, y, method=stats.PermutationMethod(np.inf))
        assert mann_whitney(x, y).p == approx(peer.pvalue)
    differences = [value - 1.5 for value in x + y[:2]]
    peer = stats.wilcoxon(differences, method=stats.PermutationMethod(np.inf))
    assert wilcoxon(differences, np.zeros(len(differences))).p == approx(peer.pvalue)


def test_a_perfect_order_has_the_p_of_its_arrangements():
    assert spearman([1, 2, 3, 4], [1, 4, 9, 16]).p == approx(2 / 24)
    assert spearman(range(12), range(12)).p > 0
    separated = mann_whitney([1, 2, 3], [4, 5, 6])
    assert separated.p == separated.p_smallest == approx(2 / 20)


@pytest.mark.parametrize(
    ("spread", "anova", "pair"), [(1, "anova", "tukey_kramer"), (6, "welch_anova", "games_howell")]
)
def test_one_way_anova_agrees_with_pingouin(spread, anova, pair):
    groups = {"a": X, "b": spread * Y[:12], "c": Z[:9]}
    table = pd.DataFrame([(name, v) for name, values in groups.items() for v in values], columns=["g", "v"])
    ours = one_way_anova({**groups, "alone": [1.0]})
    peer = getattr(pingouin, anova)(table, "v", "g").iloc[0]
    post_hoc = pingouin.pairwise_tukey if spread == 1 else pingouin.pairwise_gameshowell
    peer_pairs = post_hoc(table, "v", "g")
    assert (ours.anova.test, ours.pairs["a", "b"].test, ours.left_out) == (anova, pair, ("alone",))
    assert ours.levene.p == approx(stats.levene(*groups.values()).pvalue)
    found = [ours.anova.statistic, ours.anova.df_error, ours.anova.p, ours.anova.effect_size]
    assert found == approx(list(peer[["F", "ddof2", "p_unc", "np2"]]))
    assert [o.p for o in ours.pairs.values()] == approx(
        list(peer_pairs["p_tukey" if spread == 1 else "pval"])
    )


def test_repeated_measures_anova_agrees_with_pingouin():
    cells = np.random.default_rng(2).normal(size=(12, 2, 4)) * [1, 1, 2, 4] + [0, 1, 0, 1]
    table = pd.DataFrame([(*index, v) for index, v in np.ndenumerate(cells)], columns=["s", "a", "b", "v"])
    peer = pingouin.rm_anova(table, "v", ["a", "b"], "s", effsize="np2")
    with_incomplete = np.concatenate([cells, [[[1, 2, 3, np.nan]] * 2]])
    plain = repeated_measures_anova(with_incomplete, ["a", "b"])
    corrected = repeated_measures_anova(cells, ["a", "b"], greenhouse_geisser=True)
    assert list(plain) == ["a", "b", "a x b"]
    found = [[o.statistic, o.df, o.df_error, o.p, o.effect_size] for o in plain.values()]
    assert np.array(found) == approx(peer[["F", "ddof1", "ddof2", "p_unc", "np2"]].to_numpy(float))
    assert [o.p for o in corrected.values()] == approx(list(peer["p_GG_corr"]))


@pytest.mark.parametrize("method", ["bh", "by"])
def test_fdr_skips_missing_values(method):
    p = np.array([0.001, np.nan, 0.04, 0.03, 0.5])
    assert fdr(p, method) == approx(pingouin.multicomp(p, method=f"fdr_{method}")[1], nan_ok=True)
    assert np.isnan(fdr([np.nan])).all()
    assert fdr([]).shape == (0,)


def test_data_that_allow_no_test_give_a_reason():
    for outcome in [
        paired_t([1, 2], [np.nan, 1]),
        paired_t([1, 2, 3], [0, 1, 2]),
        independent_t([1], X),
        welch_t([1, 1], [2, 2]),
        wilcoxon(X, X),
        mann_whitney([], X),
        spearman(X, np.ones(18)),
        one_way_anova({"a": X, "b": [1]}).anova,
        repeated_measures_anova(np.ones((5, 3)), ["a"])["a"],
        repeated_measures_anova(np.ones((0, 3)), ["a"])["a"],
        crawford_howell(1, [2, 2, 2]),
    ]:
        assert outcome.reason
        assert np.isnan(outcome.p)


def test_crawford_howell_is_a_t_test_with_a_group_of_one():
    case, peer = crawford_howell(-1.5, X), stats.ttest_ind_from_stats(-1.5, 0, 1, X.mean(), X.std(ddof=1), 18)
    assert [case.t, case.p] == approx([peer.statistic, peer.pvalue])
    for bound, share in [(case.z_low, 0.975), (case.z_high, 0.025)]:
        assert stats.nct.cdf(case.z * 18**0.5, 17, bound * 18**0.5) == approx(share)


@given(st.floats(-1e6, 1e6) | st.floats(-30, 30), st.integers(2, 18))
def test_the_single_case_interval_holds_its_estimate(value, n):
    case = crawford_howell(value, X[:n])
    assert case.z_low < case.z < case.z_high


def test_cluster_tests_agree_with_mne_and_with_direct_t():
    from mne.stats import permutation_cluster_1samp_test

    data = np.random.default_rng(3).normal(size=(9, 24))
    data[:, 8:13] += 1.5
    ours = paired_cluster_test(data)
    t, clusters, p, _ = permutation_cluster_1samp_test(
        data, stats.t.isf(0.025, 8), n_permutations=1024, out_type="indices", verbose="error"
    )
    assert ours.t == approx(t)
    assert ours.n_draws == 512
    assert list(range(ours.clusters[0].start, ours.clusters[0].stop)) == list(clusters[np.argmin(p)][0])
    assert sorted(cluster.p for cluster in ours.clusters) == approx(sorted(p), abs=1.01 / 256)

    other = np.random.default_rng(4).normal(size=(12, 24))
    other[0, 9] = data[:, 0] = np.nan
    between = independent_cluster_test(data, other, n_permutations=999)
    assert between.t[1:] == approx(stats.ttest_ind(data[:, 1:], other[:, 1:], nan_policy="omit").statistic)
    assert np.isnan(between.t[0])
    assert between.clusters[0].p < 0.05
    assert 7 <= between.clusters[0].start < between.clusters[0].stop <= 14


def test_cluster_tests_hold_their_level():
    noise = np.random.default_rng(5).normal(size=(300, 10, 12)).cumsum(axis=2)
    for test in (paired_cluster_test, lambda data: independent_cluster_test(data[:5], data[5:])):
        hits = sum(any(cluster.p <= 0.05 for cluster in test(data).clusters) for data in noise)
        assert 5 <= hits <= 26


def test_ready_made_statistics_form_clusters_of_one_sign():
    null = [[3, 3, 3, 0, 0], [0, -2.5, 0, 2.5, 0], [0, 0, 0, 0, 0]]
    found = cluster_test_of_draws([3, 4, -2.2, np.nan, 1], null, limit=2, n=9).clusters
    assert [(c.start, c.stop, c.mass, c.p) for c in found] == [(0, 2, 7, 2 / 4), (2, 3, -2.2, 3 / 4)]
