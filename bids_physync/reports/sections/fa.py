"""The mask on each FA map, and the FA index by group and against ISC."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bids_physync.reports.accounts import run_name
from bids_physync.reports.blocks import Block, Caution, Folded, Picture, Table, View
from bids_physync.reports.comparisons import comparison_blocks
from bids_physync.reports.figures import ORANGE, new_figure

_LABELS = {
    "session": "Session",
    "run": "Run",
    "usable": "Usable",
    "mean_fa": "Mean FA",
    "fa_index": "FA index",
    "n_voxels": "Voxels",
    "coverage": "Share of the mask covered",
    "reason": "Why not",
}
_CUTS = {
    "sagittal": (1, 2, "back to front"),
    "coronal": (0, 2, "left to right"),
    "axial": (0, 1, "left to right"),
}


def participant(view: View) -> Iterator[Block]:
    yield from _about_mask(view)
    yield Table(view.results.stack("fa").dropna(axis=1, how="all"), labels=_LABELS)
    for output in view.results.find("fa", "arrays"):
        caption = ", ".join(filter(None, ("FA and the mask", run_name(output.source))))
        yield Picture(_cuts(output.arrays()), f"{caption}. The orange outline must follow the white matter.")
    if len(regions := view.results.stack("fa", "table")):
        labels = {"session": "Session", "index": "Label", "name": "Name", **_LABELS}
        yield Folded("Each label of the mask", [Table(regions.dropna(axis=1, how="all"), labels=labels)])


def group(view: View) -> Iterator[Block]:
    yield from _about_mask(view)
    yield from comparison_blocks(view.results, "fa")
    if (frame := view.results.group_table("fa")) is not None:
        maps = Table(frame.dropna(axis=1, how="all"), labels={"participant_id": "Participant", **_LABELS})
        yield Folded(f"All {len(frame)} maps, {frame['usable'].sum()} usable", [maps])


def _about_mask(view: View) -> Iterator[Block]:
    settings = view.settings("fa")["fa"]
    if not settings["mask"]:
        yield Caution(
            f"The mask is nilearn's white-matter template above {settings['probability']:g}. The paper's "
            "ICBM-DTI-81 atlas may not be redistributed: give it as `[fa] mask`."
        )


def _cuts(arrays: dict[str, Any]) -> Any:
    figure, panels = new_figure(1, 3, width=7.5, height=2.5)
    for axes, (name, (across, up, direction)) in zip(panels, _CUTS.items(), strict=True):
        fa, mask = arrays[name].astype(float).transpose(0, 2, 1)
        aspect = arrays["voxel_size"][up] / arrays["voxel_size"][across]
        image = axes.imshow(fa, origin="lower", cmap="gray", vmin=0, vmax=0.8, aspect=aspect)
        if min(mask.shape) > 1 and np.ptp(mask):
            axes.contour(mask, [0.5], colors=ORANGE, linewidths=0.7)
        axes.set_title(f"{name.capitalize()}, {direction}", fontsize=9)
        axes.set_axis_off()
    figure.colorbar(image, ax=panels, label="FA", shrink=0.8, extend="max")
    return figure
