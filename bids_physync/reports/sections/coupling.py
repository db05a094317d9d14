"""The listener effect, the lag curves, and what the coupling at its peak is made of."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.outputs.results import Results
from bids_physync.reports.blocks import Block, Caution, Folded, Heading, Picture, Table, Text, View
from bids_physync.reports.comparisons import comparison_blocks
from bids_physync.reports.figures import BLUE, GREY, ORANGE, colours_of, new_figure
from bids_physync.reports.scalp import draw_scalp

_TAKES = {
    "session": "Session",
    "task": "Task",
    "run": "Run",
    "stimulus": "Stimulus",
    "role": "Role",
    "story": "Story",
    "usable": "Usable",
    "duration": "Duration (s)",
    "missing": "Missing (%)",
    "rank": "Rank",
    "n_removed": "Components removed",
    "delta_r2_attended": "ΔR², attended speaker",
    "delta_r2_unattended": "ΔR², other speaker",
    "reason": "Why not",
}
_MEASURES = {
    "listener_effect": "Listener effect",
    "coupling": "Coupling",
    "coupling_homologous": "Same-channel coupling",
}
_TESTS = {
    "measure": "Measure",
    "stimulus": "Stimuli",
    "contrast": "At",
    "n": "Listeners",
    "effect_size": "ΔR²",
    "p": "p",
    "p_smallest": "Smallest possible p",
    "reason": "Why not",
}
_STIMULI = {
    "stimulus": "Stimulus",
    "stories": "Stories (listeners)",
    "n_speakers": "Speakers",
    "duration": "Overlap (s)",
    "listener_effect": "Listener effect (ΔR²)",
    "delta_r2": "Coupling at the peak (ΔR²)",
    "shrinkage": "Shrinkage",
}
_ZOOM = 8.0  # Hz: content-specific activity is slow
_LAG = "Lag of the listeners behind the speaker (s)"


def _takes(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(missing=(100 * frame["missing"].astype(float)).round(1)).dropna(axis=1, how="all")


def participant(view: View) -> Iterator[Block]:
    caption = "Coupling needs speakers and listeners together, so its results are in the group report."
    yield Table(_takes(view.results.stack("coupling")), caption, _TAKES)


def group(view: View) -> Iterator[Block]:
    results = view.results
    tests, takes = results.group_table("coupling", "tests"), results.group_table("coupling")
    if tests is None or takes is None:
        return
    alpha = view.settings("coupling")["coupling"]["alpha"]
    main = tests[tests["measure"].isin(_MEASURES)]
    caption = (
        "ΔR² is the share of variance beyond what the null gives. The p of coupling is corrected over lags."
    )
    yield Table(
        main.assign(measure=main["measure"].map(_MEASURES)).dropna(axis=1, how="all"), caption, _TESTS
    )
    yield from _listener_blocks(results, alpha)
    yield from _lag_blocks(results, alpha)
    yield from _detail_blocks(results, alpha)
    if (tests["measure"] == "delta_r2_attended").any():
        yield Heading("Each listener's own coupling")
        yield from comparison_blocks(results, "coupling", measures=["delta_r2_attended"])
    if (stimuli := results.group_table("coupling", "table", "couplingStimuli")) is not None:
        yield Folded(f"{len(stimuli)} stimuli", [Table(stimuli.dropna(axis=1, how="all"), labels=_STIMULI)])
    table = Table(_takes(takes), labels={"participant_id": "Participant", **_TAKES})
    yield Folded(f"All {len(takes)} presentations, {takes['usable'].sum()} usable", [table])


def _draw_effect(axes: Any, curve: pd.DataFrame, along: str, alpha: float, ending: str = "") -> None:
    """The effect with both thresholds, and dots where it is significant after correction."""
    x, y = curve[along], curve[f"delta_r2{ending}"]
    significant = curve[f"p_fwe{ending}"] <= alpha
    axes.axhline(0, color="0.85", linewidth=0.8)
    axes.plot(x, y, color=BLUE, label="Observed", marker="." if len(curve) < 25 else "")
    axes.plot(x, curve[f"threshold{ending}"], ":", color=GREY, label=f"p = {alpha:g}")
    axes.plot(
        x,
        curve[f"threshold_fwe{ending}"],
        "--",
        color="black",
        linewidth=0.9,
        label=f"p = {alpha:g}, corrected",
    )
    axes.plot(x[significant], y[significant], "o", color=ORANGE, markersize=4, label="Significant")
    axes.set_ylabel("ΔR²")


def _key(figure: Any, axes: Any) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _listener_blocks(results: Results, alpha: float) -> Iterator[Block]:
    spectrum, scalp = (
        results.group_table("coupling", kind, "couplingListeners") for kind in ("curve", "table")
    )
    if spectrum is None or scalp is None or scalp["delta_r2"].isna().all():
        return
    figure, (whole, slow, head) = new_figure(1, 3, width_ratios=(4, 3, 3.6))
    for axes, shown in ((whole, spectrum), (slow, spectrum[spectrum["frequency"] <= _ZOOM])):
        _draw_effect(axes, shown, "frequency", alpha)
        axes.set_xlabel("Frequency (Hz)")
    colours = draw_scalp(head, scalp[["x", "y"]], scalp["delta_r2"], marked=scalp["p_fwe"] <= alpha)
    figure.colorbar(colours, ax=head, shrink=0.7, label="ΔR²")
    _key(figure, whole)
    yield Heading("Listeners")
    caption = (
        "The share of the listeners' variance that depends on the story they attended: by frequency, magnified "
        f"below {_ZOOM:g} Hz, and by channel. White dots mark channels that are significant after correction."
    )
    yield Picture(figure, caption, "listeners")


def _lag_blocks(results: Results, alpha: float) -> Iterator[Block]:
    if (found := results.group_file("coupling", "curve")) is None:
        return
    yield Heading("Speakers and listeners")
    if found.sidecar()["Null"] != "permutation":
        yield Caution(
            "Tested against shifts in time: a response to the sound that both brains share counts as coupling."
        )
    figure, pair = new_figure(1, 2, sharey=True)
    for axes, ending, title in zip(
        pair, ("", "_homologous"), ("Any channels", "Same channels only"), strict=True
    ):
        _draw_effect(axes, found.table(), "lag", alpha, ending)
        axes.set(title=title, xlabel=_LAG)
    pair[1].set_ylabel("")
    _key(figure, pair[0])
    yield Picture(figure, "Set correlation between each speaker and the mean of their listeners.", "lags")
    if (subsets := results.group_table("coupling", "curve", "couplingSubsets")) is not None:
        figure, axes = new_figure(height=2.8)
        for name, colour in colours_of(subsets["subset"]).items():
            own = subsets[subsets["subset"] == name]
            axes.plot(own["lag"], own["delta_r2"], color=colour, label=f"{name} ")
            axes.plot(own["lag"], own["threshold_fwe"], "--", color=colour, linewidth=0.9)
        axes.set(xlabel=_LAG, ylabel="ΔR²")
        figure.legend(loc="outside right upper")
        yield Picture(
            figure, "The same for subsets of the stimuli, each with its corrected threshold.", "subsets"
        )


def _detail_blocks(results: Results, alpha: float) -> Iterator[Block]:
    if (found := results.group_file("coupling", "table", "couplingModes")) is None:
        return
    modes, lag = found.table(), found.sidecar()["Lag"]
    regions = results.group_table("coupling", "table", "couplingRegions")
    bands = results.group_table("coupling", "curve", "couplingBands")
    yield Heading(f"At the peak, a lag of {lag:g} s")
    if not modes["p_fwe"].iloc[0] <= alpha:
        yield Text("The coupling at this lag is not significant, so what follows may describe only noise.")
    figure, grid = new_figure(2, 2, height=4.4, width_ratios=(5, 4))
    for axes in grid[:, 0]:
        axes.remove()
    _draw_regions(figure.add_subplot(grid[0, 0].get_gridspec()[:, 0]), regions, alpha)
    if bands is not None:
        _draw_effect(grid[0, 1], bands, "frequency", alpha)
    grid[0, 1].set(xlabel="Frequency (Hz)", visible=bands is not None)
    grid[1, 1].bar(modes["mode"], modes["r2"], color=np.where(modes["p_fwe"] <= alpha, ORANGE, BLUE))
    grid[1, 1].set(xlabel="Canonical mode", ylabel="r²")
    grid[1, 1].locator_params(axis="x", integer=True)
    caption = (
        "Coupling between scalp regions, by frequency band, and by canonical mode. Stars and orange mark what is "
        "significant after correction; the thresholds are drawn as above."
    )
    yield Picture(figure, caption, "regions")
    if (patterns := results.group_table("coupling", "table", "couplingPatterns")) is not None:
        caption = "The share of each channel's variance that the first canonical modes carry, averaged over speakers."
        yield Picture(
            _patterns_figure(patterns, set(modes["mode"][modes["p_fwe"] <= alpha])), caption, "modes"
        )


def _draw_regions(axes: Any, regions: pd.DataFrame | None, alpha: float) -> None:
    if regions is None:
        axes.set_axis_off()
        return
    names = list(dict.fromkeys(regions["speaker_region"]))
    values, p = (regions[name].to_numpy(float).reshape(len(names), -1) for name in ("delta_r2", "p_fwe"))
    limit = np.nan_to_num(np.abs(values)).max() or 1.0
    image = axes.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.plot(*np.nonzero(p <= alpha)[::-1], "*", color="white", markeredgecolor="black", markersize=10)
    axes.set_xticks(range(len(names)), names, rotation=40, ha="right")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="Listeners' region", ylabel="Speaker's region")
    axes.figure.colorbar(image, ax=axes, shrink=0.6, label="ΔR²")


def _patterns_figure(patterns: pd.DataFrame, significant: set[int]) -> Any:
    count = patterns["mode"].nunique()
    figure, grid = new_figure(2, count, width=min(9.0, 2 * count + 1.2), height=3.8, squeeze=False)
    limit = (0.0, float(patterns[["speaker", "listeners"]].max().max()))
    for column, (mode, own) in zip(grid.T, patterns.groupby("mode"), strict=True):
        for axes, side in zip(column, ("speaker", "listeners"), strict=True):
            colours = draw_scalp(axes, own[["x", "y"]], own[side], limit=limit, cmap="viridis")
            axes.set_title(f"{side.capitalize()}, mode {mode}{'' if mode in significant else ' (n.s.)'}")
    figure.colorbar(colours, ax=grid, shrink=0.6, label="Share of variance")
    return figure
