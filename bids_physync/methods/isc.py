"""Inter-subject correlation with circular-shift tests (Pérez et al. 2021, doi:10.1016/j.celrep.2021.109692).

Nothing is correlated again per draw: one FFT gives a pair's correlation at every shift, and a draw is a
look-up. Pairs are visited in small blocks, so memory grows with the number of people, not with its square.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.isc_pairs import (
    Panel,
    Roster,
    fisher_z,
    lagged_correlations,
    mean_of_defined,
    series_weights,
)
from bids_physync.methods.isc_series import fill_gaps, is_flat
from bids_physync.methods.resampling import random_stream, resampling_p

_MAX_MISSING = 0.1
_PAIRS_PER_BLOCK = 8  # their curves and draws stay in the processor's cache


@dataclass(frozen=True)
class IscResult:
    """One value per person; NaN for a person who could not be scored."""

    isc: Floats
    p: Floats
    p_shift_all: Floats
    p_smallest: Floats
    n_shifts: int
    seed: int


@dataclass(frozen=True)
class Scores:
    """Stimuli by rows, with the mean over stimuli as one more, last, stimulus. NaN where there is no score.

    `z` is the mean Fisher z, `null_sd` its spread when the row alone is shifted, `p_smallest` the least
    `p` attainable. `null` and `null_shift_all` (rows by draws) belong to the mean over stimuli.
    """

    z: Floats
    p: Floats
    p_shift_all: Floats
    p_smallest: Floats
    null_sd: Floats
    n_reference: Floats
    null: Floats
    null_shift_all: Floats


def isc(series: ArrayLike, *, n_shifts: int = 10000, seed: int = 0) -> IscResult:
    """Each person's correlation with all the others, from `series` (people by time, aligned).

    `isc` is tanh of the mean Fisher z. Both tests are one-sided. `p` shifts only the person scored and
    leaves the others aligned; it is exact, over all shifts, when there are at most `n_shifts` samples.
    `p_shift_all` shifts everyone, as the paper does, which is too liberal for one person when the
    others are in synchrony.

    NaN marks missing samples, which are set to the person's mean. A person with a flat series, or with
    over 10% missing, gets NaN and is nobody's reference.
    """
    data = np.asarray(series, dtype=float)
    if data.ndim != 2 or len(data) < 2 or data.shape[1] < 3:
        raise ValueError(f"series must be people by time, at least 2 by 3; its shape is {data.shape}")
    if np.isinf(data).any():
        raise ValueError("series holds infinite values; mark missing samples with NaN")
    if isinstance(n_shifts, bool) or not isinstance(n_shifts, Integral) or n_shifts < 1:
        raise ValueError(f"n_shifts must be a whole number of at least 1, not {n_shifts!r}")
    usable = np.flatnonzero((np.isnan(data).mean(axis=1) <= _MAX_MISSING) & ~is_flat(data))
    if len(usable) < 2:
        raise ValueError("fewer than 2 people have a series that varies and is at least 90% complete")
    panel = Panel("", np.stack([fill_gaps(data[person]) for person in usable])[:, None], usable)
    roster = Roster([str(person) for person in range(len(data))], np.ones((len(data),) * 2, dtype=bool))
    scores = shift_test([panel], roster, n_shifts=int(n_shifts), seed=seed)
    return IscResult(
        np.tanh(scores.z[0]), scores.p[0], scores.p_shift_all[0], scores.p_smallest[0], int(n_shifts), seed
    )


def draw_shifts(panel: Panel, roster: Roster, n_shifts: int, seed: int) -> Integers:
    """Rows by draws. A person's shifts depend on nobody else, and all their repeats share them."""
    streams = (random_stream(seed, "isc shifts", panel.name, person) for person in roster.people)
    return np.stack([stream.integers(panel.n_samples, size=n_shifts) for stream in streams])


