"""Undirected networks as matrices, and as one value per pair of nodes (the order of `np.triu_indices`)."""

import numpy as np

from bids_physync.methods.arrays import Floats, Integers


def pair_nodes(n_pairs: int) -> tuple[Integers, Integers]:
    """The first and the second node of each pair."""
    first, second = np.triu_indices(round((1 + np.sqrt(1 + 8 * n_pairs)) / 2), 1)
    return first, second


def square_form(pairs: np.ndarray) -> np.ndarray:
    """Symmetric matrices with an empty diagonal, from values whose last axis runs over pairs."""
    first, second = pair_nodes(pairs.shape[-1])
    n_nodes = second[-1] + 1
    position = np.zeros((n_nodes, n_nodes), int)
    position[first, second] = position[second, first] = np.arange(len(first))
    matrices = np.take(pairs, position, axis=-1)
    matrices[..., np.arange(n_nodes), np.arange(n_nodes)] = 0
    return matrices


def pair_form(matrices: np.ndarray) -> np.ndarray:
    """The upper triangles of matrices, with pairs along the last axis."""
    first, second = np.triu_indices(matrices.shape[-1], 1)
    return matrices[..., first, second]


def undirected(matrices: Floats, name: str) -> Floats:
    """The pairs of matrices that are symmetric or fill one triangle only. The diagonal is ignored."""
    upper, lower = pair_form(matrices), pair_form(np.swapaxes(matrices, -1, -2))
    if not (np.isfinite(upper).all() and np.isfinite(lower).all()):
        raise ValueError(f"{name} hold NaN or infinite values")
    if not (upper.any() and lower.any()):
        return upper + lower
    if np.abs(upper - lower).max() > 1e-5 * np.abs(upper).max():
        raise ValueError(f"{name} must be symmetric, or fill one triangle only")
    return upper
