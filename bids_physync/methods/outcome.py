"""The result that every classical test returns, and the cleaning of samples that they share."""

from dataclasses import dataclass
from math import nan

import numpy as np
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Floats


@dataclass(frozen=True)
class Outcome:
    """One test. Where the data do not allow it, the numbers are NaN and `reason` says why.

    `n` counts the people used. An F test has `df` and `df_error`. `effect_kind` names the effect size.
    `estimate` is in the data's units (a mean or a difference of means) or is the correlation, and `ci_low`
    and `ci_high` are its 95% interval. `p_smallest` is the least p that an exact test could have given.
    """

    test: str
    n: int
    statistic: float = nan
    df: float = nan
    p: float = nan
    effect_size: float = nan
    effect_kind: str = ""
    bf10: float = nan
    df_error: float = nan
    estimate: float = nan
    ci_low: float = nan
    ci_high: float = nan
    p_smallest: float = nan
    reason: str = ""


def finite_sample(values: ArrayLike) -> Floats:
    """A one-dimensional sample without its missing values."""
    sample = _vector(values)
    return sample[np.isfinite(sample)]


def finite_pairs(first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats]:
    """Two paired samples without the pairs that miss a value."""
    x, y = _vector(first), _vector(second)
    if len(x) != len(y):
        raise ValueError(f"paired samples must be equally long, got {len(x)} and {len(y)}")
    complete = np.isfinite(x) & np.isfinite(y)
    return x[complete], y[complete]


def is_constant(values: Floats) -> bool:
    """Whether the values differ by no more than rounding error."""
    return bool(np.ptp(values) <= 1e-12 * np.max(np.abs(values)))


def _vector(values: ArrayLike) -> Floats:
    sample = np.asarray(values, dtype=float)
    if sample.ndim != 1:
        raise ValueError(f"a sample must be one-dimensional, got shape {sample.shape}")
    return sample