def shift_test(
    panels: Sequence[Panel], roster: Roster, *, n_shifts: int, seed: int, shift_all: bool = True
) -> Scores:
    """Score every row against its references, per stimulus and over all, under both nulls.

    `shift_all=False` saves the paper's null, the dearer one, and leaves its results NaN.
    """
    z, p, p_all, smallest, spread, size = np.full((6, len(panels) + 1, len(roster)), np.nan)
    null, null_all = np.zeros((2, len(roster), n_shifts))
    for index, panel in enumerate(panels):
        weights, n_reference = series_weights(panel, roster)
        shifts = draw_shifts(panel, roster, n_shifts, seed)
        curves, together = _shifted_scores(panel, weights, shifts, shift_all)
        rows = np.flatnonzero(n_reference)
        observed = curves[rows, 0]
        alone = np.take_along_axis(curves, shifts, axis=1)
        exact = panel.n_samples <= n_shifts
        z[index, rows], size[index, rows] = observed, n_reference[rows]
        p[index, rows] = resampling_p(observed, (curves if exact else alone)[rows].T, enumerated=exact)
        p_all[index, rows] = resampling_p(observed, together[rows].T)
        smallest[index, rows] = 1 / (panel.n_samples if exact else n_shifts + 1)
        spread[index, rows] = curves[rows].std(axis=1)
        null += alone
        null_all += together

    n_stimuli = np.sum(~np.isnan(z), axis=0)
    for total in (null, null_all):
        total /= np.where(n_stimuli > 0, n_stimuli, np.nan)[:, None]
    for column in (z, p, p_all, smallest, spread):  # with one stimulus, the mean is that stimulus
        column[-1] = mean_of_defined(column[:-1])
    size[-1] = np.fmax.reduce(size, axis=0)
    several = n_stimuli > 1
    p[-1, several] = resampling_p(z[-1, several], null[several].T)
    p_all[-1, several] = resampling_p(z[-1, several], null_all[several].T)
    smallest[-1, several] = 1 / (n_shifts + 1)
    spread[-1, several] = null[several].std(axis=1)
    if not shift_all:
        p_all[:] = null_all[:] = np.nan
    return Scores(z, p, p_all, smallest, spread, size, null, null_all)


def _shifted_scores(
    panel: Panel, weights: Floats, shifts: Integers, shift_all: bool
) -> tuple[Floats, Floats]:
    """Each row's score at every shift of its own (rows by time) and in each draw that shifts everyone."""
    length = panel.n_samples
    correlate = lagged_correlations(panel)
    forward, backward = np.zeros((2, len(panel.series), length))
    together = np.zeros(shifts.shape)
    # A pair's curve is stored twice over, so that a difference of shifts needs no wrapping.
    doubled = np.empty((_PAIRS_PER_BLOCK, 2, length))
    lag, drawn = np.empty(shifts.shape[1], dtype=np.intp), np.empty((_PAIRS_PER_BLOCK, shifts.shape[1]))
    wanted = np.triu(weights + weights.T, 1) > 0  # r(b, a) at shift s is r(a, b) at shift -s
    for first, row in enumerate(panel.rows):
        everyone, own_shifts = np.flatnonzero(wanted[first]), shifts[row] + length
        for start in range(0, len(everyone), _PAIRS_PER_BLOCK):
            partners = everyone[start : start + _PAIRS_PER_BLOCK]
            z = fisher_z(correlate(first, partners))
            forward[first] += weights[first, partners] @ z
            backward[partners] += weights[partners, first, None] * z
            if not shift_all:
                continue
            doubled[: len(partners)] = z[:, None]
            for slot, partner in enumerate(partners):
                np.subtract(own_shifts, shifts[panel.rows[partner]], out=lag)
                doubled[slot].take(lag, out=drawn[slot], mode="clip")
                if weights[partner, first]:
                    together[panel.rows[partner]] += weights[partner, first] * drawn[slot]
            together[row] += weights[first, partners] @ drawn[: len(partners)]
    curves = np.zeros((len(shifts), length))
    for row, curve in zip(panel.rows, forward + backward[:, -np.arange(length)], strict=True):
        curves[row] += curve
    return curves, together
