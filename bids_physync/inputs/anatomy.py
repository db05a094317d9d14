"""A head's surfaces and landmarks: MNE's copy of fsaverage, or a participant's FreeSurfer folder.

Points are in FreeSurfer's surface coordinates, in metres. Landmarks come as left ear, nasion, right ear.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF

from bids_physync.errors import InputError
from bids_physync.inputs.dataset import Participant
from bids_physync.inputs.images import open_image
from bids_physync.inputs.sidecars import read_json
from bids_physync.methods.surfaces import Surface, transformed
from bids_physync.text import require_content

logger = logging.getLogger(__name__)

# FreeSurfer registers to MNI305, atlases are drawn in MNI152. This is FreeSurfer's own conversion.
_MNI305_TO_152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0000429],
        [0.0146, 1.0009, -0.0024, 0.0015496],
        [-0.0130, -0.0093, 0.9971, 0.0011840],
        [0.0, 0.0, 0.0, 1.0],
    ]
)
_SKULLS = (
    "bem/inner_skull.surf",
    "bem/*inner_skull.surf",
    "bem/watershed/*inner_skull_surface",
    "bem/*-bem.fif",
)
_SCALPS = (
    "bem/*-head-dense.fif",
    "bem/*-head.fif",
    "bem/outer_skin.surf",
    "bem/watershed/*outer_skin_surface",
)
_LANDMARK_NAMES = (("LPA",), ("NAS", "NASION"), ("RPA",))


@dataclass(frozen=True, eq=False)
class Anatomy:
    """`skull` is the inner surface."""

    skull: Surface
    scalp: Surface | None
    landmarks: np.ndarray
    to_mni: np.ndarray
    folder: Path | None = None  # None for the template
    from_head: np.ndarray | None = None  # the user's own coregistration


@cache
def template_anatomy() -> Anatomy:
    folder = Path(mne.__file__).parent / "data" / "fsaverage"
    return Anatomy(
        _read_surface(folder / "fsaverage-inner_skull-bem.fif", FIFF.FIFFV_BEM_SURF_ID_BRAIN),
        _read_surface(folder / "fsaverage-head.fif", FIFF.FIFFV_BEM_SURF_ID_HEAD),
        _read_landmarks(folder / "fsaverage-fiducials.fif"),
        _MNI305_TO_152,
    )


def participant_anatomy(participant: Participant, session: str | None) -> Anatomy:
    """The participant's own where `--derivatives freesurfer=DIR` has it, else the template."""
    root = participant.derivatives.get("freesurfer")
    folder = freesurfer_folder(root, participant.id, session) if root else None
    if folder is None:
        if root:
            logger.warning("%s has no folder for %s, so the template head was used.", root, participant.id)
        return template_anatomy()
    anatomy = _freesurfer_anatomy(folder, session)
    marked = (
        _marked_landmarks(folder, path) for path in t1_sidecars(participant.root / participant.id, session)
    )
    return replace(anatomy, landmarks=next((each for each in marked if each is not None), anatomy.landmarks))


def t1_sidecars(participant_folder: Path, session: str | None) -> list[Path]:
    """Those of this session first."""
    found = sorted(
        [*participant_folder.glob("anat/sub*_T1w.json"), *participant_folder.glob("ses-*/anat/sub*_T1w.json")]
    )
    return sorted(found, key=lambda path: path.parent.parent.name != f"ses-{session}")


def freesurfer_folder(root: Path, participant_id: str, session: str | None) -> Path | None:
    """The participant's folder in a FreeSurfer subjects directory, if there is one."""
    names = [f"{participant_id}_ses-{session}"] if session else []
    names += [participant_id, participant_id.removeprefix("sub-")]
    return next((root / name for name in names if (root / name).is_dir()), None)


def freesurfer_files(folder: Path) -> list[Path]:
    """The files that the anatomy may be read from."""
    patterns = (*_SKULLS, *_SCALPS, "bem/*fiducials.fif", "*/*trans.fif", "mri/transforms/talairach.xfm")
    return sorted({path for pattern in patterns for path in folder.glob(pattern)})


def _freesurfer_anatomy(folder: Path, session: str | None) -> Anatomy:
    """A participant's anatomy. What the folder lacks is the template's, carried over by `talairach.xfm`."""
    require_content(folder / "mri" / "transforms" / "talairach.xfm")
    with _reading(folder / "mri"):
        to_305 = mne.read_talxfm(folder.name, folder.parent, verbose="error")["trans"]
    template, from_305 = template_anatomy(), np.linalg.inv(to_305)
    skull, scalp, fiducials = (_first(folder, *names) for names in (_SKULLS, _SCALPS, ["bem/*fiducials.fif"]))
    if skull is None:
        logger.warning("%s has no inner skull in bem/, so the template's was fitted to it.", folder)
    return Anatomy(
        _read_surface(skull, FIFF.FIFFV_BEM_SURF_ID_BRAIN) if skull else template.skull.moved(from_305),
        _read_surface(scalp, FIFF.FIFFV_BEM_SURF_ID_HEAD) if scalp else None,
        _read_landmarks(fiducials) if fiducials else transformed(from_305, template.landmarks),
        _MNI305_TO_152 @ to_305,
        folder,
        _coregistration(folder, session),
    )


