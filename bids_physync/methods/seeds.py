"""Seed-based connectivity: Fisher z between spheres and voxels, and among the spheres."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.intrinsic import unit_blocks
from bids_physync.methods.volumes import Grid, sphere

# A seed of one voxel correlates perfectly with itself, and its Fisher z must stay finite.
_LARGEST_R = 0.9999


@dataclass(frozen=True)
class SeedConnectivity:
    """A seed that too little of the mask covers keeps its place and is NaN throughout."""

    maps: Floats
    """Fisher z, seeds by voxels."""
    matrix: Floats
    """Pearson r, seeds by seeds."""
    coverage: Floats
    """The share of each sphere that lies in the mask."""


def fisher_z(correlation: ArrayLike) -> Floats:
    return np.arctanh(np.clip(np.asarray(correlation), -_LARGEST_R, _LARGEST_R))


def seed_connectivity(
    series: Floats,
    mask: Booleans,
    grid: Grid,
    centres: ArrayLike,
    *,
    radius: float = 5.0,
    min_coverage: float = 0.5,
) -> SeedConnectivity:
    """Correlate the mean of each sphere (`centres`: seeds by 3, in mm) with the mask's voxels by time."""
    positions = np.asarray(centres, dtype=float).reshape(-1, 3)
    means = np.zeros((len(positions), series.shape[1]))
    coverage = np.zeros(len(positions))
    for index, centre in enumerate(positions):
        inside, size = sphere(grid, centre, radius)
        members = inside[mask]
        coverage[index] = members.sum() / size
        if members.any() and coverage[index] >= min_coverage:
            means[index] = series[members].mean(axis=0, dtype=float)
    seeds = np.concatenate([means[:0], *unit_blocks(means)])
    seeds[~seeds.any(axis=1)] = np.nan
    maps = np.concatenate([seeds @ block.T for block in unit_blocks(series)], axis=1)
    return SeedConnectivity(fisher_z(maps), np.clip(seeds @ seeds.T, -1, 1), coverage)
