"""Geometry of voxel grids: smoothing, spheres and moving a volume to another grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from bids_physync.methods.arrays import Booleans, Floats

_SIGMA_PER_FWHM = 1 / np.sqrt(8 * np.log(2))


@dataclass(frozen=True, eq=False)
class Grid:
    """Three dimensions, and the 4 by 4 affine that takes voxel indices to millimetres."""

    shape: tuple[int, ...]
    affine: Floats

    @property
    def voxel_size(self) -> Floats:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_volume(self) -> float:
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    def matches(self, other: "Grid") -> bool:
        return self.shape == other.shape and np.allclose(self.affine, other.affine, atol=1e-3)

    def millimetres(self, indices: ArrayLike) -> Floats:
        """Positions of voxels, whose indices run along the last axis."""
        return np.asarray(indices) @ self.affine[:3, :3].T + self.affine[:3, 3]

    def indices(self, positions: ArrayLike) -> Floats:
        """Fractional voxel indices of positions in millimetres."""
        return (np.asarray(positions) - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T


class MaskedSmoother:
    """Gaussian smoothing of whole volumes, read out at the voxels of a mask.

    The kernel is nilearn's. Each axis is one matrix product that yields only the mask's bounding box, which
    is several times faster than a convolution.
    """

    def __init__(self, grid: Grid, mask: Booleans, fwhm: float) -> None:
        box = ndimage.find_objects(mask.astype(np.int8))[0]
        self._inside = mask[box]
        self._kernels = []
        for length, size, part in zip(grid.shape, grid.voxel_size, box, strict=True):
            kernel = np.eye(length, dtype=np.float32)
            if fwhm > 0:
                kernel = ndimage.gaussian_filter1d(kernel, fwhm * _SIGMA_PER_FWHM / size, axis=0)
            self._kernels.append(kernel[part])

    def __call__(self, volumes: Floats) -> Floats:
        """Finite values, x by y by z by time, to the mask's voxels by time."""
        along_x, along_y, along_z = self._kernels
        # NIfTI stores x fastest, so the transpose is contiguous: time, z, y, x.
        stack = np.asarray(volumes.T, dtype=np.float32, order="C")
        n_times, depth = stack.shape[:2]
        stack = (stack.reshape(-1, stack.shape[-1]) @ along_x.T).reshape(*stack.shape[:3], -1)
        stack = along_z @ (along_y @ stack).reshape(n_times, depth, -1)
        return stack.reshape(n_times, *self._inside.shape[::-1]).T[self._inside]


def sphere(grid: Grid, centre: ArrayLike, radius: float) -> tuple[Booleans, int]:
    """The voxels within `radius` mm of `centre`, and how many there would be on a grid without edges.

    The voxel nearest the centre always belongs, so a small sphere on a coarse grid is not empty.
    """
    nearest = np.rint(grid.indices(centre)).astype(int)
    reach = np.ceil(radius * np.linalg.norm(np.linalg.inv(grid.affine[:3, :3]), axis=1)).astype(int) + 1
    steps = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    distance = np.linalg.norm(grid.millimetres(nearest + steps) - np.asarray(centre), axis=1)
    voxels = nearest + steps[(distance <= radius + 1e-6) | ~steps.any(axis=1)]
    on_grid = np.all((voxels >= 0) & (voxels < grid.shape), axis=1)
    inside = np.zeros(grid.shape, dtype=bool)
    inside[tuple(voxels[on_grid].T)] = True
    return inside, len(voxels)


def unmask(values: ArrayLike, mask: Booleans, fill: float = 0.0) -> Floats:
    """A volume that holds `values` at the mask's voxels and `fill` elsewhere."""
    volume = np.full(mask.shape, fill, dtype=np.float32)
    volume[mask] = values
    return volume


def resample_labels(labels: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """A mask or label volume on another grid, by nearest neighbour; 0 beyond its field of view."""
    if source.matches(target):
        return labels
    return _resample(labels.astype(float), source, target, order=0).astype(labels.dtype)


def resample_map(values: Floats, source: Grid, target: Grid) -> Floats:
    """A map on another grid, by linear interpolation among its defined voxels; NaN means undefined."""
    if source.matches(target):
        return values
    defined = np.isfinite(values)
    weight = _resample(defined.astype(np.float32), source, target, order=1)
    total = _resample(np.where(defined, values, 0), source, target, order=1)
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=weight >= 0.5)


def _resample(values: Floats, source: Grid, target: Grid, *, order: int) -> Floats:
    to_source = np.linalg.solve(source.affine, target.affine)
    return ndimage.affine_transform(
        values, to_source, output_shape=target.shape, order=order, mode="grid-constant"
    )