def _marked_landmarks(folder: Path, sidecar: Path) -> np.ndarray | None:
    """A T1w image's `AnatomicalLandmarkCoordinates`, which are in its voxels, if all three are there."""
    voxels = read_json(sidecar).get("AnatomicalLandmarkCoordinates")
    marked = {name.upper(): place for name, place in voxels.items()} if isinstance(voxels, dict) else {}
    found = [next((marked[name] for name in names if name in marked), None) for names in _LANDMARK_NAMES]
    image = _first(sidecar.parent, f"{sidecar.stem}.nii*")
    if image is None or any(place is None for place in found):
        return None
    with _reading(sidecar):
        places = np.array(found, dtype=float).reshape(3, 3)
        if not np.isfinite(places).all():
            raise ValueError("a landmark is not three numbers")
    with _reading(folder / "mri"):
        header = nibabel.load(_first(folder, "mri/orig.mgz", "mri/T1.mgz")).header
    to_surface = header.get_vox2ras_tkr() @ np.linalg.inv(header.get_vox2ras()) @ open_image(image, 3).affine
    return transformed(to_surface, places) / 1000


def digitised_points(info: mne.Info) -> tuple[np.ndarray | None, np.ndarray]:
    """The three fiducials (None if they are lacking) and the points on the scalp, in the head frame."""
    known = [point for point in info["dig"] or () if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD]

    def of_kind(*kinds: int) -> np.ndarray:
        chosen = sorted(
            (point for point in known if point["kind"] in kinds), key=lambda point: point["ident"]
        )
        places = np.array([point["r"] for point in chosen], dtype=float).reshape(-1, 3)
        return places[np.isfinite(places).all(axis=1) & places.any(axis=1)]

    shape = of_kind(FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG)
    cardinal, coils = of_kind(FIFF.FIFFV_POINT_CARDINAL), of_kind(FIFF.FIFFV_POINT_HPI)
    if len(cardinal) >= 3:
        return cardinal[:3], shape
    # CTF systems have their three coils on the fiducials, which then lie in the head frame's ground plane.
    if len(coils) == 3 and np.abs(coils[:, 2]).max() < 1e-3:
        return coils[coils[:, 0].argsort()], shape
    return None, shape


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, RuntimeError, EOFError, KeyError, IndexError, TypeError) as error:
        remedy = "Mend it, or leave out --derivatives freesurfer to use the template head"
        raise InputError(path, f"cannot be read as anatomy ({error})", remedy) from error


def _first(folder: Path, *patterns: str) -> Path | None:
    return next((path for pattern in patterns for path in sorted(folder.glob(pattern))), None)


def _read_surface(path: Path, surface_id: int) -> Surface:
    require_content(path)
    with _reading(path):
        if path.suffix == ".fif":
            surface = mne.read_bem_surfaces(path, s_id=surface_id, verbose="error")
            return Surface(np.asarray(surface["rr"], dtype=float), surface["tris"])
        points, triangles = mne.read_surface(path, verbose="error")
        return Surface(points / 1000, triangles)


def _read_landmarks(path: Path) -> np.ndarray:
    with _reading(path):
        places = {point["ident"]: point["r"] for point in mne.io.read_fiducials(path, verbose="error")[0]}
        order = (FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_RPA)
        return np.array([places[ident] for ident in order], dtype=float)


def _coregistration(folder: Path, session: str | None) -> np.ndarray | None:
    """Head frame to surface coordinates, from the `*trans.fif` of this session, or of none."""
    every = sorted(folder.glob("*/*trans.fif"))
    own = [path for path in every if f"ses-{session}" in path.stem.removesuffix("-trans").split("_")]
    paths = own or [path for path in every if "ses-" not in path.name]
    if len(paths) > 1:
        cause = f"holds several coregistrations ({', '.join(path.name for path in paths)})"
        raise InputError(folder, cause, "Keep one, or one per session with ses-<label>_ in its name")
    if not paths:
        return None
    with _reading(paths[0]):
        found = mne.read_trans(paths[0], verbose="error")
        if {found["from"], found["to"]} != {FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI}:
            raise ValueError("it is no transform between head and MRI")
    return found["trans"] if found["from"] == FIFF.FIFFV_COORD_HEAD else np.linalg.inv(found["trans"])
