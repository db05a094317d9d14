"""The regions of source space: points of a regular MNI grid, labelled by an atlas or by built-in parcels."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from bids_physync.errors import InputError
from bids_physync.inputs.images import read_atlas, read_volume
from bids_physync.methods.surfaces import transformed
from bids_physync.templates import nilearn_file

_BRAIN_BOX = np.array([[-78, -112, -74], [78, 78, 86]])  # mm
_GREY_MATTER = "mni_icbm152_gm_tal_nlin_sym_09a_converted.nii.gz"
_CENTRES = "seitzman_2018_ROIs_300inVol_MNI_allInfo.txt"
_STRUCTURES = "seitzman_2018_ROIs_anatomicalLabels.txt"
_CORTEX = (0, 1, 2)  # midline, left and right, in that file
_LEAST_GREY = 0.5  # of the template's largest value


@dataclass(frozen=True, eq=False)
class Parcels:
    """Grid `points` (MNI, mm), the label of each, and the name of every region asked for, found or not."""

    points: np.ndarray
    labels: np.ndarray
    names: dict[int, str]


@cache
def built_in_parcels(spacing: float) -> Parcels:
    """Grey matter divided among the 239 cortical centres of Seitzman et al. 2020, which nilearn ships."""
    rows = np.loadtxt(nilearn_file(_CENTRES), dtype=str, skiprows=1)
    centres, cortical = (
        rows[:, :3].astype(float),
        np.isin(np.loadtxt(nilearn_file(_STRUCTURES), skiprows=1), _CORTEX),
    )
    grey, points = read_volume(nilearn_file(_GREY_MATTER)), _grid(spacing)
    points = points[_values_at(grey.values, grey.affine, points) > _LEAST_GREY * grey.values.max()]

    def apart(places: np.ndarray) -> np.ndarray:
        """Moves the hemispheres away from each other, so that no parcel crosses the midline."""
        return places + np.outer(np.where(places[:, 0] < 0, -1000, 1000), [1, 0, 0])

    nearest = KDTree(apart(centres)).query(apart(points))[1]
    names = {
        int(index) + 1: f"{rows[index, 5]}_{index + 1}_{'L' if centres[index, 0] < 0 else 'R'}"
        for index in np.flatnonzero(cortical)
    }
    return Parcels(points[cortical[nearest]], nearest[cortical[nearest]] + 1, names)


def atlas_parcels(path: Path, table: Path | None, spacing: float) -> Parcels:
    """The regions of a label volume in MNI space, named by `table` or by their numbers."""
    atlas, points = read_atlas(path, table), _grid(spacing)
    labels = _values_at(atlas.labels, atlas.affine, points)
    uses = Counter(["Node", *atlas.names.values()])
    names = {label: name if uses[name] == 1 else f"{name}_{label}" for label, name in atlas.names.items()}
    return Parcels(points[labels > 0], labels[labels > 0], names)


def keep_labels(parcels: Parcels, wanted: Collection[int], path: Path | str) -> Parcels:
    """Only the `wanted` regions of the parcels read from `path`."""
    names = {label: name for label, name in parcels.names.items() if label in wanted}
    if len(names) < 2:
        cause = f"has {len(names)} of the labels in `regions`; its own run from 1 to {max(parcels.names)}"
        raise InputError(path, cause, "Correct `regions` under [heartbeat]")
    kept = np.isin(parcels.labels, list(names))
    return Parcels(parcels.points[kept], parcels.labels[kept], names)


def _grid(spacing: float) -> np.ndarray:
    """A grid that is the same on both sides of the midline, with no point on it."""
    axes = [spacing * (np.arange(low // spacing, high // spacing) + 0.5) for low, high in _BRAIN_BOX.T]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def _values_at(values: np.ndarray, affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The nearest voxel's value, 0 beyond the volume."""
    voxels = np.rint(transformed(np.linalg.inv(affine), points)).astype(int)
    inside = np.all((voxels >= 0) & (voxels < values.shape), axis=1)
    found = np.zeros(len(points), values.dtype)
    found[inside] = values[tuple(voxels[inside].T)]
    return found
