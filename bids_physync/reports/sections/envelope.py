"""Each person's response with its chance band and peaks; the grand averages, and latencies by group."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_physync.entities import Source
from bids_physync.outputs.results import Results
from bids_physync.reports.accounts import run_name
from bids_physync.reports.blocks import Block, Folded, Heading, Picture, Table, Text, View
from bids_physync.reports.comparisons import comparison_blocks
from bids_physync.reports.figures import BLUE, GREY, RED, WIDTH, new_figure
from bids_physync.reports.palette import group_order
from bids_physync.reports.panels import level_style
from bids_physync.reports.scalp import draw_scalp, mapped_type

_LABELS = {
    "session": "Session",
    "task": "Task",
    "run": "Run",
    "n_segments": "Segments",
    "channel": "Channel",
    "p": "p",
    "cl1_latency": "CL1 (ms)",
    "cl2_latency": "CL2 (ms)",
    "multichannel_p": "Multichannel p",
    "multichannel_cl1_latency": "Its CL1 (ms)",
    "multichannel_cl2_latency": "Its CL2 (ms)",
    "trf_accuracy": "TRF r",
    "reason": "Remark",
}
_LATENCIES = ("cl1_latency", "cl2_latency", "multichannel_cl1_latency", "multichannel_cl2_latency")
_TRF_UNITS = {"V/s": (1e6, "µV/s"), "T/s": (1e15, "fT/s"), "T/m/s": (1e13, "fT/cm/s")}
_GROUPINGS = {"diagnosis": "By diagnosis", "command_following": "With those who follow commands apart (CF+)"}
_MOST_MAPS = 6


def _shown(frame: pd.DataFrame) -> pd.DataFrame:
    def with_interval(name: str) -> list[str | None]:
        spans = 1000 * frame[[name, f"{name}_low", f"{name}_high"]].to_numpy(dtype=float)
        return ["{:.0f} ({:.0f}–{:.0f})".format(*span) if np.isfinite(span[0]) else None for span in spans]

    filled = frame.drop(columns=[name for name in ("session", "run", "reason") if frame[name].isna().all()])
    return filled.assign(**{name: with_interval(name) for name in _LATENCIES})


def participant(view: View) -> Iterator[Block]:
    yield Table(
        _shown(view.results.stack("envelope")),
        "Latencies with their 95% intervals. TRF r is the response function's held-out accuracy.",
        _LABELS,
    )
    for curve in view.results.find("envelope", "curve", desc="envelope"):
        caption = (
            f"{run_name(curve.source)}. Top: the best temporal channel (ringed on the maps) and the other "
            "candidates (thin). A curve that leaves the grey band is significant; the dashed lines are the paper's "
            "own band. Red: each peak and its interval, fitted without the ringing, so perhaps a little off "
            "the curve's own. Bottom: all channels through a cross-validated spatial filter, with its pattern, "
            "and the best channel's temporal response function."
        )
        yield Picture(_person_figure(view.results, curve.source, curve.table()), caption)


def _person_figure(results: Results, source: Source, curve: pd.DataFrame) -> Figure:
    """Laid out by hand, which is several times faster."""
    metrics, channels, scalp, trf = (
        results.one("envelope", kind, within=source, desc=f"envelope{part}")
        for kind, part in (("metrics", ""), ("curve", "Channels"), ("table", "Scalp"), ("curve", "Trf"))
    )
    assert metrics and channels and scalp
    row, places, lags = metrics.table().iloc[0], scalp.table(), 1000 * curve["lag"]
    rows = 2 if trf or "multichannel" in curve else 1
    figure = Figure(figsize=(WIDTH, 2.4 * rows))
    top, *bottom = figure.subfigures(rows, squeeze=False)[:, 0]
    axes = top.add_axes((0.085, 0.18, 0.45, 0.72))
    axes.plot(
        lags, channels.table()[places["channel"][places["candidate"]]], color=BLUE, linewidth=0.4, alpha=0.3
    )
    axes.hlines(
        curve[["shuffle_low", "shuffle_high"]].iloc[0], lags.min(), lags.max(), "0.2", "--", linewidth=0.7
    )
    _draw_response(axes, lags, curve["correlation"], row, "")
    axes.set(ylabel="Correlation (r)", title=f"{row['channel']}, p = {row['p']:.2g}")
    shown = places[mapped_type(places["type"])]
    limit = shown[["cl1_amplitude", "cl2_amplitude"]].abs().max().max()
    best = _at_place_of(row["channel"], places, shown)
    for left, name in ((0.55, "cl1"), (0.735, "cl2")):
        if pd.notna(row[f"{name}_latency"]):
            head = top.add_axes(
                (left, 0.14, 0.18, 0.74), title=f"{name.upper()}, {1000 * row[f'{name}_latency']:.0f} ms"
            )
            colours = draw_scalp(
                head, shown[["x", "y"]], shown[f"{name}_amplitude"], limit=limit, marked=best
            )
            if name == "cl1":
                bar = top.add_axes((0.92 if pd.notna(row["cl2_latency"]) else 0.735, 0.26, 0.01, 0.5))
                top.colorbar(colours, bar, ticks=[-limit, 0, limit], format="%.2f").ax.set_title("r")
    if "multichannel" in curve:
        axes = bottom[0].add_axes((0.085, 0.19, 0.3, 0.66))
        _draw_response(axes, lags, curve["multichannel"], row, "multichannel_")
        axes.set(ylabel="Response (a.u.)", title=f"All channels, p = {row['multichannel_p']:.2g}")
        if pd.notna(row["multichannel_latency"]):
            draw_scalp(
                bottom[0].add_axes((0.395, 0.19, 0.16, 0.66), title="Pattern"),
                shown[["x", "y"]],
                shown["pattern"],
            )
    if trf:
        weights, (factor, units) = trf.table(), _TRF_UNITS[trf.descriptions()[row["channel"]][1]]
        axes = bottom[0].add_axes((0.66, 0.19, 0.325, 0.66))
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.plot(1000 * weights["lag"], factor * weights[row["channel"]], color=BLUE)
        axes.set(
            xlabel="Lag (ms)", ylabel=f"Weight ({units})", title=f"Response function at {row['channel']}"
        )
        axes.locator_params(nbins=4)
    return figure


def _at_place_of(channel: str, places: pd.DataFrame, shown: pd.DataFrame) -> np.ndarray:
    """The shown channels that lie where `channel` does: a gradiometer is ringed on the magnetometers' map."""
    place = places.loc[places["channel"] == channel, ["x", "y"]].to_numpy(dtype=float)[0]
    return np.hypot(*(shown[["x", "y"]].to_numpy(dtype=float) - place).T) < 0.01


