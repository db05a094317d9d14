"""Figures of ISC on the scalp and in the brain."""

from collections.abc import Iterator

import numpy as np

from bids_physync.outputs.results import Results
from bids_physync.reports.blocks import Picture
from bids_physync.reports.figures import new_figure
from bids_physync.reports.sections.isc_people import Cells, by_cell, cell_name, signal_name

_MOST_COMPONENTS = 5
_MOST_MAPS = 6
_MNI = ("MNI", "ICBM", "IXI")


def components(results: Results, signal: str, cells: Cells) -> Iterator[Picture]:
    patterns = results.group_table("isc", "table", "iscPatterns")
    scores = results.group_table("isc", "metrics", "iscComponents")
    if patterns is None or scores is None or not len(patterns := patterns[patterns["signal"] == signal]):
        return
    from bids_physync.reports.scalp import draw_scalp

    kind = "mag" if (patterns["type"] == "mag").any() else patterns["type"].iloc[0]
    maps = list(patterns[patterns["type"] == kind].groupby("component"))[:_MOST_COMPONENTS]
    name, _, shown = next(by_cell(scores[scores["signal"] == signal], cells), ("", {}, scores))
    figure, grid = new_figure(1, len(maps), width=1.2 + 2.0 * len(maps), height=2.6, squeeze=False)
    for axes, (number, own) in zip(grid.flat, maps, strict=True):
        colours = draw_scalp(axes, own[["x", "y"]], own["pattern"], limit=1)
        axes.set_title(f"Component {number}\nISC {shown['isc'][shown['component'] == number].mean():.3f}")
    figure.colorbar(colours, ax=grid.ravel(), label="Pattern (largest = 1)", shrink=0.7)
    caption = (
        f"{signal_name(signal)}: scalp maps of the correlated components, seen from above with the nose up. The ISC "
        f"is the mean over people ({name}), each scored on components that were fitted without them."
    )
    yield Picture(figure, caption, f"{signal} components")


def voxel_maps(results: Results) -> Iterator[Picture]:
    from bids_physync.reports.brain import BrainMap, brain_figure

    for file in results.find_group("isc", "boldmap", desc="iscPairwiseMean"):
        image, volumes = file.image(), file.sidecar()["Volumes"]
        values, cells = np.asarray(image.dataobj), [(each["group"], each["condition"]) for each in volumes]
        peak = np.unravel_index(values.max(axis=3).argmax(), values.shape[:3])
        tissue = None if file.entities.get("space", "").startswith(_MNI) else values[..., 0] != 0
        options = {"cut": (image.affine @ [*peak, 1])[:3], "tissue": tissue}
        maps = [
            BrainMap(values[..., index], image.affine, f"{cell_name(cell, cells)} ({each['n']})", **options)
            for index, (cell, each) in enumerate(zip(cells[:_MOST_MAPS], volumes, strict=False))
        ]
        caption = (
            "BOLD: mean correlation with the reference people in each voxel, cut through the largest value. The "
            "maps are not thresholded and make no test."
        )
        yield Picture(brain_figure(maps, "ISC (r)"), caption, "bold maps")
