"""What each sensor reads from a unit dipole at each point. Everything is in the head frame, in metres.

MEG uses the single shell of Nolte (2003, doi:10.1088/0031-9155/48/22/002), as Kim and Jeong did. It agrees
with a boundary-element model of the same skull at a fraction of the cost (see docs/validation.md).
"""

import mne
import numpy as np
from scipy.spatial import KDTree

from bids_physync.methods.arrays import Floats
from bids_physync.methods.surfaces import Surface

_HARMONIC_ORDER = 10
_SHELL_POINTS = 1500
_STEP = 1e-4  # of the skull's radius, for central differences
_SCALP_RADIUS = 0.09
_BRAIN_SHARE = 0.88  # of the scalp's radius: just inside the innermost of MNE's four shells


def meg_lead_field(info: mne.Info, points: Floats, skull: Surface) -> Floats:
    """Point by axis by MEG channel of `info`, in T or T/m per A m.

    A sphere's lead field is corrected by the gradient of a harmonic function, chosen so that no current
    leaves the `skull` (its inner surface).
    """
    centre = skull.centre
    chosen = np.random.default_rng(0).permutation(len(skull.points))[:_SHELL_POINTS]
    shell, normals = skull.points[chosen], skull.normals[chosen]
    everywhere = np.vstack([shell, points])
    sphere = mne.make_sphere_model(centre, head_radius=None, verbose="error")
    fields = conductor_lead_field(info, everywhere, sphere)
    gradients = _harmonic_gradients((everywhere - centre) / np.linalg.norm(shell - centre, axis=1).mean())
    basis, leaving = (np.einsum("pa,pak->pk", normals, each[: len(shell)]) for each in (gradients, fields))
    size = np.linalg.norm(basis, axis=0)
    weights = np.linalg.lstsq(basis / size, leaving)[0] / size[:, None]
    correction = gradients[len(shell) :].reshape(-1, len(size)) @ weights
    return fields[len(shell) :] - correction.reshape(len(points), 3, -1)


def eeg_lead_field(electrodes: Floats, points: Floats, skull: Surface) -> Floats:
    """Point by axis by electrode, in V per A m, against a reference at infinity.

    The head is warped along its radii onto four concentric shells, so every point keeps its relative depth.
    """
    wall = skull.points - skull.centre
    inside = points - skull.centre
    nearest = KDTree(_unit(wall)).query(_unit(inside))[1]
    depth = np.minimum(np.linalg.norm(inside, axis=1) / np.linalg.norm(wall[nearest], axis=1), 1)
    info = mne.create_info(len(electrodes), 1.0, "eeg")
    places = dict(zip(info.ch_names, _SCALP_RADIUS * _unit(electrodes - skull.centre), strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    sphere = mne.make_sphere_model((0.0, 0.0, 0.0), _SCALP_RADIUS, verbose="error")
    return conductor_lead_field(info, _unit(inside) * depth[:, None] * _BRAIN_SHARE * _SCALP_RADIUS, sphere)


def conductor_lead_field(info: mne.Info, points: Floats, conductor: mne.bem.ConductorModel) -> Floats:
    """MNE's lead field in a sphere or boundary-element model that holds all `points`: point, axis, channel.

    The channels are the MEG sensors of `info` if it has any, else its electrodes.
    """
    meg = bool(len(mne.pick_types(info, meg=True, ref_meg=False, exclude=())))
    places = {"rr": points, "nn": np.tile([0.0, 0.0, 1.0], (len(points), 1))}
    forward = mne.make_forward_solution(
        info,
        trans=None,
        src=mne.setup_volume_source_space(pos=places, verbose="error"),
        bem=conductor,
        meg=meg,
        eeg=not meg,
        ignore_ref=not info.compensation_grade,
        verbose="error",
    )
    return np.asarray(forward["sol"]["data"].T, dtype=float).reshape(len(points), 3, -1)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)


def _harmonic_gradients(points: Floats) -> Floats:
    """Point by axis by harmonic."""
    steps = _STEP * np.eye(3)
    return np.stack([_harmonics(points + step) - _harmonics(points - step) for step in steps], 1) / (
        2 * _STEP
    )


def _harmonics(points: Floats) -> Floats:
    """The real solid harmonics of degree 1 and above, unnormalised, by Legendre's recurrence."""
    x, y, z = points.T
    squared = x**2 + y**2 + z**2
    rows = []
    for order in range(_HARMONIC_ORDER + 1):
        around = (x + 1j * y) ** order
        before, legendre = np.zeros_like(z), np.ones_like(z)
        for degree in range(order, _HARMONIC_ORDER + 1):
            rows += [legendre * around.real, legendre * around.imag] if order else [legendre]
            rising = (2 * degree + 1) * z * legendre - (degree + order) * squared * before
            before, legendre = legendre, rising / (degree - order + 1)
    return np.array(rows[1:]).T
