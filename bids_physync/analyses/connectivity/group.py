"""Each map regressed on the heartbeat's complexity and compared between groups, by cluster mass."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bids_physync.analyses.connectivity.clusters import Findings
from bids_physync.analyses.connectivity.inference import MapJob, fit_map
from bids_physync.analyses.connectivity.models import (
    INDICES,
    Model,
    group_models,
    heart_indices,
    with_covariates,
)
from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.shared.group_tests import Plan, write_group_tests
from bids_physync.analyses.shared.maps import common_grid, read_map, write_map
from bids_physync.analyses.shared.outcome_rows import Row
from bids_physync.analyses.shared.person_values import PERSON
from bids_physync.entities import Source, as_label
from bids_physync.errors import InputError
from bids_physync.inputs.images import read_atlas
from bids_physync.methods.arrays import Booleans, Integers
from bids_physync.methods.seeds import fisher_z
from bids_physync.methods.volumes import Grid, resample_labels, resample_map
from bids_physync.outputs.results import Output
from bids_physync.settings.connectivity import ConnectivitySettings

logger = logging.getLogger(__name__)

_NAME = "connectivity"
_MEASURES = {
    "mean_seed_z": "Mean connectivity between seeds (Fisher z)",
    "mean_icc": "Mean intrinsic connectivity (r)",
    "mean_fd": "Mean framewise displacement (mm)",
}
_INDEX_LABELS = {"ci_short": "Complexity index, short scales", "ci_long": "Complexity index, long scales"}
_LEAST_COVERAGE = 0.85  # of the voxels that most runs have; a run under it is named


def run(context: GroupContext) -> str:
    settings = context.study.connectivity
    sources = [output.source for output in context.results.find(_NAME, "metrics", desc=_NAME)]
    runs = context.collect().join(heart_indices(context.results, sources))
    usable = with_covariates(runs[runs["usable"]], context.design, settings)
    tests: list[Row] = []
    models: list[Model] = []
    if len(usable):
        _write_design(context, usable)
        models = group_models(context, usable)
        tests = _test_maps(context, {row: sources[row] for row in usable.index}, models)
        _write_mean_matrix(context)
    related = {name: label for name, label in _INDEX_LABELS.items() if runs[name].notna().any()}
    write_group_tests(context, runs, Plan(_MEASURES, related=related), extra=tests)
    fitted = {row["contrast"] for row in tests if not row["reason"]}
    return _methods(settings, runs, [model for model in models if model.name in fitted])


def _write_design(context: GroupContext, runs: pd.DataFrame) -> None:
    settings = context.study.connectivity
    columns = {
        name: f"The run's value of {name}" for name in (*INDICES, *settings.predictors, *settings.nuisance)
    }
    columns |= {
        f"{name}_from": f"Whose heartbeat gave {name}: the run's or the session's" for name in INDICES
    }
    identity = [PERSON, "session", "task", "run", "acquisition", "group"]
    context.out.table(
        "table", runs[list(dict.fromkeys([*identity, *columns]))], columns, desc="connectivityDesign"
    )


def _test_maps(context: GroupContext, sources: Mapping[int, Source], models: Sequence[Model]) -> list[Row]:
    settings, results = context.study.connectivity, context.results
    masks = {row: results.find(_NAME, "mask", within=source)[0] for row, source in sources.items()}
    grid, space = common_grid(list(masks.values()))
    mask = _common_mask(list(masks.values()), grid)
    write_map(context.out, "mask", 1, mask, grid, "The voxels that every usable run covers", space=space)
    findings = Findings(context.out, mask, grid, space, settings.alpha, *_regions(settings, mask, grid))
    jobs = []
    for name in (*settings.seeds, "icc"):
        stat, desc = ("icc", None) if name == "icc" else ("fisherz", as_label(name))
        found = {output.source: output for output in results.find(_NAME, "boldmap", stat=stat, desc=desc)}
        files = {row: (found[source], masks[row]) for row, source in sources.items() if source in found}
        jobs.append(MapJob(name, files, mask, grid, models, settings, context.seed))
    for fits in context.map(fit_map, jobs, "Connectivity maps"):
        findings.add(fits)
    findings.write_tables()
    for predictor, reason in dict.fromkeys(
        (row["contrast"], row["reason"]) for row in findings.tests if row["reason"]
    ):
        logger.warning("No test of %s in some or all maps: %s.", predictor, reason)
    return findings.tests


def _common_mask(masks: Sequence[Output], grid: Grid) -> Booleans:
    """The voxels at which every run's maps are defined once they are on `grid`."""
    covered = []
    for output in masks:
        values, own = read_map(output)
        covered.append(np.isfinite(resample_map(np.where(values > 0, values, np.nan), own, grid)))
    counts = np.sum(covered, axis=0)
    usual = counts >= len(covered) / 2
    shares = [own[usual].mean() if usual.any() else 0.0 for own in covered]
    if counts.max() < len(covered):
        cause = "no voxel lies in the brain masks of all runs, and this one covers the least"
        raise InputError(
            masks[int(np.argmin(shares))].path, cause, "Check its normalisation, or leave it out"
        )
    for output, share in zip(masks, shares, strict=True):
        if share < _LEAST_COVERAGE:
            message = "%s covers %.0f%% of the usual brain mask, and the rest is tested in nobody."
            logger.warning(message, output.source.stem, 100 * share)
    return counts == len(covered)


