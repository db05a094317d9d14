"""Each person's reading of a marker against the readings of the reference."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cache

import numpy as np
import pandas as pd

from bids_physync.analyses.profile.markers import Marker, one_per, readings
from bids_physync.analyses.shared.cohort import Cohort
from bids_physync.analyses.shared.outcome_rows import ALL, Row
from bids_physync.analyses.shared.person_values import PERSON
from bids_physync.methods.single_case import (
    SingleCase,
    crawford_howell,
    variance_of_less_data,
    variance_of_shared_pairs,
)

_HEARING = [PERSON, "session", "condition"]


@dataclass(frozen=True)
class Case:
    """A row of the table of cases, and the reference's values (a member's own included)."""

    row: Row
    reference: pd.Series


def cases(
    marker: Marker, metrics: pd.DataFrame, members: pd.DataFrame, cohort: Cohort, min_size: int
) -> Iterator[Case]:
    """One case per person and session of an analysis's group `metrics`; `members` are the reference's rows."""
    measured = readings(members, marker).dropna(subset="value")
    theirs, ours = cohort.condition_in(members), cohort.condition_in(metrics)

    @cache
    def reference_for(task: str, condition: str, stimuli: frozenset[str]) -> pd.DataFrame:
        cells = _on_stimuli(members, marker, stimuli) if stimuli else measured
        for name, levels in (("task", (task,)), ("condition", (theirs, condition))):
            alike = (cells[cells[name] == level] for level in levels)
            cells = next((same for same in alike if same[PERSON].nunique() >= min_size), cells)
        # One session each: a mean of several would vary less than the person's single one.
        return one_per([PERSON], cells, marker, theirs).set_index(PERSON)

    shown = one_per([PERSON, "session"], readings(metrics, marker), marker, ours)
    latest_first = shown.sort_values("session", key=lambda labels: labels.str.zfill(20), ascending=False)
    headline = one_per([PERSON], latest_first.assign(amount=0), marker, ours).index
    shown["headline"] = shown.index.isin(headline)
    heard = _stimuli_heard(metrics, marker)
    for reading in shown.to_dict("records"):
        stimuli = heard.get(tuple(reading[name] for name in _HEARING), frozenset())
        reference = reference_for(reading["task"], reading["condition"], stimuli)
        others = reference.drop(index=reading[PERSON], errors="ignore")
        test = _single_case(marker, reading, others, min_size, outsider=len(others) == len(reference))
        summary = {
            "n_reference": test.pop("n"),
            "reference_mean": others["value"].mean(),
            "reference_sd": others["value"].std(),
            "reference_amount": others["amount"].median(),
            "test_reason": test.pop("reason"),
            "note": "; ".join(_cautions(reading, others, ours)),
        }
        yield Case({**reading, "marker": marker.name, **summary, **test}, reference["value"])


def _single_case(marker: Marker, reading: Row, others: pd.DataFrame, min_size: int, outsider: bool) -> Row:
    values = others["value"]
    if marker.verdict:
        return asdict(SingleCase(len(values), reason="a verdict has no distribution to be tested against"))
    if len(values) < min_size:
        reason = f"needs {min_size} people in the reference, has {len(values)}"
        return asdict(SingleCase(len(values), reason=reason))
    share = reading["amount"] / others["amount"].median()
    extra = variance_of_less_data((reading["high"] - reading["low"]) / 2, share, values)
    extra += variance_of_shared_pairs(values) if marker.analysis == "isc" and outsider else 0
    allowed = crawford_howell(reading["value"], values, extra_variance=extra)
    return {**asdict(allowed), "p_plain": (crawford_howell(reading["value"], values) if extra else allowed).p}


def _cautions(reading: Row, others: pd.DataFrame, condition: str | None) -> Iterator[str]:
    if reading["note"]:
        yield reading["note"]
    if others.empty or np.isnan(reading["value"]):
        return
    if reading["amount"] < others["amount"].median() / 2:
        yield "under half the reference's amount of data"
    if reading["task"] and not {reading["task"], ""} & set(others["task"]):
        yield "the reference did another task"
    if condition and reading["condition"] not in ("", ALL, condition):
        yield f"recorded in the condition {reading['condition']}, and compared with {condition}"


def _per_stimulus(metrics: pd.DataFrame, marker: Marker) -> pd.DataFrame:
    """The usable rows of single stimuli behind a marker that pools them."""
    rows = metrics[(metrics["stimulus"] != ALL) & metrics[marker.name].notna() & metrics["usable"]]
    return rows[rows["signal"] == marker.where["signal"]]


def _stimuli_heard(metrics: pd.DataFrame, marker: Marker) -> dict[tuple[str, ...], frozenset[str]]:
    """The stimuli behind each `_HEARING`'s pooled value; none for a marker that pools no stimuli."""
    if "stimulus" not in marker.where:
        return {}
    rows = _per_stimulus(metrics, marker)
    keys = [rows[name].astype(object).fillna("") for name in _HEARING]
    return {key: frozenset(stimuli) for key, stimuli in rows["stimulus"].groupby(keys)}


def _on_stimuli(metrics: pd.DataFrame, marker: Marker, stimuli: frozenset[str]) -> pd.DataFrame:
    """The reference's ISC over these stimuli alone, since one story synchronises more than another."""
    rows = _per_stimulus(metrics, marker)
    rows = rows[rows["stimulus"].isin(stimuli)]
    rows = rows.assign(z=np.arctanh(rows[marker.name].astype(float).clip(-0.999999, 0.999999)))
    cells = rows.groupby(_HEARING, dropna=False)
    pooled = cells.agg(z=("z", "mean"), amount=(marker.amount, "sum")).reset_index()
    named = {marker.name: np.tanh(pooled["z"]), marker.amount: pooled["amount"], **marker.where}
    return readings(pooled.assign(**named, usable=True), marker)