def _draw_response(axes: Any, lags: pd.Series, values: pd.Series, row: pd.Series, prefix: str) -> None:
    threshold = row[f"{prefix}threshold"]
    axes.axhspan(-threshold, threshold, color="0.88", linewidth=0, zorder=0)
    axes.plot(lags, values, color=BLUE, linewidth=1.6)
    for name in ("cl1", "cl2"):
        latency, low, high = (1000 * row[f"{prefix}{name}_latency{end}"] for end in ("", "_low", "_high"))
        if np.isfinite(latency):
            height = np.interp(latency, lags, values)
            axes.plot([low, latency, high], [height] * 3, "o-", color=RED, markevery=[1], markersize=4)
            place = {
                "xytext": (0, 5 * np.sign(height)),
                "va": "bottom" if height > 0 else "top",
                "ha": "center",
            }
            axes.annotate(name.upper(), (latency, height), textcoords="offset points", color=RED, **place)
    reach = 1.35 * max(values.abs().max(), threshold)
    axes.set(xlabel="Lag (ms)", xlim=(lags.min(), lags.max()), ylim=(-reach, reach))
    axes.locator_params(nbins=5)


def group(view: View) -> Iterator[Block]:
    frame = view.results.group_table("envelope")
    if frame is None:
        return
    yield Table(
        _counts(frame, view.settings("envelope")["envelope"]["alpha"]),
        "Only those with a peak enter the tests of its latency and size. An absent response does not show that "
        "awareness is absent.",
    )
    curves, maps = (
        view.results.group_table("envelope", "curve"),
        view.results.group_table("envelope", "table", "envelopeScalp"),
    )
    tested = view.results.group_file("envelope", "table", "envelopeTested")
    if curves is not None and maps is not None and tested is not None:
        groups = group_order(view.results, tested.sidecar()["Groups"])
        for datatype, own in curves.groupby("datatype"):
            yield from _averages(own, maps[maps["datatype"] == datatype], groups, str(datatype))
    for grouping in tested.table()["grouping"].unique() if tested else ():
        yield Heading(_GROUPINGS[grouping])
        measures = ["cl1_latency", "cl2_latency"]
        yield from comparison_blocks(
            view.results, "envelope", measures=measures, where={"grouping": grouping}
        )
    yield Text(
        "Compare the intervals before reading much into one person's latency: a weak response has wide ones."
    )
    labels = {"participant_id": "Participant", "group": "Group", **_LABELS}
    yield Folded(f"All {len(frame)} results", [Table(_shown(frame), labels=labels)])


