"""The people of a simulated study, and writing its files."""

import gzip
import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bids_physync.entities import join_entities
from bids_physync.methods.resampling import random_stream
from bids_physync.outputs.tsv import to_tsv

SESSION = "attentive"  # everyone has it; controls also have `distracted`
_SEVERITY = {"control": 0.0, "MCS": 0.55, "UWS": 0.9}


@dataclass(frozen=True)
class Person:
    """`severity`, `attention` and `complexity` run from 0 to 1 and drive what is planted."""

    label: str
    group: str
    severity: float
    attention: float
    complexity: float
    follows_commands: bool
    age: int
    crs_r: int | None
    memory: float | None

    @property
    def id(self) -> str:
        return f"sub-{self.label}"


def draw_people(controls: int, patients: int, seed: int) -> list[Person]:
    """Controls, then equally many people in each state. Every third minimally conscious one follows commands."""
    groups = ["control"] * controls + ["MCS"] * (patients - patients // 2) + ["UWS"] * (patients // 2)
    people = []
    for index, group in enumerate(groups):
        rng = random_stream(seed, "person", index)
        control = group == "control"
        follows = control or (group == "MCS" and (index - controls) % 3 == 0)
        severity = 0.0 if control else _SEVERITY[group] - 0.2 * follows + rng.uniform(-0.08, 0.08)
        attention = rng.uniform(0.55, 1.0) if control else max(0.0, 1 - 1.25 * severity)
        people.append(
            Person(
                f"{index + 1:0{max(2, len(str(len(groups))))}d}",
                group,
                severity,
                attention,
                complexity=float(np.clip(0.92 - 0.85 * severity + rng.normal(0, 0.04), 0, 1)),
                follows_commands=follows,
                age=int(rng.integers(22, 68)),
                crs_r=None if control else int(np.clip(round(22 - 20 * severity + rng.normal(0, 1)), 0, 23)),
                memory=round(100 * attention - 10 + rng.normal(0, 3), 1) if control else None,
            )
        )
    return people


@dataclass
class Simulation:
    """A dataset being written. Keywords of its methods are entities, with `ses` set unless given."""

    root: Path
    people: Sequence[Person]
    seed: int = 0
    minutes: float = 5.0  # of each film
    columns: dict[str, dict[str, Any]] = field(default_factory=dict)  # participants.tsv, by participant

    def rng(self, *purpose: object) -> np.random.Generator:
        return random_stream(self.seed, "simulate", *purpose)

    def describe(self, participant_id: str, **cells: Any) -> None:
        """Add cells to `participants.tsv`; a new ID adds a row."""
        self.columns.setdefault(participant_id, {}).update(cells)

    def path(
        self, participant_id: str, datatype: str, ending: str, *, under: str = "", **entities: Any
    ) -> Path:
        """A file's path, with its folder made. `ending` is like `bold.nii.gz`; `under` is a derivative's folder."""
        named = {"sub": participant_id.removeprefix("sub-"), "ses": SESSION, **entities}
        folder = self.root / under / participant_id / f"ses-{named['ses']}" / datatype
        folder.mkdir(parents=True, exist_ok=True)
        return folder / f"{join_entities(named)}_{ending}"

    def write_physio(
        self,
        participant_id: str,
        datatype: str,
        columns: Mapping[str, ArrayLike],
        sfreq: float,
        start: float = 0.0,
        **entities: Any,
    ) -> None:
        """Signals of a size near 1 are stored as a converter's counts, a thousand to the unit."""
        counts = np.rint(1000 * np.column_stack(list(map(np.asarray, columns.values())))).astype(int)
        text = ("\t".join(["%d"] * len(columns)) + "\n") * len(counts) % tuple(counts.ravel().tolist())
        path = self.path(participant_id, datatype, "physio.tsv.gz", **entities)
        path.write_bytes(gzip.compress(text.encode(), compresslevel=1, mtime=0))
        sidecar = {"SamplingFrequency": sfreq, "StartTime": start, "Columns": list(columns)}
        write_json(self.path(participant_id, datatype, "physio.json", **entities), sidecar)

    def write_events(self, participant_id: str, datatype: str, rows: Any, **entities: Any) -> None:
        write_table(self.path(participant_id, datatype, "events.tsv", **entities), rows)

    def write_raw(self, participant_id: str, raw: Any, **entities: Any) -> None:
        """Write an mne recording with mne-bids: EEG as BrainVision, MEG as FIF. Write its events afterwards."""
        from mne_bids import BIDSPath, write_raw_bids

        datatype = "meg" if "meg" in raw else "eeg"
        session = entities.pop("ses", SESSION)
        label = participant_id.removeprefix("sub-")
        path = BIDSPath(label, session, root=self.root, datatype=datatype, **entities)
        form = "FIF" if datatype == "meg" else "BrainVision"
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about BIDSVersion and units
            write_raw_bids(raw, path, format=form, allow_preload=True, overwrite=True, verbose="error")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def write_table(path: Path, rows: Any) -> None:
    """`rows` is anything that makes a data frame."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(to_tsv(pd.DataFrame(rows)), encoding="utf-8")
