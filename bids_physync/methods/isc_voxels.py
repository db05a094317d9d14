"""Inter-subject correlation voxel by voxel (Nastase et al. 2019, doi:10.1093/scan/nsz037)."""

from dataclasses import dataclass

import numpy as np

from bids_physync.methods.arrays import Floats
from bids_physync.methods.isc_pairs import Panel, Roster, fisher_z, row_averager, series_weights, standardised


@dataclass(frozen=True)
class VoxelMaps:
    """Fisher z, rows by voxels; NaN for a row with no score.

    `pairwise` is the mean over reference people. `leave_one_out` is the correlation with the mean of
    their standardised series, which is larger and grows with the size of the reference.
    """

    pairwise: Floats
    leave_one_out: Floats


def voxel_maps(panel: Panel, roster: Roster) -> VoxelMaps:
    """Both maps of every row for one stimulus, whose series are series by voxels by time."""
    weights, n_reference = series_weights(panel, roster)
    averager = row_averager(panel, len(roster))
    pairwise, leave_one_out = [], []
    for block in panel.blocks():
        by_voxel = np.ascontiguousarray(block.transpose(1, 0, 2))
        z = fisher_z(by_voxel @ by_voxel.transpose(0, 2, 1))
        pairwise.append((averager > 0) @ np.einsum("vij,ij->iv", z, weights))
        others = standardised(np.tensordot(weights, block, axes=1))
        leave_one_out.append(averager @ fisher_z(np.einsum("ivt,ivt->iv", block, others)))
    scored = np.where(n_reference > 0, 1.0, np.nan)[:, None]
    return VoxelMaps(np.hstack(pairwise) * scored, np.hstack(leave_one_out) * scored)
