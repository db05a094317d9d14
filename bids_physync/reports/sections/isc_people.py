"""Figures of ISC with a mark per person or per pair."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from bids_physync.outputs.results import Results
from bids_physync.reports.blocks import Picture
from bids_physync.reports.comparisons import ALL
from bids_physync.reports.figures import GREY, WIDTH, new_figure
from bids_physync.reports.palette import cell_looks
from bids_physync.reports.panels import level_style, spread, wrapped

Cells = dict[tuple[str, str], int]  # groups and conditions, each with the position of its look
_AXIS = "ISC (r)"
_MOST_CELLS = 8
_MOST_NAMED = 70
_MOST_STIMULI = 24


def signal_name(signal: str) -> str:
    text = signal.replace("_", " ")
    return text.upper() if signal in ("eeg", "meg", "bold", "eda", "gsr") else text[0].upper() + text[1:]


def cells_of(scored: pd.DataFrame, about: Mapping[str, Any], order: Sequence[str]) -> Cells:
    """The reference first. Of many, such as a session per date, the largest."""
    sizes = scored.drop_duplicates(["participant_id", "group", "condition"]).value_counts(
        ["group", "condition"]
    )
    largest = sorted(sizes.index, key=lambda cell: (-sizes[cell], cell))[:_MOST_CELLS]
    largest.sort(
        key=lambda c: (c[0] != about["ReferenceGroup"], c[0], c[1] != about["ReferenceCondition"], c[1])
    )
    return dict(zip(largest, cell_looks([group for group, _ in largest], order), strict=True))


def cell_name(cell: tuple[str, str], cells: Collection[tuple[str, str]]) -> str:
    """The levels that tell this cell from the others."""
    differing = [level for at, level in enumerate(cell) if len({other[at] for other in cells}) > 1]
    return ", ".join(differing or [level for level in cell if level != ALL]) or "everyone"


def by_cell(frame: pd.DataFrame, cells: Cells) -> Iterator[tuple[str, dict[str, Any], pd.DataFrame]]:
    """The name, style and rows of each cell that has rows."""
    groups = frame["group"].fillna("no group")
    for cell, position in cells.items():
        if len(rows := frame[(groups == cell[0]) & (frame["condition"] == cell[1])]):
            yield cell_name(cell, cells), level_style(position), rows


def _marks(axes: Any, x: Any, y: Any, filled: Any, style: Mapping[str, Any], size: float) -> None:
    for chosen, face in ((~np.asarray(filled), "white"), (np.asarray(filled), style["color"])):
        options = {
            "markersize": size,
            "markerfacecolor": face,
            "markeredgewidth": 0.8,
            "rasterized": len(y) > 300,
        }
        axes.plot(np.asarray(x)[chosen], np.asarray(y)[chosen], linestyle="", **options, **style)


def _legend(figure: Any, named: Mapping[str, Mapping[str, Any]]) -> None:
    if len(named) > 1:
        handles = [Line2D([], [], linestyle="", **style) for style in named.values()]
        figure.legend(
            handles, [wrapped(n, 30) for n in named], loc="outside upper center", ncols=min(len(named), 4)
        )


def _significance(alpha: float) -> str:
    return f"Filled marks are significant at a false discovery rate of {alpha:g}."


def each_person(own: pd.DataFrame, cells: Cells, alpha: float, cohort: pd.DataFrame | None) -> Picture:
    overall, signal = own[own["stimulus"] == ALL], own["signal"].iloc[0]
    parts = list(by_cell(overall, cells))
    if cohort is not None and len(cohort):
        anonymous = cohort.assign(participant_id="", isc_low=np.nan, isc_high=np.nan)
        parts.insert(0, ("reference cohort", {"color": GREY, "marker": "o"}, anonymous))
    count = sum(len(rows) for *_, rows in parts)
    figure, axes = new_figure(width=min(WIDTH, 4.5 + 0.15 * count), height=3.2)
    left, places, names = 0.0, list[float](), list[str]()
    for _, style, rows in parts:
        rows, x = rows.sort_values("isc"), left + np.arange(len(rows))
        axes.vlines(x, rows["isc_low"], rows["isc_high"], color=style["color"], linewidth=0.8, alpha=0.5)
        _marks(axes, x, rows["isc"], rows["p_fdr"] < alpha, style, 5 if count <= _MOST_NAMED else 2.5)
        places, names = [*places, *x], [*names, *rows["participant_id"].str.removeprefix("sub-")]
        left += len(rows) + max(1, 0.02 * count)
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    axes.set(xlabel="Participants, in order of their score", ylabel=_AXIS, xticks=[])
    for place, name in zip(places, names, strict=True) if count <= _MOST_NAMED else ():
        where = axes.get_xaxis_transform()  # far cheaper than ticks
        axes.text(place, -0.015, name[-6:], transform=where, rotation=90, ha="center", va="top", fontsize=7)
        axes.xaxis.labelpad = max(axes.xaxis.labelpad, 6 + 4.5 * len(name[-6:]))
    _legend(figure, {name: style for name, style, _ in parts})
    caption = f"{signal_name(signal)}: each person's ISC over all stimuli. Lines are 95% intervals."
    return Picture(figure, f"{caption} {_significance(alpha)}", f"{signal} people")


def _strips(axes: Any, frame: pd.DataFrame, column: str, cells: Cells, alpha: float) -> dict[str, Any]:
    """For each level of `column`, a strip of people per cell, and its mean."""
    levels = {level: place for place, level in enumerate(frame[column].unique())}
    parts = list(by_cell(frame, cells))
    width = 0.8 / max(len(parts), 1)
    for index, (_, style, rows) in enumerate(parts):
        centres = rows[column].map(levels) + (index + 0.5) * width - 0.4
        offsets = rows.groupby(column)["isc"].transform(spread, 0.3 * width)
        _marks(axes, centres + offsets, rows["isc"], rows["p_fdr"] < alpha, style, 3.5)
        means = rows["isc"].groupby(centres).mean()
        axes.hlines(means, means.index - 0.42 * width, means.index + 0.42 * width, color="black", zorder=3)
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    axes.set(ylabel=_AXIS, xticks=list(levels.values()), xlim=(-0.6, len(levels) - 0.4))
    return {name: style for name, style, _ in parts}


def all_signals(scored: pd.DataFrame, cells: Cells, alpha: float) -> Picture:
    signals = scored["signal"].unique()
    figure, axes = new_figure(width=min(WIDTH, 3 + 1.2 * len(signals)), height=3.4)
    _legend(figure, _strips(axes, scored[scored["stimulus"] == ALL], "signal", cells, alpha))
    axes.set_xticklabels([wrapped(signal_name(signal), 11) for signal in signals])
    caption = "ISC of each signal. Each mark is one person, and black lines are means."
    return Picture(figure, f"{caption} {_significance(alpha)}", "signals")


def by_stimulus(own: pd.DataFrame, cells: Cells, alpha: float) -> Picture | None:
    single, overall = own[own["stimulus"] != ALL].sort_values("stimulus"), own[own["stimulus"] == ALL]
    names = single["stimulus"].unique()[:_MOST_STIMULI]
    if len(names) < 2:
        return None
    figure, (left, right) = new_figure(1, 2, height=3.4, width_ratios=(3, 1), sharey=True)
    _legend(figure, _strips(left, single[single["stimulus"].isin(names)], "stimulus", cells, alpha))
    slanted = {"rotation": 45, "ha": "right"} if sum(map(len, names)) > 70 else {}
    left.set_xticklabels([name if len(name) < 22 else f"…{name[-20:]}" for name in names], **slanted)
    left.set_xlabel("Stimulus")
    parts = list(by_cell(overall, cells))
    for index, (_, style, rows) in enumerate(parts):
        x, both = 0.4 * ((index + 0.5) / len(parts) - 0.5) + np.array([0, 1]), rows[["isc", "isc_mismatched"]]
        lines = np.column_stack([both, np.full(len(both), np.nan)]).ravel()
        right.plot(np.tile([*x, np.nan], len(both)), lines, color=style["color"], linewidth=0.5, alpha=0.35)
        right.plot(x, both.mean(), linewidth=2, markeredgecolor="black", zorder=3, **style)
    right.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    right.set(
        xticks=[0, 1], xticklabels=["Same", "Other"], xlim=(-0.4, 1.4), xlabel="The reference's stimulus"
    )
    caption = (
        f"ISC for each stimulus, and against other stimuli. Left: a mark per person, with means in black. "
        f"{_significance(alpha)} Right: each person's score (thin) and the mean (thick) against the reference during "
        "the same and during the other stimuli."
    )
    return Picture(figure, caption, f"{own['signal'].iloc[0]} stimuli")


def pair_matrix(results: Results, signal: str) -> Picture | None:
    file = next((f for f in results.find_group("isc", "relmat") if f.sidecar()["Signal"] == signal), None)
    if file is None:
        return None
    about, values = file.sidecar(), file.matrix().to_numpy(dtype=float)
    limit = float(np.nanpercentile(np.abs(values), 99)) if np.isfinite(values).any() else 1.0
    figure, axes = new_figure(width=6.6, height=5.2)
    axes.set_facecolor("0.8")
    image = axes.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="none", aspect="auto")
    figure.colorbar(image, ax=axes, label="Correlation (r)", shrink=0.8, extend="both")
    members = list(zip(about["Groups"], about["Conditions"], strict=True))
    blocks = [(cell, len(list(run))) for cell, run in groupby(members)]
    edges = np.cumsum([0, *(size for _, size in blocks)]) - 0.5
    names = [f"{cell_name(cell, members)[:24]} ({size})" for cell, size in blocks]
    middles = (edges[1:] + edges[:-1]) / 2
    if len(blocks) <= _MOST_CELLS:
        axes.set_yticks(middles, names)
        axes.set_xticks(middles, names, rotation=90 * (len(blocks) > 2))
        axes.hlines(edges[1:-1], *edges[[0, -1]], color="black", linewidth=0.8)
        axes.vlines(edges[1:-1], *edges[[0, -1]], color="black", linewidth=0.8)
    axes.set(xlabel="Participants", ylabel="Participants")
    caption = (
        "Correlation of each pair of people, over their stimuli. The reference comes first. Grey cells are one "
        f"person's own recordings, or pairs with no stimulus in common. `group/{file.path.name}` names the rows."
    )
    return Picture(figure, caption, f"{signal} pairs")
