"""The nodes of one person's network and their signals: sensors, or regions seen through a beamformer."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.heartbeat.head_model import OR_SENSORS, HeadModel, eeg_head, meg_head
from bids_physync.analyses.heartbeat.pool import Part, Pool, Unusable
from bids_physync.errors import InputError
from bids_physync.inputs.anatomy import Anatomy, participant_anatomy
from bids_physync.inputs.parcels import Parcels, atlas_parcels, built_in_parcels, keep_labels
from bids_physync.methods.arrays import Floats
from bids_physync.methods.beamformer import lcmv, region_filters
from bids_physync.methods.scalp import locate_electrodes
from bids_physync.methods.surfaces import transformed
from bids_physync.outputs.writer import Writer
from bids_physync.settings.heartbeat import HeartbeatSettings

logger = logging.getLogger(__name__)

_BRAINNETOME, _BRAINNETOME_CORTEX = range(1, 247), range(1, 211)
_ONE_SIDED = 0.9  # share of a region's points that puts it in a hemisphere
_MIDLINE = 0.1  # of the head's radius on the flat map
_FEWEST_SIGNALS = 12
_POOR_FIT, _FAR_MOVED = 8.0, 10.0  # mm
_SAMPLES_AT_ONCE = 20_000
_HEAD_ARRAYS = {
    "sensors": "Sensor by 3, in the head frame, in mm",
    "digitised": "Point by 3: the fiducials, then the head shape",
    "regions": "Region by 3: the centres",
    **{
        f"{surface}_{axis}": f"Segment by end by 3: the {surface} cut across axis {axis} through the skull's centre"
        for surface in ("skull", "scalp")
        for axis in range(3)
    },
}


@dataclass(frozen=True, eq=False)
class Nodes:
    """`series` is node by sample. `leakage` is None for sensors."""

    table: pd.DataFrame
    series: Floats
    leakage: Floats | None = None
    metrics: dict[str, Any] = field(default_factory=dict)


def sensor_nodes(pool: Pool) -> Nodes:
    if len(pool.names) < 2:
        raise Unusable("a network needs two good channels")
    across, along = pool.channels("layout").T
    sides = ["left" if x < -_MIDLINE else "right" if x > _MIDLINE else None for x in across]
    return Nodes(pd.DataFrame({"node": pool.names, "hemisphere": sides, "x": across, "y": along}), pool.data)


def source_nodes(context: ParticipantContext, pool: Pool) -> Nodes:
    """One filter serves all runs. It is made from their mean lead field, each cleaned as its data were."""
    settings, run = context.study.heartbeat, pool.parts[0].run
    # Electrodes are brought to their average, since the lead field does not know their own reference.
    is_eeg = "eeg" in pool.channels("types")
    reference = np.eye(len(pool.names)) - is_eeg / len(pool.names)
    rank = min(len(pool.names) - is_eeg, *(part.prepared.rank for part in pool.parts))
    if rank < _FEWEST_SIGNALS:
        raise Unusable(f"a beamformer needs {_FEWEST_SIGNALS} independent channels, and there are {rank}")
    anatomy = participant_anatomy(context.participant, run.source.get("ses"))
    heads = [_head(anatomy, part) for part in pool.parts]
    parcels = _inside(_parcels(settings), heads[0], settings)
    lead_field = np.zeros((3 * len(parcels.points), len(pool.names)))
    for part, head in zip(pool.parts, heads, strict=True):
        cleaning = reference @ part.prepared.operator[part.rows(pool.names)] / pool.scales[:, None]
        share = len(part.beats) / len(pool.beats)
        lead_field += head.lead_field(parcels.points).reshape(len(lead_field), -1) @ (share * cleaning.T)
    covariance = reference @ _covariance(pool, settings.epoch) @ reference
    filters = lcmv(
        lead_field.reshape(len(parcels.points), 3, -1),
        covariance,
        rank=rank,
        regularisation=settings.regularisation,
        n_axes=3 if is_eeg else 2,
    )
    labels, regions = np.unique(parcels.labels, return_inverse=True)
    found = region_filters(*filters, regions, covariance)
    table = _region_table(parcels, labels)
    _write_head(context.out, heads[0], table)
    metrics = _head_metrics(anatomy, heads, pool)
    return Nodes(table, found.weights.astype(np.float32) @ pool.data, found.leakage, metrics)


def _head(anatomy: Anatomy, part: Part) -> HeadModel:
    prepared, path = part.prepared, part.run.recording
    assert path is not None
    if "eeg" not in prepared.types:
        return meg_head(anatomy, prepared.sensor_info, prepared.positions, path)
    if locate_electrodes(prepared.names).bipolar:
        raise InputError(path, "has a bipolar montage", f"Export it with one reference, {OR_SENSORS}")
    return eeg_head(anatomy, prepared.positions, path)


def _parcels(settings: HeartbeatSettings) -> Parcels:
    if settings.atlas is None:
        parcels = built_in_parcels(settings.grid_spacing)
    else:
        parcels = atlas_parcels(settings.atlas, settings.atlas_labels, settings.grid_spacing)
    cortex = _BRAINNETOME_CORTEX if list(parcels.names) == list(_BRAINNETOME) else ()
    wanted = settings.region_labels or cortex
    return keep_labels(parcels, wanted, settings.atlas or "The built-in atlas") if wanted else parcels


def _inside(parcels: Parcels, head: HeadModel, settings: HeartbeatSettings) -> Parcels:
    held = head.holds(parcels.points)
    present = set(parcels.labels[held].tolist())
    missing = [name for label, name in parcels.names.items() if label not in present]
    if len(present) < max(2, len(missing)):
        cause = (
            f"this atlas misses the source grid: only {len(present)} of its {len(parcels.names)} regions hold a "
            f"point of the {settings.grid_spacing:g} mm grid inside the skull"
        )
        remedy = "Give a label volume in MNI space with two regions or more, or lower `grid_spacing`"
        raise InputError(settings.atlas or "The built-in atlas", cause, remedy)
    if missing:
        logger.warning(
            "%d regions hold no grid point and were left out: %s.", len(missing), ", ".join(missing[:8])
        )
    return Parcels(parcels.points[held], parcels.labels[held], parcels.names)


def _covariance(pool: Pool, epoch: tuple[float, float]) -> Floats:
    """Of the samples that lie in an epoch. The high-pass has taken out the mean."""
    covered = np.zeros(pool.data.shape[1], bool)
    for beat in pool.samples:
        covered[beat + round(epoch[0] * pool.sfreq) : beat + round(epoch[1] * pool.sfreq) + 1] = True
    pieces = np.array_split(np.flatnonzero(covered), 1 + covered.sum() // _SAMPLES_AT_ONCE)
    blocks = (pool.data[:, piece].astype(float) for piece in pieces)
    return sum(block @ block.T for block in blocks) / covered.sum()


def _region_table(parcels: Parcels, labels: np.ndarray) -> pd.DataFrame:
    rows = []
    for label in labels.tolist():
        points = parcels.points[parcels.labels == label]
        left = np.mean(points[:, 0] < 0)
        side = "left" if left >= _ONE_SIDED else "right" if 1 - left >= _ONE_SIDED else None
        rows.append((parcels.names[label], side, *points.mean(axis=0), label, len(points)))
    return pd.DataFrame(rows, columns=["node", "hemisphere", "x", "y", "z", "label", "n_points"])


def _head_metrics(anatomy: Anatomy, heads: list[HeadModel], pool: Pool) -> dict[str, Any]:
    places = np.array([part.prepared.positions[part.rows(pool.names)] for part in pool.parts])
    moved = 1000 * float(np.linalg.norm(places - places[0], axis=-1).mean(axis=1).max())
    if heads[0].misfit > _POOR_FIT:
        logger.warning(
            "The head shape lies %.0f mm from the scalp. Check the coregistration.", heads[0].misfit
        )
    if moved > _FAR_MOVED:
        logger.warning("The head moved %.0f mm between runs, which blurs their common beamformer.", moved)
    return {
        "head_model": "freesurfer" if anatomy.folder else "template",
        "skull_volume": heads[0].skull.litres,
        "head_misfit": heads[0].misfit,
        "head_shift": moved,
    }


def _write_head(out: Writer, head: HeadModel, regions: pd.DataFrame) -> None:
    centres = transformed(head.from_mni, regions[["x", "y", "z"]].to_numpy())
    places = {"sensors": head.sensors, "digitised": head.digitised, "regions": centres}
    for name, surface in (("skull", head.skull), ("scalp", head.scalp)):
        if surface:
            places |= {f"{name}_{axis}": surface.section(axis, head.skull.centre[axis]) for axis in range(3)}
    arrays = {name: np.float32(1000 * points) for name, points in places.items()}
    out.arrays(arrays, _HEAD_ARRAYS, desc="heartbeatHead")
