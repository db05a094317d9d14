"""How well two classes are told apart: cross-validated One-R, confusion-matrix scores, and AUC."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.one_rule import held_out_predictions
from bids_physync.methods.outcome import Outcome, finite_sample
from bids_physync.methods.rank_tests import mann_whitney
from bids_physync.methods.resampling import random_stream, resampling_p


@dataclass(frozen=True)
class Scores:
    """A confusion matrix and its scores, as proportions; NaN where a score divides by zero.

    Over repeated folds the counts are means. `baseline` is the accuracy of always naming the larger class.
    """

    true_positive: float
    false_negative: float
    false_positive: float
    true_negative: float
    accuracy: float
    sensitivity: float
    specificity: float
    precision: float
    false_positive_rate: float
    false_negative_rate: float
    f1: float
    matthews: float
    baseline: float


@dataclass(frozen=True)
class CrossValidation:
    """`predicted` is repeats by cases, `accuracies` one per repeat, `null` one per permutation, and
    `feature_share` the share of held-out predictions made with each feature.
    """

    scores: Scores
    predicted: Booleans
    accuracies: Floats
    feature_share: Floats
    null: Floats
    p: float


def scores(actual: ArrayLike, predicted: ArrayLike) -> Scores:
    """Scores of `predicted` (cases, or repeats by cases) against `actual`; True is the positive class."""
    truth, guess = np.asarray(actual, dtype=bool), np.atleast_2d(np.asarray(predicted, dtype=bool))
    if truth.shape != guess.shape[1:]:
        raise ValueError(f"one prediction per case is needed, got shapes {truth.shape} and {guess.shape}")
    tp, fn, fp, tn = (float(np.sum(a & b)) / len(guess) for a in (truth, ~truth) for b in (guess, ~guess))
    return Scores(
        tp,
        fn,
        fp,
        tn,
        accuracy=_ratio(tp + tn, len(truth)),
        sensitivity=_ratio(tp, tp + fn),
        specificity=_ratio(tn, tn + fp),
        precision=_ratio(tp, tp + fp),
        false_positive_rate=_ratio(fp, tn + fp),
        false_negative_rate=_ratio(fn, tp + fn),
        f1=_ratio(2 * tp, 2 * tp + fp + fn),
        matthews=_ratio(tp * tn - fp * fn, math.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))),
        baseline=_ratio(max(tp + fn, tn + fp), len(truth)),
    )


def cross_validate_one_rule(
    features: ArrayLike,
    positive: ArrayLike,
    *,
    min_bucket: int = 6,
    n_folds: int = 10,
    n_repeats: int = 10,
    n_permutations: int = 1000,
    seed: int = 0,
) -> CrossValidation:
    """Stratified folds of One-R on `features` (cases by features), with a permutation test of the accuracy.

    The feature and its cuts are chosen inside each fold, and each permutation of the classes repeats it all.
    """
    table, actual = np.asarray(features, dtype=float), np.asarray(positive, dtype=bool)
    if table.ndim != 2 or actual.shape != (len(table),) or min(actual.sum(), (~actual).sum()) < 2:
        raise ValueError("features must be cases by features, with 2 or more cases of each class")
    if n_folds < 2 or n_repeats < 1 or n_permutations < 1:
        raise ValueError("cross-validation needs 2 folds, 1 repeat and 1 permutation at least")

    def predict(classes: Booleans, stream: np.random.Generator) -> tuple[Integers, Integers]:
        codes = np.tile(classes.astype(np.int64), (n_repeats, 1))
        return held_out_predictions(
            table, codes, stratified_folds(codes, n_folds, stream), min_bucket=min_bucket
        )

    predicted, chosen = predict(actual, random_stream(seed, "folds"))
    stream = random_stream(seed, "classes")
    permuted = stream.permuted(np.tile(actual, (n_permutations, 1)), axis=1)
    null = np.array([np.mean(predict(classes, stream)[0] == classes) for classes in permuted])
    accuracies = np.mean(predicted == actual, axis=1)
    share = np.bincount(chosen.ravel(), minlength=table.shape[1]) / chosen.size
    p = float(resampling_p(accuracies.mean(), null))
    return CrossValidation(scores(actual, predicted), predicted.astype(bool), accuracies, share, null, p)


def stratified_folds(codes: Integers, n_folds: int, stream: np.random.Generator) -> Integers:
    """A fold for each of `codes` (draws by cases): each class is shuffled and dealt out in turn."""
    order = np.argsort(codes + stream.random(codes.shape), axis=1)
    return np.argsort(order, axis=1) % n_folds


def auc(positive: ArrayLike, negative: ArrayLike) -> Outcome:
    """The chance that a positive case scores above a negative one, with Mann-Whitney's p.

    The interval is Newcombe's (2006, method 5). Unlike DeLong's it keeps a width when the classes do not
    overlap, which in small samples they often do not.
    """
    test = mann_whitney(positive, negative)
    if test.reason:
        return Outcome("auc", test.n, reason=test.reason)
    pairs = len(finite_sample(positive)) * len(finite_sample(negative))
    area = test.statistic / pairs

    def lower_limit(estimate: float) -> float:
        def excess(theta: float) -> float:
            shape = (1 - theta) / (2 - theta) + theta / (1 + theta)
            variance = theta * (1 - theta) * (1 + (test.n / 2 - 1) * shape) / pairs
            return estimate - theta - stats.norm.isf(0.025) * math.sqrt(variance)

        return float(optimize.brentq(excess, 0, min(estimate, 1 - 1e-12))) if estimate else 0.0

    return Outcome(
        "auc",
        test.n,
        statistic=area,
        p=test.p,
        effect_size=area,
        effect_kind="auc",
        estimate=area,
        ci_low=lower_limit(area),
        ci_high=1 - lower_limit(1 - area),
        p_smallest=test.p_smallest,
    )


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan
