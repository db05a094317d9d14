"""Every independent component's pattern, and the time course of those that were removed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_physync.outputs.results import Output
from bids_physync.reports.accounts import run_name
from bids_physync.reports.blocks import Block, Folded, Picture, Table, Text, View
from bids_physync.reports.figures import RED, WIDTH
from bids_physync.reports.scalp import draw_scalp_grid, mapped_type
from bids_physync.reports.sections.preparation import RUN_LABELS, in_percent

_LABELS = {
    **RUN_LABELS,
    "n_components": "Components",
    "n_removed": "Removed",
    "n_eye": "Eye",
    "n_heart": "Heart",
    "n_muscle": "Muscle",
    "bad_time": "Bad time after (%)",
    "rank": "Rank",
    "reason": "Why not",
}
_COLUMNS = 10
_MOST_TRACES = 12


def participant(view: View) -> Iterator[Block]:
    yield Table(in_percent(view.results.stack("ica")), labels=_LABELS)
    for arrays in view.results.find("ica", "arrays", desc="icaComponents"):
        listed = view.results.one("ica", "table", within=arrays.source, desc="icaComponents")
        assert listed
        table = listed.table()
        removed = table.loc[table["removed"], "component"].tolist()
        caption = (
            "Each component's pattern, to its own scale, and an excerpt of those removed. To choose others, write "
            f"`{arrays.source.stem} = {removed}` with your numbers under `[preparation.components]`."
        )
        summary = f"{run_name(arrays.source)}: {len(removed)} of {len(table)} components removed"
        yield Folded(summary, [Picture(_figure(table, arrays), caption)])


def _figure(table: pd.DataFrame, output: Output) -> Figure:
    arrays = output.arrays()
    removed = table[table["removed"]][:_MOST_TRACES]
    maps, traces = -(-len(table) // _COLUMNS) * WIDTH / _COLUMNS, 0.35 * len(removed)
    height = maps + (traces + 0.6 if len(removed) else 0.05)
    figure = Figure(figsize=(WIDTH, height))
    notes = table["label"].astype(object).mask(table["removed"], "removed").fillna("")
    labels = [f"{number} {note}".strip() for number, note in zip(table["component"], notes, strict=True)]
    shown = mapped_type(arrays["types"])
    grid = figure.add_axes((0, 1 - (maps + 0.05) / height, 1, maps / height))
    draw_scalp_grid(grid, arrays["layout"][shown], arrays["mixing"][shown].T, labels, _COLUMNS)
    if len(removed):
        axes = figure.add_axes((0.2, 0.45 / height, 0.78, traces / height))
        for row, excerpt in enumerate(arrays["excerpt"][removed["component"]]):
            axes.plot(
                arrays["times"],
                0.48 * excerpt / max(np.abs(excerpt).max(), 1) - row,
                color=RED,
                linewidth=0.5,
            )
        names = [
            f"{row.component}: "
            + (f"{row.label}, by {row.labelled_by}" if pd.notna(row.label) else "your choice")
            for row in removed.itertuples()
        ]
        axes.set_yticks(-np.arange(len(removed)), names)
        axes.set(xlabel="Time (s)", xlim=arrays["times"][[0, -1]], ylim=(0.5 - len(removed), 0.5))
    return figure


def group(view: View) -> Iterator[Block]:
    frame = view.results.group_table("ica")
    if frame is not None:
        counts = frame["n_removed"]
        yield Text(
            f"Between {counts.min()} and {counts.max()} components were removed (median {counts.median():g})."
        )
        labels = {"participant_id": "Participant", "group": "Group", **_LABELS}
        yield Folded(f"All {len(frame)} recordings", [Table(in_percent(frame), labels=labels)])
