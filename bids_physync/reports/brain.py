"""Voxel maps on a brain: three orthogonal slices, or three projections through a glass brain.

Drawn with matplotlib alone on the MNI template inside the nilearn wheel, which takes a fraction of the time
of nilearn's own plots. The left of the brain is on the left.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage

from bids_physync.templates import ANATOMY, nilearn_file

_MNI_CORNERS = np.array([[-78.0, -112.0, -74.0], [78.0, 78.0, 86.0]])
_PIXEL = 2.0  # mm
_COLUMNS = 2
_OPAQUE_FROM = 0.4  # of the colour scale
_OUTLINE_COLOUR = "#009E73"


@dataclass(frozen=True, eq=False)
class BrainMap:
    """A volume to draw. Voxels that are 0 or NaN, or under `threshold` in size, are left clear."""

    values: np.ndarray
    affine: np.ndarray
    title: str = ""
    threshold: float = 0.0
    cut: Sequence[float] | None = None
    """Where the slices cross, in mm; by default at the largest value."""
    outline: np.ndarray | None = None
    """A mask on the same grid, whose border is drawn."""
    tissue: np.ndarray | None = None
    """For a map outside MNI space: a mask on the same grid, which stands in for the template."""
    glass: bool = False
    """Show the most extreme value along each line of sight, not slices."""
    fade: bool = False
    """Let the anatomy show through values near 0, for a map that is not thresholded."""

    @classmethod
    def read(cls, path: Path, **options: object) -> "BrainMap":
        image = nib.load(path)
        return cls(np.asarray(image.dataobj, dtype=np.float32), image.affine, **options)  # type: ignore[arg-type]


def brain_figure(
    maps: Sequence[BrainMap], label: str, *, limit: float | None = None, signed: bool = True
) -> Figure:
    """Each map from the side, the back and above, on one colour scale that `label` names.

    The scale ends at `limit`, and starts at -`limit` or, unless `signed`, at 0.
    """
    columns = _COLUMNS if len(maps) > 1 else 1
    rows = -(-len(maps) // columns)
    width, height = (4.3 if columns > 1 else 7.0), (1.75 if columns > 1 else 2.6)
    figure = Figure(figsize=(columns * width + 1.0, rows * height))
    share = columns * width / (columns * width + 1.0)
    limit = limit or max(float(np.abs(_visible(one)).max()) for one in maps) or 1.0
    colours = ScalarMappable(Normalize(-limit * signed, limit), "RdBu_r" if signed else "viridis")
    for index, one in enumerate(maps):
        row, column = divmod(index, columns)
        place = (share * column / columns, 1 - (row + 0.97) / rows, 0.97 * share / columns, 0.82 / rows)
        _draw(figure.add_axes(place), one, colours)
    bar_height = min(0.7, 1.4 / rows)
    figure.colorbar(
        colours, figure.add_axes((share + 0.01, 0.5 - bar_height / 2, 0.015, bar_height)), label=label
    )
    return figure


@cache
def _template() -> tuple[np.ndarray, np.ndarray]:
    """The template's brain at 2 mm, from 0 to 1, and its affine."""
    image = nib.load(nilearn_file(ANATOMY))
    values = np.asarray(image.dataobj)[::2, ::2, ::2].astype(np.float32)
    return values / values.max(), image.affine @ np.diag([2, 2, 2, 1])


def _visible(one: BrainMap) -> np.ndarray:
    return np.where(np.isfinite(one.values) & (np.abs(one.values) >= one.threshold), one.values, 0)


def _corners(one: BrainMap) -> np.ndarray:
    """The lowest and the highest corner of the picture, in mm."""
    if one.tissue is None:
        return _MNI_CORNERS
    box = np.indices((2, 2, 2)).reshape(3, -1).T * one.values.shape - 0.5
    points = apply_affine(one.affine, box)
    return np.array([points.min(axis=0), points.max(axis=0)])


