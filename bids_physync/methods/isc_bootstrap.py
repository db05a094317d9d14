"""Mean inter-subject correlations under a bootstrap of people (Chen et al. 2016).

The bootstrap gives the standard error, and Student's distribution the p-value: percentiles of the draws
are too narrow for a handful of patients. Drawing both members of a pair counts the pair's own noise
three times (Owen 2007, doi:10.1214/07-AOAS122), so that weak synchrony would almost never be found.
That part of the variance is measured in the same draws, and counted once.
"""

import numpy as np
from scipy import stats

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.isc_people import Cells, rescored
from bids_physync.methods.outcome import Outcome

TEST = "bootstrap_people"
_MIN_PEOPLE = 4


def draw_people(cells: Cells, n_draws: int, rng: np.random.Generator) -> Floats:
    """How often each cell's person is drawn, within their group: the observed study first, then draws."""
    people, first, of_cell = np.unique(cells.person, return_index=True, return_inverse=True)
    copies = np.ones((n_draws + 1, len(people)))
    for group in np.unique(cells.group[first]):
        members = np.flatnonzero(cells.group[first] == group)
        picks = rng.integers(len(members), size=(n_draws, len(members)))
        picks += len(members) * np.arange(n_draws)[:, None]
        copies[1:, members] = np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape)
    return copies[:, of_cell]


def bootstrap_means(pairs: Floats, cells: Cells, scored: Integers, copies: Floats) -> Floats:
    """Two values for each row of `copies`: the mean ISC of the cells `scored` (all of one condition), and
    the part of its change that drawing the scored alone and the reference alone do not explain.

    The reference is drawn too, and two copies of a person are never paired.
    """
    scores = rescored(pairs, copies * cells.reference(cells.condition[scored[0]]), scored)

    def mean(values: Floats, counts: Floats) -> Floats:
        weights = counts * ~np.isnan(values)
        total = weights.sum(axis=1)
        return np.sum(weights * np.nan_to_num(values), axis=1) / np.where(total > 0, total, np.nan)

    counts = copies[:, scored]
    both = mean(scores, counts)
    return np.stack([both, both - mean(scores[:1], counts) - mean(scores, counts[:1]) + both[0]])


def bootstrap_test(means: Floats, n: int) -> Outcome:
    """Whether `bootstrap_means` of `n` people, or a difference of such, is zero: a two-sided t.

    With a last axis of orthonormal contrasts it is an F, with Box's degrees of freedom.
    """
    contrasts = np.atleast_3d(means)
    observed, draws = contrasts[0, 0], contrasts[:, 1:][:, np.isfinite(contrasts[:, 1:]).all(axis=(0, 2))]
    if n < _MIN_PEOPLE:
        return Outcome(TEST, n, reason=f"needs {_MIN_PEOPLE} people, has {n}")
    if draws.shape[1] < 2 or not np.isfinite(observed).all() or not np.ptp(draws[0], axis=0).any():
        return Outcome(TEST, n, reason="too few of the draws give different scores")
    whole, of_pairs = (np.atleast_2d(np.cov(part, rowvar=False)) * n / (n - 1) for part in draws)
    sizes, axes = np.linalg.eigh(whole - 3 * of_pairs)
    covariance = of_pairs + (axes * np.maximum(sizes, 0)) @ axes.T
    variance = float(np.trace(covariance))
    if means.ndim == 3:
        f, df = float(observed @ observed / variance), variance**2 / float(np.sum(covariance**2))
        return Outcome(TEST, n, f, df, float(stats.f.sf(f, df, df * (n - 1))), df_error=df * (n - 1))
    mean, margin = float(observed[0]), float(stats.t.isf(0.025, n - 1) * np.sqrt(variance))
    t = mean / variance**0.5
    p = float(2 * stats.t.sf(abs(t), n - 1))
    return Outcome(TEST, n, t, n - 1, p, estimate=mean, ci_low=mean - margin, ci_high=mean + margin)
