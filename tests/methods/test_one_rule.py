import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.io import arff
from sklearn import metrics

from bids_physync import one_rule
from bids_physync.methods.classification import auc, cross_validate_one_rule, scores, stratified_folds
from bids_physync.methods.one_rule import held_out_predictions


@pytest.mark.parametrize("name", ["iris", "diabetes"])
def test_rules_are_wekas(public_data, name):
    folder = public_data / "reference" / "one-rule"
    records, meta = arff.loadarff(folder / f"{name}.arff")
    *columns, target = meta.names()
    features, labels = np.column_stack([records[c] for c in columns]), records[target].astype(str)
    weka = (folder / f"{name}.OneR-B6.weka-3.6.14.txt").read_text()
    rule = one_rule(features, labels)
    assert f"\n{columns[rule.feature]}:\n" in weka
    assert rule.cuts == approx([float(cut) for cut in re.findall(r"\t< (\S+)", weka)])
    assert list(rule.labels) == re.findall(r"-> (\S+)", weka)
    assert f"({np.sum(rule.predict(features) == labels)}/{len(labels)} instances correct)" in weka


def test_a_bucket_closes_on_its_majority_not_its_size():
    rule = one_rule(np.arange(10), list("abaabbbaaa"), min_bucket=3)
    assert (list(rule.cuts), list(rule.labels), rule.n_correct) == ([3.5, 6.5], ["a", "b", "a"], 9)
    assert list(rule.predict([3.4, 3.5, 6.5])) == ["a", "b", "a"]


def test_missing_values_have_a_branch_and_the_earlier_feature_wins_a_tie():
    values = [1, 2, np.nan, np.nan, 5, 6]
    rule = one_rule(np.column_stack([np.zeros(6), values, values]), [0, 0, 2, 2, 1, 1], min_bucket=2)
    assert (rule.feature, rule.n_correct) == (1, 6)
    assert list(rule.predict([[0, np.nan, 0], [0, 9, 0]])) == [2, 1]


@pytest.mark.parametrize(
    ("features", "labels", "min_bucket"),
    [([1, 2], [0], 6), ([], [], 6), ([1, np.inf], [0, 1], 6), ([1, 2], [0, np.nan], 6), ([1, 2], [0, 1], 0)],
)
def test_bad_arguments_are_refused(features, labels, min_bucket):
    with pytest.raises(ValueError, match="must"):
        one_rule(features, labels, min_bucket=min_bucket)


@given(st.integers(0, 999))
def test_each_fold_is_stratified_and_predicted_by_the_rule_of_the_others(seed):
    stream = np.random.default_rng(seed)
    features, codes = stream.normal(size=(30, 2)).round(1), stream.permutation(np.arange(30) < 14).astype(int)
    folds = stratified_folds(codes[None], 10, stream)
    predicted, chosen = held_out_predictions(features, codes[None], folds, min_bucket=3)
    for held_out in folds == np.arange(10)[:, None]:
        rule = one_rule(features[~held_out], codes[~held_out], min_bucket=3)
        assert held_out.sum() == 3
        assert codes[held_out].sum() in (1, 2)
        assert rule.n_correct == np.sum(rule.predict(features[~held_out]) == codes[~held_out])
        assert list(predicted[0, held_out]) == list(rule.predict(features[held_out]))
        assert set(chosen[0, held_out]) == {rule.feature}


def test_scores_are_riganellos():
    actual = np.arange(30) < 16
    predicted = actual ^ np.isin(np.arange(30), [0, 29])
    found = scores(actual, predicted)
    assert [found.accuracy, found.f1, found.matthews] == approx([0.93, 0.94, 0.87], abs=0.005)
    assert [found.sensitivity, found.specificity, found.baseline] == approx([15 / 16, 13 / 14, 16 / 30])
    assert found.matthews == approx(metrics.matthews_corrcoef(actual, predicted))
    assert np.isnan(scores(actual, np.ones(30)).matthews)


def test_cross_validation_finds_a_planted_feature_and_nothing_in_noise():
    positive, noise = np.arange(30) < 16, np.random.default_rng(0).normal(size=(30, 2))
    planted = cross_validate_one_rule(noise + np.outer(positive, [0, 4]), positive, n_permutations=199)
    assert planted.scores.accuracy > 0.85
    assert planted.p == 1 / 200
    assert planted.feature_share[1] == 1
    null = cross_validate_one_rule(noise, positive, n_permutations=199)
    assert null.p > 0.05
    assert null.null.mean() == approx(0.5, abs=0.04)


def test_auc_is_sklearns_and_keeps_an_interval_without_overlap():
    positive, values = np.arange(30) < 16, np.random.default_rng(1).normal(size=30).round(1)
    area = auc(values[positive], values[~positive])
    assert area.estimate == approx(metrics.roc_auc_score(positive, values))
    assert area.ci_low < area.estimate < area.ci_high
    apart = auc(np.arange(8) + 10, np.arange(8))
    assert 0.6 < apart.ci_low < 0.9
    assert apart.ci_high == 1
