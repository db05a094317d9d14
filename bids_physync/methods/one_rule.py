"""The One-R classifier on numeric features, with the buckets and tie-breaks of WEKA's `OneR`."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from bids_physync.methods.arrays import Booleans, Floats, Integers


@dataclass(frozen=True)
class OneRule:
    """A rule on column `feature`: below `cuts[0]` it predicts `labels[0]`, from there up to `cuts[1]`
    `labels[1]`, and so on. A missing value gets `missing_label`. `n_correct` is on the training data.
    """

    feature: int
    cuts: Floats
    labels: NDArray[Any]
    missing_label: Any
    n_correct: int
    n_features: int

    def predict(self, features: ArrayLike) -> NDArray[Any]:
        """One label per row of `features`, which has the columns of the training data."""
        table = _feature_table(features)
        if table.shape[1] != self.n_features:
            raise ValueError(f"features must have {self.n_features} columns, got shape {table.shape}")
        values = table[:, self.feature]
        return np.where(
            np.isnan(values), self.missing_label, self.labels[np.searchsorted(self.cuts, values, "right")]
        )


def one_rule(features: ArrayLike, labels: ArrayLike, *, min_bucket: int = 6) -> OneRule:
    """The best rule on any one column of `features` (cases by features, NaN where missing).

    Going up a feature's values, a bucket closes once its majority class has `min_bucket` members and the
    next value belongs to another class. Ties go to the earlier column, and to the label that sorts first.
    """
    table, classes, codes = _training_data(features, labels, min_bucket)
    everyone = np.ones(len(table), dtype=bool)
    feature, cuts, predicted, missing, n_correct = _best_rule(
        table, _orders(table), codes, everyone, len(classes), int(min_bucket)
    )
    return OneRule(feature, cuts, classes[predicted], classes[missing], n_correct, table.shape[1])


def held_out_predictions(
    features: ArrayLike, codes: Integers, folds: Integers, *, min_bucket: int = 6
) -> tuple[Integers, Integers]:
    """Each case's class by the rule fitted without its fold, and the column that this rule chose.

    `codes` (classes numbered from 0), `folds` and both results are draws by cases.
    """
    table, _, _ = _training_data(features, codes[0], min_bucket)
    return _held_out(table, _orders(table), codes.astype(np.int64), folds.astype(np.int64), int(min_bucket))


def _feature_table(features: ArrayLike) -> Floats:
    table = np.asarray(features, dtype=float)
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2 or not table.shape[1]:
        raise ValueError(f"features must be cases by features, got shape {table.shape}")
    if np.isinf(table).any():
        raise ValueError("features must be finite, or NaN where missing")
    return np.array(table, order="C")


def _training_data(
    features: ArrayLike, labels: ArrayLike, min_bucket: int
) -> tuple[Floats, NDArray[Any], Integers]:
    table, names = _feature_table(features), np.asarray(labels)
    if names.shape != (len(table),) or not len(table):
        raise ValueError(
            f"labels must hold one label per case: {len(table)} cases, labels of shape {names.shape}"
        )
    if any(name is None or name != name for name in names.tolist()):
        raise ValueError("labels must not be missing: leave out the cases without one")
    if not isinstance(min_bucket, Integral) or min_bucket < 1:
        raise ValueError(f"min_bucket must be a positive whole number, got {min_bucket!r}")
    classes, codes = np.unique(names, return_inverse=True)
    return table, classes, codes.astype(np.int64)


def _orders(table: Floats) -> Integers:
    """Feature by case: the cases in rising order of each feature."""
    return np.ascontiguousarray(np.argsort(table, axis=0).T)


@njit(cache=True)
def _feature_rule(
    table: Floats,
    feature: int,
    order: Integers,
    codes: Integers,
    training: Booleans,
    n_classes: int,
    min_bucket: int,
) -> tuple[Floats, Integers, int, int]:
    """One feature's cuts, its buckets' classes, the class of missing values, and the cases it gets right."""
    levels = np.empty(len(order))
    counts = np.zeros((len(order) + 2, n_classes), np.int64)
    missing, bucket = counts[-1], counts[-2]
    n_levels = 0
    for case in order:
        value = table[case, feature]
        if training[case] and np.isnan(value):
            missing[codes[case]] += 1
        elif training[case]:
            if n_levels == 0 or value > levels[n_levels - 1]:
                levels[n_levels] = value
                n_levels += 1
            counts[n_levels - 1, codes[case]] += 1

    cuts, predicted = np.empty(len(order)), np.zeros(len(order), np.int64)
    n_buckets, n_correct = 0, missing.max()
    for level in range(n_levels):
        for code in range(n_classes):
            bucket[code] += counts[level, code]
        majority, is_last = bucket.argmax(), level + 1 == n_levels
        if is_last or (bucket[majority] >= min_bucket and counts[level + 1].argmax() != majority):
            if n_buckets == 0 or predicted[n_buckets - 1] != majority:
                n_buckets += 1
            predicted[n_buckets - 1] = majority
            if not is_last:  # between neighbouring floats, the midpoint may round down to the lower one
                middle = (levels[level] + levels[level + 1]) / 2
                cuts[n_buckets - 1] = middle if middle > levels[level] else levels[level + 1]
            n_correct += bucket[majority]
            bucket[:] = 0
    n_buckets = max(n_buckets, 1)
    return cuts[: n_buckets - 1], predicted[:n_buckets], missing.argmax(), n_correct


@njit(cache=True)
def _best_rule(
    table: Floats, orders: Integers, codes: Integers, training: Booleans, n_classes: int, min_bucket: int
) -> tuple[int, Floats, Integers, int, int]:
    best_feature, best = 0, (np.empty(0), np.zeros(1, np.int64), 0, -1)
    for feature in range(len(orders)):
        rule = _feature_rule(table, feature, orders[feature], codes, training, n_classes, min_bucket)
        if rule[3] > best[3]:
            best_feature, best = feature, rule
    return best_feature, best[0], best[1], best[2], best[3]


@njit(cache=True)
def _held_out(
    table: Floats, orders: Integers, codes: Integers, folds: Integers, min_bucket: int
) -> tuple[Integers, Integers]:
    predictions, chosen = np.empty(codes.shape, np.int64), np.empty(codes.shape, np.int64)
    n_classes, training = codes.max() + 1, np.empty(len(table), np.bool_)
    for draw in range(len(codes)):
        for fold in range(folds[draw].max() + 1):
            for case in range(len(table)):
                training[case] = folds[draw, case] != fold
            feature, cuts, predicted, missing, _ = _best_rule(
                table, orders, codes[draw], training, n_classes, min_bucket
            )
            for case in range(len(table)):
                if not training[case]:
                    value, bucket = table[case, feature], 0
                    while bucket < len(cuts) and value >= cuts[bucket]:
                        bucket += 1
                    predictions[draw, case] = missing if np.isnan(value) else predicted[bucket]
                    chosen[draw, case] = feature
    return predictions, chosen
