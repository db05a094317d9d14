"""The two panels from which comparisons are drawn: people by level, and one measure against another."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bids_physync.reports.figures import COLOURS

_LETTERS_PER_INCH = 13
_MARKERS = "os^Dv<>PX"


def level_style(position: int) -> dict[str, Any]:
    """Colour and marker of the level at `position`: either one alone tells levels apart."""
    return {"color": COLOURS[position % len(COLOURS)], "marker": _MARKERS[position % len(_MARKERS)]}


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, max_lines=3, placeholder="…")


def spread(values: ArrayLike, width: float = 0.2) -> np.ndarray:
    """Sideways offsets that keep close values from hiding each other."""
    ranks = np.argsort(np.argsort(np.asarray(values, dtype=float), kind="stable"))
    return width * (2 * ((0.5 + ranks * 0.618) % 1) - 1)


def draw_levels(
    axes: Axes,
    values: Mapping[str, pd.Series],
    label: str,
    *,
    paired: bool = False,
    style: int | Sequence[int] | None = None,
) -> None:
    """A box and a dot per person for each level.

    With `paired`, lines join the values that share an index. `style` picks the look of all dots, or of each level's.
    """
    samples = [sample.dropna() for sample in values.values()]
    looks = [style] * len(samples) if isinstance(style, int) else style or range(len(samples))
    size = 16 if max(map(len, samples), default=0) <= 40 else 7
    for position, sample in enumerate(samples):
        if len(sample) >= 4:
            axes.boxplot(
                sample.to_numpy(dtype=float),
                positions=[position],
                widths=0.55,
                showfliers=False,
                showcaps=False,
                manage_ticks=False,
                boxprops={"color": "0.35"},
                whiskerprops={"color": "0.35"},
                medianprops={"color": "black", "linewidth": 1.6},
            )
        places = position + spread(sample, 0 if paired else 0.2)
        axes.scatter(
            places,
            sample,
            s=size,
            alpha=0.8,
            linewidths=0,
            zorder=3,
            **level_style(looks[position]),
        )
    if paired and len(samples) > 1:
        wide = pd.concat(samples, axis=1).to_numpy(dtype=float)
        axes.plot(np.arange(len(samples)), wide.T, color="0.6", linewidth=0.5, alpha=0.6, zorder=1)
    inches = axes.bbox.width / axes.figure.dpi / max(len(samples), 1)
    letters = int(_LETTERS_PER_INCH * inches)
    crowded = letters < max([6, *(len(word) for name in values for word in name.split())])
    names = [
        f"{wrapped(name, 24)} ({len(sample)})" if crowded else f"{wrapped(name, letters)}\nn = {len(sample)}"
        for name, sample in zip(values, samples, strict=True)
    ]
    axes.set_xticks(range(len(samples)), names, rotation=40 * crowded, ha="right" if crowded else "center")
    axes.set(xlim=(-0.6, len(samples) - 0.4), ylabel=wrapped(label, 28))


def draw_relation(
    axes: Axes,
    x: pd.Series,
    y: pd.Series,
    labels: tuple[str, str],
    *,
    groups: pd.Series | None = None,
    order: Sequence[str] = (),
) -> None:
    """A dot per person. `order` lists all groups, so that each keeps its colour from panel to panel."""
    known = x.notna() & y.notna()
    size = 20 if known.sum() <= 60 else 9
    names = pd.Series("", index=x.index) if groups is None else groups
    for position, name in enumerate(order):
        if (shown := known & (names == name)).any():
            axes.scatter(
                x[shown], y[shown], s=size, alpha=0.85, linewidths=0, label=name, **level_style(position)
            )
    rest = known & ~names.isin(order)
    axes.scatter(x[rest], y[rest], s=size, alpha=0.85, linewidths=0, color="0.5" if order else COLOURS[0])
    axes.set(xlabel=wrapped(labels[0], 34), ylabel=wrapped(labels[1], 30))
    axes.locator_params(nbins=5)
