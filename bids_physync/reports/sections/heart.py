"""The signal with its beats, the interval series and its flagged stretches."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from bids_physync.entities import Source
from bids_physync.outputs.results import Results
from bids_physync.reports.blocks import Block, Folded, Picture, Table, View
from bids_physync.reports.comparisons import comparison_blocks
from bids_physync.reports.figures import BLUE, ORANGE, RED
from bids_physync.reports.runs import RUNS_PER_FIGURE, run_rows, shade_missing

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
    for first in range(0, len(sources), RUNS_PER_FIGURE):
        yield Picture(_runs_figure(view.results, sources[first : first + RUNS_PER_FIGURE]), caption)


def _runs_figure(results: Results, sources: Sequence[Source]) -> Any:
    figure, rows = run_rows(sources)
    for source, (left, right) in zip(sources, rows, strict=True):
        found = [results.one("heart", kind, within=source) for kind in ("physio", "physioevents", "curve")]
        rate, beats, excerpt = (output.table() if output else None for output in found)
        _draw_excerpt(left, rate, beats, excerpt)
        _draw_intervals(right, rate, beats)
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
    times = rate["timestamp"].to_numpy()
    if beats is None:
        axes.plot(times, 60 / rate["heart_rate"], color=BLUE, linewidth=0.8)
    else:
        normal, flagged = beats["status"] == "ok", ~beats["status"].isin(["ok", "first", "gap"])
        axes.plot(
            beats["onset"],
            beats["interval"].where(normal),
            ".-",
            color=BLUE,
            linewidth=0.8,
            markersize=1,
            zorder=3,
        )
        axes.plot(
            beats["onset"][flagged], beats["interval"][flagged].clip(upper=3), "x", color=RED, markersize=3
        )
    shade_missing(axes, times, rate["heart_rate"].isna().to_numpy())
    axes.set_ylabel("Interval (s)")


def group(view: View) -> Iterator[Block]:
    yield from comparison_blocks(view.results, "heart", measures=("mean_hr", "sd_hr", "rmssd"))
    frame = view.results.group_table("heart")
    if frame is not None:
        labels = {"participant_id": "Participant", **_LABELS}
        yield Folded(
            f"All {len(frame)} runs, {frame['usable'].sum()} usable", [Table(_shown(frame), labels=labels)]
        )
