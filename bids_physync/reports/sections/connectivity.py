"""Motion and carpets around denoising, each person's maps, and the clusters that the group's maps hold."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_physync.entities import as_label
from bids_physync.outputs.results import Output, Results
from bids_physync.reports.accounts import run_name
from bids_physync.reports.blocks import Block, Folded, Heading, Picture, Table, Text, View
from bids_physync.reports.brain import BrainMap, brain_figure
from bids_physync.reports.comparisons import comparison_blocks, p_text, panel_figure
from bids_physync.reports.figures import BLUE, GREY, WIDTH, new_figure
from bids_physync.reports.motion import draw_motion
from bids_physync.reports.palette import group_order
from bids_physync.reports.panels import draw_relation

_NAME = "connectivity"
_LABELS = {
    "participant_id": "Participant",
    "session": "Session",
    "task": "Task",
    "run": "Run",
    "usable": "Usable",
    "n_volumes": "Volumes",
    "n_outliers": "Outliers",
    "mean_fd": "Mean displacement (mm)",
    "max_translation": "Translation (mm)",
    "max_rotation": "Rotation (°)",
    "degrees_of_freedom": "Degrees of freedom",
    "n_seeds": "Seeds",
    "reason": "Why not",
}
_CLUSTER_LABELS = {
    "map": "Map",
    "predictor": "Predictor",
    **{axis: f"{axis} (mm)" for axis in "xyz"},
    "n_voxels": "Voxels",
    "peak_t": "Peak t",
    "mass": "Mass",
    "p_fwe": "p, over voxels",
    "significant_05": "Below 0.05",
    "p_permutation": "p, permutations alone",
    "p_fwe_maps": "p, over maps too",
    "regions": "Regions",
}
_MAPS_DRAWN = 6  # of the models with a cluster
_OTHERS_LISTED = 50


def participant(view: View) -> Iterator[Block]:
    results = view.results
    yield Table(results.stack(_NAME).drop(columns="participant_id").dropna(axis=1, how="all"), labels=_LABELS)
    for output in results.find(_NAME, "timeseries"):
        find = partial(results.find, _NAME, within=output.source)
        name = run_name(output.source)
        yield Picture(
            _denoising_figure(output.table(), find("arrays")[0].arrays()),
            f"Denoising of {name}. Left: head motion, and a sample of voxels from the top of the brain down, as "
            "z-scores; vertical bands are artefacts. Right: the correlations among those voxels, which "
            "denoising should centre near 0 in a bell shape.",
        )
        if intrinsic := find("boldmap", stat="icc"):
            figure = brain_figure([BrainMap.read(intrinsic[0].path, fade=True)], "Intrinsic connectivity")
            yield Picture(figure, f"Intrinsic connectivity of {name}, cut at its peak.")
        if seeds := find("boldmap", stat="fisherz"):
            picture = Picture(
                _seed_maps(view, seeds), "Each seed's correlation with every voxel, cut at the seed."
            )
            yield Folded(f"Seed maps of {name}", [picture])


def _denoising_figure(volumes: pd.DataFrame, carpets: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.6))
    place = {"top": 0.97, "bottom": 0.13}
    motion, *rows = figure.subplots(3, gridspec_kw={"left": 0.095, "right": 0.72, "hspace": 0.12, **place})
    spread = figure.subplots(gridspec_kw={"left": 0.79, "right": 0.98, **place})
    draw_motion(motion, volumes)
    extent = (*motion.get_xlim(), 0, 1)
    for axes, stage, colour in zip(rows, ("before", "after"), (GREY, BLUE), strict=True):
        carpet = carpets[stage].astype(np.float32)
        axes.imshow(
            carpet, cmap="gray", vmin=-2.5, vmax=2.5, aspect="auto", extent=extent, interpolation="nearest"
        )
        axes.set(yticks=[], ylabel=f"Voxels\n{stage}")
        pairs = (carpet @ carpet.T / carpet.shape[1])[np.triu_indices(len(carpet), 1)]
        counts, edges = np.histogram(pairs.clip(-1, 1), 50, (-1, 1))
        spread.stairs(
            100 * counts / max(1, len(pairs)), edges, color=colour, label=stage.capitalize(), linewidth=1.4
        )
    motion.set_xticks([])
    rows[0].set_xticks([])
    rows[1].set_xlabel("Time (s)")
    spread.set(xlabel="Correlation (r)", ylabel="Pairs of voxels (%)", xticks=(-1, 0, 1))
    spread.legend(loc="upper left", fontsize=8, handlelength=1, borderaxespad=0)
    return figure


def _seed_maps(view: View, outputs: Sequence[Output]) -> Figure:
    seeds = view.settings(_NAME)[_NAME]["seeds"]
    paths = {output.entities["desc"]: output.path for output in outputs}
    shown = [name for name in seeds if as_label(name) in paths]
    maps = [
        BrainMap.read(paths[as_label(name)], title=name, cut=seeds[name], threshold=0.2) for name in shown
    ]
    return brain_figure(maps, "Fisher z (beyond ±0.2)", limit=1.0)


def group(view: View) -> Iterator[Block]:
    results = view.results
    clusters, tests = results.group_table(_NAME, "clusters"), results.group_table(_NAME, "tests")
    if clusters is not None and tests is not None:
        yield from _cluster_blocks(view, clusters, tests[tests["test"] == "cluster_mass"])
        yield Heading("Mean maps")
        yield from _mean_blocks(view)
    measures = ["mean_seed_z", "mean_icc", "mean_fd"]
    yield Folded("Overall connectivity and head motion", comparison_blocks(results, _NAME, measures=measures))
    if (runs := results.group_table(_NAME)) is not None:
        table = Table(runs.dropna(axis=1, how="all"), labels=_LABELS)
        yield Folded(f"All {len(runs)} runs, {runs['usable'].sum()} usable", [table])


def _cluster_blocks(view: View, clusters: pd.DataFrame, tests: pd.DataFrame) -> Iterator[Block]:
    alpha, made = view.settings(_NAME)[_NAME]["alpha"], tests["p"].count()
    if not made:
        yield Text("No map could be tested.")
        return
    passing = clusters["significant"].astype(bool)
    accepted, others = clusters[passing], clusters[~passing]
    models = accepted.drop_duplicates(["map", "predictor"])
    yield Text(
        f"{len(models)} of {made} tests found a cluster at p < {alpha:g}. That p is corrected within one map, so "
        f"chance alone would give up to about {alpha * made:.1f}. The smallest p attainable was "
        f"{tests['p_smallest'].min():.2g}."
    )
    if len(accepted):
        yield Table(accepted.dropna(axis=1, how="all"), f"Clusters with p < {alpha:g}.", _CLUSTER_LABELS)
        yield from _cluster_pictures(view.results, accepted, models.head(_MAPS_DRAWN))
    if len(others):
        table = Table(others.head(_OTHERS_LISTED).dropna(axis=1, how="all"), labels=_CLUSTER_LABELS)
        yield Folded(
            f"The first of {len(others)} other clusters",
            [table, Text("All: `desc-connectivity_clusters.tsv`.")],
        )
    overview = tests.pivot(index="measure", columns="contrast", values="p")
    overview = overview.reindex(index=tests["measure"].unique(), columns=tests["contrast"].unique())
    table = Table(
        overview.rename_axis(index="Map", columns=None).reset_index(), "1 means that no cluster formed."
    )
    yield Folded("The smallest corrected p of every map and predictor", [table])


def _cluster_pictures(results: Results, accepted: pd.DataFrame, models: pd.DataFrame) -> Iterator[Block]:
    means = results.group_table(_NAME, "table", "connectivityClusterMeans")
    runs = results.group_table(_NAME)
    assert means is not None and runs is not None
    order = group_order(results, runs["group"].dropna())
    maps, panels = [], []
    for best in models.to_dict("records"):
        find = partial(
            results.find_group, _NAME, "statmap", desc=as_label(best["map"]), contrast=best["contrast"]
        )
        (t, affine), (numbers, _) = find(stat="t")[0].volume(), find(stat="cluster")[0].volume()
        own = accepted[(accepted["map"] == best["map"]) & (accepted["predictor"] == best["predictor"])]
        title = f"{best['map']}: {best['predictor']}, {p_text(best['p_fwe'])}"
        cut = [best[axis] for axis in "xyz"]
        maps.append(BrainMap(np.where(np.isin(numbers, own["cluster"]), t, 0), affine, title, cut=cut))
        rows = means[np.all([means[key] == best[key] for key in ("map", "predictor", "cluster")], axis=0)]
        panels.append(partial(_draw_effect, rows=rows, best=best, order=order))
    caption = "Accepted clusters of the tests with the smallest p, cut at the peak of the heaviest."
    yield Picture(brain_figure(maps, "t"), caption, "clusters")
    caption = "Each person's mean in those heaviest clusters. They were chosen for this effect, and so overstate it."
    yield Picture(panel_figure(panels), caption, "cluster means")


def _draw_effect(axes: Any, rows: pd.DataFrame, best: dict[str, Any], order: Sequence[str]) -> None:
    label = "Intrinsic connectivity" if best["map"] == "icc" else "Connectivity (Fisher z)"
    values = rows["predictor_value"]
    draw_relation(axes, values, rows["mean"], (best["predictor"], label), groups=rows["group"], order=order)
    levels = rows.groupby("predictor_value")["group"].first()
    if best["predictor"] == " - ".join(map(str, levels.iloc[::-1])):
        axes.set(xlim=(-0.6, 1.6), xlabel="")
        axes.set_xticks(levels.index, levels)
    axes.set_title(f"{best['map']}\nat ({best['x']:.0f}, {best['y']:.0f}, {best['z']:.0f}) mm", fontsize=9)


def _mean_blocks(view: View) -> Iterator[Block]:
    means = view.results.find_group(_NAME, "boldmap", stat="mean")
    if seeds := [output for output in means if output.entities["desc"] != "icc"]:
        yield Picture(
            _seed_maps(view, seeds), "Each seed's map, averaged over people and cut at the seed.", "seed maps"
        )
    for output in view.results.find_group(_NAME, "boldmap", stat="mean", desc="icc"):
        figure = brain_figure([BrainMap.read(output.path, fade=True)], "Intrinsic connectivity")
        yield Picture(figure, "Intrinsic connectivity, averaged over people.", "intrinsic")
    if matrix := view.results.group_file(_NAME, "relmat"):
        yield Picture(
            _matrix_figure(matrix.matrix()), "Correlation between the seeds; grey is n/a.", "seed matrix"
        )


def _matrix_figure(matrix: pd.DataFrame) -> Figure:
    side = float(np.clip(1.8 + 0.22 * len(matrix), 3, WIDTH - 1))
    figure, axes = new_figure(width=side + 1, height=side)
    axes.set_facecolor(GREY)
    image = axes.imshow(matrix.to_numpy(dtype=float), cmap="RdBu_r", vmin=-1, vmax=1)
    axes.set_xticks(range(len(matrix)), matrix.index, rotation=50, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(matrix)), matrix.index)
    figure.colorbar(image, ax=axes, label="Correlation (r)", shrink=0.7)
    return figure
