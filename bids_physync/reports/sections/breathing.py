"""The waveform with its breaths, the spectra, and the coupling with the heart."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.entities import Source
from bids_physync.outputs.results import Results
from bids_physync.reports.blocks import Block, Folded, Picture, Table, Text, View
from bids_physync.reports.comparisons import comparison_blocks
from bids_physync.reports.figures import BLUE, GREY, ORANGE, new_figure
from bids_physync.reports.palette import cell_looks, group_order
from bids_physync.reports.panels import level_style, spread, wrapped
from bids_physync.reports.runs import RUNS_PER_FIGURE, run_rows, shade_missing

_LABELS = {
    "session": "Session",
    "task": "Task",
    "run": "Run",
    "usable": "Usable",
    "source_channel": "Channel",
    "n_breaths": "Breaths",
    "breathing_rate": "Rate (1/min)",
    "interval_cv": "SD / mean of intervals",
    "heart_coupling": "r with heart rate",
    "heart_coupling_p": "p",
    "heart_coupling_peak": "Strongest r",
    "heart_coupling_lag": "at lag (s)",
    "reason": "Why not",
    "heart_coupling_reason": "Why no r",
}
_EXCERPT = 60.0  # s


def participant(view: View) -> Iterator[Block]:
    yield Table(view.results.stack("breathing").dropna(axis=1, how="all"), labels=_LABELS)
    sources = [output.source for output in view.results.find("breathing", "metrics", desc="breathing")]
    caption = (
        "Breathing in each run. Left: a minute from the middle of the filtered signal, with the peaks of "
        "inhalation (orange). Right: the rate from breath to breath, and the stretches that have none (grey)."
    )
    for first in range(0, len(sources), RUNS_PER_FIGURE):
        yield Picture(_runs_figure(view.results, sources[first : first + RUNS_PER_FIGURE]), caption)


def _runs_figure(results: Results, sources: Sequence[Source]) -> Any:
    figure, rows = run_rows(sources)
    for source, (left, right) in zip(sources, rows, strict=True):
        series = results.find("breathing", "physio", within=source)[0].table().astype(float)
        times = series["timestamp"].to_numpy()
        near = series[np.abs(times - np.median(times)) <= _EXCERPT / 2]
        left.plot(near["timestamp"], near.get("unchecked", near["breathing"]), color="black", linewidth=0.7)
        if breaths := results.one("breathing", "physioevents", within=source):
            peaks = breaths.table()["onset"]
            peaks = peaks[peaks.between(*near["timestamp"].iloc[[0, -1]])]
            left.vlines(
                peaks, 0, 1, transform=left.get_xaxis_transform(), color=ORANGE, linewidth=1, zorder=0
            )
        left.set(yticks=[], ylabel="Signal", xmargin=0)
        right.plot(times, series["inhalation_rate"], color=BLUE, linewidth=0.8)
        shade_missing(right, times, series["inhalation_rate"].isna().to_numpy())
        right.set_ylabel("Rate\n(1/min)")
    return figure


def group(view: View) -> Iterator[Block]:
    results, order = view.results, group_order(view.results)
    if (curves := results.group_table("breathing", "curve")) is not None:
        caption = (
            "Spectrum of the breathing waveform: geometric mean over people, with its standard error. Each "
            "person's power is divided by their total, as sensors are not calibrated. Bars mark the clusters of "
            "frequencies that differ (corrected p < 0.05)."
        )
        yield Picture(
            _spectra(curves, results.group_table("breathing", "clusters"), order), caption, "spectra"
        )
    if (coupling := results.group_table("breathing", "table", "breathingCoupling")) is not None:
        caption = (
            "Each person's correlation of heart rate with the breathing waveform. Filled dots are significant "
            "against circular shifts (FDR 0.05). A weak correlation at zero lag may hide a strong one at another."
        )
        yield Picture(_coupling(coupling, order), caption, "coupling")
    yield from comparison_blocks(results, "breathing")
    if results.group_file("isc", "metrics"):
        yield Text(
            "Synchrony of breathing between people, and of heart rate without breathing, is under `isc`."
        )
    if (frame := results.group_table("breathing")) is not None:
        table = Table(frame.dropna(axis=1, how="all"), labels={"participant_id": "Participant", **_LABELS})
        yield Folded(f"All {len(frame)} runs, {frame['usable'].sum()} usable", [table])


def _cell_names(frame: pd.DataFrame) -> pd.Series:
    """Group and condition, as far as they vary."""
    varying = [name for name in ("group", "condition") if frame[name].nunique(dropna=False) > 1]
    return (
        frame[varying].fillna("no group").agg(", ".join, axis=1)
        if varying
        else pd.Series("everyone", frame.index)
    )


def _cell_colours(frame: pd.DataFrame, order: Sequence[str]) -> dict[str, str]:
    """The colour of each cell by its name, in the `order` of the groups."""
    groups = frame["group"].fillna("no group").groupby(_cell_names(frame)).first()
    groups = groups.sort_values(key=lambda own: own.map({g: at for at, g in enumerate(order)}), kind="stable")
    return {
        name: level_style(look)["color"]
        for name, look in zip(groups.index, cell_looks(groups, order), strict=True)
    }


def _spectra(curves: pd.DataFrame, clusters: pd.DataFrame | None, order: Sequence[str]) -> Any:
    figure, axes = new_figure(height=3.4)
    names = _cell_names(curves)
    for position, (name, colour) in enumerate(_cell_colours(curves, order).items()):
        curve = curves[names == name]
        mean, error = (curve[column].to_numpy(dtype=float) for column in ("log_power", "log_power_sem"))
        style = ("-", "--", ":")[position // 8 % 3]
        axes.plot(curve["frequency"], 10**mean, style, color=colour, label=f"{name} (n = {curve['n'].max()})")
        axes.fill_between(
            curve["frequency"],
            10 ** (mean - error),
            10 ** (mean + error),
            color=colour,
            alpha=0.2,
            linewidth=0,
        )
    found = (
        []
        if clusters is None or clusters.empty
        else clusters[clusters["p_fwe"] < 0.05].groupby(["contrast", "group", "condition"])
    )
    for position, ((contrast, *scope), rows) in enumerate(list(found)[:6]):
        label = ", ".join([contrast, *(name for name in scope if name != "all")])
        height, where = 0.03 + 0.06 * position, axes.get_xaxis_transform()
        axes.hlines(
            [height] * len(rows),
            rows["low"] - 0.005,
            rows["high"] + 0.005,
            "black",
            linewidth=3,
            transform=where,
        )
        axes.text(rows["low"].min(), height + 0.015, label, transform=where, fontsize=7)
    axes.set(xlabel="Frequency (Hz)", ylabel="Relative power (1/Hz)", yscale="log", xlim=(0, None))
    axes.yaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside right upper")
    return figure


def _coupling(coupling: pd.DataFrame, order: Sequence[str]) -> Any:
    names = _cell_names(coupling)
    colours = _cell_colours(coupling, order)
    figure, axes = new_figure(width=min(9.0, 2.5 + 1.3 * len(colours)))
    ticks = []
    for position, (name, colour) in enumerate(colours.items()):
        rows = coupling[names == name]
        r, significant = (
            rows["heart_coupling"].to_numpy(dtype=float),
            rows["p_fdr"].to_numpy(dtype=float) < 0.05,
        )
        faces = [colour if filled else "white" for filled in significant]
        axes.scatter(
            position + spread(r), r, s=22 if len(r) <= 40 else 10, facecolors=faces, edgecolors=colour
        )
        ticks.append(f"{wrapped(name, 16)}\n{significant.sum()} of {len(r)}")
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    axes.set_xticks(range(len(ticks)), ticks, rotation=0 if len(ticks) <= 7 else 90)
    axes.set(xlim=(-0.6, len(ticks) - 0.4), ylabel="Heart-breathing correlation (r)")
    return figure
