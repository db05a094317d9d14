"""One person against a small reference sample."""

from dataclasses import dataclass
from math import isfinite, nan, sqrt

from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from bids_physync.methods.outcome import finite_sample, is_constant


@dataclass(frozen=True)
class SingleCase:
    """`p` is two-sided. `z` is the distance from the reference's mean in its SDs, and `percentile` the
    estimated percentage of the reference's population that scores lower; both have a 95% interval.
    Between `expected_low` and `expected_high` lie the values whose p is above 0.05.
    Where the data do not allow the test, the numbers are NaN and `reason` says why.
    """

    n: int
    t: float = nan
    df: float = nan
    p: float = nan
    z: float = nan
    z_low: float = nan
    z_high: float = nan
    percentile: float = nan
    percentile_low: float = nan
    percentile_high: float = nan
    expected_low: float = nan
    expected_high: float = nan
    reason: str = ""


def crawford_howell(value: float, reference: ArrayLike, *, extra_variance: float = 0.0) -> SingleCase:
    """Whether `value` could come from the normal population that `reference` was drawn from.

    The test is Crawford and Howell's (1998, doi:10.1076/clin.12.4.482.7241), the intervals are Crawford
    and Garthwaite's (2002, doi:10.1016/S0028-3932(01)00224-X). The reference must not hold the person.
    `extra_variance` is the variance that `value` has beyond a reference value's, as after a shorter
    recording. It enters `t` and `p`, which would otherwise take noise for abnormality.
    """
    sample = finite_sample(reference)
    n = len(sample)
    if not isfinite(value):
        return SingleCase(n, reason="the person has no value")
    if n < 2:
        return SingleCase(n, reason=f"needs 2 people in the reference, has {n}")
    if is_constant(sample):
        return SingleCase(n, reason="the reference's values do not vary")
    z = float((value - sample.mean()) / sample.std(ddof=1))
    error = sqrt(sample.var(ddof=1) * (n + 1) / n + extra_variance)
    t, margin = float(value - sample.mean()) / error, stats.t.isf(0.025, n - 1) * error
    low, high = (_noncentrality(z * sqrt(n), n - 1, level) / sqrt(n) for level in (0.975, 0.025))
    return SingleCase(
        n,
        t=t,
        df=n - 1,
        p=float(2 * stats.t.sf(abs(t), n - 1)),
        z=z,
        z_low=low,
        z_high=high,
        percentile=float(100 * stats.t.cdf(z * sqrt(n / (n + 1)), n - 1)),
        percentile_low=float(100 * stats.norm.cdf(low)),
        percentile_high=float(100 * stats.norm.cdf(high)),
        expected_low=float(sample.mean() - margin),
        expected_high=float(sample.mean() + margin),
    )


def variance_of_less_data(margin: float, share: float, reference: ArrayLike) -> float:
    """The extra variance of a value that rests on `share` of the reference's amount of data.

    `margin` is half its 95% interval. Without one, all the reference's variance is taken to be error.
    """
    sample = finite_sample(reference)
    if not 0 < share < 1 or len(sample) < 2:
        return 0.0
    error = (margin / stats.norm.isf(0.025)) ** 2 if isfinite(margin) else sample.var(ddof=1) / share
    return float(error * (1 - share))


def variance_of_shared_pairs(reference: ArrayLike) -> float:
    """The extra variance of an outsider's ISC, beside the ISCs of a reference scored against itself.

    A member with strong synchrony raises the other members' scores too, which narrows their spread by
    (n - 2) / (n - 1).
    """
    sample = finite_sample(reference)
    n = len(sample)
    return float(sample.var(ddof=1) * (n + 1) / n * (((n - 1) / (n - 2)) ** 2 - 1)) if n > 2 else 0.0


def _noncentrality(t: float, df: int, level: float) -> float:
    """The noncentrality at which the noncentral t distribution has the share `level` below `t`."""
    if t < 0:
        return -_noncentrality(-t, df, 1 - level)
    if t > 1000:  # only the uncertainty of the SD matters out here, where scipy's series do not converge
        return t * sqrt(stats.chi2.isf(level, df) / df)

    def excess(noncentrality: float) -> float:
        share = special.nctdtr(df, noncentrality, t)
        return (share if isfinite(share) else float(noncentrality < t)) - level  # NaN in the far tails

    return float(optimize.brentq(excess, -3.0, 3 * t + 4, xtol=1e-9))
