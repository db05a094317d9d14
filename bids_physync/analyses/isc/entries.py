"""Which derivative holds each signal of each presentation. Entries are light, and can go to a worker."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bids_physync.analyses.isc.signals import BRAIN, BREATHING, HEART_RATE, WITHOUT_BREATHING, desc_of
from bids_physync.analyses.isc.takes import ROW
from bids_physync.analyses.presentations.stored import ATTRIBUTE
from bids_physync.inputs.presentations import Presentation
from bids_physync.outputs.results import Output, Results

Key = tuple[str, str]  # a run's entities and its datatype


@dataclass(frozen=True)
class Stored:
    """One signal of one run: its file and the metrics that say why it may be empty, or why there is none."""

    file: Output | None = None
    metrics: Output | None = None
    reason: str = ""


@dataclass(frozen=True)
class Entry:
    """`stored` holds the signal, and after it the breathing that is to be taken out of it."""

    labels: Mapping[str, Any]
    shown: Presentation
    stored: tuple[Stored, ...]
    reason: str = ""
    in_cohort: bool = False


def presentation_table(results: Results) -> pd.DataFrame:
    """Everyone's presentations, usable or not, with their groups and conditions."""
    table = results.group_table("presentations", "presentations")
    return pd.DataFrame() if table is None else table


def find_entries(results: Results, table: pd.DataFrame, *, in_cohort: bool = False) -> dict[str, list[Entry]]:
    """For each signal that anyone has, an entry per presentation of `table` in a run that recorded it."""
    heart, breathing = _series(results, "heart"), _series(results, "breathing")
    runs: dict[str, dict[Key, tuple[Stored, ...]]] = {
        HEART_RATE: {key: (stored,) for key, stored in heart.items()},
        WITHOUT_BREATHING: {
            key: (stored, breathing[key]) for key, stored in heart.items() if key in breathing
        },
        **{name: {key: (stored,) for key, stored in breathing.items()} for name in BREATHING},
    }
    spelling: dict[str, str] = {}
    for output in results.find("isc", "physio"):
        for name in output.sidecar()["Columns"][1:]:
            runs.setdefault(spelling.setdefault(name.casefold(), name), {})[_key(output)] = (Stored(output),)
    for name in BRAIN:
        runs[name] = {
            _key(file): (Stored(file),) for file in results.find("isc", "arrays", desc=desc_of(name))
        }

    entries: dict[str, list[Entry]] = {}
    for line in table.astype(object).where(table.notna(), None).to_dict("records"):
        labels = {name: line[name] for name in (*ROW, "task", "run", "stimulus")}
        duration = float("nan") if line["duration"] is None else line["duration"]
        shown = Presentation(line["stimulus"], line["onset"], duration, line["offset"])
        reason = "" if line["usable"] else line["reason"]
        if str(line.get(f"{ATTRIBUTE}role")).casefold() == "speaker":
            continue
        for signal, stored in runs.items():
            if own := stored.get((line["recording"], line["datatype"])):
                entries.setdefault(signal, []).append(Entry(labels, shown, own, reason, in_cohort))
    return {signal: entries[signal] for signal in runs if signal in entries}


def _key(output: Output) -> Key:
    return output.source.stem, output.source.datatype


def _series(results: Results, analysis: str) -> dict[Key, Stored]:
    files = {_key(output): output for output in results.find(analysis, "physio")}
    metrics = {
        _key(Output(results.root, step.source)): Output(results.root / path, step.source)
        for step in results.steps(analysis)
        for path in step.outputs
        if step.source and path.endswith(f"_desc-{analysis}_metrics.tsv")
    }
    found = {key: Stored(files.get(key), output) for key, output in metrics.items()}
    for step in results.steps(analysis):
        if step.source and step.status == "failed":
            found[step.source.stem, step.source.datatype] = Stored(reason=f"the `{analysis}` step failed")
    return found
