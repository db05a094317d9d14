"""Figures of ISC along time and frequency."""

import math
from typing import Any

import pandas as pd
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from bids_physync.outputs.results import Results
from bids_physync.reports.blocks import Picture
from bids_physync.reports.comparisons import ALL, p_text
from bids_physync.reports.figures import GREY, new_figure
from bids_physync.reports.panels import wrapped
from bids_physync.reports.sections.isc_people import Cells, by_cell

_MOST_STIMULI = 9
_LINES = ("-", "--", "-.", ":")
_MEANS = "Lines are means over people, and shading their standard error."


def _draw_means(axes: Any, frame: pd.DataFrame, along: str, value: str, cells: Cells) -> None:
    for index, (name, style, rows) in enumerate(by_cell(frame, cells)):
        people = rows.groupby([along, "participant_id"])[value].mean().groupby(along)
        mean, error = people.mean(), people.sem()
        axes.plot(
            mean.index, mean, color=style["color"], linestyle=_LINES[index % 4], label=wrapped(name, 30)
        )
        axes.fill_between(
            mean.index, mean - error, mean + error, color=style["color"], alpha=0.2, linewidth=0
        )


def _legend(figure: Any) -> None:
    entries = {
        label: line
        for axes in figure.axes
        for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if len(entries) > 1:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=min(len(entries), 4))


def over_time(results: Results, signal: str, cells: Cells) -> Picture | None:
    file = results.group_file("isc", "curve", "iscTime")
    if file is None or not len(frame := file.table().query("signal == @signal")):
        return None
    names = sorted(frame["stimulus"].unique())[:_MOST_STIMULI]
    columns = min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure, grid = new_figure(rows, columns, height=0.9 + 1.7 * rows, squeeze=False, sharey=True)
    for axes, name in zip(grid.flat, names, strict=False):
        _draw_means(axes, frame[frame["stimulus"] == name], "time", "isc", cells)
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
        axes.set_title(name[-36:], fontsize=9)
        axes.locator_params(nbins=4)
    for axes in grid.flat[len(names) :]:
        axes.remove()
    figure.supxlabel("Time in the stimulus (s)", fontsize=9)
    figure.supylabel("ISC (r)", fontsize=9)
    _legend(figure)
    window = file.sidecar()["Settings"]["isc"]["window"]
    return Picture(figure, f"ISC over time, in windows of {window:g} s. {_MEANS}", f"{signal} time")


def by_band(results: Results, cells: Cells, alpha: float) -> Picture | None:
    frame, clusters = results.group_table("isc", "curve"), results.group_table("isc", "clusters")
    if frame is None or clusters is None or not len(frame):
        return None
    centres = frame["frequency"].drop_duplicates().sort_values()
    half_step = float((centres.iloc[-1] / centres.iloc[0]) ** (0.5 / max(len(centres) - 1, 1)))
    # ISC is marked by the tests that resample whole people, where there are any.
    recomputed = (clusters["test"] != "cluster").any()
    trusted = (clusters["measure"] == "hrv") | ((clusters["test"] != "cluster") == recomputed)
    marked = clusters[trusted & (clusters["p_fwe"] < alpha)]
    figure, pair = new_figure(1, 2, height=3.6, sharex=True)
    panels = {"hrv": "Variability (% of mean heart rate)", "isc": "ISC (r)"}
    for axes, (measure, label) in zip(pair, panels.items(), strict=True):
        _draw_means(axes, frame.assign(hrv=100 * frame["hrv"]), "frequency", measure, cells)
        axes.set(xscale="log", xlabel="Centre of the band (Hz)", ylabel=label)
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        _mark_clusters(axes, marked[marked["measure"] == measure], half_step)
    pair[1].axhline(0, color=GREY, linewidth=0.6, zorder=0)
    _legend(figure)
    caption = (
        f"Heart rate by frequency band. {_MEANS} Bars mark the clusters of bands with a corrected p under {alpha:g}. "
        "Bands that the stimuli are too short for are left out."
    )
    return Picture(figure, caption, "bands")


def _mark_clusters(axes: Any, clusters: pd.DataFrame, half_step: float) -> None:
    """A line of bars above the curves for each contrast."""
    tests = list(clusters.groupby(["contrast", "group", "condition"], sort=False))[:5]
    low, high = axes.get_ylim()
    step = 0.12 * (high - low) * (1 + 0.1 * len(tests))
    for line, (names, own) in enumerate(tests):
        level = high + (len(tests) - line - 0.8) * step
        ends = own["frequency_low"] / half_step, own["frequency_high"] * half_step
        axes.hlines([level] * len(own), *ends, color="0.3", linewidth=2.5)
        text = f"{', '.join(name for name in names if name != ALL)}: {p_text(own['p_fwe'].min())}"
        axes.text(0.02, level + 0.15 * step, text[:60], transform=axes.get_yaxis_transform(), fontsize=7.5)
    axes.set_ylim(low, high + len(tests) * step)
