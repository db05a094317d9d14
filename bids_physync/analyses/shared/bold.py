"""One run of preprocessed BOLD, smoothed and with its outlier volumes marked, for any analysis."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_physync.errors import InputError
from bids_physync.inputs.confounds import MOTION, Confounds, read_confounds
from bids_physync.inputs.fmriprep import BoldRun, read_timing
from bids_physync.inputs.images import open_image, read_volume, volume_chunks
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.denoising import (
    Denoiser,
    drift_from_start,
    framewise_displacement,
    largest_motion,
    make_denoiser,
    signal_change,
    spike_regressors,
)
from bids_physync.methods.volumes import Grid, MaskedSmoother, resample_labels
from bids_physync.outputs.writer import Columns
from bids_physync.settings.bold import BoldSettings

logger = logging.getLogger(__name__)

MOTION_COLUMNS: Columns = {
    "time": ("The volume's moment on the clock of events.tsv", "s"),
    "framewise_displacement": ("Movement since the volume before", "mm"),
    "translation": ("Largest translation on any axis, away from the first volume", "mm"),
    "rotation": ("Largest rotation about any axis, away from the first volume", "degrees"),
    "signal_change": "Change of the global signal since the volume before, in standard deviations",
    "outlier": "Whether the volume has a regressor of its own",
}
MOTION_METRICS: Columns = {
    "duration": ("Length of the data, without volumes before the steady state", "s"),
    "n_volumes": "Volumes in the steady state",
    "n_outliers": "Those that have a regressor of their own",
    "mean_fd": ("Mean framewise displacement", "mm"),
    "max_translation": ("Largest translation on any axis, away from a run's first volume", "mm"),
    "max_rotation": ("Largest rotation about any axis, away from a run's first volume", "degrees"),
}
_FEWEST_VOLUMES = 3
_BRAIN_BRIGHTNESS = 0.2  # of the brightest tissue; only where fMRIPrep's mask is missing


@dataclass(frozen=True, eq=False)
class LoadedRun:
    """The volumes taken in the steady state. Every series here has one value for each."""

    series: Floats
    """The mask's voxels by volumes, smoothed."""
    mask: Booleans
    grid: Grid
    times: Floats
    """Seconds on the clock of events.tsv."""
    repetition_time: float
    confounds: Confounds
    motion: Floats
    """Volumes by three translations (mm) and three rotations (radians)."""
    displacement: Floats
    signal_change: Floats
    outliers: Booleans

    @property
    def duration(self) -> float:
        return len(self.times) * self.repetition_time


def load_run(run: BoldRun, settings: BoldSettings) -> LoadedRun:
    """Read a run a few volumes at a time, so that only the brain's voxels are ever held whole."""
    timing = read_timing(run)
    if run.confounds is None:
        cause = "has no `desc-confounds_timeseries.tsv` (or `_regressors.tsv`) beside it"
        raise InputError(run.bold, cause, "Copy the whole `func` folder of fMRIPrep's output")
    confounds = read_confounds(run.confounds, timing.n_volumes)
    first = confounds.n_unsteady
    if timing.n_volumes - first < _FEWEST_VOLUMES:
        raise InputError(run.bold, f"has {timing.n_volumes - first} steady volumes", "Leave this run out")
    confounds = confounds.from_volume(first)
    motion = confounds.values(MOTION)

    image = open_image(run.bold, 4)
    grid = Grid(image.shape[:3], image.affine)
    series, mask = _smoothed(run, grid, range(first, timing.n_volumes), settings.smoothing)
    if "framewise_displacement" in confounds.table:
        displacement = np.r_[0, confounds.values(["framewise_displacement"])[1:, 0]]
    else:
        displacement = framewise_displacement(motion)
    has_global = "global_signal" in confounds.table
    change = signal_change(confounds.values(["global_signal"])[:, 0] if has_global else series.mean(0, float))
    outliers = (displacement > settings.outlier_displacement) | (change > settings.outlier_signal)
    times = timing.start + timing.repetition_time * np.arange(first, timing.n_volumes)
    return LoadedRun(
        series, mask, grid, times, timing.repetition_time, confounds, motion, displacement, change, outliers
    )


def too_many_outliers(run: LoadedRun, settings: BoldSettings) -> str:
    """Why the outliers make the run unusable, or nothing."""
    if run.outliers.mean() <= settings.max_outliers:
        return ""
    return (
        f"{run.outliers.sum()} of {len(run.outliers)} volumes are outliers, over {settings.max_outliers:.0%}"
    )


