"""Scalp maps from a table of places and values. They need no recording and take a few milliseconds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Circle
from numpy.typing import ArrayLike
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

_PIXELS = 64
_REACH = 0.5  # how far from a sensor the map is coloured, in head radii
_INK = "0.15"


def draw_scalp(
    axes: Axes,
    layout: ArrayLike,
    values: ArrayLike,
    *,
    limit: float | tuple[float, float] | None = None,
    marked: ArrayLike | None = None,
    cmap: str = "RdBu_r",
) -> ScalarMappable:
    """Draw one value per channel on a head seen from above, and return what a colour bar needs.

    `layout` is channels by 2, with the head's outline at radius 1 and the nose up. `limit` is the colour
    range: one number for a range symmetric about zero, by default the largest size. `marked` channels
    (a truth value each) get a ring. Channels with no place or value are left out, and those that share a
    place are averaged.
    """
    places, heights = np.asarray(layout, dtype=float).reshape(-1, 2), np.asarray(values, dtype=float)
    known = np.isfinite(places).all(axis=1) & np.isfinite(heights)
    if limit is None:
        limit = float(np.abs(heights[known]).max(initial=0)) or 1.0
    colours: dict[str, Any] = {
        "norm": Normalize(*(limit if isinstance(limit, tuple) else (-limit, limit))),
        "cmap": cmap,
    }
    points, means = _merged(places[known], heights[known, None])
    radius = _radius(points)
    if len(points) >= 4:
        surface = _surfaces(points, means, np.linspace(-radius, radius, _PIXELS))[0]
        extent = (-radius, radius, -radius, radius)
        image = axes.imshow(surface, origin="lower", extent=extent, interpolation="bilinear", **colours)
        image.set_clip_path(Circle((0, 0), radius, transform=axes.transData))
        axes.plot(*points.T, ".", color=_INK, markersize=1.5)
    elif len(points):
        axes.scatter(points[:, 0], points[:, 1], c=means[:, 0], s=90, edgecolors=_INK, **colours)
    else:
        axes.text(0, 0, "no sensor\npositions", ha="center", va="center", fontsize="small")
    if marked is not None:
        rings = places[np.asarray(marked, dtype=bool)]
        axes.plot(*rings.T, "o", markerfacecolor="white", markeredgecolor="black", markersize=4.5)
    draw_head(axes, radius)
    return ScalarMappable(**colours)


def draw_scalp_grid(
    axes: Axes, layout: ArrayLike, patterns: ArrayLike, labels: Sequence[str], n_columns: int
) -> None:
    """Draw many `patterns` (maps by channels), each to its own scale, as rows of heads in one image."""
    places = np.asarray(layout, dtype=float)
    known = np.isfinite(places).all(axis=1)
    points, means = _merged(places[known], np.asarray(patterns, dtype=float).T[known])
    radius, pitch = _radius(points), 2.9 * _radius(points)
    n_rows = -(-len(labels) // n_columns)
    steps = ((np.arange(_PIXELS) + 0.5) / _PIXELS - 0.5) * pitch
    tiles = np.full((n_rows * n_columns, _PIXELS, _PIXELS), np.nan)
    if len(points) >= 4:
        tiles[: len(labels)] = _surfaces(points, means / np.abs(means).max(axis=0).clip(1e-300), steps)
        tiles[:, np.hypot(steps[:, None], steps) > radius] = np.nan
    image = (
        tiles.reshape(n_rows, n_columns, _PIXELS, _PIXELS)[::-1].swapaxes(1, 2).reshape(n_rows * _PIXELS, -1)
    )
    extent = (-pitch / 2, (n_columns - 0.5) * pitch, (0.5 - n_rows) * pitch, pitch / 2)
    axes.imshow(
        image, origin="lower", extent=extent, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="bilinear"
    )
    rows, columns = np.divmod(np.arange(len(labels)), n_columns)
    centres = pitch * np.column_stack([columns, -rows])
    axes.plot(*(centres[:, None] + _outline()).reshape(-1, 2).T, color=_INK, linewidth=0.6)
    for (x, y), label in zip(centres, labels, strict=True):
        axes.text(x, y + 1.16 * radius, label, ha="center", va="bottom", fontsize="small")
    axes.set_axis_off()


def mapped_type(types: ArrayLike) -> np.ndarray:
    """Which channels to map: the magnetometers where there are any, since planar pairs share a place."""
    magnetometers = np.asarray(types) == "mag"
    return magnetometers if magnetometers.any() else np.ones(len(magnetometers), dtype=bool)


def draw_head(axes: Axes, radius: float = 1.0) -> None:
    """The outline alone, with room for sensors out to `radius`."""
    axes.plot(*_outline().T, color=_INK, linewidth=0.9)
    edge = max(1.17, radius + 0.02)
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    axes.set_axis_off()


def _merged(places: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct places, and the mean there of `values` (channels by maps)."""
    points, place_of = np.unique(places.round(3), axis=0, return_inverse=True)
    members = place_of.ravel() == np.arange(len(points))[:, None]
    return points, members @ values / members.sum(axis=1, keepdims=True)


def _radius(points: np.ndarray) -> float:
    return float(max(1.0, 1.03 * np.hypot(*points.T).max(initial=0)))


def _surfaces(points: np.ndarray, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Maps by y by x, on a square grid with these `steps`."""
    grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    spline = RBFInterpolator(points, values, kernel="multiquadric", epsilon=12.0, smoothing=1e-3)
    surfaces = np.where(KDTree(points).query(grid)[0] < _REACH, spline(grid).T, np.nan)
    return surfaces.reshape(-1, len(steps), len(steps))


def _outline() -> np.ndarray:
    """Head, nose and ears as points by 2, with NaN between the strokes."""
    turn = np.linspace(0, 2 * np.pi, 90)
    half = np.linspace(-np.pi / 2, np.pi / 2, 15)
    ear = (0.99 + 0.08 * np.cos(half), 0.16 * np.sin(half))
    nose = ([-0.14, 0, 0.14], [0.99, 1.14, 0.99])
    strokes = ((np.cos(turn), np.sin(turn)), nose, ear, (-ear[0], ear[1]))
    return np.vstack([np.column_stack([np.append(x, np.nan), np.append(y, np.nan)]) for x, y in strokes])
