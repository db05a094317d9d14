"""The record of one step: what it was computed from, how it ended and which files it wrote.

A file counts as a result only while a record with the status `done` lists it.
"""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from bids_physync.entities import Source
from bids_physync.outputs.atomic import output_errors, write_text
from bids_physync.outputs.names import GROUP, record_path, sidecar_path, step_folder

Status = Literal["running", "done", "failed", "skipped"]


@dataclass(frozen=True)
class Record:
    """`source` is None for a group step. Paths are relative to the root of the derivatives."""

    analysis: str
    source: Source | None
    status: Status
    key: str = ""  # digest of everything that the results depend on
    version: int = 0  # of the method
    settings: Mapping[str, Any] = field(default_factory=dict)  # those that everyone must share
    local: Mapping[str, Any] = field(default_factory=dict)  # those in which people may differ
    upstream: Mapping[str, str] = field(default_factory=dict)  # the keys of the steps that it read
    inputs: tuple[str, ...] = ()  # as BIDS URIs
    outputs: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # warnings
    reason: str = ""  # why it failed or was skipped
    methods: str = ""
    references: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        return record_path(self.source, self.analysis)

    @property
    def owner(self) -> str:
        return self.source.participant_id if self.source else GROUP

    @property
    def entities(self) -> dict[str, str]:
        return self.source.entities if self.source else {}

    @property
    def label(self) -> str:
        return self.source.stem if self.source else GROUP

    def is_whole(self, root: Path) -> bool:
        """Whether the step finished and all its files are still there."""
        paths = [root / output for output in self.outputs]
        return self.status == "done" and all(p.exists() and sidecar_path(p).exists() for p in paths)


def save_record(root: Path, record: Record) -> None:
    write_text(root / record.path, json.dumps(asdict(record), indent=1, ensure_ascii=False) + "\n")


def load_records(root: Path, owner: str) -> list[Record]:
    """The records of a participant (`sub-01`) or of the group. A damaged one counts as absent."""
    records = []
    for path in sorted((root / step_folder(owner)).glob("[!.]*_step.json")):
        try:
            fields = json.loads(path.read_bytes())
            if source := fields["source"]:
                fields["source"] = Source.of(dict(source["pairs"]), source["datatype"])
            fields |= {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
            record = Record(**fields)
        except (OSError, ValueError, LookupError, TypeError):
            continue
        inside = all(Path(name).parts[0] == owner and ".." not in Path(name).parts for name in record.outputs)
        if inside and root / record.path == path:
            records.append(record)
    return records


def remove_outputs(root: Path, record: Record) -> None:
    for output in record.outputs:
        with output_errors(root / output):
            (root / output).unlink(missing_ok=True)
            sidecar_path(root / output).unlink(missing_ok=True)


def remove_record(root: Path, record: Record) -> None:
    remove_outputs(root, record)
    for folder in {(root / output).parent for output in record.outputs}:
        with suppress(OSError):  # as far as they are empty, which the owner's never is
            os.removedirs(folder)
    with output_errors(root / record.path):
        (root / record.path).unlink(missing_ok=True)
