"""The one writer: every result is named by the table of names, written atomically and given a sidecar."""

import gzip
import json
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_physync import __version__
from bids_physync.entities import Source
from bids_physync.outputs.atomic import write_atomically, write_text
from bids_physync.outputs.names import HEADERLESS, bids_uri, output_path, sidecar_path, step_folder
from bids_physync.outputs.records import Record, save_record
from bids_physync.outputs.tsv import column_format, to_tsv

# For each column: its description, or its description and units.
Columns = Mapping[str, str | tuple[str, str]]
Meta = Mapping[str, Any] | None

SHARED_COLUMNS: Columns = {
    "participant_id": "The participant",
    "session": "Label of the session",
    "task": "Label of the task",
    "run": "Index of the run",
    "acquisition": "Label of the acquisition",
    "group": "The participant's group",
    "condition": "The condition",
    "stimulus": "Name of the stimulus, or `all`",
    "usable": "Whether the data support these results",
    "reason": "Why results are missing or unusable",
    "timestamp": ("Time on the clock of events.tsv", "s"),
    "onset": ("Start on the clock of events.tsv", "s"),
}


def _plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


class Writer:
    """Writes the files of one step.

    In every method `meta` adds keys to the sidecar, `source` replaces the step's own, and other keywords
    are entities. `desc` is the analysis unless given; `desc=None` leaves it out.
    """

    def __init__(
        self, root: Path, record: Record, links: Mapping[str, Path], settings: Mapping[str, Any]
    ) -> None:
        self.record = record
        self._root = root
        self._links = {**links, "": root}
        self._settings = settings
        self._sources = dict.fromkeys(record.inputs)

    def cite(self, *paths: Path) -> None:
        """Add to the `Sources` of the files written from now on."""
        self._sources.update(dict.fromkeys(filter(None, (bids_uri(path, self._links) for path in paths))))

    def table(
        self, kind: str, frame: pd.DataFrame, columns: Columns, *, meta: Meta = None, **names: Any
    ) -> Path:
        """Write a table. Every column needs a description, here or in `SHARED_COLUMNS`."""
        described = {**SHARED_COLUMNS, **columns}
        sidecar: dict[str, Any] = {"Columns": list(frame.columns)} if kind in HEADERLESS else {}
        for name, values in frame.items():
            about = described[name]
            text, units = (about, "") if isinstance(about, str) else about
            sidecar[name] = {"Description": text, "Format": column_format(values)}
            if units:
                sidecar[name]["Units"] = units
        content = to_tsv(frame, header=kind not in HEADERLESS).encode(errors="replace")
        if kind in HEADERLESS:
            content = gzip.compress(content, compresslevel=6, mtime=0)
        return self.file(
            kind, lambda path: path.write_bytes(content), meta={**sidecar, **(meta or {})}, **names
        )

    def series(
        self, recording: str, frame: pd.DataFrame, columns: Columns, sfreq: float, meta: Meta = None
    ) -> Path:
        """Write `_recording-<recording>_physio`; the first column is `timestamp`."""
        timing = {"SamplingFrequency": sfreq, "StartTime": float(frame["timestamp"].iloc[0])}
        return self.table(
            "physio", frame, columns, meta={**timing, **(meta or {})}, recording=recording, desc=None
        )

    def events(self, recording: str, frame: pd.DataFrame, columns: Columns, meta: Meta = None) -> Path:
        """Write the `_physioevents` that go with a `series`; the first column is `onset`."""
        meta = {"OnsetSource": "timestamp", **(meta or {})}
        return self.table("physioevents", frame, columns, meta=meta, recording=recording, desc=None)

    def matrix(self, values: Any, nodes: Any, description: str, *, meta: Meta = None, **names: Any) -> Path:
        """Write a square `_relmat`: the column `Node`, then one column per node."""
        labels = [str(node) for node in nodes]
        frame = pd.DataFrame(np.asarray(values, dtype=float), columns=labels)
        frame.insert(0, "Node", labels, allow_duplicates=True)
        sidecar = {"Description": description, "Node": {"Description": "The row's node", "Format": "string"}}
        content = to_tsv(frame).encode(errors="replace")
        return self.file(
            "relmat", lambda path: path.write_bytes(content), meta={**sidecar, **(meta or {})}, **names
        )

    def arrays(
        self, arrays: Mapping[str, Any], descriptions: Mapping[str, str], *, meta: Meta = None, **names: Any
    ) -> Path:
        """Write named arrays as `.npz`. Each description gives the array's axes and units."""

        def save(path: Path) -> None:
            # np.savez stamps each member with the time, so equal results would differ as files.
            with zipfile.ZipFile(path, "w") as archive:
                for name, values in arrays.items():
                    with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)

        sidecar = {"Arrays": {name: descriptions[name] for name in arrays}}
        return self.file("arrays", save, meta={**sidecar, **(meta or {})}, **names)

    def image(self, kind: str, image: Any, description: str, *, meta: Meta = None, **names: Any) -> Path:
        """Write a nibabel image."""
        return self.file(kind, image.to_filename, meta={"Description": description, **(meta or {})}, **names)

    def file(
        self,
        kind: str,
        save: Callable[[Path], object],
        *,
        meta: Meta = None,
        source: Source | None = None,
        **names: Any,
    ) -> Path:
        """Write any kind of file; `save` gets a temporary path with the same ending."""
        entities = {key: value for key, value in {"desc": self.record.analysis, **names}.items() if value}
        if not all(value.isascii() and value.replace("+", "").isalnum() for value in entities.values()):
            raise ValueError(f"not BIDS labels: {entities}")
        relative = output_path(source or self.record.source, kind, entities)
        if relative.as_posix() not in self.record.outputs:
            # Listed before it exists, so that the file of a killed step is found and removed.
            self.record = replace(self.record, outputs=(*self.record.outputs, relative.as_posix()))
            save_record(self._root, self.record)
        path, scratch = self._root / relative, self._root / step_folder(self.record.owner)
        own = bids_uri(path, self._links)
        sidecar = {
            **(meta or {}),
            "Sources": [uri for uri in self._sources if uri != own],
            "Settings": self._settings,
            "Software": f"bids_physync {__version__}",
        }
        write_atomically(path, save, scratch)
        write_text(
            sidecar_path(path), json.dumps(_plain(sidecar), indent=2, ensure_ascii=False) + "\n", scratch
        )
        return path
