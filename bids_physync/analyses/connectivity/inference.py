"""All the models of one map. Maps are independent of each other, so each is a job for a worker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from bids_physync.analyses.connectivity.models import PREDICTOR, Model
from bids_physync.analyses.shared.maps import read_map
from bids_physync.analyses.shared.person_values import PERSON
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.cluster_mass import ClusterMassResult, DesignError, cluster_mass_test
from bids_physync.methods.resampling import random_stream
from bids_physync.methods.volumes import Grid, resample_map
from bids_physync.outputs.results import Output
from bids_physync.settings.connectivity import ConnectivitySettings


@dataclass(frozen=True, eq=False)
class MapJob:
    """`files` holds the map and the mask of each run that has this map, under the run's row number."""

    name: str
    files: Mapping[int, tuple[Output, Output]]
    mask: Booleans
    grid: Grid
    models: Sequence[Model]
    settings: ConnectivitySettings
    seed: int


@dataclass(frozen=True, eq=False)
class Fit:
    """`people` has a row per person; `cluster_means` is clusters by people. Without a `result`, a `reason`."""

    model: Model
    people: pd.DataFrame
    result: ClusterMassResult | None = None
    cluster_means: Floats | None = None
    reason: str = ""


@dataclass(frozen=True, eq=False)
class MapFits:
    name: str
    mean: Floats | None
    """Over people, at the voxels of the group's mask."""
    fits: Sequence[Fit]


def fit_map(job: MapJob) -> MapFits:
    maps = {row: _on_group_grid(*files, job) for row, files in job.files.items()}
    owners = pd.Series(
        {row: files[0].source.participant_id for row, files in job.files.items()}, dtype=object
    )
    mean = _person_maps(maps, owners).mean(axis=0) if maps else None
    return MapFits(job.name, mean, [_fit(job, model, maps) for model in job.models])


def _on_group_grid(output: Output, own_mask: Output, job: MapJob) -> Floats:
    values, grid = read_map(output)
    if not grid.matches(job.grid):
        values = resample_map(np.where(read_map(own_mask)[0] > 0, values, np.nan), grid, job.grid)
    return values[job.mask]


def _person_maps(maps: Mapping[int, Floats], owners: pd.Series) -> Floats:
    """People, in sorted order, by voxels: the mean of each one's runs."""
    return np.array([np.mean([maps[row] for row in own.index], axis=0) for _, own in owners.groupby(owners)])


def _fit(job: MapJob, model: Model, maps: Mapping[int, Floats]) -> Fit:
    runs = model.runs[model.runs.index.isin(list(maps))]
    numbers = {
        name: "mean" if is_numeric_dtype(runs[name]) else "first" for name in (PREDICTOR, *model.nuisance)
    }
    people = runs.groupby(PERSON).agg({"group": "first", **numbers}).reset_index()
    if model.reason or people.empty:
        return Fit(model, people, reason=model.reason or "no run of this model has the map")
    if model.factor == "group" and people[PREDICTOR].value_counts().reindex([0, 1], fill_value=0).min() < 2:
        return Fit(model, people, reason="each group needs at least 2 people")
    held = people[list(dict.fromkeys([*model.nuisance, *["group"] * model.group_means]))]
    nuisance = pd.get_dummies(held).to_numpy(dtype=float) if held.shape[1] else None
    values = _person_maps(maps, runs[PERSON])
    try:
        result = cluster_mass_test(
            values,
            job.mask,
            people[PREDICTOR].to_numpy(dtype=float),
            nuisance,
            rng=random_stream(job.seed, "connectivity", job.name, model.name),
            cluster_p=job.settings.cluster_p,
            n_permutations=job.settings.n_permutations,
            two_sided=model.two_sided,
            neighbours=job.settings.neighbours,
            flip_signs=job.settings.sign_flips,
        )
    except DesignError as error:
        return Fit(model, people, reason=str(error))
    return Fit(
        model, people, result, np.array([values[:, one.voxels].mean(axis=1) for one in result.clusters])
    )
