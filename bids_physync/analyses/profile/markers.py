"""The measures of the profile, and one reading of each per person, session, task and condition."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bids_physync.analyses.shared.outcome_rows import ALL, Row

CELL = ["participant_id", "session", "task", "condition"]
READING = [
    "group",
    "value",
    "low",
    "high",
    "amount",
    "own_p",
    "own_p_adjusted",
    "reason",
    "note",
    "preferred",
]


@dataclass(frozen=True)
class Marker:
    """A column of an analysis's group metrics. Its interval, if any, is in `<name>_low` and `<name>_high`."""

    name: str
    analysis: str
    label: str
    amount: str = ""  # the column that says how much data there was
    own_p: str = ""  # the column with the analysis's test of this person alone
    where: Mapping[str, str] = field(default_factory=dict)
    flags: Mapping[str, str] = field(default_factory=dict)  # columns that, when true, call for a caution
    compared: bool = True  # false for a measure that is only listed
    verdict: bool = False  # true or false, and no number


_POOLED = {"signal": "heart_rate", "stimulus": ALL}
_ONSET = {"onset_dependent": "its significance rests on the first seconds of the stimuli"}
_TIMING = {"coarse_timing": "timing error may have raised the index"}
_ALONE = {"single_peak": "the only peak found, which may be the second of a pair"}
MARKERS = (
    Marker("isc", "isc", "Heart-rate ISC", "duration", "p", where=_POOLED, flags=_ONSET),
    Marker("ci_short", "complexity", "Complexity, short scales", "n_intervals", flags=_TIMING),
    Marker("ci_long", "complexity", "Complexity, long scales", "n_intervals", flags=_TIMING),
    Marker("cl1_latency", "envelope", "Speech response, first peak", "duration", "p", flags=_ALONE),
    Marker("cl2_latency", "envelope", "Speech response, second peak", "duration", "p"),
    Marker("command_following", "imagery", "Command following", "duration", verdict=True),
    Marker("fa_index", "fa", "FA index", "coverage"),
    Marker("mean_hr", "heart", "Mean heart rate", "duration", compared=False),
    Marker("rmssd", "heart", "RMSSD", "duration", compared=False),
    Marker("breathing_rate", "breathing", "Breathing rate", "n_breaths", compared=False),
)


def readings(metrics: pd.DataFrame, marker: Marker) -> pd.DataFrame:
    """One row per `CELL`, with the columns of `READING`. An unusable cell has a `reason` and no `value`."""
    for name, level in marker.where.items():
        metrics = metrics[metrics[name] == level]
    sources = {"value": marker.name, "low": f"{marker.name}_low", "high": f"{marker.name}_high"}
    sources |= {"amount": marker.amount, "own_p": marker.own_p, "own_p_adjusted": f"{marker.own_p}_fdr"}
    rows = metrics.reindex(columns=[*CELL, "group", "reason"]).astype(object)
    rows[CELL] = rows[CELL].where(rows[CELL].notna(), "")
    usable = metrics["usable"].isin([True])
    for name, source in sources.items():
        rows[name] = (
            metrics[source].astype("Float64").astype(float).where(usable) if source in metrics else np.nan
        )
    rows["note"] = ""
    for flag in metrics.columns.intersection(list(marker.flags)):
        rows.loc[metrics[flag].isin([True]), "note"] = marker.flags[flag]
    rows["preferred"] = metrics["in_tests"].isin([True]) if "in_tests" in metrics else True
    runs: dict[tuple[str, ...], list[Row]] = {}
    for run in rows.to_dict("records"):
        runs.setdefault(tuple(run[name] for name in CELL), []).append(run)
    cells = [_combined(runs[cell], marker) for cell in sorted(runs)]
    return pd.DataFrame(cells, columns=[*CELL, *READING]).astype(dict.fromkeys(sources, float))


def _combined(runs: list[Row], marker: Marker) -> Row:
    """The mean of repeated runs. A value with a test of its own cannot be averaged: the longest counts."""
    longest = max(runs, key=lambda run: np.nan_to_num(run["amount"], nan=-1))
    valued = [run for run in runs if np.isfinite(run["value"])]
    if marker.own_p or not valued:
        return longest
    if marker.verdict:
        return max(valued, key=lambda run: run["value"])
    if len(valued) == 1:
        return valued[0]
    value, high, amount = (np.array([run[name] for run in valued]) for name in ("value", "high", "amount"))
    margin = np.sqrt(np.sum((high - value) ** 2)) / len(valued)
    total = amount.mean() if marker.amount == "coverage" else amount.sum()
    mean = value.mean()
    noted = max(valued, key=lambda run: len(run["note"]))
    return {**noted, "value": mean, "low": mean - margin, "high": mean + margin, "amount": total}


def one_per(
    keys: list[str], cells: pd.DataFrame, marker: Marker, reference_condition: str | None
) -> pd.DataFrame:
    """The cell that stands for each person (or session), chosen without regard to its value.

    Only a verdict is chosen by value: to follow commands in one task is to follow commands.
    """
    merits = pd.DataFrame(
        {
            "verdict": cells["value"].fillna(-1) if marker.verdict else 0,
            "measured": cells["value"].notna() | cells["own_p"].notna(),
            "preferred": cells["preferred"],
            "reference": cells["condition"] == reference_condition,
            "amount": cells["amount"].fillna(0),
        }
    )
    order = merits.sort_values(list(merits.columns), ascending=False, kind="stable").index
    return cells.loc[order].drop_duplicates(keys).sort_index()
