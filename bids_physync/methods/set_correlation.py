"""Wilks' lambda and canonical correlations from covariance matrices, in the data's true rank.

The set correlation of Cohen (1982) is 1 - lambda, as used by Kuhlen, Allefeld and Haynes (2012,
doi:10.3389/fnhum.2012.00266). Every function works on a batch of matrices, real or Hermitian.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.linalg import get_lapack_funcs

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.lagged_products import Series, adjoint

# Variance below this share of the largest is rounding: single-precision storage leaves about 1e-15.
RANK_TOLERANCE = 1e-10

# Shrinkage above the largest same-channel correlation always restores definiteness.
_SHRINKAGE_STEPS = (0.0, 0.1, 0.3, 1.0)
# A same-channel lambda under half the unrestricted one comes from a matrix that is all but singular.
_MOST_EXCESS = np.log(2)


def whitener(covariance: Series) -> Series:
    """W with W* covariance W = I on the directions that hold variance, and zero columns for the rest."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > RANK_TOLERANCE * values[..., -1:]
    return vectors * (kept / np.sqrt(np.where(kept, values, 1.0)))[..., None, :]


def empty_directions(covariance: Series) -> Series:
    """Orthonormal directions without variance: batch by channel by direction, padded with zeros."""
    values, vectors = np.linalg.eigh(covariance)
    empty = values <= RANK_TOLERANCE * values[..., -1:]
    most = int(empty.sum(axis=-1).max())
    return vectors[..., :most] * empty[..., None, :most]


class SpeakerSide:
    """A speaker's covariance (channel by channel) with its whiteners, which many batches share."""

    def __init__(self, covariance: Series) -> None:
        self.covariance = covariance
        self.whitener = whitener(covariance)
        self._shrunk: dict[float, Series] = {}

    def shrunk_whitener(self, shrinkage: float) -> Series:
        if shrinkage not in self._shrunk:
            self._shrunk[shrinkage] = whitener(_shrunk(self.covariance, shrinkage))
        return self._shrunk[shrinkage]


@dataclass(frozen=True)
class Moments:
    """The covariances of one speaker with a batch of listener signals, up to a common factor.

    `cross` is batch by listener channel by speaker channel.
    `listeners` and its `empty` directions have the same batch, or a batch of one that serves all.
    """

    speaker: SpeakerSide
    listeners: Series
    cross: Series
    empty: Series

    @cached_property
    def filled(self) -> Series:
        """`listeners` with variance put in its empty directions, where it cancels from lambda."""
        if not self.empty.shape[-1]:
            return self.listeners
        scale = np.einsum("bcc->b", self.listeners).real / self.listeners.shape[-1]
        filling = (self.empty * scale[:, None, None]) @ np.ascontiguousarray(adjoint(self.empty))
        return self.listeners + filling

    @cached_property
    def log_volume(self) -> Floats:
        return _log_determinant(self.filled)


def _log_pivots(matrices: Series) -> Floats:
    """Logs whose running sum is each leading block's log determinant; NaN if not positive definite.

    `matrices` is overwritten. LAPACK in place takes half the time of `numpy.linalg.cholesky`.
    """
    factors = np.ascontiguousarray(matrices)
    factorise = get_lapack_funcs("potrf", (factors,))
    failed = [factorise(matrix.T, 1, 0, 1)[1] != 0 for matrix in factors]  # lower, not cleaned, in place
    return 2 * np.log(np.where(np.c_[failed], np.nan, np.einsum("bcc->bc", factors).real))


def _log_determinant(matrices: Series) -> Floats:
    return _log_pivots(matrices.copy()).sum(axis=1)


def _log_residual(covariance: Series, explained: Series) -> Floats:
    residual = explained @ np.ascontiguousarray(adjoint(explained))
    return _log_pivots(np.subtract(covariance, residual, out=residual)).sum(axis=1)


def log_wilks(moments: Moments) -> Floats:
    """log(1 - R²): the joint covariance's log determinant less those of the two separate ones."""
    return _log_residual(moments.filled, moments.cross @ moments.speaker.whitener) - moments.log_volume


def _shrunk(covariance: Series, shrinkage: float) -> Series:
    variances = np.einsum("...cc->...c", covariance).real
    shrunk = (1 - shrinkage) * covariance
    np.einsum("...cc->...c", shrunk)[...] = np.where(variances > 0, variances, 1.0)
    return shrunk


