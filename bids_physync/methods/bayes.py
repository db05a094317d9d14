"""Default (Jeffreys-Zellner-Siow) Bayes factors for t-tests and correlations, both two-sided."""

import math

import numpy as np
from scipy.special import logsumexp

from bids_physync.methods.arrays import Floats

CAUCHY_SCALE = 0.707

# Both integrands are smooth bumps about one unit wide in log g, so a plain sum converges to rounding
# error. Working in logarithms keeps large samples from overflowing, as adaptive quadrature does.
_STEP = 0.1
_LOG_G = np.arange(-12.0, 110.0, _STEP)
_G = np.exp(_LOG_G)


def bayes_factor_t(t: float, n1: int, n2: int | None = None, *, scale: float = CAUCHY_SCALE) -> float:
    """BF10 of a t statistic (Rouder et al. 2009, doi:10.3758/PBR.16.2.225).

    `n1` alone is the number of pairs or of values of one sample; with `n2`, `t` is the pooled-variance
    statistic of two independent groups. `scale` is that of the Cauchy prior on the effect size.
    """
    if n2 is None:
        _require_count("n1", n1, 2)
        effective_n, df = float(n1), n1 - 1
    else:
        _require_count("n1", n1, 1)
        _require_count("n2", n2, 1)
        _require_count("n1 + n2", n1 + n2, 3)
        effective_n, df = n1 * n2 / (n1 + n2), n1 + n2 - 2
    if not scale > 0:
        raise ValueError(f"scale must be positive, got {scale}")
    if not math.isfinite(t):
        return abs(float(t))
    inflation = 1 + effective_n * scale**2 * _G
    ratio = t * t / df
    log_likelihood = (df + 1) / 2 * (np.log1p(ratio) - np.log1p(ratio / inflation)) - np.log(inflation) / 2
    return _average_over_prior(log_likelihood, prior_scale=1.0)


def bayes_factor_r(r: float, n: int) -> float:
    """BF10 of a correlation of `n` pairs (Wetzels and Wagenmakers 2012, doi:10.3758/s13423-012-0295-x)."""
    _require_count("n", n, 3)
    if abs(r) > 1 + 1e-12:
        raise ValueError(f"r must lie between -1 and 1, got {r}")
    if math.isnan(r):
        return math.nan
    if abs(r) >= 1:
        return math.inf
    log_likelihood = (n - 2) / 2 * np.log1p(_G) - (n - 1) / 2 * np.log1p((1 - r * r) * _G)
    return _average_over_prior(log_likelihood, prior_scale=float(n))


def _average_over_prior(log_likelihood: Floats, prior_scale: float) -> float:
    """The mean likelihood ratio when g is inverse-gamma with shape 1/2 and scale `prior_scale` / 2."""
    log_prior = math.log(prior_scale / (2 * math.pi)) / 2 - _LOG_G / 2 - prior_scale / (2 * _G)
    with np.errstate(over="ignore"):
        return float(np.exp(logsumexp(log_likelihood + log_prior)) * _STEP)


def _require_count(name: str, value: float, least: int) -> None:
    if not (value >= least and float(value).is_integer()):
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value}")
