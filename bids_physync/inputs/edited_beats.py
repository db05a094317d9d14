"""Beat tables that a user has corrected and passes back with `--derivatives beats=DIR`."""

import math
from dataclasses import dataclass
from pathlib import Path

from bids_physync.errors import InputError
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.physio import column_names
from bids_physync.inputs.sidecars import Inheritance, merge_sidecars
from bids_physync.inputs.tables import parse_table
from bids_physync.text import read_text

_COLUMNS = ("onset", "interval", "status")


@dataclass(frozen=True)
class EditedBeats:
    """Times on the events clock (s), and the status of each; empty where it is to be judged anew."""

    path: Path
    times: list[float]
    status: list[str]
    intervals: list[float]  # as the table gives them, NaN where it does not


def edited_beat_files(participant: Participant, run: Run) -> list[Path]:
    """The run's table, named as we write it and with or without gzip, and its sidecar if it has one."""
    root = participant.derivatives.get("beats")
    if root is None:
        return []
    entities = {**run.source.entities, "recording": "heartrate"}
    session = f"ses-{entities['ses']}" if "ses" in entities else ""
    files = Inheritance(root)
    for folder in (root / participant.id / session / run.source.datatype, root / participant.id, root):
        for extension in (".tsv", ".tsv.gz"):  # an unpacked copy beside the packed one is the edited one
            found = files.in_folder(folder, entities, "physioevents", extension)
            if found := [path for path in found if path.name.count("_") == len(entities)]:
                return [found[-1], *files.in_folder(folder, entities, "physioevents", ".json")[-1:]]
    return []


def read_edited_beats(path: Path, sidecar: Path | None = None) -> EditedBeats:
    text = read_text(path, unpack=True).lstrip()
    if "onset" not in text.partition("\n")[0].casefold():
        names = column_names(merge_sidecars(path, [sidecar])) if sidecar else _COLUMNS
        text = (";" if ";" in text else "\t").join(names) + "\n" + text
    table = parse_table(path, text, "onset")
    times = table.numbers("onset", decimal_comma=True)
    states = table.cells("status") if "status" in table else [None] * len(table)
    if any(math.isnan(time) for time in times):
        raise InputError(path, "has a row with no `onset`", "Give each beat its time, or delete its row")
    intervals = (
        table.numbers("interval", decimal_comma=True) if "interval" in table else [math.nan] * len(table)
    )
    return EditedBeats(path, times, [state or "" for state in states], intervals)