def log_wilks_homologous(moments: Moments, shrinkage: float = 0.0) -> Floats:
    """`log_wilks` with covariances between different channels of speaker and listener set to zero.

    What is left need not be a covariance matrix, and then the value is NaN. `shrinkage` scales down the
    covariances between channels within each head; at 1 the result is the sum over channels of log(1 - r²).
    """
    same_channel = np.einsum("bcc->bc", moments.cross)[..., None]
    if shrinkage:
        listeners = _shrunk(moments.listeners, shrinkage)
        explained = same_channel * moments.speaker.shrunk_whitener(shrinkage)
        return _log_residual(listeners, explained) - _log_determinant(listeners)
    explained = same_channel * moments.speaker.whitener
    if moments.empty.shape[-1]:
        explained -= moments.empty @ (adjoint(moments.empty) @ explained)
    return _log_residual(moments.filled, explained) - moments.log_volume


def both_statistics(batches: Callable[[], Iterable[Moments]]) -> tuple[Floats, Floats, float]:
    """`log_wilks` and `log_wilks_homologous` of all batches end to end, and the latter's shrinkage.

    The shrinkage is the least that keeps every matrix clear of singular. It is one value for observed and null
    data alike, so a permutation test on the result stays exact.
    """
    full, homologous = [], []
    step = stale = 0
    for index, moments in enumerate(batches()):
        full.append(log_wilks(moments))
        values = log_wilks_homologous(moments, _SHRINKAGE_STEPS[step])
        while not np.all(values > full[-1] - _MOST_EXCESS) and step < len(_SHRINKAGE_STEPS) - 1:
            step, stale = step + 1, index
            values = log_wilks_homologous(moments, _SHRINKAGE_STEPS[step])
        homologous.append(values)
    for index, moments in enumerate(islice(batches(), stale)):
        homologous[index] = log_wilks_homologous(moments, _SHRINKAGE_STEPS[step])
    return np.concatenate(full), np.concatenate(homologous), _SHRINKAGE_STEPS[step]


def log_wilks_by_region(moments: Moments, regions: Sequence[Integers]) -> Floats:
    """`log_wilks` between sets of channels: batch by speaker's region by listeners' region."""
    values = np.empty((len(moments.cross), len(regions), len(regions)))
    speaker = [whitener(moments.speaker.covariance[np.ix_(region, region)]) for region in regions]
    for column, own in enumerate(regions):
        whitened = adjoint(whitener(moments.listeners[:, own[:, None], own])) @ moments.cross[:, own]
        for row, other in enumerate(regions):
            values[:, row, column] = _log_residual(np.eye(len(own)), whitened[..., other] @ speaker[row])
    return values


@dataclass(frozen=True)
class Modes:
    """Canonical modes, strongest first: the speaker's `weights` (channel by mode) and both `patterns`.

    `patterns` is (speaker, listeners) by mode by channel: the share of each channel's variance that the
    mode carries. It has no sign, so it can be averaged over stimuli. `count` is the smaller rank.
    """

    weights: Floats
    patterns: Floats
    count: int


def canonical_modes(moments: Moments) -> Modes:
    """The modes of the first of the batch."""
    speaker, listeners = moments.speaker.whitener, whitener(moments.listeners[0])
    left, _, right = np.linalg.svd(listeners.T @ moments.cross[0] @ speaker)
    weights = speaker @ right.T
    shares = []
    for covariance, own in ((moments.speaker.covariance, weights), (moments.listeners[0], listeners @ left)):
        variances = np.diag(covariance)
        shares.append((covariance @ own).T ** 2 / np.where(variances > 0, variances, np.inf))
    count = min(int(side.any(axis=0).sum()) for side in (speaker, listeners))
    return Modes(weights, np.stack(shares), count)


def log_wilks_by_mode(moments: Moments, weights: Floats) -> Floats:
    """Batch by (single, onwards) by mode: log(1 - r²) of each canonical correlation, and of what is left.

    `onwards` is `log_wilks` without the speaker's variates (`weights`) that come before the mode. For the
    data that gave the weights it is the sum of `single` from that mode on, as in Bartlett's test. Null
    draws lose the same variates, so that one true mode does not make the next look significant.
    """
    cross = moments.cross @ weights[:, ::-1]
    left = np.eye(len(weights)) - adjoint(cross) @ np.linalg.solve(moments.filled, cross)
    single = np.log(np.clip(np.linalg.eigvalsh(left), np.finfo(float).eps, 1.0))
    return np.stack([single, np.cumsum(_log_pivots(left), axis=1)[:, ::-1]], axis=1)
