"""One resting run: denoising, the seed maps and matrix, and intrinsic connectivity."""

import logging
from functools import partial

import numpy as np
import pandas as pd

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.shared.bold import (
    MOTION_COLUMNS,
    MOTION_METRICS,
    LoadedRun,
    denoiser_for,
    load_run,
    motion_metrics,
    motion_table,
    too_many_outliers,
)
from bids_physync.analyses.shared.maps import write_map
from bids_physync.entities import as_label
from bids_physync.errors import NotApplicable
from bids_physync.methods.arrays import Floats
from bids_physync.methods.denoising import Denoiser, largest_motion
from bids_physync.methods.intrinsic import intrinsic_connectivity, standardise_map
from bids_physync.methods.seeds import fisher_z, seed_connectivity
from bids_physync.outputs.writer import Columns, Writer
from bids_physync.settings.connectivity import ConnectivitySettings

logger = logging.getLogger(__name__)

METRICS: Columns = {
    **MOTION_METRICS,
    "degrees_of_freedom": "Degrees of freedom that filtering and regression leave",
    "n_voxels": "Voxels of the brain mask that hold a signal",
    "n_seeds": "Seeds that the mask covers",
    "mean_seed_z": "Mean Fisher z over all pairs of seeds; n/a unless the mask covers every seed",
    "mean_icc": "Mean over the mask of intrinsic connectivity, before it is standardised",
}
_CARPET_VOXELS = 300


def run(context: ParticipantContext, unit: Unit) -> None:
    settings, out = context.study.connectivity, context.out
    if not unit.detail.in_mni:
        raise NotApplicable("this run was not preprocessed to MNI space")
    loaded = load_run(unit.detail, settings)
    if settings.low_pass >= (nyquist := 0.5 / loaded.repetition_time):
        logger.warning("The low-pass filter was skipped: the run holds nothing above %.3g Hz.", nyquist)
    denoise = denoiser_for(
        loaded,
        n_components=settings.n_components,
        high_pass=settings.high_pass,
        low_pass=settings.low_pass,
        extra=settings.extra_confounds,
    )
    reason = _why_unusable(loaded, denoise, settings)
    row = {
        "usable": not reason,
        "reason": reason or None,
        **motion_metrics([loaded]),
        "degrees_of_freedom": denoise.degrees_of_freedom,
        "n_voxels": len(loaded.series),
    }
    out.table(
        "timeseries",
        motion_table(loaded),
        MOTION_COLUMNS,
        meta={"SamplingFrequency": 1 / loaded.repetition_time},
    )
    _write_carpet(out, loaded, denoise)
    if not reason:
        row |= _write_maps(out, loaded, denoise(loaded.series), unit.detail.space, settings)
    out.table("metrics", pd.DataFrame([row], columns=["usable", "reason", *METRICS]), METRICS)


def _why_unusable(loaded: LoadedRun, denoise: Denoiser, settings: ConnectivitySettings) -> str:
    translation, rotation = largest_motion(loaded.motion)
    if translation > settings.max_translation:
        return f"the head moved {translation:.2f} mm, over {settings.max_translation:g}"
    if rotation > settings.max_rotation:
        return f"the head turned {rotation:.2f} degrees, over {settings.max_rotation:g}"
    if reason := too_many_outliers(loaded, settings):
        return reason
    if (left := denoise.degrees_of_freedom) < settings.min_degrees_of_freedom:
        volumes = len(loaded.times)
        return f"{volumes} volumes leave {left} degrees of freedom, under {settings.min_degrees_of_freedom}"
    return ""


def _write_carpet(out: Writer, loaded: LoadedRun, denoise: Denoiser) -> None:
    """Voxels spread evenly through the brain, from its top to its bottom."""
    downwards = np.argsort(-loaded.grid.millimetres(np.argwhere(loaded.mask))[:, 2], kind="stable")
    before = loaded.series[downwards[:: -(-len(downwards) // _CARPET_VOXELS)]].astype(float)
    arrays = {}
    for name, series in (("before", before - before.mean(axis=1, keepdims=True)), ("after", denoise(before))):
        spread = series.std(axis=1, keepdims=True)
        arrays[name] = (series / np.where(spread > 0, spread, 1)).astype(np.float16)
    about = {
        name: f"A sample of voxels (top first) by volumes, as z-scores, {name} denoising" for name in arrays
    }
    out.arrays(arrays, about)


def _write_maps(
    out: Writer, loaded: LoadedRun, clean: Floats, space: str, settings: ConnectivitySettings
) -> dict[str, float]:
    mask, grid = loaded.mask, loaded.grid
    write = partial(write_map, out, mask=mask, grid=grid, space=space)
    write("mask", 1, description="The voxels that the maps cover")
    intrinsic = np.nan_to_num(intrinsic_connectivity(clean, n_components=settings.icc_components))
    about = f"Root mean square correlation with all voxels of the mask (scaling: {settings.icc_scaling})"
    write(
        "boldmap", standardise_map(intrinsic, settings.icc_scaling), description=about, stat="icc", desc=None
    )

    centres = list(settings.seeds.values())
    seeds = seed_connectivity(
        clean, mask, grid, centres, radius=settings.seed_radius, min_coverage=settings.min_seed_coverage
    )
    covered = np.isfinite(np.diag(seeds.matrix))
    for (name, centre), values, coverage in zip(
        settings.seeds.items(), seeds.maps, seeds.coverage, strict=True
    ):
        if np.isnan(values).any():
            logger.warning("The seed %s is n/a: %.0f%% of it lies in the brain mask.", name, 100 * coverage)
            continue
        about = f"Fisher z of the correlation with the seed {name}"
        meta = {"SeedCentre": centre, "SeedCoverage": coverage}
        write("boldmap", values, description=about, meta=meta, stat="fisherz", desc=as_label(name))
    if centres:
        about = "Pearson correlation between the seeds' denoised series"
        out.matrix(seeds.matrix, settings.seeds, about, space=space, stat="pearsoncorrelation")
    pairs = fisher_z(seeds.matrix[np.triu_indices(len(centres), 1)])
    return {
        "n_seeds": int(covered.sum()),
        "mean_seed_z": pairs.mean() if len(pairs) else np.nan,
        "mean_icc": intrinsic.mean(),
    }
