"""The group's files."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_physync.analyses.isc import columns
from bids_physync.analyses.isc.alignment import Reference
from bids_physync.analyses.isc.one_signal import SignalResults
from bids_physync.analyses.isc.signals import HEART_RATE, desc_of
from bids_physync.analyses.isc.voxels import Maps
from bids_physync.outputs.writer import Writer

# For each table of `SignalResults`: its kind of file, its label and its columns.
_TABLES = {
    "presentations": ("table", "iscPresentations", columns.PRESENTATIONS),
    "windows": ("curve", "iscTime", columns.WINDOWS),
    "components": ("metrics", "iscComponents", columns.COMPONENTS),
    "patterns": ("table", "iscPatterns", columns.PATTERNS),
}
_MAPS = {
    "pairwise": "Mean correlation with each reference person",
    "leave_one_out": "Correlation with the mean of the other reference people",
}


def write_results(out: Writer, found: Sequence[SignalResults], reference: Reference) -> pd.DataFrame:
    """Write all but the tests, and return everyone's metrics."""
    metrics = pd.concat([results.metrics for results in found], ignore_index=True)
    meta = {
        "ReferenceGroup": reference.group,
        "ReferenceCondition": reference.condition,
        "ReferenceIsCohort": reference.is_cohort,
    }
    out.table("metrics", metrics, columns.METRICS, meta=meta)
    for name, (kind, desc, described) in _TABLES.items():
        if tables := [table for results in found if (table := getattr(results, name)) is not None]:
            out.table(kind, pd.concat(tables, ignore_index=True), described, desc=desc)
    taken = {"isc"}
    for results in found:
        if results.pairs is not None:
            desc = desc_of(results.signal)
            desc += str(len(taken)) * (desc in taken)  # a column's name may leave no legal label of its own
            taken.add(desc)
            desc = "isc" if results.signal == HEART_RATE else desc
            names, groups, conditions = (list(level) for level in zip(*results.pairs.index, strict=True))
            about = {"Signal": results.signal, "Groups": groups, "Conditions": conditions}
            description = "Correlation of each pair of people over their stimuli: tanh of the mean Fisher z"
            out.matrix(results.pairs.to_numpy(), names, description, meta=about, desc=desc)
        if results.bands:
            out.table("curve", results.bands.curve, columns.BANDS)
            out.table("clusters", results.bands.clusters, columns.CLUSTERS)
        if results.maps:
            _write_maps(out, results.maps)
    return metrics


def _write_maps(out: Writer, maps: Maps) -> None:
    """A volume per person, and one per group and condition."""
    import nibabel

    cells = maps.rows.fillna({"group": "n/a"}).groupby(["group", "condition"], sort=False).indices
    listed = [
        {"group": group, "condition": condition, "n": len(rows)} for (group, condition), rows in cells.items()
    ]
    names = {"space": str(maps.geometry["space"]), "stat": "r"}
    for name, description in _MAPS.items():
        z = getattr(maps, name)
        means = np.stack([z[rows].mean(axis=0) for rows in cells.values()])
        for values, volumes, what in ((z, maps.rows.to_dict("records"), ""), (means, listed, "mean")):
            image = nibabel.Nifti1Image(maps.volumes(values), maps.geometry["affine"])
            image.header.set_xyzt_units("mm")
            text = f"{description}; 0 outside the voxels scored. `Volumes` says whose each volume is"
            out.image("boldmap", image, text, meta={"Volumes": volumes}, desc=desc_of(name, what), **names)
