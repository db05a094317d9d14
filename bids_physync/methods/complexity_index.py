"""The complexity indices of Riganello et al. (2018): multiscale entropy summed over short and long scales."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bids_physync.methods.arrays import Floats
from bids_physync.methods.entropy import coarse_grained, multiscale_entropy, sample_entropy

_BLOCKS = 10


@dataclass(frozen=True)
class Index:
    """A sum of entropies (nats) and its 95% interval. One undefined entropy leaves the sum undefined."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


@dataclass(frozen=True)
class Complexity:
    """The entropy at each scale, and its two sums."""

    entropies: Floats
    short: Index
    long: Index


def complexity_indices(
    intervals: ArrayLike,
    *,
    scales: int = 10,
    short_scales: int = 5,
    m: int = 2,
    r: float = 0.15,
    rescale: bool = False,
) -> Complexity:
    """Sum the entropy of `intervals` up to `short_scales`, and from there to `scales`.

    The intervals of the sums come from leaving out each tenth of the series in turn (a block jackknife).
    """
    series = np.asarray(intervals, dtype=float)
    entropies = multiscale_entropy(series, scales=scales, m=m, r=r, rescale=rescale)
    replicates = np.full((_BLOCKS, scales), np.nan)
    for scale in range(1, min(scales, len(series) // (_BLOCKS * m)) + 1):
        # Cut after averaging: new bins would add noise of their own, which the jackknife magnifies.
        means = coarse_grained(series, scale)
        for block in range(_BLOCKS):
            kept = _without(means, block)
            tolerance = r * (kept if rescale else _without(series, block)).std(ddof=1)
            replicates[block, scale - 1] = sample_entropy(kept, m, tolerance)
    short, long = slice(short_scales), slice(short_scales, None)
    return Complexity(entropies, *(_index(entropies[part], replicates[:, part]) for part in (short, long)))


def _without(values: Floats, block: int) -> Floats:
    return np.delete(values, slice(block * len(values) // _BLOCKS, (block + 1) * len(values) // _BLOCKS))


def _index(entropies: Floats, replicates: Floats) -> Index:
    value = float(entropies.sum())
    margin = stats.t.isf(0.025, _BLOCKS - 1) * math.sqrt((_BLOCKS - 1) * replicates.sum(axis=1).var())
    return Index(value, float(np.maximum(value - margin, 0)), float(value + margin))


def timing_step(intervals: ArrayLike) -> float:
    """The step (s) of the grid on which `intervals` lie, as unrefined beat times do; 0 if there is none."""
    values = np.sort(np.asarray(intervals, dtype=float))
    jumps = np.diff(values)
    jumps = jumps[jumps > 2e-5]  # beat times are stored to about this precision
    if not len(jumps) or len(jumps) > 0.8 * len(values):
        return 0.0
    step = float(np.median(jumps[jumps < 1.5 * jumps.min()]))
    return step if np.mean(np.abs(jumps / step - np.rint(jumps / step)) < 0.1) > 0.95 else 0.0
