"""Two-sided t-tests with effect size, interval and Bayes factor. Missing values are left out."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bids_physync.methods.bayes import CAUCHY_SCALE, bayes_factor_t
from bids_physync.methods.outcome import Outcome, finite_pairs, finite_sample, is_constant


def one_sample_t(values: ArrayLike, *, scale: float = CAUCHY_SCALE) -> Outcome:
    """The mean against zero. The effect size is the mean over the SD."""
    sample = finite_sample(values)
    n = len(sample)
    if n < 2:
        return Outcome("one_sample_t", n, reason=f"needs 2 people, has {n}")
    if is_constant(sample):
        return Outcome("one_sample_t", n, reason="the values do not vary")
    outcome = _t_outcome("one_sample_t", n, sample.mean(), sample.std(ddof=1), n, n - 1)
    return replace(outcome, bf10=bayes_factor_t(outcome.statistic, n, scale=scale))


def paired_t(first: ArrayLike, second: ArrayLike, *, scale: float = CAUCHY_SCALE) -> Outcome:
    """`first` minus `second`. The effect size is the mean difference over the differences' SD."""
    x, y = finite_pairs(first, second)
    if len(x) < 2:
        return Outcome("paired_t", len(x), reason=f"needs 2 people with both values, has {len(x)}")
    if is_constant(x - y):
        return Outcome("paired_t", len(x), reason="the differences do not vary")
    return replace(one_sample_t(x - y, scale=scale), test="paired_t", effect_kind="cohen_dz")


def independent_t(first: ArrayLike, second: ArrayLike, *, scale: float = CAUCHY_SCALE) -> Outcome:
    """Student's test of `first` minus `second`, with pooled variance."""
    x, y = finite_sample(first), finite_sample(second)
    n1, n2 = len(x), len(y)
    if min(n1, n2) < 2:
        return Outcome("independent_t", n1 + n2, reason=f"needs 2 people in each group, has {n1} and {n2}")
    if is_constant(x) and is_constant(y):
        return Outcome("independent_t", n1 + n2, reason="the values do not vary within the groups")
    df = n1 + n2 - 2
    pooled_sd = np.sqrt((n1 * x.var() + n2 * y.var()) / df)
    outcome = _t_outcome("independent_t", n1 + n2, x.mean() - y.mean(), pooled_sd, n1 * n2 / (n1 + n2), df)
    return replace(outcome, bf10=bayes_factor_t(outcome.statistic, n1, n2, scale=scale))


def welch_t(first: ArrayLike, second: ArrayLike) -> Outcome:
    """Welch's test of `first` minus `second`, which lets the groups differ in spread."""
    x, y = finite_sample(first), finite_sample(second)
    student = independent_t(x, y)
    if student.reason:
        return replace(student, test="welch_t")
    squared_errors = np.array([x.var(ddof=1) / len(x), y.var(ddof=1) / len(y)])
    df = squared_errors.sum() ** 2 / np.sum(squared_errors**2 / [len(x) - 1, len(y) - 1])
    outcome = _t_outcome("welch_t", student.n, student.estimate, np.sqrt(squared_errors.sum()), 1, df)
    return replace(outcome, effect_size=student.effect_size)


def _t_outcome(test: str, n: int, estimate: float, sd: float, effective_n: float, df: float) -> Outcome:
    error = sd / np.sqrt(effective_n)
    margin = stats.t.isf(0.025, df) * error
    return Outcome(
        test,
        n,
        statistic=float(estimate / error),
        df=float(df),
        p=float(2 * stats.t.sf(abs(estimate / error), df)),
        effect_size=float(estimate / sd),
        effect_kind="cohen_d",
        estimate=float(estimate),
        ci_low=float(estimate - margin),
        ci_high=float(estimate + margin),
    )
