"""The signal with its beats, the interval series and its flagged stretches."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bids_physync.entities import Source
from bids_physync.outputs.results import Results
from bids_physync.reports.accounts import run_name
from bids_physync.reports.blocks import Block, Folded, Picture, Table, View
from bids_physync.reports.comparisons import comparison_blocks
from bids_physync.reports.figures import BLUE, GREY, ORANGE, RED, WIDTH

_LABELS = {
    "session": "Session",
    "task": "Task",
    "run": "Run",
    "usable": "Usable",
    "source_kind": "Source",
    "n_beats": "Beats",
    "flagged": "Flagged (%)",
    "mean_hr": "Rate (1/min)",
    "sd_hr": "SD (1/min)",
    "sdnn": "SDNN (ms)",
    "rmssd": "RMSSD (ms)",
    "lf": "LF (ms²)",
    "hf": "HF (ms²)",
    "pulse_matched": "ECG and pulse agree (%)",
    "reason": "Why not",
}
_RUNS_PER_FIGURE = 12
_ROW = 1.15  # inches


def _shown(frame: pd.DataFrame) -> pd.DataFrame:
    shares = {name: (100 * frame[name]).round(1) for name in ("flagged", "pulse_matched")}
    return frame.assign(**shares).dropna(axis=1, how="all")


def participant(view: View) -> Iterator[Block]:
    yield Table(_shown(view.results.stack("heart")), labels=_LABELS)
    sources = [output.source for output in view.results.find("heart", "metrics")]
    caption = (
        "Beats and intervals of each run. Left: ten seconds from the middle of the signal, with the beats found "
        "(orange). Right: the normal intervals (blue), flagged ones (red crosses), and the stretches that have "
        "no heart rate (grey)."
    )
    for first in range(0, len(sources), _RUNS_PER_FIGURE):
        yield Picture(_runs_figure(view.results, sources[first : first + _RUNS_PER_FIGURE]), caption)


def _runs_figure(results: Results, sources: Sequence[Source]) -> Any:
    """Laid out by hand: matplotlib's own layout would take most of a participant's time."""
    height = _ROW * len(sources) + 0.35
    figure = Figure(figsize=(WIDTH, height))
    margins = {"left": 0.03, "right": 0.99, "top": 1 - 0.25 / height, "bottom": 0.45 / height}
    grid = {"width_ratios": (2, 3), "hspace": 0.75, "wspace": 0.16, **margins}
    rows = figure.subplots(len(sources), 2, squeeze=False, gridspec_kw=grid)
    for source, (left, right) in zip(sources, rows, strict=True):
        found = [results.one("heart", kind, within=source) for kind in ("physio", "physioevents", "curve")]
        rate, beats, excerpt = (output.table() if output else None for output in found)
        _draw_excerpt(left, rate, beats, excerpt)
        _draw_intervals(right, rate, beats)
        left.text(0, 1.08, run_name(source), transform=left.transAxes, fontweight="bold")
        for axis in (left.xaxis, right.xaxis):
            axis.set_major_locator(MaxNLocator(4))
        right.yaxis.set_major_locator(MaxNLocator(2))
    for axes in rows[-1]:
        axes.set_xlabel("Time (s)")
    return figure


def _draw_excerpt(axes: Any, rate: Any, beats: Any, excerpt: Any) -> None:
    middle = rate["timestamp"].median()
    span = (
        (middle - 5, middle + 5)
        if excerpt is None or len(excerpt) < 2
        else tuple(excerpt["time"].iloc[[0, -1]])
    )
    if excerpt is not None:
        axes.plot(excerpt["time"], excerpt["signal"], color="black", linewidth=0.7)
    if beats is not None:
        times = beats["onset"][beats["onset"].between(*span)]
        axes.vlines(times, 0, 1, transform=axes.get_xaxis_transform(), color=ORANGE, linewidth=1, zorder=0)
    axes.set(xlim=span, yticks=[], ylabel="Signal" if excerpt is not None else "Markers")


def _draw_intervals(axes: Any, rate: Any, beats: Any) -> None:
    times, missing = rate["timestamp"].to_numpy(), rate["heart_rate"].isna().to_numpy()
    edges = np.flatnonzero(np.diff(np.r_[False, missing, False])).reshape(-1, 2)
    spans = [(times[first], times[last - 1] - times[first]) for first, last in edges]
    axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=GREY, alpha=0.25, linewidth=0)
    if beats is None:
        axes.plot(times, 60 / rate["heart_rate"], color=BLUE, linewidth=0.8)
    else:
        normal, flagged = beats["status"] == "ok", ~beats["status"].isin(["ok", "first", "gap"])
        axes.plot(beats["onset"], beats["interval"].where(normal), color=BLUE, linewidth=0.8)
        axes.plot(
            beats["onset"][flagged], beats["interval"][flagged].clip(upper=3), "x", color=RED, markersize=3
        )
    axes.set(xlim=(times[0], times[-1] + 0.25), ylabel="Interval (s)")


def group(view: View) -> Iterator[Block]:
    yield from comparison_blocks(view.results, "heart", measures=("mean_hr", "sd_hr", "rmssd"))
    frame = view.results.group_table("heart")
    if frame is not None:
        labels = {"participant_id": "Participant", **_LABELS}
        yield Folded(
            f"All {len(frame)} runs, {frame['usable'].sum()} usable", [Table(_shown(frame), labels=labels)]
        )
