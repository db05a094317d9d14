"""The temporal response function: ridge regression of each channel on the lagged envelope.

Each fold is reduced to its sums of products once. Fits and held-out correlations for every penalty then come
from one eigendecomposition per training set, and no prediction is ever formed in time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.traces import runs

_BLOCK = 1850  # samples: with the lags, a transform of about 2,048


@dataclass(frozen=True)
class Moments:
    """Sums over samples, of the lagged envelope x (lags) and the channels y."""

    n: int
    x: Floats
    y: Floats
    xx: Floats
    xy: Floats
    yy: Floats

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def centred(self) -> tuple[Floats, Floats, Floats]:
        """Covariances: lags by lags, lags by channels, and each channel's variance."""
        x, y = self.x / self.n, self.y / self.n
        return self.xx / self.n - np.outer(x, x), self.xy / self.n - np.outer(x, y), self.yy / self.n - y**2


@dataclass(frozen=True)
class ResponseFunction:
    """`weights` (lags by channels) at the chosen `penalty`, and each channel's held-out correlation."""

    weights: Floats
    penalty: float
    accuracy: Floats


def lagged_moments(envelope: Floats, data: Floats, lags: Integers, rows: Booleans | None = None) -> Moments:
    """Sums over the chosen `rows` of `data` (channels by time), at consecutive `lags` (samples).

    The matrix of lagged copies is never formed. Its products with the data are cross-correlations, and its
    products with itself change along each diagonal only by the samples at the ends of the chosen runs.
    """
    chosen = np.ones(len(envelope), dtype=bool) if rows is None else rows
    starts, stops = runs(chosen).T
    margin = np.abs(lags).max() + 1
    padded = np.pad(np.asarray(envelope, dtype=float), (margin, margin + _BLOCK + 2 * len(lags)))
    size = fft.next_fast_len(_BLOCK + len(lags), real=True)
    spectra = np.zeros((len(data) + 2, size // 2 + 1), dtype=complex)
    y, yy = np.zeros(len(data)), np.zeros(len(data))
    for start in range(starts[0], stops[-1], _BLOCK):
        stop = min(start + _BLOCK, stops[-1])
        block = np.zeros((len(data) + 2, size))
        block[:-2, : stop - start] = data[:, start:stop]
        block[-2, : stop - start] = padded[margin + start - lags[0] : margin + stop - lags[0]]
        block[-1, : stop - start] = 1
        block[:, np.flatnonzero(~chosen[start:stop])] = 0
        y += block[:-2].sum(axis=1)
        yy += np.einsum("ct,ct->c", block[:-2], block[:-2])
        reach = padded[margin + start - lags[-1] :][: _BLOCK + len(lags)]
        spectra += fft.rfft(block) * fft.rfft(reach, size).conj()
    sums = fft.irfft(spectra, size)[:, lags - lags[-1]]
    entering, leaving = (padded[margin + ends[:, None] - 1 - lags[:-1]] for ends in (starts, stops))
    changes = entering.T @ entering - leaving.T @ leaving
    xx = np.empty((len(lags), len(lags)))
    xx[0] = xx[:, 0] = sums[-2]
    for row in range(1, len(lags)):
        xx[row, 1:] = xx[row - 1, :-1] + changes[row - 1]
    return Moments(int(chosen.sum()), sums[-1], y, xx, sums[:-2].T, yy)


def fold_moments(
    stories: Sequence[Sequence[tuple[Floats, Floats, Booleans]]], lags: Integers, n_folds: int
) -> list[Moments]:
    """Split by stretch of story: repeats (envelope, data, usable samples) of a stretch share a fold.

    Samples whose lags reach into another fold's stretch are left out, and so are empty folds.
    """
    heard = [np.zeros(max(len(usable) for *_, usable in story), dtype=bool) for story in stories]
    for story, any_repeat in zip(stories, heard, strict=True):
        for *_, usable in story:
            any_repeat[: len(usable)] |= usable
    progress = np.cumsum(np.concatenate(heard))
    folds = np.minimum(progress * n_folds // max(progress[-1], 1), n_folds - 1)
    parts: list[list[Moments]] = [[] for _ in range(n_folds)]
    for story, fold in zip(stories, np.split(folds, np.cumsum([len(each) for each in heard])), strict=False):
        earliest, latest = (
            fold[np.clip(np.arange(len(fold)) - lag, 0, len(fold) - 1)] for lag in lags[[-1, 0]]
        )
        whole = (earliest == fold) & (latest == fold)
        for envelope, data, usable in story:
            for index in np.unique(fold):
                rows = usable & (whole & (fold == index))[: len(usable)]
                if rows.any():
                    parts[index].append(lagged_moments(envelope, data, lags, rows))
    return [_total(part) for part in parts if part]


def ridge_weights(moments: Moments, penalties: ArrayLike) -> Floats:
    """Penalties by lags by channels. A penalty is a multiple of the envelope's variance."""
    xx, xy, _ = moments.centred()
    values, axes = np.linalg.eigh(xx)
    shrunk = values + np.asarray(penalties, dtype=float).reshape(-1, 1) * values.mean()
    return axes @ ((axes.T @ xy) / shrunk[:, :, None])


def held_out_correlation(weights: Floats, moments: Moments) -> Floats:
    """Penalties by channels: Pearson r between the data behind `moments` and their prediction."""
    xx, xy, yy = moments.centred()
    scale = np.sqrt(np.maximum(np.sum(weights * (xx @ weights), axis=1) * yy, 0))
    return np.divide(np.sum(weights * xy, axis=1), scale, out=np.zeros_like(scale), where=scale > 0)


def cross_validate(folds: Sequence[Moments], penalties: ArrayLike) -> Floats:
    """Folds by penalties by channels: each fold's correlation under a fit to the others."""
    fits = (ridge_weights(_without(folds, index), penalties) for index in range(len(folds)))
    return np.array([held_out_correlation(fit, fold) for fit, fold in zip(fits, folds, strict=True)])


def fit_response_function(
    folds: Sequence[Moments], penalties: Sequence[float], scored: Integers | slice = slice(None)
) -> ResponseFunction:
    """Choose the penalty by the mean correlation of the `scored` channels, in nested cross-validation."""
    if len(folds) < 3:
        raise ValueError(f"nested cross-validation needs 3 folds with data, not {len(folds)}")
    inner = np.zeros((len(folds), len(penalties)))
    for one, other in combinations(range(len(folds)), 2):
        weights = ridge_weights(_without(folds, one, other), penalties)[:, :, scored]
        for outer, tested in ((one, other), (other, one)):
            fold = folds[tested]
            some = Moments(fold.n, fold.x, fold.y[scored], fold.xx, fold.xy[:, scored], fold.yy[scored])
            inner[outer] += held_out_correlation(weights, some).mean(axis=1)
    scores = cross_validate(folds, penalties)
    penalty = penalties[scores[:, :, scored].mean(axis=(0, 2)).argmax()]
    accuracy = scores[np.arange(len(folds)), inner.argmax(axis=1)].mean(axis=0)
    return ResponseFunction(ridge_weights(_total(folds), penalty)[0], penalty, accuracy)


def _total(parts: Sequence[Moments]) -> Moments:
    return sum(parts[1:], parts[0])


def _without(folds: Sequence[Moments], *left_out: int) -> Moments:
    return _total([fold for index, fold in enumerate(folds) if index not in left_out])
