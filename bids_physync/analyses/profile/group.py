"""Gather the other analyses' group metrics into each person's profile."""

import pandas as pd

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.profile import tables
from bids_physync.analyses.profile.cases import Case, cases
from bids_physync.analyses.profile.markers import MARKERS, Marker
from bids_physync.analyses.shared.cohort import Cohort, find_cohort, reference_rows
from bids_physync.analyses.shared.outcome_rows import TEST_COLUMNS, corrected_table
from bids_physync.analyses.shared.person_values import PERSON, ordered_levels
from bids_physync.errors import NotApplicable
from bids_physync.outputs.writer import Columns


def run(context: GroupContext) -> str:
    cohort = find_cohort(context)
    found: list[Case] = []
    units = {}
    for marker in MARKERS:
        if output := context.results.group_file(marker.analysis, "metrics"):
            metrics = output.table()
            members = (
                reference_rows(context, cohort, marker.analysis, metrics) if marker.compared else metrics[:0]
            )
            found += cases(marker, metrics, members, cohort, context.study.profile.min_reference)
            units[marker.name] = output.sidecar().get(marker.name, {}).get("Units", "")
    if not found:
        raise NotApplicable("none of the analyses that it draws on has group results")
    readings, references = tables.case_tables(found)
    _write_sessions(context, readings, units, cohort)
    compared = [marker for marker in MARKERS if marker.compared]
    readings = readings[readings["marker"].isin([marker.name for marker in compared])]
    if readings.empty:
        return ""
    about = {
        marker.name: {"Label": marker.label, "Units": units.get(marker.name), "Amount": marker.amount}
        for marker in compared
    }
    meta = {
        **cohort.meta,
        "Markers": about,
        "Groups": ordered_levels(readings["group"], cohort.group),
        "Failed": _failed(context, compared),
    }
    context.out.table("table", readings, tables.CASES, meta=meta)
    context.out.table("table", references, tables.REFERENCES, desc="profileReference")
    if rows := list(tables.relations(readings, compared, cohort.group)):
        context.out.table("tests", corrected_table(rows), TEST_COLUMNS)
    who = f"the group {cohort.group}" if cohort.group else "all other participants"
    return (
        f"Each person's markers were compared with {who}{' of the reference cohort' * cohort.external} by a "
        "two-sided single-case t-test (Crawford and Howell 1998). Its variance was enlarged where the person had "
        "less data than the reference, and for the pairs that the reference's ISC values share."
    )


def _write_sessions(
    context: GroupContext, readings: pd.DataFrame, units: dict[str, str], cohort: Cohort
) -> None:
    people = sorted({record.owner for record in context.results.records if record.source})
    table = tables.session_table(readings, people, MARKERS)
    table.insert(2, "group", context.design.groups(table[[PERSON, "session"]]))
    columns: dict[str, str | tuple[str, str]] = {}
    for marker in MARKERS:
        columns |= _described(marker, units.get(marker.name, ""))
    context.out.table("metrics", table, columns, meta=cohort.meta)


def _described(marker: Marker, units: str) -> Columns:
    texts: Columns = {
        "value": (marker.label, units),
        "own_p": f"The test of `{marker.analysis}` for a response in this person, uncorrected",
        "z": f"Distance of {marker.name} from the reference's mean, in its SDs",
        "p": f"Two-sided single-case p of {marker.name} against the reference, uncorrected",
    }
    return {name: texts[source] for name, source in tables.session_columns(marker).items()}


def _failed(context: GroupContext, markers: list[Marker]) -> dict[str, str]:
    """The analyses whose group step failed, so that a page does not call their markers unmeasured."""
    steps = (step for marker in markers for step in context.results.steps(marker.analysis, group=True))
    return {step.analysis: step.reason for step in steps if step.status == "failed"}