def _counts(frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
    facts = {
        "People": True,
        "Usable": frame["usable"],
        "Respond": frame["p"] < alpha,
        "With CL1": frame["cl1_latency"].notna(),
        "With CL2": frame["cl2_latency"].notna(),
    }
    people = frame.assign(**facts, Group=frame["group"].fillna("none")).groupby(
        ["Group", "participant_id"], sort=False
    )
    return people[list(facts)].any().groupby("Group", sort=False).sum().reset_index()


def _averages(curves: pd.DataFrame, maps: pd.DataFrame, groups: list[str], datatype: str) -> Iterator[Block]:
    conditions = list(curves["condition"].unique())
    order = list(dict.fromkeys([*groups, *curves["group"]]))
    cells = sorted(curves.groupby(["group", "condition"]), key=lambda cell: order.index(cell[0][0]))
    names = [f"{name}, {condition}" if len(conditions) > 1 else name for (name, condition), _ in cells]
    figure, axes = new_figure(height=3.2)
    axes.axhline(0, color=GREY, linewidth=0.5)
    for label, ((name, condition), curve) in zip(names, cells, strict=True):
        lags, mean, sem = 1000 * curve["lag"], curve["correlation"], curve["sem"].fillna(0)
        style = {
            **level_style(order.index(name)),
            "linestyle": ("-", "--", ":", "-.")[conditions.index(condition) % 4],
        }
        axes.fill_between(lags, mean - sem, mean + sem, color=style["color"], alpha=0.15, linewidth=0)
        text = f"{label} (n = {curve['n'].iloc[0]}, {curve['channel'].iloc[0]})"
        axes.plot(lags, mean, label=text, markevery=25, markersize=4, **style)
    axes.set(xlabel="Lag (ms)", ylabel="Correlation (r)", xlim=(lags.min(), lags.max()))
    figure.legend(loc="outside right upper")
    caption = "The grand average and its standard error, at the temporal channel that is strongest in the reference."
    yield Picture(figure, caption, f"{datatype} grand average")

    cells, shown = cells[:_MOST_MAPS], maps[mapped_type(maps["type"])]
    figure, grid = new_figure(
        2, len(cells), width=min(WIDTH, 1.7 * len(cells) + 1), height=3.7, squeeze=False
    )
    limit = shown[["cl1_amplitude", "cl2_amplitude"]].abs().max().max()
    for column, label, ((name, condition), curve) in zip(grid.T, names, cells, strict=False):
        own = shown[(shown["group"] == name) & (shown["condition"] == condition)]
        for head, peak in zip(column, ("cl1", "cl2"), strict=True):
            best = _at_place_of(curve["channel"].iloc[0], maps, own)
            colours = draw_scalp(head, own[["x", "y"]], own[f"{peak}_amplitude"], limit=limit, marked=best)
            head.set_title(f"{label}\n{1000 * own[f'{peak}_latency'].max():.0f} ms")
    figure.colorbar(colours, ax=grid, label="Correlation (r)", shrink=0.6)
    caption = "Each grand average on the scalp, at its largest peak and trough. These are descriptive, and untested."
    yield Picture(figure, caption, f"{datatype} scalp maps")
