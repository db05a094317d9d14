"""Intrinsic connectivity (Martuzzi et al. 2011, in the root mean square form of CONN)."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bids_physync.methods.arrays import Floats

_VOXELS_PER_BLOCK = 4096


def intrinsic_connectivity(series: ArrayLike, *, n_components: int | None = None) -> Floats:
    """Each voxel's root mean square correlation with all voxels, itself included.

    `series` is voxels by time. The result is exact and comes from the time-by-time Gram matrix, so time
    and memory grow only linearly with the voxels. A voxel that is constant or has a missing value has no
    correlation: it gets NaN and does not count for the others. `n_components` keeps only that many
    principal components of the correlation matrix, as CONN does with 64.
    """
    values = np.asarray(series)
    if values.dtype.kind not in "fiub":
        raise ValueError(f"series must hold real numbers, not {values.dtype}")
    if values.ndim != 2 or values.shape[0] < 1 or values.shape[1] < 3:
        raise ValueError(f"series must be voxels by time, with 3 or more times; its shape is {values.shape}")
    if n_components is not None and n_components < 1:
        raise ValueError(f"n_components must be at least 1, not {n_components}")

    gram = np.zeros((values.shape[1],) * 2)
    for block in unit_blocks(values):
        gram += block.T @ block
    n_voxels = round(np.trace(gram))
    if n_voxels == 0:
        raise ValueError("every voxel of series is constant or has missing values")
    if n_components is not None:
        variances, components = (part[..., -n_components:] for part in np.linalg.eigh(gram))
        gram = (components * variances) @ components.T
    rows = []
    for block in unit_blocks(values):
        sums = np.einsum("vt,vt->v", block @ gram, block)
        rows.append(np.where(block.any(axis=1), np.sqrt(np.maximum(sums, 0) / n_voxels), np.nan))
    return np.concatenate(rows)


def unit_blocks(series: np.ndarray) -> Iterator[Floats]:
    """Successive rows, centred and of unit length so that dot products are correlations; 0 if undefined."""
    for start in range(0, len(series), _VOXELS_PER_BLOCK):
        block = series[start : start + _VOXELS_PER_BLOCK].astype(float)
        block[~np.isfinite(block).all(axis=1)] = 0
        block -= block[:, :1].copy()  # makes a constant row exactly 0, which its rounded mean would not
        block -= block.mean(axis=1, keepdims=True)
        length = np.sqrt(np.einsum("vt,vt->v", block, block))
        block /= np.where(length > 0, length, 1)[:, None]
        yield block


def standardise_map(values: Floats, method: Literal["zscore", "rank", "none"] = "zscore") -> Floats:
    """A map as z-scores over its voxels, as the normal quantiles of its ranks (CONN's way), or unchanged."""
    if method == "zscore":
        return (values - values.mean()) / (values.std() or 1.0)
    if method == "rank":
        distinct, rank = np.unique(values, return_inverse=True)
        return special.ndtri((rank + 1) / (len(distinct) + 1))
    return values
