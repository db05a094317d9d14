"""Electrode names and places: clinical labels, standard montages, the flat map and the temporal region.

Positions are channels by 3, in metres, in the head frame (x to the right ear, y to the nose, z up), and NaN
where unknown.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np

from bids_physync.methods.arrays import Booleans, Floats

TEMPORAL_SITES = ("T7", "T8", "P7", "P8")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10"}
_REFERENCES = {"REF", "LE", "RE", "AR", "AV", "AVG", "AVE", "CAR", "A1", "A2", "A12", "M1", "M2", "G2", "0"}
# Caps whose labels are only numbers: a label means a place only if nearly the whole cap is there.
_NUMBERED_CAPS = (
    *(f"biosemi{size}" for size in (128, 160, 256)),
    *(f"GSN-HydroCel-{size}" for size in ("32", "65_1.0", "129", "257")),
)
HEAD_CENTRE = np.array([0.0, 0.015, 0.04])
_HEAD_RADIUS = 0.095
_OUTLINE = np.radians(110)  # from the vertex to the edge of the flat map
_AT_SITE = 22.0  # degrees: one step of the 10-10 system
_SPARSE_MONTAGE = 25  # channels
_SPARSE_REACH = 1.27


@dataclass(frozen=True)
class Sites:
    """A standard name and a position for each channel, the montage used, and whether channels are pairs."""

    names: list[str]
    positions: Floats
    montage: str
    bipolar: bool


@cache
def montage_positions(name: str = "10-05") -> dict[str, Floats]:
    """The head-frame positions of one of MNE's built-in montages."""
    known = mne.channels.get_builtin_montages()
    if name == "10-05":  # MNE 1.13 renamed it
        name = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    montage = mne.channels.make_standard_montage(name)
    to_head = mne.channels.compute_native_head_t(montage, verbose="error")
    places = montage.get_positions()["ch_pos"]
    return {label: mne.transforms.apply_trans(to_head, place) for label, place in places.items()}


def locate_electrodes(labels: Sequence[str], montage: str | None = None) -> Sites:
    """Read labels such as `EEG T3-REF`, `Fc5.` or `FP1-F7`. Unknown and clashing labels stay as they are."""
    parts = [_label_parts(label) for label in labels]
    chosen = montage or _guess_montage([first for first, _ in parts])
    places = montage_positions(chosen)
    spelling = {name.upper(): name for name in places}
    spelling |= {old: new for old, new in _OLD_NAMES.items() if new in places}
    seconds = {second for _, second in parts if second in spelling and second not in _REFERENCES}
    bipolar = len(seconds) > 1
    names, positions = [], np.full((len(labels), 3), np.nan)
    for row, (label, (first, second)) in enumerate(zip(labels, parts, strict=True)):
        ends = [first, second] if bipolar and second in seconds else [first]
        if all(end in spelling for end in ends):
            names.append("-".join(spelling[end] for end in ends))
            positions[row] = np.mean([places[spelling[end]] for end in ends], axis=0)
        else:
            names.append(label)
    uses = Counter(names)
    unique = [name if uses[name] == 1 else label for name, label in zip(names, labels, strict=True)]
    return Sites(unique, positions, chosen, bipolar)


def _label_parts(label: str) -> tuple[str, str]:
    """The electrode and its reference, in capitals."""
    bare = re.sub(r"^(EEG|POL)[\s_:-]*|^\d+-(?=[A-Z])", "", label.strip().upper())
    words = [*re.findall(r"[A-Z0-9]+", bare), "", ""]
    return words[0], words[1]


def _guess_montage(electrodes: Sequence[str]) -> str:
    present = set(electrodes)
    best, most = "10-05", len(present & {name.upper() for name in montage_positions()})
    for cap in _NUMBERED_CAPS if most < 0.8 * len(present) else ():
        labels = {name.upper() for name in montage_positions(cap)}
        shared = len(present & labels)
        if shared > most and shared >= 0.9 * len(labels):
            best, most = cap, shared
    return best


def align_to_head(measured: Floats, standard: Floats) -> Floats | None:
    """Bring positions of any frame and unit onto the `standard` ones of the same channels.

    None where too few channels have both, or where they do not resemble each other.
    """
    both = np.isfinite(measured).all(axis=1) & np.isfinite(standard).all(axis=1)
    if both.sum() < 5:
        return None
    source, target = measured[both] - measured[both].mean(0), standard[both] - standard[both].mean(0)
    left, strengths, right = np.linalg.svd(source.T @ target)
    if strengths[-1] <= 1e-3 * strengths[0]:
        return None
    moved = (measured - measured[both].mean(0)) @ left @ right * strengths.sum() / np.sum(source**2)
    moved += standard[both].mean(0)
    return moved if np.median(np.linalg.norm(moved[both] - standard[both], axis=1)) < 0.025 else None


def sphere_centre(positions: Floats) -> Floats:
    """The centre of the sphere that fits the known positions best."""
    known = positions[np.isfinite(positions).all(axis=1)]
    design = np.column_stack([2 * known, np.ones(len(known))])
    return np.linalg.lstsq(design, np.sum(known**2, axis=1), rcond=None)[0][:3]


def fit_to_head(measured: Floats) -> Floats | None:
    """Centre and scale positions whose axes point right, forwards and up; None if they span no volume."""
    known = measured[np.isfinite(measured).all(axis=1)]
    if len(known) < 5 or np.linalg.matrix_rank(known - known.mean(axis=0)) < 3:
        return None
    offsets = measured - sphere_centre(known)
    return HEAD_CENTRE + offsets * _HEAD_RADIUS / np.nanmedian(np.linalg.norm(offsets, axis=1))


def _directions(positions: Floats) -> Floats:
    offsets = positions - HEAD_CENTRE
    return offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-9)


def flat_layout(positions: Floats) -> Floats:
    """Channels by 2, seen from above with the nose up. The unit circle passes about through the ears."""
    directions = _directions(positions)
    azimuth = np.arctan2(directions[:, 1], directions[:, 0])
    radius = np.arccos(np.clip(directions[:, 2], -1, 1)) / _OUTLINE
    return radius[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])


def near_sites(positions: Floats, degrees: float, sites: Sequence[str] = TEMPORAL_SITES) -> Booleans:
    """The channels within an angle of one of the 10-05 `sites`, seen from the centre of the head."""
    anchors = _directions(np.array([montage_positions()[site] for site in sites]))
    return np.any(_directions(positions) @ anchors.T >= np.cos(np.radians(degrees)), axis=1)


def temporal_region(positions: Floats, degrees: float) -> Booleans:
    """The channels within `degrees` of T7, T8, P7 or P8; none if no channel is at any of the four.

    A montage as sparse as the 10-20 system has no neighbour that close, so there the reach is widened.
    """
    if not near_sites(positions, min(degrees, _AT_SITE)).any():
        return np.zeros(len(positions), dtype=bool)
    sparse = np.isfinite(positions).all(axis=1).sum() <= _SPARSE_MONTAGE
    return near_sites(positions, degrees * (_SPARSE_REACH if sparse else 1))
