"""The channels and stretches that were left out, and the spectrum before and after."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bids_physync.entities import Source
from bids_physync.outputs.results import Results, stack_tables
from bids_physync.reports.accounts import run_name
from bids_physync.reports.blocks import Block, Folded, Picture, Table, Text, View
from bids_physync.reports.figures import BLUE, GREY, ORANGE, PURPLE, RED, SKY, WIDTH
from bids_physync.reports.scalp import draw_head

RUN_LABELS = {"session": "Session", "task": "Task", "run": "Run", "usable": "Usable"}
_LABELS = {
    **RUN_LABELS,
    "n_channels": "Channels",
    "bad_channels": "Left out",
    "duration": "Length (s)",
    "bad_time": "Bad time (%)",
    "rank": "Rank",
    "reason": "Why not",
}
_COLOURS = {
    "amplitude": RED,
    "blink": BLUE,
    "muscle": ORANGE,
    "flat": SKY,
    "missing": "black",
    "marked": PURPLE,
}
_POWER = {"V^2/Hz": (1e12, "µV²/Hz"), "T^2/Hz": (1e30, "fT²/Hz"), "(T/m)^2/Hz": (1e26, "(fT/cm)²/Hz")}
_RUNS_PER_FIGURE = 20


def in_percent(frame: pd.DataFrame) -> pd.DataFrame:
    """The metrics as they are shown: bad time in percent, and no empty column."""
    return frame.assign(bad_time=(100 * frame["bad_time"]).round(1)).dropna(axis=1, how="all")


def participant(view: View) -> Iterator[Block]:
    metrics = view.results.stack("preparation")
    yield Table(in_percent(metrics), labels=_LABELS)
    for row in metrics[["steps", "positions", "notes"]].fillna("").drop_duplicates().itertuples():
        yield Text(
            f"After the filters: {row.steps or 'no further step'}. Positions: {row.positions}. {row.notes}"
        )
    found = view.results.find("preparation", "metrics")
    caption = (
        "Left: the sensors, with those left out of any run crossed. Middle: each run's bad stretches. "
        "Right: the median channel's spectrum in each run, as recorded (grey) and as prepared (blue)."
    )
    for datatype in dict.fromkeys(output.source.datatype for output in found):
        sources = [output.source for output in found if output.source.datatype == datatype]
        for first in range(0, len(sources), _RUNS_PER_FIGURE):
            yield Picture(_figure(view.results, sources[first : first + _RUNS_PER_FIGURE]), caption)
    channels = view.results.stack("preparation", "table", "preparationChannels")
    if "bad" in channels and channels["bad"].notna().any():
        labels = {**RUN_LABELS, "name": "Channel", "bad": "Why", "amplitude": "Times the typical amplitude"}
        bad = channels[channels["bad"].notna()].dropna(axis=1, how="all")
        yield Folded("Why each channel was left out", [Table(bad, labels=labels)])


def _figure(results: Results, sources: Sequence[Source]) -> Figure:
    """Laid out by hand, which is several times faster."""
    height = max(2.5, 0.16 * len(sources) + 1.0)
    figure = Figure(figsize=(WIDTH, height))
    bottom, tall = 0.45 / height, 1 - 0.75 / height
    tables = [
        output
        for source in sources
        for output in results.find("preparation", "table", within=source, desc="preparationChannels")
    ]
    _draw_sensors(figure.add_axes((0.0, 0.03, 0.22, 0.94)), stack_tables(tables))
    _draw_stretches(figure.add_axes((0.37, bottom, 0.32, tall)), results, sources)
    spectra = figure.add_axes((0.785, bottom, 0.205, tall))
    for source in sources:
        if found := results.one("preparation", "curve", within=source):
            spectrum, (factor, units) = found.table(), _POWER[found.descriptions()["recorded"][1]]
            floor = 1e-2 * spectrum["recorded"].quantile(0.1)
            for name, colour in (("recorded", GREY), ("prepared", BLUE)):
                power = factor * spectrum[name].where(spectrum[name] > floor)
                spectra.plot(spectrum["frequency"], power, color=colour, linewidth=0.8)
            spectra.set(ylabel=f"Power ({units})", yscale="log" if floor > 0 else "linear")
    spectra.yaxis.set_major_formatter("{x:g}")
    spectra.minorticks_off()
    spectra.set_xlabel("Frequency (Hz)")
    return figure


def _draw_sensors(axes: Any, channels: pd.DataFrame) -> None:
    placed = channels.reindex(columns=["name", "x", "y", "bad"]).dropna(subset="x")
    axes.plot(placed["x"], placed["y"], ".", color=GREY, markersize=3)
    bad = placed.dropna(subset="bad").drop_duplicates("name")
    axes.plot(bad["x"], bad["y"], "x", color=RED)
    for channel in bad.itertuples() if len(bad) <= 12 else ():
        axes.text(channel.x, channel.y + 0.07, channel.name, ha="center", fontsize="small")
    draw_head(axes, max([1.0, *placed["x"].abs(), *placed["y"].abs()]))


def _draw_stretches(axes: Any, results: Results, sources: Sequence[Source]) -> None:
    seen, spare = set(), max(0, 4 - len(sources)) / 2
    for row, source in enumerate(sources):
        metrics = results.one("preparation", "metrics", within=source)
        stretches = results.one("preparation", "table", within=source, desc="preparationStretches")
        assert metrics and stretches
        axes.broken_barh([(0, metrics.table()["duration"][0])], (row - 0.4, 0.8), color="0.9", linewidth=0)
        for kind, spans in stretches.table().groupby("artefact"):
            axes.broken_barh(
                spans[["onset", "duration"]].to_numpy(), (row - 0.4, 0.8), color=_COLOURS[kind], linewidth=0.4
            )
            seen.add(kind)
    axes.set_yticks(range(len(sources)), [run_name(source)[-26:] for source in sources], fontsize="small")
    axes.set(xlabel="Time (s)", ylim=(len(sources) - 0.5 + spare, -0.5 - spare), xlim=(0, None))
    if seen:
        patches = [Patch(color=colour, label=kind) for kind, colour in _COLOURS.items() if kind in seen]
        axes.legend(
            handles=patches,
            ncols=6,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            fontsize="small",
            handlelength=1,
        )
    else:
        axes.set_title("No bad stretch", fontsize="small")


def group(view: View) -> Iterator[Block]:
    frame = view.results.group_table("preparation")
    if frame is not None:
        yield Text(
            f"Channels left out of a recording: median {frame['n_bad_channels'].median():g}, at most "
            f"{frame['n_bad_channels'].max()}. Time in bad stretches: median {frame['bad_time'].median():.0%}, "
            f"at most {frame['bad_time'].max():.0%}."
        )
        table = Table(
            in_percent(frame), labels={"participant_id": "Participant", "group": "Group", **_LABELS}
        )
        yield Folded(f"All {len(frame)} recordings, {frame['usable'].sum()} usable", [table])
