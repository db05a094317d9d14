"""Whether results that were computed apart may be put together."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bids_physync.analyses.base import all_analyses
from bids_physync.errors import ExitCode, PhysyncError, UsageError
from bids_physync.outputs.description import read_description
from bids_physync.outputs.names import GROUP
from bids_physync.outputs.records import Record
from bids_physync.outputs.results import Results
from bids_physync.pipeline.keys import comparable, is_path, settings_at
from bids_physync.settings import Study
from bids_physync.settings.study_file import toml_value

_VERSION = "the method's version"


def _shared(record: Record) -> dict[str, Any]:
    return {_VERSION: record.version, **comparable(record.settings)}


def _shown(value: object) -> str:
    return "unset" if value is None else toml_value(value)


def _differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> str:
    """A key that only one side has came with a later release, whose default keeps the earlier results."""
    keys = [key for key in first if key in second and first[key] != second[key]]
    return "; ".join(f"{key} is {_shown(first[key])} against {_shown(second[key])}" for key in keys)


def _done(records: Sequence[Record], name: str) -> list[Record]:
    return [
        record for record in records if record.analysis == name and record.source and record.status == "done"
    ]


def check_unmixed(records: Sequence[Record], name: str, study: Study) -> None:
    """Refuse participant steps that differ from each other, or from what the study file now asks."""
    done = _done(records, name)
    if not done:
        return
    for record in done[1:]:
        if (record.version, record.settings) != (done[0].version, done[0].settings) and (
            differences := _differences(_shared(done[0]), _shared(record))
        ):
            raise PhysyncError(
                f"`{name}`: {done[0].label} and {record.label} were computed with different settings "
                f"({differences}). Run the participant level again for everyone, with one study file."
            )
    tables = all_analyses()[name].tables
    given = {f"[{table}] {key}" for table in tables for key in getattr(study, table).model_fields_set}
    asked = comparable(settings_at(study, tables, "participant", "local"))
    # The group level applies these lists again, and so may narrow them.
    asked = {
        key: value for key, value in asked.items() if key in given - {"[stimuli] include", "[isc] signals"}
    }
    differences_of = [_differences(asked, comparable(r.settings) | comparable(r.local)) for r in done]
    if all(differences_of):
        raise UsageError(
            f"`{name}`: the study file differs from the settings that the participants were computed with "
            f"({differences_of[0]}). Run the participant level again with this file."
        )


def adopt_settings(study: Study, records: Sequence[Record]) -> Study:
    """`study`, with the participant level's values for the keys that it leaves unset."""
    stored: dict[str, dict[str, Any]] = {}
    for record in records:
        for name, values in record.settings.items() if record.status == "done" else ():
            stored[name] = {**values, **stored.get(name, {})}
    tables = {}
    for name, values in stored.items():
        table = getattr(study, name, None)
        if table is None:
            continue
        values = {
            key: value for key, value in values.items() if not is_path(value) or Path(value["path"]).exists()
        }
        values = {key: value["path"] if is_path(value) else value for key, value in values.items()}
        defaults = table.model_dump(mode="json")
        changed = {key: value for key, value in values.items() if defaults.get(key, value) != value}
        tables[name] = table.model_validate({**changed, **table.model_dump(exclude_unset=True)})
    return study.model_copy(update=tables)


def load_reference(folder: Path) -> Results:
    """A reference cohort's derivatives, after both levels."""
    remedy = "Give the output folder of a cohort that has been through both levels"
    if read_description(folder, ExitCode.USAGE) is None:
        raise UsageError(f"{folder}: holds no derivatives of bids_physync. {remedy}.")
    cohort = Results.load(folder)
    if not any(record.owner == GROUP for record in cohort.records):
        raise UsageError(f"{folder}: has no group-level results. {remedy}.")
    return cohort


def check_reference(cohort: Results, records: Sequence[Record], names: Sequence[str]) -> None:
    for name in names:
        ours = _done(records, name)[:1]
        for own, theirs in ((own, theirs) for own in ours for theirs in _done(cohort.records, name)):
            if differences := _differences(_shared(own), _shared(theirs)):
                raise PhysyncError(
                    f"{cohort.root}: `{name}` was computed here with other settings than in this reference "
                    f"({differences}). Run the participant level with the reference's logs/group_study.toml."
                )
