"""Figures of the heartbeat-evoked response, and of the head model behind a person's sources."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bids_physync.reports.figures import BLUE, GREEN, GREY, ORANGE, RED, WIDTH, colours_of, new_figure
from bids_physync.reports.networks import Span, mark_windows
from bids_physync.reports.scalp import draw_scalp

_DASHES = ("-", "--", ":", "-.")


def response_figure(
    stored: Mapping[str, Any],
    curve: pd.DataFrame,
    latency: float,
    baseline: Span,
    window: Span,
) -> Any:
    """Laid out by hand, as it is drawn for every participant."""
    figure = Figure(figsize=(WIDTH, 3.4))
    ecg, channels, power, scalp, bar = (
        figure.add_axes(place)
        for place in (
            (0.075, 0.74, 0.31, 0.22),
            (0.075, 0.14, 0.31, 0.55),
            (0.47, 0.14, 0.28, 0.82),
            (0.77, 0.3, 0.22, 0.58),
            (0.8, 0.2, 0.16, 0.03),
        )
    )
    shown = (stored["times"] >= baseline[0]) & (stored["times"] <= window[1])
    times, response, curve, unit = (
        stored["times"][shown],
        stored["response"][:, shown],
        curve[shown],
        stored["unit"],
    )
    ecg.plot(times, curve["ecg"], color=RED)
    traces = np.stack(np.broadcast_arrays(times, response), axis=-1)
    channels.add_collection(LineCollection(list(traces), colors="black", linewidths=0.4, alpha=0.5))
    channels.autoscale()
    power.plot(times, curve["field_power"], color=BLUE, label="Heartbeats")
    power.plot(times, curve["field_power_pseudotrials"], color=GREY, label="Pseudotrials")
    level = np.quantile(stored["null"], 0.95)
    power.plot(window, [level, level], "--", color="black", label="Surrogate beats, p = 0.05")
    for axes in (ecg, channels, power):
        mark_windows(axes, baseline, window)
    ecg.set(xlabel="", xticklabels=[], ylabel="ECG", yticks=[], xlim=times[[0, -1]])
    channels.set(ylabel=f"Channels ({unit})", xlim=times[[0, -1]])
    power.set(ylabel=f"Global field power ({unit})", ylim=(0, 1.35 * power.get_ylim()[1]))
    power.legend(loc="upper right", fontsize="small")
    colours = draw_scalp(scalp, stored["layout"], response[:, np.abs(times - latency).argmin()])
    scalp.set_title(f"At {1000 * latency:.0f} ms")
    figure.colorbar(colours, bar, orientation="horizontal", label=str(unit))
    return figure


def head_figure(head: Mapping[str, np.ndarray]) -> Any:
    figure = Figure(figsize=(WIDTH, 3.3))
    margins = {"left": 0.07, "right": 0.99, "top": 0.98, "bottom": 0.24, "wspace": 0.3}
    sensors, directions = head["sensors"], ("Right (mm)", "Front (mm)", "Up (mm)")
    for axis, axes in enumerate(figure.subplots(1, 3, gridspec_kw=margins)):
        seen = [other for other in range(3) if other != axis]
        for name, colour in (("scalp", GREY), ("skull", "black")):
            if (cut := head.get(f"{name}_{axis}")) is not None:
                axes.add_collection(
                    LineCollection(list(cut[..., seen]), colors=colour, linewidths=1, label=name.title())
                )
        for label, points, style in (
            ("Sensors", sensors, {"marker": "s", "color": BLUE, "markersize": 2, "alpha": 0.6}),
            ("Regions", head["regions"], {"marker": ".", "color": GREEN, "markersize": 3}),
            (
                "Head shape",
                head["digitised"][3:][:: 1 + len(head["digitised"]) // 300],
                {"marker": "+", "color": ORANGE, "markersize": 3},
            ),
            ("Fiducials", head["digitised"][:3], {"marker": "^", "color": RED, "markersize": 6}),
        ):
            axes.plot(*points[:, seen].T, linestyle="", label=label, **style)
        axes.set(xlabel=directions[seen[0]], ylabel=directions[seen[1]], aspect="equal")
        axes.locator_params(nbins=4)
    figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncols=6)
    return figure


def averages_figure(averages: pd.DataFrame, baseline: Span, window: Span, order: Sequence[str] = ()) -> Any:
    """The levels of one factor, coloured by their place in `order`."""
    figure, (power, ecg) = new_figure(1, 2)
    colours = colours_of([*order, *averages["level"]])
    for index, (level, own) in enumerate(averages.groupby("level", sort=False)):
        style = {"color": colours[level], "linestyle": _DASHES[index % len(_DASHES)]}
        power.plot(own["time"], own["field_power"], label=f"{level} (n = {own['n'].iloc[0]})", **style)
        ecg.plot(own["time"], own["ecg"], **style)
    power.set(
        ylabel=f"Global field power ({averages['unit'].iloc[0]})", ylim=(0, None), title="Mean response"
    )
    ecg.set(ylabel="ECG (R peak = 1)", title="Mean ECG")
    figure.legend(loc="outside right upper")
    for axes in (power, ecg):
        mark_windows(axes, baseline, window)
    return figure
