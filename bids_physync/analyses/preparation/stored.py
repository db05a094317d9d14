"""The files that `preparation` and `ica` both write: the cleaning itself, its bad stretches and its verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from bids_physync.analyses.preparation.decisions import SHORTEST, rank_of, stretch_table
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.outputs.results import Output
from bids_physync.outputs.writer import Columns, Writer
from bids_physync.settings.preparation import PreparationSettings

# For each further metric: its value, and its description.
MoreMetrics = Mapping[str, tuple[Any, str | tuple[str, str]]]

_ARRAYS = {
    "names": "Standard name of each sensor, bad ones included",
    "types": "Type of each sensor",
    "positions": "Sensors by 3: position in the head frame, in m",
    "kept": "Whether each sensor is good",
    "scales": "Typical amplitude of each sensor's type, in V, T or T/m",
    "inputs": "Channels that are read: the good sensors, then reference sensors and audio",
    "matrix": "Good sensors by inputs: every linear step after the filters",
    "mains": "Frequencies notched with their harmonics, in Hz",
    "removed": "Label of each independent component that the matrix removes",
}
_STRETCHES: Columns = {
    "duration": ("Length of the bad stretch", "s"),
    "artefact": "`amplitude`, `blink`, `muscle`, `flat`, `missing`, or `marked` in the dataset",
}
_METRICS: Columns = {
    "n_channels": "EEG or MEG channels recorded",
    "n_bad_channels": "Channels left out",
    "bad_channels": "Their names",
    "duration": ("Length of the recording", "s"),
    "bad_time": "Share of it in bad stretches",
    "rank": "Independent signals that remain",
}


@dataclass(frozen=True)
class Cleaning:
    """All that is needed to clean a recording again. `_ARRAYS` describes the fields."""

    names: np.ndarray
    types: np.ndarray
    positions: Floats
    kept: Booleans
    scales: Floats
    inputs: np.ndarray
    matrix: Floats
    mains: Floats
    removed: np.ndarray

    @classmethod
    def read(cls, output: Output) -> Self:
        return cls(**output.arrays(*(field.name for field in fields(cls))))


def write_cleaning(
    out: Writer,
    cleaning: Cleaning,
    data: Floats,
    sfreq: float,
    stretches: Mapping[str, Booleans],
    settings: PreparationSettings,
    methods: str,
    more: MoreMetrics,
) -> None:
    """`data` are the good sensors as `cleaning` leaves them."""
    good = ~np.any(list(stretches.values()), axis=0)
    row = {
        "n_channels": len(cleaning.kept),
        "n_bad_channels": int(np.sum(~cleaning.kept)),
        "bad_channels": ", ".join(cleaning.names[~cleaning.kept]) or None,
        "duration": data.shape[1] / sfreq,
        "bad_time": 1 - good.mean(),
        "rank": rank_of(data, good),
        **{name: value for name, (value, _) in more.items()},
    }
    # Breaks that the dataset marks say nothing about the quality of the rest.
    unmarked = good[~stretches["marked"]]
    reason = _why_unusable(row, 1 - unmarked.mean() if len(unmarked) else 1.0, settings)
    metrics = pd.DataFrame([{"usable": not reason, "reason": reason or None, **row}])
    out.arrays(vars(cleaning), _ARRAYS, meta={"Description": methods})
    out.table("table", stretch_table(stretches, sfreq), _STRETCHES, desc=f"{out.record.analysis}Stretches")
    out.table("metrics", metrics, {**_METRICS, **{name: about for name, (_, about) in more.items()}})


def _why_unusable(row: Mapping[str, Any], spoiled: float, settings: PreparationSettings) -> str:
    if not row["n_channels"]:
        return "the recording has no EEG or MEG channel of the type asked for"
    if row["duration"] < SHORTEST:
        return f"the recording lasts only {row['duration']:.1f} s"
    if row["n_bad_channels"] > settings.max_bad_channels * row["n_channels"]:
        return f"{row['n_bad_channels']} of {row['n_channels']} channels are bad"
    if spoiled > settings.max_bad_time:
        return f"{row['bad_time']:.0%} of the recording lies in bad stretches"
    return "" if row["rank"] else "no signal remains: all channels are alike"
