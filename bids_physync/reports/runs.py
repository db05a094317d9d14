"""A figure with one row per run: an excerpt of the signal on the left, the whole run on the right."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bids_physync.entities import Source
from bids_physync.reports.accounts import run_name
from bids_physync.reports.figures import GREY, WIDTH

RUNS_PER_FIGURE = 12
_ROW = 1.15  # inches


def run_rows(sources: Sequence[Source]) -> tuple[Any, Any]:
    """The figure and its pairs of axes. Matplotlib's own layout would take most of a participant's time."""
    height = _ROW * len(sources) + 0.35
    figure = Figure(figsize=(WIDTH, height))
    margins = {"left": 0.03, "right": 0.99, "top": 1 - 0.25 / height, "bottom": 0.45 / height}
    grid = {"width_ratios": (2, 3), "hspace": 0.75, "wspace": 0.2, **margins}
    rows = figure.subplots(len(sources), 2, squeeze=False, gridspec_kw=grid)
    for source, (left, right) in zip(sources, rows, strict=True):
        left.text(0, 1.08, run_name(source), transform=left.transAxes, fontweight="bold")
        for axis in (left.xaxis, right.xaxis):
            axis.set_major_locator(MaxNLocator(4))
        right.yaxis.set_major_locator(MaxNLocator(2))
    for axes in rows[-1]:
        axes.set_xlabel("Time (s)")
    return figure, rows


def shade_missing(axes: Any, times: np.ndarray, missing: np.ndarray) -> None:
    """Grey out the missing stretches, and fit the axis to `times`."""
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    spans = [(times[first], times[last - 1] - times[first]) for first, last in edges]
    axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=GREY, alpha=0.25, linewidth=0)
    axes.set_xlim(times[0], times[-1] + 0.25)
    if missing.all() and not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yticks([])
