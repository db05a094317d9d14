"""One task's activation map and the verdict on command following."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.imagery.conditions import contrast_label, contrast_text
from bids_physync.analyses.imagery.region import WHOLE_BRAIN, find_region, verdict
from bids_physync.analyses.imagery.runs import FittedRun, combine, fit_run
from bids_physync.analyses.shared.bold import MOTION_COLUMNS, MOTION_METRICS, motion_metrics
from bids_physync.analyses.shared.maps import write_map
from bids_physync.errors import InputError
from bids_physync.inputs.fmriprep import BoldRun
from bids_physync.methods.activation import Activation, find_activation
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.volumes import Grid, unmask
from bids_physync.outputs.writer import Columns, Writer
from bids_physync.settings.imagery import ImagerySettings

logger = logging.getLogger(__name__)

METRICS: Columns = {
    "command_following": "Whether enough voxels of the region survive. False is no evidence of absent awareness",
    "n_voxels": "Voxels of the region that survive the false discovery rates of the brain and of the region",
    "peak_z": "The largest z in the region",
    **{f"peak_at_{axis}": (f"Its {axis} in the space of the map", "mm") for axis in "xyz"},
    "mean_effect": (
        "The contrast, averaged over the whole region, in percent of the brain's mean signal",
        "%",
    ),
    "region": "What was searched: spheres, mask, or (with no verdict) whole brain",
    "coverage": "Share of the region that lies in the brain mask",
    "n_voxels_brain": "Surviving positive voxels of the whole brain",
    "peak_z_brain": "The largest z in the whole brain",
    "n_negative": "Surviving negative voxels of the region",
    "n_negative_brain": "Surviving negative voxels of the whole brain",
    "z_threshold": "The smallest positive z that survives in the whole brain",
    "z_threshold_negative": "The negative z nearest to 0 that survives in the whole brain",
    "contrast": "The contrast of conditions",
    "n_runs": "Runs combined",
    "degrees_of_freedom": "Degrees of freedom of those runs together",
    **MOTION_METRICS,
    "task_motion": "The largest correlation of a motion parameter with the expected response, in any run",
}
_COURSE: Columns = {
    **MOTION_COLUMNS,
    "expected": "The contrast of the task regressors",
    "signal": ("Mean of the region, without drift, motion and outliers", "%"),
    "fitted": ("The part of it that the task explains", "%"),
}
_CLUSTERS: Columns = {
    **{axis: (f"{axis} of the peak in the space of the map", "mm") for axis in "xyz"},
    "peak_z": "z at the peak; negative for a response below the baseline",
    "n_voxels": "Voxels that touch and survive the whole brain's false discovery rate",
    "n_in_region": "Those of them that lie in the region",
}
_WIDESPREAD = 0.3  # of the brain outside the region


def run(context: ParticipantContext, unit: Unit) -> None:
    settings, out = context.study.imagery, context.out
    first: BoldRun = max((run for run, _ in unit.detail), key=lambda run: run.in_mni)
    fitted = []
    for bold, events in unit.detail:
        if bold.space != first.space:
            logger.warning(
                "%s was left out: unlike the other runs it is not in %s.", bold.source.stem, first.space
            )
            continue
        fitted.append(one := fit_run(bold, events, settings))
        meta = {"SamplingFrequency": 1 / one.loaded.repetition_time}
        out.table(
            "timeseries", one.course.reindex(columns=list(_COURSE)), _COURSE, meta=meta, source=bold.source
        )
        if one.reason:
            logger.warning("%s was left out: %s.", bold.source.stem, one.reason)
    used = [one for one in fitted if one.estimate]
    row = {
        "usable": bool(used),
        "contrast": "; ".join(dict.fromkeys(contrast_text(one.weights) for one in used or fitted)),
        "n_runs": len(used),
        **motion_metrics([one.loaded for one in used or fitted]),
        "task_motion": max(one.task_motion for one in used or fitted),
        **(_write_maps(out, used, first, settings) if used else {"reason": fitted[0].reason}),
    }
    frame = pd.DataFrame([row], columns=["usable", "reason", *METRICS])
    out.table("metrics", frame.astype({"command_following": "boolean"}), METRICS)


def _write_maps(
    out: Writer, runs: Sequence[FittedRun], first: BoldRun, settings: ImagerySettings
) -> dict[str, Any]:
    estimate, mask, grid = combine(runs)
    if not mask.any():
        raise InputError(first.bold, "shares no voxel with the task's other runs", "Check fMRIPrep's report")
    z, region = estimate.z, find_region(mask, grid, settings, in_mni=first.in_mni)
    found = find_activation(z, region.inside, settings.fdr)
    label = contrast_label({name: weight for run in runs for name, weight in run.weights.items()})
    write = partial(write_map, out, mask=mask, grid=grid, space=first.space)
    statistic = partial(write, "statmap", contrast=label, desc=None, meta={"InMNI": first.in_mni})
    statistic(z, description="z of the contrast, unthresholded", stat="z")
    statistic(
        estimate.effect, description="The contrast, in percent of the brain's mean signal", stat="effect"
    )
    if region.name != WHOLE_BRAIN:
        write("mask", region.inside, description="The region in which a response counts as command following")
    out.table("clusters", _clusters(z, found, region.inside, mask, grid), _CLUSTERS)

    follows, reason = verdict(int(found.in_region.sum()), region, settings)
    elsewhere = found.positive[~region.inside]
    if follows and elsewhere.sum() > _WIDESPREAD * len(elsewhere):
        logger.warning(
            "%.0f%% of the rest of the brain responds too, so breathing or motion may explain the response. "
            "Try [imagery] n_components = 5.",
            100 * elsewhere.mean(),
        )
    row: dict[str, Any] = {
        "reason": reason or None,
        "command_following": follows,
        "region": region.name,
        "coverage": region.coverage,
        "n_voxels_brain": found.positive.sum(),
        "peak_z_brain": z.max(),
        "n_negative_brain": found.negative.sum(),
        "z_threshold": z[found.positive].min(initial=np.inf),
        "z_threshold_negative": z[found.negative].max(initial=-np.inf),
        "degrees_of_freedom": estimate.df,
    }
    if region.inside.any():
        peak = np.where(region.inside, z, -np.inf).argmax()
        place = grid.millimetres(np.argwhere(mask)[peak]).round(2)
        row |= {f"peak_at_{axis}": at for axis, at in zip("xyz", place, strict=True)}
        row |= {"n_voxels": found.in_region.sum(), "n_negative": found.negative[region.inside].sum()}
        row |= {"peak_z": z[peak], "mean_effect": estimate.effect[region.inside].mean()}
    return row


def _clusters(z: Floats, found: Activation, inside: Booleans, mask: Booleans, grid: Grid) -> pd.DataFrame:
    places = grid.millimetres(np.argwhere(mask)).round(2)
    rows = []
    for surviving in (found.positive, found.negative):
        labels = ndimage.label(unmask(surviving, mask), ndimage.generate_binary_structure(3, 2))[0][mask]
        for (voxels,) in ndimage.value_indices(labels, ignore_value=0).values():
            peak = voxels[np.abs(z[voxels]).argmax()]
            rows.append((*places[peak], z[peak], len(voxels), inside[voxels].sum()))
    return pd.DataFrame(sorted(rows, key=lambda row: -abs(row[3])), columns=list(_CLUSTERS))
