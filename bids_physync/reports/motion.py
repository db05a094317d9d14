"""Head motion over a run of BOLD."""

from typing import Any

import pandas as pd

from bids_physync.reports.figures import BLUE, ORANGE, RED


def draw_motion(axes: Any, volumes: pd.DataFrame) -> None:
    """`volumes` has `time`, `framewise_displacement`, `translation`, `rotation` and `outlier`."""
    time = volumes["time"]
    axes.plot(time, volumes["framewise_displacement"], color="black", linewidth=0.8, label="Displacement")
    axes.plot(time, volumes["translation"], color=BLUE, linewidth=0.8, label="Translation")
    axes.plot(time, volumes["rotation"], color=ORANGE, linewidth=0.8, label="Rotation")
    highest = 1.45 * max(0.5, volumes[["framewise_displacement", "translation", "rotation"]].to_numpy().max())
    if (outliers := time[volumes["outlier"]]).size:
        axes.plot(outliers, [0.74 * highest] * len(outliers), "x", color=RED, markersize=4, label="Outlier")
    axes.set(xlim=(time.iloc[0], time.iloc[-1]), ylim=(0, highest), ylabel="Motion\n(mm, °)")
    axes.legend(ncols=4, loc="upper left", fontsize=7, borderaxespad=0, borderpad=0.1)
    axes.locator_params(axis="y", nbins=3)