def motion_table(run: LoadedRun) -> pd.DataFrame:
    """A row per volume, with `MOTION_COLUMNS`."""
    columns = (run.times, run.displacement, *drift_from_start(run.motion), run.signal_change, run.outliers)
    return pd.DataFrame(dict(zip(MOTION_COLUMNS, columns, strict=True)))


def motion_metrics(runs: Sequence[LoadedRun]) -> dict[str, float]:
    """`MOTION_METRICS` of these runs together."""
    translation, rotation = np.max([largest_motion(run.motion) for run in runs], axis=0)
    return {
        "duration": sum(run.duration for run in runs),
        "n_volumes": sum(len(run.times) for run in runs),
        "n_outliers": sum(int(run.outliers.sum()) for run in runs),
        "mean_fd": np.concatenate([run.displacement[1:] for run in runs]).mean(),
        "max_translation": translation,
        "max_rotation": rotation,
    }


def nuisance_regressors(run: LoadedRun, n_components: int, extra: Iterable[str]) -> Floats:
    """Volumes by regressors: six motion parameters, each tissue's components, `extra` confounds, each outlier."""
    columns = [*run.confounds.tissue_columns(n_components), *run.confounds.matching(extra)]
    return np.column_stack([run.motion, run.confounds.values(columns), spike_regressors(run.outliers)])


def denoiser_for(
    run: LoadedRun,
    *,
    n_components: int = 5,
    high_pass: float = 0.008,
    low_pass: float | None = None,
    extra: Iterable[str] = (),
) -> Denoiser:
    """What removes motion, outliers, tissue components, `extra` confounds and all outside a band in Hz."""
    regressors = nuisance_regressors(run, n_components, extra)
    return make_denoiser(regressors, run.repetition_time, high_pass=high_pass, low_pass=low_pass)


def _brain_mask(run: BoldRun, grid: Grid) -> Booleans:
    if run.mask is None:
        logger.warning("%s has no brain mask beside it, so its bright voxels were taken.", run.bold.name)
        mean = np.nan_to_num(next(volume_chunks(run.bold)), posinf=0, neginf=0).mean(axis=3)
        return mean > _BRAIN_BRIGHTNESS * np.percentile(mean, 98)
    volume = read_volume(run.mask)
    own = Grid(volume.values.shape, volume.affine)
    if not own.matches(grid):
        logger.warning("%s is on another grid than its BOLD image, and was resampled.", run.mask.name)
    return resample_labels(volume.values > 0, own, grid)


def _smoothed(
    run: BoldRun, grid: Grid, volumes: range, fwhm: float, blank: Booleans | None = None
) -> tuple[Floats, Booleans]:
    """The smoothed series, and the brain mask without the voxels that never change or lack a value."""
    mask = _brain_mask(run, grid)
    if not mask.any():
        raise InputError(run.mask or run.bold, "leaves no voxel of the brain", "Check fMRIPrep's report")
    smooth = MaskedSmoother(grid, mask, fwhm)
    series = np.empty((mask.sum(), len(volumes)), dtype=np.float32)
    lowest, highest = np.full(grid.shape, np.inf), np.full(grid.shape, -np.inf)
    missing = np.zeros(grid.shape, dtype=int)
    done = 0
    for chunk in volume_chunks(run.bold, volumes.start):
        undefined = ~np.isfinite(chunk) if blank is None else np.broadcast_to(blank[..., None], chunk.shape)
        if undefined.any():
            missing += undefined.sum(axis=3)
            chunk = np.where(undefined, 0, chunk)
        lowest, highest = np.minimum(lowest, chunk.min(axis=3)), np.maximum(highest, chunk.max(axis=3))
        series[:, done : done + chunk.shape[3]] = smooth(chunk)
        done += chunk.shape[3]
    if np.any((missing > 0) & (missing < len(volumes))):
        # A voxel set to 0 in some volumes only would put a spike into its neighbours.
        return _smoothed(run, grid, volumes, fwhm, missing > 0)
    alive = mask & (highest > lowest)
    if not alive.any():
        cause = "every voxel of the brain is constant or has missing values"
        raise InputError(run.bold, cause, "Check fMRIPrep's report")
    if lacking := np.sum(mask & (missing > 0)):
        logger.warning("%d voxels of %s have missing values, and were left out.", lacking, run.bold.name)
    return (series if alive.sum() == len(series) else series[alive[mask]]), alive
