"""Figures of a heartbeat-induced network: on the brain or the scalp, against its controls, and by module."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from bids_physync.reports.brain import draw_glass
from bids_physync.reports.figures import BLUE, COLOURS, GREY, ORANGE, WIDTH, new_figure
from bids_physync.reports.scalp import draw_head

Span = tuple[float, float]
MOST_EDGES = 300
_MODULE_COLOURS = COLOURS[:7]
_MARKERS = "os^Dv<>"
_VIEWS = ("From the side", "From behind (left is left)", "From above")
TIME_LABEL = "Time from the R peak (s)"


def _module_style(module: int) -> dict[str, str]:
    """The strongest modules have a colour and a marker of their own."""
    if module > len(_MODULE_COLOURS):
        return {"color": GREY, "marker": "o"}
    return {"color": _MODULE_COLOURS[module - 1], "marker": _MARKERS[module - 1]}


def mark_windows(axes: Any, baseline: Span, window: Span) -> None:
    axes.axvspan(*baseline, color=GREY, alpha=0.12, linewidth=0)
    axes.axvspan(*window, color=ORANGE, alpha=0.1, linewidth=0)
    axes.set_xlabel(TIME_LABEL)
    axes.margins(x=0)


def network_figure(weights: np.ndarray, nodes: pd.DataFrame) -> Any:
    """Regions in three views of the brain; sensors, which have no `z`, on the scalp."""
    if "z" in nodes:
        figure, views = new_figure(1, 3, height=3.4, width_ratios=(190, 156, 131))
        for axis, axes in enumerate(views):
            draw_glass(axes, axis)
            _draw_graph(axes, np.delete(nodes[["x", "y", "z"]].to_numpy(), axis, axis=1), weights, nodes)
            axes.set_title(_VIEWS[axis])
    else:
        figure, axes = new_figure(width=WIDTH / 2, height=4)
        places = nodes[["x", "y"]].to_numpy(dtype=float)
        _draw_graph(axes, places, weights, nodes)
        draw_head(axes, np.nanmax(np.hypot(*places.T), initial=1))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, markerscale=0.8)
    return figure


def _draw_graph(axes: Any, places: np.ndarray, weights: np.ndarray, nodes: pd.DataFrame) -> None:
    ends = np.argwhere(np.triu(weights) > 0)
    ends = ends[np.argsort(weights[tuple(ends.T)])[-MOST_EDGES:]]
    shares = weights[tuple(ends.T)] / weights.max()
    greys = [(0.1, 0.1, 0.1, 0.15 + 0.65 * share) for share in shares]
    axes.add_collection(LineCollection(list(places[ends]), linewidths=0.2 + 2.3 * shares**2, colors=greys))
    axes.plot(*places[nodes["module"].isna()].T, ".", color=GREY, markersize=2)
    sizes = 8 + 110 * (nodes["strength"] / nodes["strength"].max()).to_numpy()
    for module, own in nodes.groupby("module").indices.items():
        label = f"Module {module:.0f}" if module <= len(_MODULE_COLOURS) else None
        style = _module_style(int(module))
        axes.scatter(
            *places[own].T, s=sizes[own], edgecolors="white", linewidths=0.5, zorder=3, label=label, **style
        )


def controls_figure(course: pd.DataFrame, datasets: pd.DataFrame, baseline: Span, window: Span) -> Any:
    figure, (over_time, ranked, with_ecg) = new_figure(1, 3, width_ratios=(4, 3, 3))
    time, mean, error = course["time"], course["synchrony"], course["synchrony_se"]
    over_time.fill_between(time, mean - error, mean + error, color=BLUE, alpha=0.2, linewidth=0)
    over_time.plot(time, mean, color=BLUE, label="Real")
    if len(datasets) > 1:
        over_time.plot(time, course["surrogates"], "--", color="black", label="Surrogates")
    over_time.set(ylabel="Rise in wPLI, summed over edges", title="Synchrony of the network")
    over_time.legend(loc="upper left")
    surrogates = datasets["statistic"][1:].sort_values(ascending=False)
    ranked.bar(0, datasets["statistic"][0], color=BLUE)
    ranked.bar(np.arange(len(surrogates)) + 1.5, surrogates, color=GREY)
    ranked.set(ylabel="Summed t", title="Largest component")
    ranked.set_xticks([0, len(surrogates) / 2 + 2], ["Real", "Surrogates"])
    with_ecg.plot(time, course["ecg"], color="black")
    with_ecg.set(ylabel="Rise in wPLI, mean over nodes", title="Synchrony with the ECG")
    for axes in (over_time, with_ecg):
        mark_windows(axes, baseline, window)
    return figure


def modules_figure(between: np.ndarray, course: pd.DataFrame, baseline: Span, window: Span) -> Any:
    figure, (graph, over_time) = new_figure(1, 2, width_ratios=(2, 3))
    turns = 2 * np.pi * np.arange(len(between)) / len(between)
    places = np.column_stack([-np.cos(turns), np.sin(turns)])
    ends = np.argwhere(np.triu(between, 1) > 0)
    links = between[tuple(ends.T)]
    graph.add_collection(
        LineCollection(list(places[ends]), linewidths=0.5 + 6 * links / links.max(initial=0), colors="0.6")
    )
    for module, (place, within) in enumerate(zip(places, np.diag(between), strict=True), start=1):
        colour = _module_style(module)["color"]
        graph.scatter(*place, s=200 + 900 * within / between.max(), color=colour, zorder=3)
        graph.text(*place, str(module), color="white", ha="center", va="center", fontweight="bold")
        if module <= len(_MODULE_COLOURS) and f"module_{module}" in course:
            style = {**_module_style(module), "markevery": 5, "markersize": 4}
            over_time.plot(course["time"], course[f"module_{module}"], label=f"Module {module}", **style)
    graph.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal", title="Between modules")
    graph.set_axis_off()
    over_time.set(ylabel="Rise in wPLI, summed over edges", title="Within modules")
    over_time.legend(loc="upper left")
    mark_windows(over_time, baseline, window)
    return figure
