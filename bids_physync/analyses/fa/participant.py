"""One FA map's mean in the mask and in each of its labels."""

import logging

import numpy as np
import pandas as pd
from nibabel import orientations

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.inputs.fa_maps import read_fa, read_mask
from bids_physync.inputs.images import Volume
from bids_physync.methods.anisotropy import RegionFa, masked_fa
from bids_physync.methods.volumes import Grid
from bids_physync.outputs.writer import Columns, Writer

logger = logging.getLogger(__name__)

_REGION: Columns = {
    "mean_fa": "Mean FA of the voxels that have one",
    "sd_fa": "SD of their FA",
    "n_voxels": "Voxels with an FA above 0",
    "coverage": "Their share of the mask's volume",
}
METRICS: Columns = {**_REGION, "mask": "The mask's file, or `nilearn` for its white-matter template"}
_WELL_COVERED = 0.8


def run(context: ParticipantContext, unit: Unit) -> None:
    settings = context.study.fa
    fa, mask = read_fa(unit.inputs[0]), read_mask(settings.mask, settings.probability)
    grid = Grid(fa.values.shape, fa.affine)
    found = masked_fa(fa.values, grid, mask.labels, Grid(mask.labels.shape, mask.affine))
    coverage = found.whole.coverage
    usable = coverage > 0 and coverage >= settings.min_coverage
    row: dict[str, object] = {"usable": usable, "reason": None, **_cells(found.whole)}
    if not usable:
        reason = f"only {coverage:.0%} of the mask has an FA; check that the map is in the mask's space"
        row |= {"reason": reason, "mean_fa": np.nan, "sd_fa": np.nan}
    elif coverage < _WELL_COVERED:
        logger.warning(
            "Only %.0f%% of the mask has an FA. Unless the map is a skeleton, check its space.",
            100 * coverage,
        )
    row["mask"] = settings.mask.name if settings.mask else "nilearn"
    context.out.table("metrics", pd.DataFrame([row]), METRICS)
    if len(found.regions) > 1 and usable:
        regions = [{"index": k, "name": mask.names[k], **_cells(fa)} for k, fa in found.regions.items()]
        columns = {"index": "The label in the mask", "name": "Its name", **_REGION}
        context.out.table("table", pd.DataFrame(regions), columns)
    _write_slices(context.out, fa, found.labels > 0)


def _cells(region: RegionFa) -> dict[str, float]:
    return dict(zip(_REGION, (region.mean, region.sd, region.n_voxels, region.coverage), strict=True))


def _write_slices(out: Writer, fa: Volume, mask: np.ndarray) -> None:
    """Three cuts for the report, each where the mask is largest."""
    turn = orientations.io_orientation(fa.affine)
    values, inside = (orientations.apply_orientation(volume, turn) for volume in (fa.values, mask))
    arrays = {"voxel_size": np.linalg.norm(fa.affine[:3, :3], axis=0)[np.argsort(turn[:, 0])]}
    about = {"voxel_size": "Millimetres to the right, to the front and upwards"}
    for axis, name in enumerate(("sagittal", "coronal", "axial")):
        areas = np.moveaxis(inside, axis, 0).sum(axis=(1, 2))
        index = areas.argmax() if areas.any() else len(areas) // 2
        cut = [np.take(volume, index, axis=axis) for volume in (values, inside)]
        arrays[name], about[name] = (
            np.array(cut, dtype=np.float16),
            f"The {name} cut of the FA, then of the mask",
        )
    out.arrays(arrays, about)
