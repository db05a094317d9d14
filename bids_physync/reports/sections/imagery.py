"""Each person's activation map, time course and verdict, and the followers of each group."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_physync.entities import Source
from bids_physync.outputs.results import Output, Results
from bids_physync.reports.accounts import run_name
from bids_physync.reports.blocks import Block, Folded, Picture, Table, Text, View
from bids_physync.reports.brain import BrainMap, brain_figure
from bids_physync.reports.comparisons import comparison_blocks
from bids_physync.reports.figures import BLUE, GREY, WIDTH
from bids_physync.reports.motion import draw_motion

_NAME = "imagery"
_LABELS = {
    "participant_id": "Participant",
    "group": "Group",
    "session": "Session",
    "task": "Task",
    "contrast": "Contrast",
    "n_runs": "Runs",
    "command_following": "Command following",
    "n_voxels": "Voxels, region",
    "peak_z": "Peak z, region",
    "n_negative": "Negative, region",
    "n_voxels_brain": "Voxels, brain",
    "n_negative_brain": "Negative, brain",
    "mean_fd": "Mean displacement (mm)",
    "reason": "Why not",
}
_CLUSTER_LABELS = {
    **{axis: f"{axis} (mm)" for axis in "xyz"},
    "peak_z": "Peak z",
    "n_voxels": "Voxels",
    "n_in_region": "In the region",
}
_ABSENCE = "An absent response does not show absent awareness: some healthy people have none either."
_CLUSTERS_LISTED = 20
_ROUNDING = 1e-5  # maps are stored in single precision


def participant(view: View) -> Iterator[Block]:
    results = view.results
    yield Table(results.stack(_NAME).drop(columns="participant_id").dropna(axis=1, how="all"), labels=_LABELS)
    for output in results.find(_NAME, "metrics"):
        row, name = output.table().iloc[0], run_name(output.source)
        yield Text(f"{name}: {_verdict(row, view.settings(_NAME)[_NAME]['min_voxels'])}")
        if row["usable"]:
            yield from _map_blocks(results, output, row)
        courses = results.find(_NAME, "timeseries", within=output.source)
        picture = Picture(
            _course_figure(courses),
            "Mean signal of the whole region, without drift and motion (black), the part that the task explains "
            "(blue), when a response is expected (grey), and head motion.",
        )
        yield picture if len(courses) <= 2 else Folded(f"The {len(courses)} runs over time", [picture])


def _verdict(row: pd.Series, needed: int) -> str:
    if pd.isna(row["command_following"]):
        return f"{row['reason']}."
    counts = f"{row['n_voxels']} voxels of the region survive, and {needed} are needed"
    if row["command_following"]:
        return f"the response is that of following the command ({counts})."
    negative = f" {row['n_negative']} voxels there respond negatively, which does not count." * bool(
        row["n_negative"]
    )
    return f"no command following was detected ({counts}).{negative} {_ABSENCE}"


def _map_blocks(results: Results, metrics: Output, row: pd.Series) -> Iterator[Block]:
    find = partial(results.find, _NAME, within=metrics.source)
    output = find("statmap", stat="z")[0]
    (z, affine), in_mni = output.volume(), output.sidecar()["InMNI"]
    above, below = float(row["z_threshold"]) - _ROUNDING, float(row["z_threshold_negative"]) + _ROUNDING
    region = next((mask.volume()[0] > 0 for mask in find("mask")), None)
    cut = None if pd.isna(row["peak_z"]) else [row[f"peak_at_{axis}"] for axis in "xyz"]
    surviving = np.where((z >= above) | (z <= below), z, 0)
    shared: dict[str, Any] = {"affine": affine, "outline": region, "tissue": None if in_mni else z != 0}
    maps = [
        BrainMap(surviving, title="Surviving voxels, projected", glass=True, **shared),
        BrainMap(z, title="Unthresholded, at the region's peak", cut=cut, fade=True, **shared),
    ]
    outlined = " The region is outlined in green." * (region is not None)
    figure = brain_figure(maps, "z", limit=max(5.0, float(np.abs(z).max())))
    yield Picture(figure, f"The response to {row['contrast']}; blue is negative.{outlined}")
    if len(clusters := find("clusters")[0].table()):
        table = Table(clusters.head(_CLUSTERS_LISTED), "The highest peaks first.", _CLUSTER_LABELS)
        yield Folded(f"{len(clusters)} surviving clusters in the whole brain", [table])


def _course_figure(courses: Sequence[Output]) -> Figure:
    height = 2.2 * len(courses) + 0.3
    figure = Figure(figsize=(WIDTH, height))
    margins = {"left": 0.09, "right": 0.99, "top": 1 - 0.22 / height, "bottom": 0.45 / height, "hspace": 0.45}
    grid: Any = figure.add_gridspec(len(courses), 1, **margins)
    for row, output in enumerate(courses):
        volumes = output.table()
        response, motion = grid[row].subgridspec(2, 1, height_ratios=(3, 2), hspace=0.1).subplots()
        draw_motion(motion, volumes)
        time, expected = volumes["time"], volumes["expected"]
        along = response.get_xaxis_transform()
        response.fill_between(
            time, 0, 1, expected > expected.max() / 2, color=GREY, alpha=0.18, lw=0, transform=along
        )
        response.plot(time, volumes["signal"], color="black", linewidth=0.8)
        response.plot(time, volumes["fitted"], color=BLUE, linewidth=1.5)
        response.set(xlim=motion.get_xlim(), xticks=[], ylabel="Signal (%)")
        response.locator_params(axis="y", nbins=4)
        response.text(
            0,
            1.03,
            run_name(Source.of(output.entities).without("desc")),
            transform=response.transAxes,
            fontweight="bold",
        )
    motion.set_xlabel("Time (s)")
    return figure


def group(view: View) -> Iterator[Block]:
    results = view.results
    counts, frame = results.group_table(_NAME, "table", "imageryFollowers"), results.group_table(_NAME)
    if counts is None or frame is None:
        return
    shares = {name: (100 * counts[name]).round() for name in ("share", "share_low", "share_high")}
    labels = {
        "group": "Group",
        "n": "With a verdict",
        "n_following": "Following",
        "share": "Share (%)",
        "share_low": "95% interval from",
        "share_high": "to",
        "n_without_verdict": "Without a verdict",
    }
    yield Table(counts.assign(**shares), f"People who followed the command in any task. {_ABSENCE}", labels)
    for output in results.find_group(_NAME, "statmap", stat="count"):
        people = output.sidecar()["People"]
        least = 2 if people > 3 else 1  # each person has a few false discoveries
        figure = brain_figure(
            [BrainMap.read(output.path, glass=True, threshold=least)], "People", signed=False
        )
        caption = f"Voxels that respond in at least {least} of {people} people, as a projection."
        yield Picture(figure, caption, "overlap")
    yield from comparison_blocks(results, _NAME)
    yield Folded(f"All {len(frame)} maps", [Table(frame.dropna(axis=1, how="all"), labels=_LABELS)])
