"""Mean FA against ENIGMA's own table."""

import re

import numpy as np
import pandas as pd

from benchmarks.harness import PUBLIC_DATA
from bids_physync.inputs.images import read_atlas, read_volume
from bids_physync.methods.anisotropy import masked_fa
from bids_physync.methods.volumes import Grid


def run() -> str:
    folder = PUBLIC_DATA / "fa"
    if not folder.is_dir():
        return "## fa\n\nENIGMA's example is absent, so the agreement with it was not measured."
    fa, atlas = (
        read_volume(folder / "Subject1_FA.nii.gz"),
        read_atlas(folder / "JHU-WhiteMatter-labels-1mm.nii.gz"),
    )
    grids = Grid(fa.values.shape, fa.affine), Grid(atlas.labels.shape, atlas.affine)
    found = masked_fa(fa.values, grids[0], atlas.labels, grids[1]).regions
    expected = pd.read_csv(folder / "Subject1_ROIout.csv", index_col=0)
    tracts = re.findall(r"^(\d+)\t(\S+)", (folder / "ENIGMA_look_up_table.txt").read_text(), re.MULTILINE)
    error = np.max([abs(found[int(label)].mean - expected["Average"][name]) for label, name in tracts])
    equal = sum(found[int(label)].n_voxels == expected["nVoxels"][name] for label, name in tracts)
    return (
        f"## fa\n\nOn ENIGMA's example skeleton (Jahanshad et al. 2013), the mean FA of {len(tracts)} tracts differs "
        f"from ENIGMA's table by at most {error:.0e}, and {equal} voxel counts are equal. The index and its relation "
        "to ISC were checked on simulations only; their tests are those under [Statistics](#statistics)."
    )
