"""Who the group level can use, who not, and why."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from bids_physync.analyses.base import all_analyses
from bids_physync.errors import InputError, UsageError
from bids_physync.inputs.design import Design
from bids_physync.outputs.names import GROUP
from bids_physync.outputs.records import Record, load_records
from bids_physync.outputs.results import Results
from bids_physync.outputs.writer import Writer
from bids_physync.pipeline.plan import is_current
from bids_physync.settings.options import Options

logger = logging.getLogger(__name__)

OVERVIEW = "overview"
_COLUMNS = {
    "analysis": "The analysis, or `all`",
    "status": "used, partly used, unusable, failed, skipped or missing",
}
_UNFINISHED = "the step was interrupted or its files are gone; run the participant level again"


def gather_records(options: Options, people: Sequence[str]) -> list[Record]:
    """The chosen participants' records. One that is unfinished, damaged or outdated counts as failed."""
    gathered = []
    for person in people:
        records = {record.path: record for record in load_records(options.output_dir, person)}
        order = {name: position for position, name in enumerate(all_analyses())}
        for record in sorted(records.values(), key=lambda record: order.get(record.analysis, len(order))):
            sound = record.is_whole(options.output_dir) and is_current(record, records)
            if record.status in ("running", "done") and not sound:
                record = records[record.path] = replace(
                    record, status="failed", reason=_UNFINISHED, outputs=()
                )
            if options.selection.admits(record.entities) and record.analysis in order:
                gathered.append(record)
    return gathered


def write_overview(out: Writer, results: Results, design: Design) -> None:
    from bids_physync.analyses.shared.person_values import ordered_levels  # a rerun is spared its imports

    rows = []
    by_step: dict[tuple[str, str], list[Record]] = {}
    for record in results.records:
        by_step.setdefault((record.owner, record.analysis), []).append(record)
    names = [name for name in all_analyses() if any(key[1] == name and key[0] != GROUP for key in by_step)]
    verdicts = {name: _verdicts(results, name) for name in names}
    missing = [
        person for person in design.participants if not any((person, name) in by_step for name in names)
    ]
    for person in design.participants:
        for name in names if person not in missing else ():
            if (person, name) in by_step or name not in ("preparation", "ica"):
                rows.append(
                    (person, name, *_status(by_step.get((person, name), []), verdicts[name].get(person)))
                )
    rows += [(person, "all", "missing", "the participant level has not been run") for person in missing]
    frame = pd.DataFrame(rows, columns=["participant_id", "analysis", "status", "reason"])
    if missing:
        logger.warning("Missing, as the participant level has not been run for them: %s.", ", ".join(missing))
    if failed := sorted({r.owner for r in results.records if r.status == "failed" and r.source}):
        logger.warning(
            "Some steps failed or are unfinished for %s; the report says which.", ", ".join(failed)
        )
    try:
        frame.insert(1, "group", design.groups(frame))
    except InputError:
        frame.insert(1, "group", None)  # the steps that need groups have reported the table's fault
    try:
        reference = design.reference_group
    except (InputError, UsageError):
        reference = None
    out.table("table", frame, _COLUMNS, meta={"Groups": ordered_levels(frame["group"], reference)})


def _verdicts(results: Results, name: str) -> dict[str, tuple[int, list[str]]]:
    """For each person, the number of usable rows in the group's table, and the reasons for the others."""
    frame = results.group_table(name, "presentations" if name == "presentations" else "metrics")
    if frame is None or not {"participant_id", "usable", "reason"} <= {*frame.columns}:
        return {}
    verdicts = {}
    for person, rows in frame.groupby("participant_id"):
        usable = rows["usable"].eq(True)
        verdicts[person] = int(usable.sum()), list(rows["reason"][~usable].fillna("unusable"))
    return verdicts


def _status(records: Sequence[Record], verdict: tuple[int, list[str]] | None) -> tuple[str, str | None]:
    if not records:
        return "missing", "the participant level has not been run with this analysis"
    done = sum(record.status == "done" for record in records)
    usable, unusable = verdict or (done, [])
    failures = [record.reason for record in records if record.status == "failed"]
    skips = [record.reason for record in records if record.status == "skipped"]
    reason = "; ".join([*dict.fromkeys(failures), *_condensed(unusable), *dict.fromkeys(skips)]) or None
    if usable:
        return ("partly used" if reason else "used"), reason
    return ("failed" if failures else "unusable" if unusable else "skipped"), reason


def _condensed(reasons: Sequence[str]) -> list[str]:
    """One of the reasons that differ only in their numbers, with the count of the others."""
    kinds: dict[str, list[str]] = {}
    for reason in reasons:
        kinds.setdefault(re.sub(r"[\d.,]+", "", reason), []).append(reason)
    return [
        f"{alike[0]} (and {len(alike) - 1} more alike)" if len(set(alike)) > 1 else alike[0]
        for alike in kinds.values()
    ]