def _view(
    volume: np.ndarray, affine: np.ndarray, corners: np.ndarray, axis: int, cut: float | None
) -> np.ndarray:
    """The slice at `cut` mm across `axis`, or with None the projection along it; rows run upwards."""
    to_mm = np.diag([_PIXEL, _PIXEL, _PIXEL, 1.0])
    to_mm[:3, 3] = corners[0] + _PIXEL / 2
    shape = np.maximum(np.rint((corners[1] - corners[0]) / _PIXEL), 1).astype(int)
    if cut is not None:
        to_mm[axis, 3], shape[axis] = cut, 1
    else:
        step = max(_PIXEL, voxel_sizes(affine).min())
        to_mm[axis, axis], shape[axis] = step, np.ceil(shape[axis] * _PIXEL / step)
    pixels = ndimage.affine_transform(
        volume, np.linalg.solve(affine, to_mm), output_shape=tuple(shape), order=0, mode="grid-constant"
    )
    highest, lowest = pixels.max(axis=axis), pixels.min(axis=axis)
    return np.where(highest >= -lowest, highest, lowest).T


@cache
def _glass_template(axis: int) -> np.ndarray:
    """The template's silhouette, shaded by its middle slice."""
    values, affine = _template()
    silhouette = _view((values > 0.2).astype(np.float32), affine, _MNI_CORNERS, axis, None)
    return silhouette * np.maximum(_view(values, affine, _MNI_CORNERS, axis, (-4, -18, 8)[axis]), 0.6)


def _draw(axes: Axes, one: BrainMap, colours: ScalarMappable) -> None:
    values, corners = _visible(one).astype(np.float32), _corners(one)
    peak = apply_affine(one.affine, np.unravel_index(values.argmax(), values.shape))
    cuts = one.cut if one.cut is not None else peak if values.max() > 0 else corners.mean(axis=0)
    glass, in_mni = one.glass, one.tissue is None
    backdrop, placed = (
        _template() if one.tissue is None else (0.7 * one.tissue.astype(np.float32), one.affine)
    )
    left = 0.0
    for axis in range(3):
        cut = None if glass else float(cuts[axis])
        under = _glass_template(axis) if glass and in_mni else _view(backdrop, placed, corners, axis, cut)
        over = _view(values, one.affine, corners, axis, cut)
        grey = np.where(under > 0.05, 0.7 + 0.25 * under if glass else 0.15 + 0.8 * under, 1.0)
        opacity = (
            np.minimum(np.abs(over) / (_OPAQUE_FROM * colours.get_clim()[1]), 1) if one.fade else over != 0
        )
        picture = opacity[..., None] * colours.to_rgba(over)[..., :3] + ((1.0 - opacity) * grey)[..., None]
        rows, columns = over.shape
        extent = (left, left + columns, -rows / 2, rows / 2)
        axes.imshow(picture.clip(0, 1), origin="lower", extent=extent, interpolation="nearest")
        if one.outline is not None:
            region = np.pad(_view(one.outline.astype(np.float32), one.affine, corners, axis, cut), 1)
            if region.any():
                across, up = left - 0.5 + np.arange(columns + 2), -rows / 2 - 0.5 + np.arange(rows + 2)
                axes.contour(across, up, region, [0.5], colors=_OUTLINE_COLOUR, linewidths=1)
        side = "" if axis == 0 else "L   {}   R"
        caption = ("side", "back", "top")[axis] if cut is None else f"{'xyz'[axis]} = {round(cut)} mm"
        axes.text(left + columns / 2, _bottom(corners), side.format(caption) or caption, ha="center", size=7)
        left += columns + 4
    axes.set(xlim=(0, left - 4), ylim=(_bottom(corners), _height(corners) / 2))
    axes.set_title(one.title, size=9, pad=2, parse_math=False)
    axes.set_axis_off()


def _height(corners: np.ndarray) -> float:
    return float((corners[1] - corners[0])[1:].max() / _PIXEL)


def _bottom(corners: np.ndarray) -> float:
    return -0.6 * _height(corners)


def draw_glass(axes: Axes, axis: int) -> None:
    """The template's silhouette seen along `axis`, in MNI mm, as a backdrop for points and lines."""
    under = _glass_template(axis)
    extent = np.delete(_MNI_CORNERS, axis, axis=1).T.ravel().tolist()
    grey = np.where(under > 0.05, 0.8 + 0.17 * under, 1.0)
    axes.imshow(grey, origin="lower", extent=extent, cmap="gray", vmin=0, vmax=1, interpolation="bilinear")
    axes.set_axis_off()
