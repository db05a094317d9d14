import re

import nibabel
import numpy as np
import pandas as pd
from pytest import approx

from bids_physync.methods.anisotropy import masked_fa
from bids_physync.methods.volumes import Grid


def test_tract_means_are_enigmas(public_data):
    folder = public_data / "fa"
    fa, atlas = (
        nibabel.load(folder / f"{name}.nii.gz") for name in ("Subject1_FA", "JHU-WhiteMatter-labels-1mm")
    )
    grid = Grid(fa.shape, fa.affine)
    found = masked_fa(np.asarray(fa.dataobj), grid, np.asarray(atlas.dataobj).astype(int), grid).regions
    expected = pd.read_csv(folder / "Subject1_ROIout.csv", index_col=0)
    tracts = re.findall(r"^(\d+)\t(\S+)", (folder / "ENIGMA_look_up_table.txt").read_text(), re.MULTILINE)
    assert len(tracts) > 40
    for label, name in tracts:
        assert found[int(label)].mean == approx(expected.Average[name], abs=1e-5)
        assert found[int(label)].n_voxels == expected.nVoxels[name]


def test_zeros_and_what_lies_outside_the_map_lower_the_coverage_and_not_the_mean():
    labels, fa = np.ones((8, 8, 8), dtype=int), np.full((4, 4, 2), 0.5)
    fa[0], fa[1] = 0, np.nan
    coarse = np.diag([2.0, 2, 2, 1])
    coarse[:3, 3] = 0.5
    found = masked_fa(fa, Grid(fa.shape, coarse), labels, Grid(labels.shape, np.eye(4))).whole
    assert (found.mean, found.n_voxels, found.coverage) == (0.5, 16, 0.25)