def _regions(settings: ConnectivitySettings, mask: Booleans, grid: Grid) -> tuple[Integers, dict[int, str]]:
    if settings.atlas is None:
        return np.zeros(mask.sum(), dtype=int), {}
    atlas = read_atlas(settings.atlas, settings.atlas_labels)
    return resample_labels(atlas.labels, Grid(atlas.labels.shape, atlas.affine), grid)[mask], atlas.names


def _write_mean_matrix(context: GroupContext) -> None:
    outputs = context.results.find(_NAME, "relmat")
    if outputs:
        seeds = list(context.study.connectivity.seeds)
        z = pd.DataFrame(
            [fisher_z(output.matrix().loc[seeds, seeds].to_numpy(dtype=float)).ravel() for output in outputs]
        )
        people = z.groupby([output.source.participant_id for output in outputs]).mean()
        mean = np.tanh(people.mean().to_numpy()).reshape(len(seeds), -1)
        np.fill_diagonal(mean, np.round(np.diag(mean)))
        about = "Correlation between the seeds: the mean over people, through Fisher z"
        context.out.matrix(mean, seeds, about, stat="pearsoncorrelation")


def _methods(settings: ConnectivitySettings, runs: pd.DataFrame, models: Sequence[Model]) -> str:
    extra = "".join(f", {name}" for name in settings.extra_confounds)
    text = (
        f"Following Riganello et al. (2018), fMRIPrep's BOLD was smoothed by {settings.smoothing:g} mm and "
        f"restricted to {settings.high_pass:g} to {settings.low_pass:g} Hz while removing a linear trend, six "
        f"motion parameters, up to {settings.n_components} components each of white matter and CSF{extra}, and "
        f"each volume with a displacement over {settings.outlier_displacement:g} mm or a global-signal change "
        f"over {settings.outlier_signal:g} SD. {runs['usable'].sum()} of {len(runs)} runs were usable (limits of "
        f"motion: {settings.max_translation:g} mm, {settings.max_rotation:g} degrees). Each gave Fisher z maps "
        f"of {len(settings.seeds)} seeds of {settings.seed_radius:g} mm radius and a map of intrinsic "
        "connectivity; a person's runs were averaged."
    )
    for model in models:
        held = [*model.nuisance, *(["a mean per group"] if model.group_means else [])]
        verb = "regressed on" if model.factor == "covariate" else "contrasted as"
        sides = "two-sided" if model.two_sided else "positive slopes"
        allowing = f", allowing for {' and '.join(held)}" if held else ""
        text += f" Maps were {verb} {model.name} (n = {model.runs[PERSON].nunique()}, {sides}{allowing})."
    if models:
        flips = " and as many sign flips, taking the larger p" * settings.sign_flips
        text += (
            f" Clusters ({settings.neighbours} neighbours) were formed at p < {settings.cluster_p:g} and their "
            f"mass tested against up to {settings.n_permutations:,} Freedman-Lane permutations (Winkler et al. "
            f"2014){flips}, accepting p < {settings.alpha:g} corrected within each map."
        )
    return text
