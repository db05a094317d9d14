"""Head motion, outlier volumes, and the joint removal of confounds and of frequencies outside a band."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, linalg

from bids_physync.methods.arrays import Booleans, Floats

_HEAD_RADIUS = 50.0  # mm: turns radians into millimetres, as in fMRIPrep
_SD_PER_IQR = 0.7413
_VOXELS_PER_BLOCK = 8192


def framewise_displacement(motion: Floats) -> Floats:
    """Power's displacement in mm since the previous volume, from volumes by (3 mm, 3 radians)."""
    steps = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
    return steps[:, :3].sum(axis=1) + _HEAD_RADIUS * steps[:, 3:].sum(axis=1)


def drift_from_start(motion: Floats) -> tuple[Floats, Floats]:
    """Each volume's largest translation (mm) and rotation (degrees) on any axis, away from the first."""
    away = np.abs(motion - motion[0])
    return away[:, :3].max(axis=1), np.degrees(away[:, 3:].max(axis=1))


def largest_motion(motion: Floats) -> tuple[float, float]:
    translation, rotation = drift_from_start(motion)
    return float(translation.max()), float(rotation.max())


def signal_change(global_signal: Floats) -> Floats:
    """Each volume's absolute change of the global signal, in standard deviations of that change.

    The deviation comes from the interquartile range. A spike inflates the plain one so much that it could
    never reach 9 of them in a run of 160 volumes.
    """
    change = np.diff(global_signal)
    low, middle, high = np.percentile(change, [25, 50, 75])
    spread = _SD_PER_IQR * (high - low) or change.std() or 1.0
    return np.concatenate([[0.0], np.abs(change - middle) / spread])


def spike_regressors(outliers: Booleans) -> Floats:
    """Volumes by outliers: one column per outlier, 1 at its volume."""
    return (np.arange(len(outliers))[:, None] == np.flatnonzero(outliers)).astype(float)


@dataclass(frozen=True)
class Denoiser:
    """A projection onto what a band and a set of confounds leave of a time series."""

    basis: Floats
    """Orthonormal, volumes by degrees of freedom."""

    @property
    def degrees_of_freedom(self) -> int:
        return self.basis.shape[1]

    def __call__(self, series: ArrayLike) -> Floats:
        """Denoise voxels by time. Single precision stays single, but the sums are taken in double."""
        values = np.asarray(series)
        clean = np.empty(values.shape, dtype=np.result_type(values, np.float32))
        for start in range(0, len(values), _VOXELS_PER_BLOCK):
            block = slice(start, start + _VOXELS_PER_BLOCK)
            changes = values[block].astype(float) - values[block, :1]
            clean[block] = changes @ self.basis @ self.basis.T
        return clean


def make_denoiser(
    confounds: Floats, repetition_time: float, *, high_pass: float = 0.008, low_pass: float | None = 0.09
) -> Denoiser:
    """Remove the mean, a linear trend, `confounds` (volumes by regressors) and all outside a band in Hz.

    The filter keeps the cosines of the band and acts on the confounds too, so neither step puts back what
    the other removed, and the degrees of freedom left are an exact count.
    """
    n_volumes = len(confounds)
    frequency = np.arange(n_volumes) / (2 * n_volumes * repetition_time)
    kept = (frequency > 0) & (frequency >= high_pass) & (frequency <= (low_pass or np.inf))
    cosines = fft.dct(np.eye(n_volumes), norm="ortho", axis=1)[:, kept]
    if not kept.any():
        return Denoiser(cosines)
    nuisance = np.column_stack([np.arange(n_volumes), confounds])
    nuisance = nuisance[:, np.ptp(nuisance, axis=0) > 0]
    nuisance = (nuisance - nuisance.mean(axis=0)) / nuisance.std(axis=0)
    return Denoiser(cosines @ linalg.null_space(nuisance.T @ cosines, rcond=1e-10))
