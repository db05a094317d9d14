"""NIfTI images: masks, maps, atlases, and time series that are too large to read at once."""

import html
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_physync.errors import InputError
from bids_physync.inputs.tables import read_table
from bids_physync.text import read_text, require_content

_VALUES_PER_CHUNK = 2**24
_FSL_LABEL = re.compile(r'<label [^>]*?index="(\d+)"[^>]*>([^<]*)</label>')
_LOOKUP_LINE = re.compile(r"\s*(\d+)[\s,;]+(.+?)(?:[\s,;]+\d+){0,4}\s*")


@dataclass(frozen=True, eq=False)
class Volume:
    """Three-dimensional values, and the affine that takes their indices to millimetres."""

    values: np.ndarray
    affine: np.ndarray


@dataclass(frozen=True, eq=False)
class Atlas:
    """A volume of whole numbers, 0 outside every region, and the name of each number in it."""

    labels: np.ndarray
    affine: np.ndarray
    names: dict[int, str]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    from nibabel.filebasedimages import ImageFileError
    from nibabel.spatialimages import HeaderDataError

    try:
        yield
    except (ImageFileError, HeaderDataError, OSError, EOFError, ValueError, zlib.error) as error:
        cause = f"is not a whole NIfTI image ({str(error).splitlines()[0]})"
        raise InputError(path, cause, "Copy or compute it again") from error


def open_image(path: Path, n_dimensions: int) -> Any:
    """The nibabel image with its values still on disk. Further axes of length 1 are allowed."""
    import nibabel

    require_content(path)
    with _reading(path):
        image = nibabel.load(path, keep_file_open=True)
    shape = image.shape
    if len(shape) < n_dimensions or 0 in shape or any(length > 1 for length in shape[n_dimensions:]):
        cause = f"has the shape {shape}, where {n_dimensions} dimensions are needed"
        raise InputError(path, cause, "Check that it is the right file")
    if image.get_data_dtype().kind not in "fiu":
        raise InputError(path, "does not hold real numbers", "Check that it is the right file")
    if not np.isfinite(image.affine).all() or abs(np.linalg.det(image.affine)) < 1e-9:
        raise InputError(path, "its header does not place the voxels in space", "Mend its sform or qform")
    return image


def read_volume(path: Path) -> Volume:
    """A map or a mask in single precision. NaN stays NaN."""
    image = open_image(path, 3)
    with _reading(path):
        return Volume(np.asarray(image.dataobj, dtype=np.float32).reshape(image.shape[:3]), image.affine)


def volume_chunks(path: Path, first: int = 0) -> Iterator[np.ndarray]:
    """A time series from volume `first` on, a few volumes at a time: x by y by z by time."""
    image = open_image(path, 4)
    step = max(1, _VALUES_PER_CHUNK // int(np.prod(image.shape[:3])))
    for start in range(first, image.shape[3], step):
        with _reading(path):
            chunk = np.asarray(image.dataobj[:, :, :, start : start + step], dtype=np.float32)
        yield chunk.reshape(chunk.shape[:4])


def read_atlas(path: Path, labels: Path | None = None) -> Atlas:
    """A label volume. Names come from `labels`, else from a `.tsv` of the same name, else are the numbers."""
    volume = read_volume(path)
    values = np.where(np.isfinite(volume.values), volume.values, 0)
    whole = np.rint(values).clip(min=0).astype(np.int32)
    if np.abs(values - np.rint(values)).max() > 0.01 or not whole.any():
        raise InputError(path, "is not an atlas of whole numbers above 0", "Give a label volume (`dseg`)")
    beside = path.with_name(path.name.removesuffix(".gz")).with_suffix(".tsv")
    table = labels or (beside if beside.exists() else None)
    known = _region_names(table) if table else {}
    present = np.unique(whole[whole > 0]).tolist()
    return Atlas(whole, volume.affine, {index: known.get(index, str(index)) for index in present})


def _region_names(path: Path) -> dict[int, str]:
    """Names by index, from FSL's XML, a table with `index` and `name`, or a colour look-up table."""
    text = read_text(path)
    lines = text.splitlines()
    if path.suffix.lower() == ".xml":
        first = 1 if re.search(r"<type>\s*probab", text, re.IGNORECASE) else 0  # FSL counts those from 0
        names = {int(index) + first: html.unescape(name.strip()) for index, name in _FSL_LABEL.findall(text)}
    elif any(re.search(r"\bindex\b", line, re.IGNORECASE) for line in lines[:5] if line[:1] != "#"):
        table = read_table(path, "index")
        rows = zip(
            table.numbers("index"), table.cells("label" if "name" not in table else "name"), strict=True
        )
        names = {int(index): name for index, name in rows if name and index.is_integer()}
    else:
        names = {int(match[1]): match[2] for match in map(_LOOKUP_LINE.fullmatch, lines) if match}
    if not names:
        raise InputError(path, "names no region by its index", "Give a table with the columns index and name")
    return names
