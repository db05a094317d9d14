"""One response curve from all channels: a spatial filter, applied only to stretches it was not fitted on."""

from dataclasses import dataclass

import numpy as np

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.envelope_correlation import Stretches, circular_correlation

_SHRINKAGE = 0.01  # of the mean noise variance, added to each component's
_FITTING_RATE = 60.0  # Hz: the curves hold nothing above 30 Hz, so filters are fitted on lags this dense
_SQUARINGS = 4
_DRAWS_AT_ONCE = 100


@dataclass(frozen=True)
class Components:
    """Stretches in the space where the curves' noise is white.

    `curves` is stretches by components by lags, `data` components by time, `fold` each stretch's fold,
    `fitted` the indices of the lags on which filters are fitted, and `mixing` channels by components.
    """

    curves: Floats
    counts: Integers
    envelope: Floats
    data: Floats
    fold: Integers
    fitted: Integers
    mixing: Floats

    def held_out(self, weights: Floats) -> Floats:
        """Draws by lags: the cross-validated curve under `weights` (draws by stretches)."""
        flat = self.curves.reshape(len(self.curves), -1)
        parts = []
        for start in range(0, len(weights), _DRAWS_AT_ONCE):
            some = weights[start : start + _DRAWS_AT_ONCE].astype(np.float32)
            sums = [some[:, self.fold == fold] @ flat[self.fold == fold] for fold in np.unique(self.fold)]
            by_fold = np.stack(sums, axis=1).reshape(len(some), -1, *self.curves.shape[1:])
            parts.append(_cross_validate(by_fold, self.fitted))
        return np.concatenate(parts) / (weights @ self.counts)[:, None]

    def shifted_maxima(self, lags: Integers, shifts: Integers) -> Floats:
        """The curve's largest size over `lags` (samples), with the filters fitted again for each shift."""
        length = len(self.envelope) // len(self.counts)
        places = (shifts[:, None] + lags[self.fitted]) % len(self.envelope)
        by_fold = [
            circular_correlation(self.envelope * np.repeat(self.fold == fold, length), self.data)[:, places]
            for fold in np.unique(self.fold)
        ]
        curves = _cross_validate(np.ascontiguousarray(np.transpose(by_fold, (2, 0, 1, 3))), slice(None))
        return np.abs(curves).max(axis=1) / (length * self.counts.sum())

    def pattern(self, curve: Floats) -> Floats:
        """How strongly each channel shows `curve`, scaled to a largest size of 1."""
        loading = self.mixing @ self.curves.sum(axis=0)[:, self.fitted] @ curve[self.fitted]
        return loading / max(np.abs(loading).max(), np.finfo(float).tiny)


def whiten(
    stretches: Stretches, inside: Booleans, sfreq: float, n_folds: int, n_components: int
) -> Components:
    """Keep the largest components of the curves' noise, which is their spread over all shifts."""
    noise = circular_correlation(stretches.envelope, stretches.data)
    variances, axes = np.linalg.eigh(np.atleast_2d(noise @ noise.T).astype(float))
    kept = np.flatnonzero(variances > 1e-5 * variances[-1])[-n_components:]
    spread = np.sqrt(variances[kept] / variances[kept].mean() + _SHRINKAGE)
    whitener = (axes[:, kept] / spread).T.astype(np.float32)
    n_stretches = len(stretches.counts)
    return Components(
        curves=whitener @ stretches.curves,
        counts=stretches.counts,
        envelope=stretches.envelope,
        data=whitener @ stretches.data,
        fold=np.arange(n_stretches) * min(n_folds, n_stretches) // n_stretches,
        fitted=np.flatnonzero(inside)[:: max(1, int(sfreq / _FITTING_RATE))],
        mixing=axes[:, kept] * spread,
    )


def _cross_validate(by_fold: Floats, fitted: Integers | slice) -> Floats:
    """Sum over folds (draws by folds by components by lags) of each fold through the other folds' filter.

    A filter is the direction with the most energy across lags. Each is found by power iteration from its
    own training folds, and all are turned to agree in sign.
    """
    training = by_fold[..., fitted].sum(axis=1, keepdims=True) - by_fold[..., fitted]
    training /= np.maximum(np.abs(training).max(axis=(2, 3), keepdims=True), 1e-30)
    energy = training @ training.swapaxes(2, 3)
    for _ in range(_SQUARINGS):  # each squaring doubles the steps of the iteration
        energy /= np.maximum(np.trace(energy, axis1=2, axis2=3), 1e-30)[..., None, None]
        energy = energy @ energy
    strongest = np.diagonal(energy, axis1=2, axis2=3).argmax(axis=2)
    filters = (energy @ np.take_along_axis(energy, strongest[..., None, None], axis=3))[..., 0]
    filters /= np.maximum(np.linalg.norm(filters, axis=2, keepdims=True), 1e-30)
    consensus = np.linalg.eigh(filters @ filters.swapaxes(1, 2))[1][..., -1]
    filters *= np.where(consensus < 0, -1, 1)[..., None]
    return (filters[:, :, None, :] @ by_fold).sum(axis=(1, 2))
