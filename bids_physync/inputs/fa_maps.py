"""Finding FA maps among a diffusion pipeline's outputs, and reading them and their mask."""

import re
from functools import cache
from pathlib import Path

import numpy as np

from bids_physync.entities import Source, parse_name
from bids_physync.errors import InputError
from bids_physync.inputs.images import Atlas, Volume, read_atlas, read_volume
from bids_physync.templates import nilearn_file

WHITE_MATTER = "mni_icbm152_wm_tal_nlin_sym_09a_converted.nii.gz"
# QSIRecon's name, its two earlier ones, and FSL's.
_FA_NAME = re.compile(
    r"(?!\.).*(_(param|mdp|mfp)-fa_(.*_)?dwimap|_desc-(dti)?fa_\w*scalar|_fa)\.nii(\.gz)?", re.IGNORECASE
)
_STANDARD = ("mni", "icbm", "fmrib", "enigma")
_TENSOR = ("tensor", "dti")
_LARGEST_FA = 1.23  # a tensor with a negative eigenvalue reaches the root of 1.5


def find_fa_maps(root: Path, participant_id: str) -> dict[Source, Path]:
    """The best map of each session, acquisition and run: in MNI space, and of the tensor model."""
    places = (root, *root.glob("qsirecon*"), *root.glob("derivatives/qsirecon*"))
    paths = [path for place in places for path in (place / participant_id).rglob("*.nii*")]
    paths += root.glob(f"{participant_id}_*.nii*")
    found: dict[Source, Path] = {}
    for path in sorted((path for path in paths if _FA_NAME.fullmatch(path.name)), key=_rank):
        folders = [
            part.split("-", 1) for part in path.relative_to(root).parts[:-1] if part.startswith("ses-")
        ]
        entities = {**parse_name(path.name).entities, **dict(folders), "sub": participant_id[4:]}
        found.setdefault(Source.of(entities, "dwi").only("ses", "acq", "run"), path)
    return dict(sorted(found.items()))


def is_standard(path: Path) -> bool:
    """Whether the name allows MNI space. A name without a space is believed."""
    return parse_name(path.name).entities.get("space", "mni").casefold().startswith(_STANDARD)


def _rank(path: Path) -> tuple[bool, bool, bool, Path]:
    entities = parse_name(path.name).entities
    other_model = entities.get("model", _TENSOR[0]).casefold() not in _TENSOR
    return not is_standard(path), "space" not in entities, other_model, path


def read_fa(path: Path) -> Volume:
    volume = read_volume(path)
    values = np.where(np.isfinite(volume.values), volume.values, 0)
    present = values[values != 0]
    if len(present) and np.mean((present < 0) | (present > _LARGEST_FA)) > 0.01:
        cause = f"holds values from {present.min():g} to {present.max():g}, and FA runs from 0 to 1"
        raise InputError(path, cause, "Check that it is the FA map, and undo any scaling")
    return Volume(np.where(values <= _LARGEST_FA, values, 0), volume.affine)


def read_mask(path: Path | None, probability: float) -> Atlas:
    """The user's labels; or the user's or nilearn's probabilities, above `probability`."""
    if path is None:
        return _template(probability)
    volume = read_volume(path)
    values = np.nan_to_num(volume.values)
    if values.max() > 1.001 or np.abs(values - np.rint(values)).max() < 0.01:
        return read_atlas(path)
    if not (values > probability).any():
        raise InputError(
            path, f"has no value above {probability:g}", "Give labels, or lower [fa] probability"
        )
    return Atlas((values > probability).astype(np.uint8), volume.affine, {1: "white matter"})


@cache
def _template(probability: float) -> Atlas:
    volume = read_volume(nilearn_file(WHITE_MATTER))
    inside = volume.values / volume.values.max() > probability
    return Atlas(inside.astype(np.uint8), volume.affine, {1: "white matter"})
