"""The linear steps of EEG and MEG cleaning, each as a matrix that multiplies channels by time.

Steps that MNE implements are turned into matrices by running them on the identity.
"""

from collections.abc import Sequence

import mne
import numpy as np

from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.artefacts import typical_amplitude
from bids_physync.methods.scalp import HEAD_CENTRE


def electrode_info(names: Sequence[str], positions: Floats, sfreq: float) -> mne.Info:
    """EEG channels at `positions` (channels by 3, head frame, NaN where unknown)."""
    info = mne.create_info(list(names), sfreq, "eeg")
    known = {name: place for name, place in zip(names, positions, strict=True) if np.isfinite(place).all()}
    if known:
        montage = mne.channels.make_dig_montage(known, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info


def reference_matrix(members: Booleans) -> Floats:
    """Subtracts the mean of the `members` from every channel."""
    return np.eye(len(members)) - members / max(members.sum(), 1)


def interpolation_matrix(positions: Floats, present: Booleans) -> Floats:
    """All electrodes by the `present` ones: spherical splines. An absent one must have a position."""
    names = [str(index) for index in range(len(positions))]
    placed = np.isfinite(positions).all(axis=1)
    info = electrode_info(np.array(names)[placed].tolist(), positions[placed], 1.0)
    info["bads"] = np.array(names)[~present].tolist()
    identity = mne.EvokedArray(np.eye(placed.sum()), info, verbose="error")
    matrix = np.eye(len(positions))
    matrix[np.ix_(placed, placed)] = identity.interpolate_bads(origin=HEAD_CENTRE, verbose="error").data
    return matrix[:, present]


def compensation_grade(info: mne.Info) -> int:
    """The highest order of synthetic gradiometer that a CTF file offers, or 0."""
    return max((int(comp["kind"]) for comp in info["comps"] if comp["kind"] <= 3), default=0)


def compensated(info: mne.Info) -> tuple[Floats, mne.Info]:
    """The highest gradient compensation that a CTF file offers, and `info` with it."""
    identity = mne.io.RawArray(np.eye(info["nchan"]), info, verbose="error")
    identity.apply_gradient_compensation(compensation_grade(info), verbose="error")
    return identity.get_data(), identity.info


def projected(info: mne.Info) -> tuple[Floats, mne.Info]:
    """The file's signal-space projectors for the channels of `info`, and `info` with them active."""
    identity = mne.io.RawArray(np.eye(info["nchan"]), info, verbose="error")
    if info["projs"]:
        # MNE skips projectors that are all active, but leaving out a channel undoes them.
        for projector in identity.info["projs"]:
            projector["active"] = False
        identity.apply_proj(verbose="error")
    return identity.get_data(), identity.info


def regression_weights(data: Floats, regressors: Floats) -> Floats:
    """Channels by regressors: the least-squares fit of `data`, whatever each regressor's unit."""
    spread = regressors.std(axis=1)
    unit = regressors / np.where(spread > 0, spread, np.inf)[:, None]
    weights = data @ unit.T @ np.linalg.pinv(unit @ unit.T, rcond=1e-8, hermitian=True)
    return weights / np.where(spread > 0, spread, np.inf)


def type_scales(data: Floats, types: np.ndarray, wanted: np.ndarray, sfreq: float) -> Floats:
    """For each of the `wanted` types, the median amplitude of the rows of `data` that have it; 1 if none has."""
    amplitudes, scales = typical_amplitude(data, sfreq), np.ones(len(wanted))
    for kind in set(types):
        scales[wanted == kind] = np.median(amplitudes[types == kind]) or 1.0
    return scales
