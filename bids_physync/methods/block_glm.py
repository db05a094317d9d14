"""A first-level linear model of fMRI with AR(1) noise, and fixed effects over runs.

nilearn's model takes the autocorrelation of the residuals at face value. Fitting biases it downwards, which
inflates z in short runs, so it is corrected here (after Worsley et al. 2002, NeuroImage 15:1).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft, linalg, special

from bids_physync.methods.arrays import Floats

Response = Literal["spm", "glover"]

# Delay and dispersion of the peak, the same of the undershoot (s), and the undershoot's relative size.
_DOUBLE_GAMMA = {"spm": (6.0, 1.0, 16.0, 1.0, 1 / 6), "glover": (6.0, 0.9, 12.0, 0.9, 0.48)}
_IMPULSE = 0.1  # seconds that an event of no duration is given
_AUTOCORRELATIONS = np.linspace(-0.9, 0.95, 186)
_VOXELS_PER_BLOCK = 8192


@dataclass(frozen=True)
class ContrastEstimate:
    """A contrast's size and its sampling variance at each voxel."""

    effect: Floats
    variance: Floats
    df: int

    @property
    def z(self) -> Floats:
        """The normal deviate with the same tail probability as the t value."""
        t = self.effect / np.sqrt(np.where(self.variance > 0, self.variance, np.inf))
        tail = np.maximum(special.stdtr(self.df, -np.abs(t)), 1e-300)
        return -np.sign(t) * special.ndtri(tail)


def block_regressor(onsets: Floats, durations: Floats, times: Floats, response: Response = "spm") -> Floats:
    """Blocks convolved with a double-gamma response, at `times` (all in s); a long block levels off at 1."""
    peak, peak_width, undershoot, undershoot_width, ratio = _DOUBLE_GAMMA[response]

    def step_response(since: Floats) -> Floats:
        since = np.maximum(since, 0)
        rise = special.gammainc(peak / peak_width, since / peak_width)
        fall = special.gammainc(undershoot / undershoot_width, since / undershoot_width)
        return (rise - ratio * fall) / (1 - ratio)

    since_onset = times[:, None] - onsets
    since_end = since_onset - np.maximum(durations, _IMPULSE)
    return (step_response(since_onset) - step_response(since_end)).sum(axis=1)


def drift_regressors(n_volumes: int, repetition_time: float, period: float) -> Floats:
    """Volumes by regressors: a constant, and the cosines with a period of at least `period` seconds."""
    count = int(2 * n_volumes * repetition_time / period) + 1
    return fft.dct(np.eye(n_volumes), norm="ortho", axis=1)[:, :count]


def fit_contrast(series: Floats, design: Floats, contrast: Floats) -> ContrastEstimate:
    """Estimate `contrast` (one weight per column of `design`) in voxels by time, by prewhitening.

    The design must hold a constant. It may be rank-deficient as long as the contrast can be estimated.
    """
    basis, weights = _orthonormal(design, contrast)
    df = len(basis) - basis.shape[1]
    if df < 3:
        raise ValueError(f"{len(basis)} volumes are too few for {basis.shape[1]} regressors")
    level = _autocorrelation_levels(series, basis)
    effect, variance = np.zeros((2, len(series)))
    for index in np.unique(level):
        autocorrelation = float(_AUTOCORRELATIONS[index])
        white_design = _whiten(basis.T, autocorrelation).T
        inverse = np.linalg.pinv(white_design)
        estimator = weights @ inverse
        voxels = np.flatnonzero(level == index)
        for start in range(0, len(voxels), _VOXELS_PER_BLOCK):
            block = voxels[start : start + _VOXELS_PER_BLOCK]
            white = _whiten(_centred(series[block]), autocorrelation)
            effect[block] = white @ estimator
            white -= white @ inverse.T @ white_design.T
            variance[block] = np.einsum("vt,vt->v", white, white) / df * (estimator @ estimator)
    return ContrastEstimate(effect, variance, df)


def fixed_effects(runs: Sequence[ContrastEstimate]) -> ContrastEstimate:
    """The mean over runs of one person, each weighted by its degrees of freedom."""
    df = np.array([run.df for run in runs])
    weights = df / df.sum()
    effect = weights @ np.array([run.effect for run in runs])
    return ContrastEstimate(effect, weights**2 @ np.array([run.variance for run in runs]), int(df.sum()))


def _orthonormal(design: Floats, contrast: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of the design's columns, and the contrast in that basis."""
    scale = np.linalg.norm(design, axis=0)
    scale[scale == 0] = 1
    left, singular, right = np.linalg.svd(design / scale, full_matrices=False)
    kept = singular > 1e-8 * singular[0]
    wanted = contrast / scale
    weights = right[kept] @ wanted
    if not wanted.any() or np.linalg.norm(weights @ right[kept] - wanted) > 1e-6 * np.linalg.norm(wanted):
        raise ValueError("the contrast cannot be told apart from the other regressors")
    return left[:, kept], weights / singular[kept]


def _centred(series: Floats) -> Floats:
    return series - series.mean(axis=1, keepdims=True, dtype=float)


def _whiten(series: Floats, autocorrelation: float) -> Floats:
    white = series.copy()
    white[:, 1:] -= autocorrelation * series[:, :-1]
    white[:, 0] *= np.sqrt(1 - autocorrelation**2)
    return white


def _autocorrelation_levels(series: Floats, basis: Floats) -> np.ndarray:
    """Each voxel's noise autocorrelation, as an index into `_AUTOCORRELATIONS`."""
    observed = np.zeros(len(series))
    for start in range(0, len(series), _VOXELS_PER_BLOCK):
        residuals = _centred(series[start : start + _VOXELS_PER_BLOCK])
        residuals -= residuals @ basis @ basis.T
        lagged = np.einsum("vt,vt->v", residuals[:, 1:], residuals[:, :-1])
        power = np.einsum("vt,vt->v", residuals, residuals)
        observed[start : start + _VOXELS_PER_BLOCK] = lagged / np.where(power > 0, power, 1)
    levels = np.arange(len(_AUTOCORRELATIONS))
    return np.rint(np.interp(_shrink(observed, len(basis)), _expected(basis), levels)).astype(int)


def _shrink(observed: Floats, n_volumes: int) -> Floats:
    """Pull voxels towards their mean by the share of their spread that sampling noise explains."""
    if len(observed) < 30:
        return observed
    noise = np.mean(1 - observed**2) / n_volumes
    reliability = 1 - noise / max(observed.var(), noise)
    return observed.mean() + reliability * (observed - observed.mean())


def _expected(basis: Floats) -> Floats:
    """The mean lag-1 autocorrelation of the residuals at each true value in `_AUTOCORRELATIONS`."""
    n_volumes = len(basis)
    residual = np.eye(n_volumes) - basis @ basis.T
    lags = linalg.toeplitz(np.arange(n_volumes)).ravel()
    powers = _AUTOCORRELATIONS[:, None] ** np.arange(n_volumes)
    lagged = powers @ np.bincount(lags, (residual[:, 1:] @ residual[:-1]).ravel())
    ratio = lagged / (powers @ np.bincount(lags, residual.ravel()))
    # The mean of a ratio falls short of the ratio of the means by 2 / n of itself.
    return np.maximum.accumulate(ratio * (1 - 2 / n_volumes))
