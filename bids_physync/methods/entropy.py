"""Multiscale sample entropy of heartbeat intervals, as PhysioNet's `mse.c` defines it."""

import math
from numbers import Integral

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Floats, Integers


def multiscale_entropy(
    intervals: ArrayLike, *, scales: int = 10, m: int = 2, r: float = 0.15, rescale: bool = False
) -> Floats:
    """Sample entropy (nats) of the non-overlapping means of 1 to `scales` intervals, one value per scale.

    Templates of `m` values match when no pair of values is further apart than `r` times the SD (n - 1) of
    `intervals`, so their unit does not matter. With `rescale`, each scale's own SD is used instead.
    A scale at which no templates match is NaN, where `mse.c` returns a ceiling.
    """
    series = np.asarray(intervals, dtype=float)
    if series.ndim != 1:
        raise ValueError(f"intervals must be one-dimensional, got shape {series.shape}")
    if not np.isfinite(series).all():
        raise ValueError("intervals must be finite: leave out the missing ones first")
    for name, value in (("scales", scales), ("m", m)):
        if not isinstance(value, Integral) or value < 1:
            raise ValueError(f"{name} must be a positive whole number, got {value!r}")
    if not 0 < r < math.inf:
        raise ValueError(f"r must be positive, got {r}")
    entropies = np.full(scales, np.nan)
    for scale in range(1, min(scales, len(series) // (m + 2)) + 1):
        means = coarse_grained(series, scale)
        tolerance = r * (means if rescale else series).std(ddof=1)
        entropies[scale - 1] = sample_entropy(means, int(m), tolerance)
    return entropies


def coarse_grained(series: Floats, scale: int) -> Floats:
    """The means of `scale` values at a time; what is left over is dropped."""
    return series[: len(series) // scale * scale].reshape(-1, scale).mean(axis=1)


def sample_entropy(series: Floats, m: int, tolerance: float) -> float:
    """Minus the log of the share of matching templates that still match when one value longer.

    Values are replaced by their ranks, which is exact, and lets the processor compare many at once.
    """
    levels, ranks = np.unique(series, return_inverse=True)
    templates = np.lib.stride_tricks.sliding_window_view(ranks.astype(np.int32), m + 1)
    columns = np.ascontiguousarray(templates[np.argsort(templates[:, 0])].T)
    shorter, longer = _count_matches(columns, *_matching_ranks(levels, tolerance))
    return math.log(shorter / longer) if longer else math.nan


@njit(cache=True)
def _matching_ranks(levels: Floats, tolerance: float) -> tuple[Integers, Integers]:
    """For each of the sorted `levels`, the first and the last one within `tolerance` of it."""
    first, last = np.empty(len(levels), np.int32), np.empty(len(levels), np.int32)
    low = high = 0
    for rank in range(len(levels)):
        while levels[rank] - levels[low] > tolerance:
            low += 1
        while high + 1 < len(levels) and levels[high + 1] - levels[rank] <= tolerance:
            high += 1
        first[rank], last[rank] = low, high
    return first, last


@njit(cache=True)
def _count_matches(columns: Integers, first: Integers, last: Integers) -> tuple[int, int]:
    """The pairs of templates that match in all values but the last, and in all.

    `columns` is value by template, sorted by first value, so only the templates just after one can match it.
    """
    m, n = columns.shape[0] - 1, columns.shape[1]
    near = np.ones(n, np.bool_)
    shorter = longer = stop = 0
    for i in range(n):
        while stop < n and columns[0, stop] <= last[columns[0, i]]:
            stop += 1
        for k in range(1, m - 1):
            values, low, high = columns[k, i + 1 : stop], first[columns[k, i]], last[columns[k, i]]
            for j in range(len(values)):
                near[j] = (near[j] | (k == 1)) & (values[j] >= low) & (values[j] <= high)
        ends, end_low, end_high = (
            columns[m - 1, i + 1 : stop],
            first[columns[m - 1, i]],
            last[columns[m - 1, i]],
        )
        nexts, next_low, next_high = columns[m, i + 1 : stop], first[columns[m, i]], last[columns[m, i]]
        n_shorter = n_longer = np.int32(0)
        for j in range(len(ends)):
            match = near[j] & (ends[j] >= end_low) & (ends[j] <= end_high)
            n_shorter = np.int32(n_shorter + match)
            n_longer = np.int32(n_longer + (match & (nexts[j] >= next_low) & (nexts[j] <= next_high)))
        shorter += int(n_shorter)
        longer += int(n_longer)
    return shorter, longer
