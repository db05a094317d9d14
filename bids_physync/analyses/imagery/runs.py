"""The block model of one run, and the runs of a task combined."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bids_physync.analyses.imagery.conditions import TaskDesign, choose_contrast, read_conditions, task_design
from bids_physync.analyses.imagery.region import find_region
from bids_physync.analyses.shared.bold import (
    LoadedRun,
    load_run,
    motion_table,
    nuisance_regressors,
    too_many_outliers,
)
from bids_physync.inputs.fmriprep import BoldRun
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.block_glm import ContrastEstimate, drift_regressors, fit_contrast, fixed_effects
from bids_physync.methods.denoising import largest_motion
from bids_physync.methods.intrinsic import unit_blocks
from bids_physync.methods.volumes import Grid, resample_map, unmask
from bids_physync.settings.imagery import ImagerySettings

logger = logging.getLogger(__name__)

# What earns a warning.
_LARGE_MOTION = 3.0  # mm or degrees
_TASK_LOCKED_MOTION = 0.6  # r
_FAST_SAMPLING = 1.0  # s


@dataclass(frozen=True, eq=False)
class FittedRun:
    """`loaded` no longer holds its voxels. A run has an `estimate`, or a `reason` why it is left out."""

    loaded: LoadedRun
    weights: dict[str, float]
    course: pd.DataFrame
    task_motion: float
    estimate: ContrastEstimate | None
    reason: str


def fit_run(run: BoldRun, events: Path, settings: ImagerySettings) -> FittedRun:
    conditions = read_conditions(events, settings)
    weights = choose_contrast(conditions, settings)
    loaded = load_run(run, settings)
    task = task_design(conditions, weights, loaded.times, settings)
    drift = drift_regressors(len(loaded.times), loaded.repetition_time, settings.high_pass_period)
    nuisance = nuisance_regressors(loaded, settings.n_components, settings.extra_confounds)
    design = np.column_stack([task.regressors, drift, nuisance])
    series = loaded.series
    series *= 100 / np.abs(series).mean(dtype=float)  # puts all runs on one scale

    estimate, reason = None, too_many_outliers(loaded, settings)
    if not reason and (left := len(design) - _rank(design)) < settings.min_degrees_of_freedom:
        reason = (
            f"{len(design)} volumes leave {left} degrees of freedom, under {settings.min_degrees_of_freedom}"
        )
    if not reason:
        try:
            estimate = fit_contrast(
                series, design, np.pad(task.weights, (0, design.shape[1] - len(task.weights)))
            )
        except ValueError as error:
            reason = str(error)
    task_motion = _task_motion(task, loaded.motion, drift)
    _warn(run, loaded, task_motion)
    inside = find_region(loaded.mask, loaded.grid, settings, in_mni=run.in_mni).inside
    course = motion_table(loaded).assign(
        **(_course(series[inside], design, task) if estimate and inside.any() else {})
    )
    return FittedRun(
        replace(loaded, series=series[:0].copy()), weights, course, task_motion, estimate, reason
    )


def _rank(design: Floats) -> int:
    return int(np.linalg.matrix_rank(design / np.abs(design).max(axis=0).clip(min=1e-300)))


def _task_motion(task: TaskDesign, motion: Floats, drift: Floats) -> float:
    """The largest correlation of a motion parameter with the expected response, without their drifts."""
    columns = np.column_stack([task.expected, motion - motion[0]])
    rows = next(unit_blocks((columns - drift @ (drift.T @ columns)).T))
    return float(np.abs(rows[1:] @ rows[0]).max())


def _warn(run: BoldRun, loaded: LoadedRun, task_motion: float) -> None:
    if max(largest := largest_motion(loaded.motion)) > _LARGE_MOTION:
        logger.warning(
            "%s: the head moved %.1f mm and %.1f degrees. Inspect the map.", run.source.stem, *largest
        )
    if task_motion > _TASK_LOCKED_MOTION:
        message = "%s: the head moved with the task (r = %.2f), which can fake a response or hide one."
        logger.warning(message, run.source.stem, task_motion)
    if loaded.repetition_time < _FAST_SAMPLING:
        logger.warning("At a repetition time under 1 s, AR(1) leaves autocorrelation and z can be too large.")


def _course(series: Floats, design: Floats, task: TaskDesign) -> dict[str, Floats]:
    """The mean of the whole region, not of its best voxels, so that noise does not look like a response."""
    mean = series.mean(axis=0, dtype=float)
    slopes = np.linalg.lstsq(design, mean)[0]
    fitted = task.regressors @ slopes[: len(task.weights)]
    return {"expected": task.expected, "signal": mean - design @ slopes + fitted, "fitted": fitted}


def combine(runs: Sequence[FittedRun]) -> tuple[ContrastEstimate, Booleans, Grid]:
    """Fixed effects on the first run's grid, at the voxels that every run covers."""
    grid = runs[0].loaded.grid
    volumes = []
    for run in runs:
        assert run.estimate is not None
        parts = (run.estimate.effect, run.estimate.variance)
        volumes.append(
            [resample_map(unmask(part, run.loaded.mask, np.nan), run.loaded.grid, grid) for part in parts]
        )
    mask = np.all([np.isfinite(effect) for effect, _ in volumes], axis=0)
    degrees = [run.estimate.df for run in runs if run.estimate]
    estimates = [ContrastEstimate(e[mask], v[mask], df) for (e, v), df in zip(volumes, degrees, strict=True)]
    return fixed_effects(estimates), mask, grid
