"""The grand average of each group, and its scalp maps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.envelope import columns
from bids_physync.methods.arrays import Floats
from bids_physync.methods.envelope_peaks import plain_peaks
from bids_physync.outputs.results import Output
from bids_physync.outputs.writer import Columns

_STEP = 0.002  # s between the lags to which everyone's curves are interpolated
_CELL = ["datatype", "group", "condition"]
_SHARED: Columns = {"datatype": "`eeg` or `meg`", "n": "People averaged"}
_CURVE: Columns = {
    **_SHARED,
    **columns.LAG,
    "channel": "The temporal channel that is strongest in the reference group's average",
    "correlation": "Mean over people, with or without a response",
    "sem": "Its standard error",
}
_SCALP: Columns = {
    **_SHARED,
    **columns.PLACES,
    "cl1_latency": ("The earlier of the average's largest peak and trough", "s"),
    "cl2_latency": ("The later of them", "s"),
}


@dataclass(frozen=True)
class _Cell:
    """One group in one condition: `curves` has a row per person and channel, and a column per lag."""

    labels: dict[str, str]
    curves: pd.DataFrame

    def mean(self) -> pd.DataFrame:
        """Channels by lags, for the channels that at least half of the people have."""
        by_channel = self.curves.groupby("channel", sort=False)
        return by_channel.mean()[2 * by_channel.size() >= by_channel.size().max()]


def write_averages(context: GroupContext, reference_group: str | None) -> None:
    outputs = context.results.find("envelope", "curve", desc="envelopeChannels")
    if not outputs:
        return
    settings = context.study.envelope
    tables = [output.table().set_index("lag") for output in outputs]
    first, last = max(table.index[0] for table in tables), min(table.index[-1] for table in tables)
    lags = np.arange(np.ceil(first / _STEP - 1e-6), last / _STEP + 1e-6) * _STEP
    cells = list(_cells(context, outputs, tables, lags))
    curves, maps = [], []
    for datatype in dict.fromkeys(cell.labels["datatype"] for cell in cells):
        own = [cell for cell in cells if cell.labels["datatype"] == datatype]
        found = context.results.find("envelope", "table", desc="envelopeScalp")
        places = pd.concat([output.table() for output in found if output.source.datatype == datatype])
        places = places.groupby("channel").agg(
            {"type": "first", "x": "median", "y": "median", "candidate": "any"}
        )
        reference = next((cell for cell in own if cell.labels["group"] == reference_group), None)
        leader = reference or max(own, key=lambda cell: len(cell.curves))
        for cell in own:
            mean = cell.mean()
            temporal = mean.index[places["candidate"][mean.index]]
            sizes = leader.mean().abs().max(axis=1).reindex(temporal).fillna(-1)
            if sizes.empty:
                continue
            channel = sizes.idxmax() if sizes.max() >= 0 else mean.loc[temporal].abs().max(axis=1).idxmax()
            people = cell.curves.xs(channel, level="channel")
            about = {**cell.labels, "n": len(people)}
            average = {"lag": lags, "correlation": people.mean().to_numpy(), "sem": people.sem().to_numpy()}
            curves.append(pd.DataFrame({**about, "channel": channel, **average}))
            peaks = plain_peaks(average["correlation"], lags, (max(first, settings.min_latency), last))
            scalp = places.loc[mean.index, ["type", "x", "y"]].reset_index()
            for name, latency in zip(("cl1", "cl2"), peaks, strict=True):
                scalp[f"{name}_latency"] = latency
                scalp[f"{name}_amplitude"] = CubicSpline(lags, mean, axis=1)(latency)
            maps.append(pd.DataFrame({**about, **scalp}))
    if curves:
        context.out.table("curve", pd.concat(curves, ignore_index=True), _CURVE)
        context.out.table("table", pd.concat(maps, ignore_index=True), _SCALP, desc="envelopeScalp")


def _cells(
    context: GroupContext, outputs: Sequence[Output], tables: Sequence[pd.DataFrame], lags: Floats
) -> Iterator[_Cell]:
    who = context.label(pd.DataFrame([output.columns for output in outputs]))
    who["datatype"] = [output.source.datatype for output in outputs]
    for labels, rows in who.groupby(_CELL, sort=False):
        curves = [
            pd.DataFrame(CubicSpline(tables[row].index, tables[row])(lags).T, index=tables[row].columns)
            for row in rows.index
        ]
        stacked = pd.concat(curves, keys=rows["participant_id"], names=["participant_id", "channel"])
        yield _Cell(dict(zip(_CELL, labels, strict=True)), stacked.groupby(level=[0, 1], sort=False).mean())
