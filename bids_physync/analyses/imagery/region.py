"""The region in which a response counts as command following."""

from dataclasses import dataclass

import numpy as np

from bids_physync.errors import InputError
from bids_physync.inputs.images import read_volume
from bids_physync.methods.arrays import Booleans
from bids_physync.methods.volumes import Grid, resample_labels, sphere
from bids_physync.settings.imagery import ImagerySettings

WHOLE_BRAIN = "whole brain"


@dataclass(frozen=True, eq=False)
class Region:
    """`inside` marks voxels of the brain mask; `coverage` is the share of the region that they make up."""

    name: str
    inside: Booleans
    coverage: float


def find_region(mask: Booleans, grid: Grid, settings: ImagerySettings, *, in_mni: bool) -> Region:
    """The user's mask, else the spheres. Outside MNI space, where they mean nothing, the whole brain."""
    if settings.mask is not None:
        volume = read_volume(settings.mask)
        given, own = volume.values > 0, Grid(volume.values.shape, volume.affine)
        if not given.any():
            raise InputError(
                settings.mask, "has no voxel above 0", "Give the mask of the region that should respond"
            )
        coverage = resample_labels(mask, grid, own)[given].mean()
        return Region("mask", resample_labels(given, own, grid)[mask], float(coverage))
    if not in_mni:
        return Region(WHOLE_BRAIN, mask[mask], np.nan)
    spheres = [sphere(grid, centre, settings.radius) for centre in settings.centres]
    members = np.array([inside[mask] for inside, _ in spheres])
    return Region("spheres", np.logical_or.reduce(members), members.sum() / sum(size for _, size in spheres))


def verdict(n_surviving: int, region: Region, settings: ImagerySettings) -> tuple[bool | None, str]:
    """Whether the person followed the command, or None and why that cannot be said."""
    if region.name == WHOLE_BRAIN:
        return None, "no verdict outside MNI space, unless [imagery] mask gives the region"
    if n_surviving >= settings.min_voxels:
        return True, ""
    if region.coverage < settings.min_coverage:
        return None, f"no verdict: the scan covers {region.coverage:.0%} of the region"
    if (size := region.inside.sum()) < settings.min_voxels:
        return None, f"no verdict: the region has {size} voxels, and {settings.min_voxels} must survive"
    return False, ""
