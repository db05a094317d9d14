"""One-R on the two indices, between two groups, with one case per person."""

import logging
from dataclasses import asdict

import numpy as np
import pandas as pd

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.shared.outcome_rows import Row, outcome_row
from bids_physync.methods.classification import CrossValidation, auc, cross_validate_one_rule, scores
from bids_physync.methods.one_rule import OneRule, one_rule
from bids_physync.methods.outcome import Outcome
from bids_physync.outputs.writer import Columns

logger = logging.getLogger(__name__)

INDICES = ["ci_short", "ci_long"]
_TEST, _MEASURE = "one_rule_accuracy", "ci_short and ci_long"
_SCORES: Columns = {
    "evaluation": "`cross_validated` on held-out people, or `training` on those that the rule was fitted to",
    "negative": "The negative class",
    "positive": "The positive class",
    "n": "People classified",
    "true_positive": "Positive people called positive; over repeated folds, this and the next three are means",
    "false_negative": "Positive people called negative",
    "false_positive": "Negative people called positive",
    "true_negative": "Negative people called negative",
    "accuracy": "Share of people called right",
    "sensitivity": "Share of positive people called positive",
    "specificity": "Share of negative people called negative",
    "precision": "Share of those called positive who are",
    "false_positive_rate": "1 - specificity",
    "false_negative_rate": "1 - sensitivity",
    "f1": "Harmonic mean of precision and sensitivity",
    "matthews": "Matthews correlation coefficient",
    "baseline": "Accuracy of always naming the larger class",
    "accuracy_sd": "SD of the accuracy over the repeats of the folds",
    "p": "Share of permutations of the classes that were classified at least as well",
    "share_ci_long": "Share of the predictions made with ci_long, not ci_short",
}
_RULE: Columns = {
    "feature": "The index that the rule fitted to everyone uses",
    "low": ("The bucket starts at this value; n/a for the first", "nat"),
    "high": ("The bucket ends below this value; n/a for the last", "nat"),
    "predicted": "The class of the bucket",
}
_PREDICTIONS: Columns = {
    **dict.fromkeys(INDICES, ("The person's mean", "nat")),
    "predicted": "The class by the rule fitted to everyone",
    "held_out_positive": "Share of the repeats in which the rule fitted without this person said positive",
}


def classify(context: GroupContext, people: pd.DataFrame) -> list[Row]:
    """Write the classifier's tables and return its tests. `people` has `group` and both indices."""
    classes = _classes(context, sorted(set(people["group"].dropna())))
    if isinstance(classes, str):
        return [outcome_row(Outcome(_TEST, 0, reason=classes), _MEASURE, "classifier", "group")]
    negative, positive = classes
    contrast, cells = f"{positive} - {negative}", {"first": positive, "second": negative}
    people = people[people["group"].isin(classes)]
    areas = {
        name: auc(*(people[name][people["group"] == c] for c in (positive, negative))) for name in INDICES
    }
    rows = [outcome_row(area, name, "classifier", contrast, **cells) for name, area in areas.items()]
    # WEKA would give a missing index a class of its own, and so a diagnosis for too few beats.
    features = [name for name in INDICES if people[name].notna().any()] or INDICES
    cases = people.dropna(subset=features)
    notes = [f"{len(people) - len(cases)} without both indices left out"] if len(cases) < len(people) else []
    counts = [int((cases["group"] == name).sum()) for name in (positive, negative)]
    if min(counts) < 2:
        outcome = Outcome(
            _TEST, len(cases), reason=f"needs 2 people in each class, has {counts[0]} and {counts[1]}"
        )
    else:
        outcome = _fit(context, cases, features, classes)
        if min(counts) <= (bucket := context.study.complexity.min_bucket):
            notes.append(f"a class of {min(counts)} cannot fill a bucket of {bucket} once a fold is held out")
            logger.warning("One-R: %s. Lower [complexity] min_bucket, or add people.", notes[-1])
    note = "; ".join(["one-sided", *notes])
    return [outcome_row(outcome, _MEASURE, "classifier", contrast, note=note, **cells), *rows]


def _classes(context: GroupContext, groups: list[str]) -> tuple[str, str] | str:
    """The negative and the positive class, or why there are none."""
    asked = context.study.complexity.classes
    negative, positive = (context.design.group_named(name) for name in asked or ("UWS", "MCS"))
    if negative and positive and negative != positive:
        return negative, positive
    if asked:
        reason = f"[complexity] classes names {' and '.join(asked)}, but the groups are {', '.join(groups)}"
        if "reference" not in context.derivatives:
            logger.warning("%s, so no classifier was fitted.", reason)
        return reason
    if len(groups) != 2:
        return f"needs two groups, has {len(groups)}; [complexity] classes chooses them"
    return groups[0], groups[1]


def _fit(
    context: GroupContext, cases: pd.DataFrame, features: list[str], classes: tuple[str, str]
) -> Outcome:
    settings = context.study.complexity
    values, positive = cases[features].to_numpy(dtype=float), (cases["group"] == classes[1]).to_numpy()
    rule = one_rule(values, positive, min_bucket=settings.min_bucket)
    folds = cross_validate_one_rule(
        values,
        positive,
        min_bucket=settings.min_bucket,
        n_folds=settings.n_folds,
        n_repeats=settings.n_repeats,
        n_permutations=settings.n_permutations,
        seed=context.seed,
    )
    _write(context, cases, features, classes, rule, folds)
    return Outcome(
        _TEST,
        len(cases),
        statistic=folds.scores.accuracy,
        p=folds.p,
        effect_size=folds.scores.matthews,
        effect_kind="matthews",
        p_smallest=1 / (1 + settings.n_permutations),
    )


def _write(
    context: GroupContext,
    cases: pd.DataFrame,
    features: list[str],
    classes: tuple[str, str],
    rule: OneRule,
    folds: CrossValidation,
) -> None:
    fitted, names = rule.predict(cases[features]), np.array(classes)
    held_out = {
        "evaluation": "cross_validated",
        **asdict(folds.scores),
        "accuracy_sd": pd.Series(folds.accuracies).std(),
        "p": folds.p,
        "share_ci_long": dict(zip(features, folds.feature_share, strict=True)).get("ci_long", 0.0),
    }
    training = {
        "evaluation": "training",
        **asdict(scores(cases["group"] == classes[1], fitted)),
        "share_ci_long": float(features[rule.feature] == "ci_long"),
    }
    table = pd.DataFrame([held_out, training]).assign(negative=classes[0], positive=classes[1], n=len(cases))
    context.out.table("table", table[list(_SCORES)], _SCORES, desc="complexityClassifier")
    buckets = {
        "feature": features[rule.feature],
        "low": np.r_[np.nan, rule.cuts],
        "high": np.r_[rule.cuts, np.nan],
        "predicted": names[rule.labels.astype(int)],
    }
    context.out.table("table", pd.DataFrame(buckets), _RULE, desc="complexityRule")
    predicted = cases.assign(
        predicted=names[fitted.astype(int)], held_out_positive=folds.predicted.mean(axis=0)
    )
    context.out.table("table", predicted, _PREDICTIONS, desc="complexityPredictions")
