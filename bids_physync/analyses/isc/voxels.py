"""Where in the brain each person's BOLD follows the reference's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.analyses.isc.alignment import Aligned
from bids_physync.analyses.isc.takes import ROW
from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.isc_voxels import voxel_maps


@dataclass(frozen=True)
class Maps:
    """Fisher z over stimuli, `rows` by `voxels` (flat indices into the grid that `geometry` describes)."""

    rows: pd.DataFrame
    pairwise: Floats
    leave_one_out: Floats
    voxels: Integers
    geometry: Mapping[str, Any]

    def volumes(self, z: Floats) -> Floats:
        """Correlations on the grid, 0 outside the voxels scored; a leading axis of `z` becomes the fourth."""
        shape = tuple(self.geometry["shape"])
        values = np.zeros((int(np.prod(shape)), *z.shape[:-1]), dtype=np.float32)
        values[self.voxels] = np.tanh(z).T
        return values.reshape(*shape, *z.shape[:-1])


def bold_maps(aligned: Aligned) -> Maps:
    totals = np.zeros((2, len(aligned.rows), len(aligned.channels)), dtype=np.float32)
    count = np.zeros(len(aligned.rows), dtype=np.float32)
    for view in aligned.views:
        for panel in view.panels:
            maps = voxel_maps(panel, view.roster)
            scored = ~np.isnan(maps.pairwise[:, 0])
            totals[0, scored] += maps.pairwise[scored]
            totals[1, scored] += maps.leave_one_out[scored]
            count += scored
    pairwise, leave_one_out = totals[:, count > 0] / count[count > 0, None]
    rows = aligned.rows.loc[count > 0, ROW].reset_index(drop=True)
    return Maps(rows, pairwise, leave_one_out, aligned.channels, aligned.example.geometry)
