"""Resting MEG with an ECG, for the controls and a few patients.

Planted: the heart's own field; an evoked response that shrinks with the injury; and in the controls a theta
network of two modules, which is stronger in those who remember more.
"""

from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np
from scipy.spatial import KDTree

from bids_physync.inputs.parcels import built_in_parcels
from bids_physync.methods.arrays import Floats
from bids_physync.simulate.meg import NODES, head_fields, helmet_info, resting_meg, seat_head
from bids_physync.simulate.rhythm import resting_beats
from bids_physync.simulate.study import Simulation, write_table
from bids_physync.simulate.waveforms import ecg_waveform

TASK = "restmeg"
_SFREQ = 200.0
_N_SENSORS = 64
_N_PATIENTS = 4
_N_REGIONS = 40
_VOXEL = 4.0  # mm


def write(study: Simulation) -> dict[str, Any]:
    duration = float(np.clip(36 * study.minutes, 75, 360))  # s
    controls = [person for person in study.people if person.group == "control"]
    for person in [*controls, *study.people[len(controls) :][-_N_PATIENTS:]]:
        rng = study.rng("heartbeat", person.label)
        info = helmet_info(_N_SENSORS, _SFREQ)
        head = head_fields(info, seat_head(info, rng), rng)
        beats = resting_beats(person.complexity, duration, rng, rate=rng.uniform(58, 68))
        coupled = person.attention if person.group == "control" else 0.0
        data = resting_meg(head, beats, _SFREQ, duration, rng, coupled=coupled, evoked=1 - person.severity)
        study.write_raw(person.id, with_ecg(data, info, beats, rng), task=TASK)
    write_atlas(study.root / "code" / "atlas.nii.gz", _N_REGIONS)
    table = {"tasks": [TASK], "bands": ["theta", "alpha"], "atlas": "atlas.nii.gz", "grid_spacing": 8.0}
    return {"heartbeat": {**table, "network_groups": ["control"], "scores": ["memory"]}}


def with_ecg(data: Floats, info: mne.Info, beats: Floats, rng: np.random.Generator) -> mne.io.RawArray:
    """A recording of `data` and of an ECG channel with R peaks at `beats` (s)."""
    sfreq = info["sfreq"]
    ecg = 1e-3 * ecg_waveform(beats, sfreq, data.shape[1] / sfreq, rng)
    raw = mne.io.RawArray(data, info, verbose="error")
    heart = mne.io.RawArray(ecg[None], mne.create_info(["ECG"], sfreq, "ecg"), verbose="error")
    raw.add_channels([heart], force_update_info=True)
    raw.info["line_freq"] = 50.0
    return raw


def region_centres(n_regions: int) -> Floats:
    """MNI points spread over the cortex. The first are the planted nodes."""
    points, centres = built_in_parcels(_VOXEL).points, NODES
    while len(centres) < n_regions:
        centres = np.vstack([centres, points[KDTree(centres).query(points)[0].argmax()]])
    return centres


def write_atlas(path: Path, n_regions: int) -> None:
    """The cortex divided among `region_centres`, with the regions' names in a table beside it."""
    points = built_in_parcels(_VOXEL).points
    voxels = np.rint((points - points.min(axis=0)) / _VOXEL).astype(int)
    labels = np.zeros(voxels.max(axis=0) + 1, np.int16)
    labels[tuple(voxels.T)] = KDTree(region_centres(n_regions)).query(points)[1] + 1
    names = [f"{'planted' if index < len(NODES) else 'region'}_{index + 1}" for index in range(n_regions)]
    write_table(
        path.with_name(path.name.partition(".")[0] + ".tsv"),
        {"index": range(1, n_regions + 1), "name": names},
    )
    affine = nibabel.affines.from_matvec(_VOXEL * np.eye(3), points.min(axis=0))
    nibabel.Nifti1Image(labels, affine).to_filename(path)
