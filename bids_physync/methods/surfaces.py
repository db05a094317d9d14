"""Closed surfaces of a head, and fitting one to digitised points. Lengths are in metres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bids_physync.methods.arrays import Floats, Integers

_FEWEST_SHAPE_POINTS = 20
_FIT_ROUNDS = 60
_FIDUCIAL_SHARE = 0.1  # of the weight in the fit: enough to keep a round head from sliding
_STRAY_POINT = 3.0  # times the median distance from the scalp


def transformed(affine: Floats, points: Floats) -> Floats:
    return points @ affine[:3, :3].T + affine[:3, 3]


@dataclass(frozen=True, eq=False)
class Surface:
    """Vertices by 3, and triangles by 3 (indices of vertices)."""

    points: Floats
    triangles: Integers

    def moved(self, affine: Floats) -> "Surface":
        return Surface(transformed(affine, self.points), self.triangles)

    @property
    def centre(self) -> Floats:
        return (self.points.min(axis=0) + self.points.max(axis=0)) / 2

    @cached_property
    def litres(self) -> float:
        return abs(self._signed_volume()) * 1000

    @cached_property
    def normals(self) -> Floats:
        """Outward unit vectors at the vertices."""
        first, second, third = self.points[self.triangles.T]
        summed = np.zeros_like(self.points)
        np.add.at(summed, self.triangles, np.cross(second - first, third - first)[:, None])
        lengths = np.maximum(np.linalg.norm(summed, axis=1, keepdims=True), np.finfo(float).tiny)
        return np.sign(self._signed_volume()) * summed / lengths

    def heights(self, points: Floats) -> Floats:
        """How far each point lies outside the surface; negative inside."""
        return self._nearest(points)[0]

    def feet(self, points: Floats) -> Floats:
        """The place on the surface beneath each point."""
        heights, normals = self._nearest(points)
        return points - heights[:, None] * normals

    def section(self, axis: int, level: float) -> Floats:
        """The cut through a plane across `axis`, as segment by its two ends by 3."""
        starts, ends = self.points[self.triangles], self.points[np.roll(self.triangles, 1, axis=1)]
        crossing = (starts[..., axis] > level) != (ends[..., axis] > level)
        start, end = starts[crossing], ends[crossing]
        share = (level - start[:, axis]) / (end[:, axis] - start[:, axis])
        return (start + share[:, None] * (end - start)).reshape(-1, 2, 3)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def _nearest(self, points: Floats) -> tuple[Floats, Floats]:
        vertex = self._tree.query(points)[1]
        return np.sum((points - self.points[vertex]) * self.normals[vertex], axis=1), self.normals[vertex]

    def _signed_volume(self) -> float:
        first, second, third = (self.points - self.centre)[self.triangles.T]
        return float(np.sum(first * np.cross(second, third)) / 6)


def matching_transform(moving: Floats, fixed: Floats, weights: Floats, *, scale: bool) -> Floats:
    """The 4 by 4 rotation, shift and, if asked, uniform scaling that brings `moving` nearest to `fixed`."""
    shares = weights / weights.sum()
    source, target = moving - shares @ moving, fixed - shares @ fixed
    left, values, right = np.linalg.svd((target.T * shares) @ source)
    unmirrored = np.array([1.0, 1.0, np.sign(np.linalg.det(left @ right))])
    factor = values @ unmirrored / (shares @ np.sum(source**2, axis=1)) if scale else 1.0
    affine = np.eye(4)
    affine[:3, :3] = factor * (left * unmirrored) @ right
    affine[:3, 3] = shares @ fixed - affine[:3, :3] @ (shares @ moving)
    return affine


def fit_head(
    scalp: Surface | None, landmarks: Floats, fiducials: Floats, shape: Floats, *, scale: bool
) -> Floats:
    """The affine from an anatomy to the head frame.

    The anatomy's three `landmarks` are matched to the digitised `fiducials`. With enough `shape` points,
    iterative closest points then lay its `scalp` on them, leaving strays out.
    """
    to_head = matching_transform(landmarks, fiducials, np.ones(3), scale=scale)
    if scalp is None or len(shape) < _FEWEST_SHAPE_POINTS:
        return to_head
    for _ in range(_FIT_ROUNDS):
        placed = transformed(np.linalg.inv(to_head), shape)
        feet = scalp.feet(placed)
        distances = np.linalg.norm(placed - feet, axis=1)
        kept = distances <= _STRAY_POINT * np.median(distances)
        weights = np.r_[np.full(3, _FIDUCIAL_SHARE / 3), (1 - _FIDUCIAL_SHARE) * kept / kept.sum()]
        to_head = matching_transform(np.r_[landmarks, feet], np.r_[fiducials, shape], weights, scale=scale)
    return to_head
