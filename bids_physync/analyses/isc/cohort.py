"""Scoring new people against the derivatives of an earlier cohort (`--derivatives reference=DIR`)."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.isc.alignment import Reference
from bids_physync.analyses.isc.entries import Entry, find_entries, presentation_table
from bids_physync.analyses.isc.signals import SENSORS
from bids_physync.analyses.shared.outcome_rows import ALL
from bids_physync.errors import InputError
from bids_physync.outputs.results import Results
from bids_physync.settings import Study

logger = logging.getLogger(__name__)

# The group-level keys that decide what a score is. The frame compares those of the participant level.
_DECISIVE = (
    *("skip", "detrend", "max_gap", "max_missing", "max_artefacts", "min_length", "min_duration"),
    *("onset", "breathing_lag", "shrinkage", "min_channels"),
)
_SAME_FILE = "Use the study file that the reference was computed with, its logs/group_study.toml"
_SAME_STIMULI = "Play the reference's stimuli; [stimuli] rename gives them its names"


@dataclass(frozen=True)
class Cohort:
    """`entries` holds each signal's new and reference entries, and `scores` the reference's own ISC."""

    reference: Reference
    entries: dict[str, list[Entry]]
    scores: pd.DataFrame


def open_cohort(context: GroupContext, entries: Mapping[str, Sequence[Entry]]) -> Cohort | None:
    """The cohort, if there is one. One that these people cannot be compared with is refused."""
    prepared = ("preparation", "ica") if any(signal in entries for signal in SENSORS) else ()
    results = context.reference("heart", "breathing", "isc", *prepared)
    if results is None:
        return None
    metrics = results.group_file("isc", "metrics")
    if metrics is None or metrics.sidecar()["ReferenceIsCohort"]:
        cause = "holds no inter-subject correlation among its own people"
        raise InputError(results.root, cause, "Run the group level of `isc` on that cohort alone")
    sidecar, table = metrics.sidecar(), presentation_table(results)
    _check_settings(results, sidecar, context.study)
    if sidecar["ReferenceGroup"] is not None:
        table = table[table["group"] == sidecar["ReferenceGroup"]]
    own = [entry for each in entries.values() for entry in each]
    condition = _condition(results, sidecar["ReferenceCondition"], table, own, context.study)
    table = table[table["condition"].isin([condition] if condition else {e.labels["condition"] for e in own})]
    refusals = _other_stimuli(context.results, results, table, own, context.study.isc.min_length)
    table = table[table["stimulus"].isin({entry.shown.stimulus for entry in own})]
    if twice := sorted({entry.labels["participant_id"] for entry in own} & set(table["participant_id"])):
        logger.warning(
            "The reference also has %s: taken for the same person, and not compared.", ", ".join(twice)
        )
    theirs = {name.casefold(): each for name, each in find_entries(results, table, in_cohort=True).items()}
    if not any(signal.casefold() in theirs for signal in entries):
        cause = (
            f"has {', '.join(theirs) or 'no signal'} for these stimuli, and this dataset {', '.join(entries)}"
        )
        raise InputError(results.root, cause, "Give a reference with the same signals")
    merged = {
        signal: [
            *(replace(e, reason=e.reason or refusals.get(e.shown.stimulus, "")) for e in each),
            *theirs.get(signal.casefold(), ()),
        ]
        for signal, each in entries.items()
    }
    scores = metrics.table()
    scores = scores[scores["is_reference"] & (scores["stimulus"] == ALL)]
    scores = scores[scores["condition"].isin(set(table["condition"]))]
    return Cohort(Reference(sidecar["ReferenceGroup"], condition, is_cohort=True), merged, scores)


def _check_settings(results: Results, sidecar: Mapping, study: Study) -> None:
    ours, theirs = study.isc.model_dump(mode="json"), sidecar["Settings"]["isc"]
    pairs = {f"[isc] {key}": (ours[key], theirs.get(key, ours[key])) for key in _DECISIVE}
    if asked := study.design.reference_group:
        pairs["[design] reference_group"] = asked.casefold(), (sidecar["ReferenceGroup"] or ALL).casefold()
    if (asked := study.design.reference_condition) and sidecar["ReferenceCondition"]:
        pairs["[design] reference_condition"] = _bare(asked), _bare(sidecar["ReferenceCondition"])
    if found := [
        f"{key} is {here} here and {there} there" for key, (here, there) in pairs.items() if here != there
    ]:
        raise InputError(results.root, f"this reference had other settings ({'; '.join(found)})", _SAME_FILE)


def _bare(condition: str) -> str:
    return condition.casefold().removeprefix("ses-")


def _condition(
    results: Results, theirs: str | None, table: pd.DataFrame, own: Sequence[Entry], study: Study
) -> str | None:
    """The cohort's reference condition, else the one asked for, else its only one, else each person's own."""
    known = {_bare(level): level for level in table["condition"]}
    asked = theirs or study.design.reference_condition
    if asked and _bare(asked) in known:
        return str(known[_bare(asked)])
    if not asked and len(known) == 1:
        return str(known.popitem()[1])
    if not asked and any(entry.labels["condition"] in known.values() for entry in own):
        return None
    cause = f"has the conditions {', '.join(sorted(known.values()))}, and which to compare with is unknown"
    raise InputError(results.root, cause, "Name one of them in [design] reference_condition")


def _other_stimuli(
    ours: Results, theirs: Results, table: pd.DataFrame, own: Sequence[Entry], min_length: float
) -> dict[str, str]:
    """Why some of the new people's stimuli are not the cohort's. If none is, the cohort is refused."""
    lengths = (table["duration"] + table["offset"]).groupby(table["stimulus"]).max()
    here, there = _digests(ours), _digests(theirs)
    refusals = {}
    for shown in (entry.shown for entry in own):
        name, length = shown.stimulus, shown.duration + shown.offset
        if name not in lengths:
            refusals[name] = (
                f"`{name}` is not among the reference's stimuli ({', '.join(lengths.index[:12])})"
            )
        elif name in here and name in there and here[name].isdisjoint(there[name]):
            refusals[name] = f"the file of the stimulus `{name}` differs from the reference's"
        elif length * min_length > lengths[name]:
            refusals[name] = (
                f"the stimulus `{name}` lasts {length:.0f} s here and {lengths[name]:.0f} s in the reference"
            )
    if refusals.keys() >= {entry.shown.stimulus for entry in own}:
        raise InputError(theirs.root, "; ".join(list(refusals.values())[:3]), _SAME_STIMULI)
    return refusals


def _digests(results: Results) -> dict[str, set[str]]:
    table = results.stack("isc", "table", "iscStimuli")
    return dict(table.groupby("stimulus")["digest"].agg(set)) if len(table) else {}
