"""Our own voxel maps: writing them, and reading several people's on one grid."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.volumes import Grid, unmask
from bids_physync.outputs.results import Output
from bids_physync.outputs.writer import Writer

logger = logging.getLogger(__name__)


def write_map(
    out: Writer, kind: str, values: ArrayLike, mask: Booleans, grid: Grid, description: str, **names: Any
) -> None:
    """Write the values of the mask's voxels, with 0 elsewhere. `names` are the writer's."""
    volume = unmask(values, mask)
    image = nib.Nifti1Image(volume.astype(np.uint8) if kind == "mask" else volume, grid.affine)
    image.header.set_xyzt_units("mm")
    out.image(kind, image, description, **names)


def read_map(output: Output) -> tuple[Floats, Grid]:
    values, affine = output.volume()
    return values, Grid(values.shape, affine)


def common_grid(outputs: Sequence[Output]) -> tuple[Grid, str]:
    """The grid and the space that most of these images have; of equally common grids, the coarsest."""
    grids = [Grid(image.shape, image.affine) for image in map(Output.image, outputs)]
    votes = Counter((grid.shape, (grid.affine.round(3) + 0.0).tobytes()) for grid in grids)
    grid = max(
        grids, key=lambda one: (votes[one.shape, (one.affine.round(3) + 0.0).tobytes()], one.voxel_volume)
    )
    if moved := sorted(
        {out.source.participant_id for out, own in zip(outputs, grids, strict=True) if not own.matches(grid)}
    ):
        size = " × ".join(f"{length:.3g}" for length in grid.voxel_size)
        logger.warning("The maps of %s were resampled to the commonest grid (%s mm).", ", ".join(moved), size)
    spaces = Counter(output.entities["space"] for output in outputs)
    if len(spaces) > 1:
        logger.warning(
            "The maps are in %s, which differ by some millimetres, and were pooled.", " and ".join(spaces)
        )
    return grid, spaces.most_common(1)[0][0]
