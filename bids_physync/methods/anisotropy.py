"""Mean fractional anisotropy (FA) in a mask and in each of its labels."""

from dataclasses import dataclass

import numpy as np

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.volumes import Grid, resample_labels


@dataclass(frozen=True)
class RegionFa:
    """FA over the `n_voxels` that have one. `coverage` is their share of the region's volume."""

    mean: float
    sd: float
    n_voxels: int
    coverage: float


@dataclass(frozen=True)
class MaskedFa:
    """The whole mask, each label, and the labels on the map's grid."""

    whole: RegionFa
    regions: dict[int, RegionFa]
    labels: Integers


def masked_fa(fa: Floats, grid: Grid, labels: Integers, label_grid: Grid) -> MaskedFa:
    """Average `fa` where `labels` is above 0. FA of 0 or NaN is missing, and so is what the map cuts off.

    The labels move to the map's grid, so that no FA value is interpolated with the zeros around it.
    """
    moved = resample_labels(labels, label_grid, grid)
    in_view = resample_labels(np.ones(grid.shape, dtype=np.uint8), grid, label_grid)[labels > 0]
    own, found, values = labels[labels > 0], moved[moved > 0], fa[moved > 0].astype(float)

    def region(values: Floats, in_view: Integers) -> RegionFa:
        present = values[values > 0]
        if not len(present):
            return RegionFa(np.nan, np.nan, 0, 0.0)
        coverage = float(len(present) / len(values) * in_view.mean())
        return RegionFa(float(present.mean()), float(present.std()), len(present), coverage)

    regions = {int(k): region(values[found == k], in_view[own == k]) for k in np.unique(own)}
    return MaskedFa(region(values, in_view), regions, moved)
