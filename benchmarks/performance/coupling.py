"""Speaker-listener coupling beside the direct computation."""

import numpy as np
from scipy.linalg import orth


def direct_coupling(speaker, listeners, lag, *, homologous=False):
    """log(1 - R²) as the paper's appendix writes it, from the samples, in the rank of each side."""
    mean = listeners.mean(axis=0, dtype=float)
    length, n = mean.shape[1], len(mean)
    joint = np.cov(
        speaker[:, max(-lag, 0) : length - max(lag, 0)], mean[:, max(lag, 0) : length + min(lag, 0)]
    )
    own, other, cross = joint[:n, :n], joint[n:, n:], joint[:n, n:]
    if homologous:
        cross = np.diag(np.diag(cross))
    left, right = orth(own, rcond=1e-10), orth(other, rcond=1e-10)
    own, other, cross = left.T @ own @ left, right.T @ other @ right, left.T @ cross @ right
    whole, first, second = (
        np.linalg.slogdet(m)[1] for m in (np.block([[own, cross], [cross.T, other]]), own, other)
    )
    return whole - first - second
