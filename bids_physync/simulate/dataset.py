"""The whole simulated study: its parts, its tables and its study file."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from bids_physync.settings.study_file import to_toml
from bids_physync.simulate import PARTS
from bids_physync.simulate.study import Simulation, draw_people, write_json, write_table

_README = """\
A simulated study, written by bids-physync-simulate. No person was recorded.

Healthy controls and patients in a minimally conscious state (MCS) or with unresponsive wakefulness syndrome
(UWS) took part. code/study.toml describes the design, and sourcedata/planted.tsv what each was given.
"""
_COLUMNS = {
    "group": {"Description": "Diagnosis"},
    "age": {"Description": "Age", "Units": "year"},
    "crs_r": {"Description": "Total of the Coma Recovery Scale - Revised"},
    "memory": {"Description": "Questions on the films answered correctly", "Units": "%"},
}


def simulate(
    root: Path,
    parts: Sequence[str] = PARTS,
    *,
    controls: int = 8,
    patients: int = 12,
    minutes: float = 5.0,
    seed: int = 0,
    on_part: Callable[[str], object] = lambda name: None,
) -> Simulation:
    """Write the study into `root`. Each part is a module whose `write` returns its tables of the study file."""
    study = Simulation(root, draw_people(controls, patients, seed), seed, minutes)
    for person in study.people:
        study.describe(person.id, **{name: getattr(person, name) for name in _COLUMNS})
    tables: dict[str, dict[str, Any]] = {"design": {"covariates": ["crs_r", "memory"]}}
    write_json(
        root / "dataset_description.json",
        {"Name": "Simulated study", "BIDSVersion": "1.10.0", "DatasetType": "raw"},
    )
    for name in parts:
        on_part(name)
        for table, keys in import_module(f"{__package__}.{name}").write(study).items():
            merged = tables.setdefault(table, {})
            for key, value in keys.items():
                merged[key] = (
                    [*dict.fromkeys([*merged.get(key, []), *value])] if isinstance(value, list) else value
                )
    present = {person: cells for person, cells in study.columns.items() if (root / person).is_dir()}
    write_table(
        root / "participants.tsv", [{"participant_id": person, **cells} for person, cells in present.items()]
    )
    write_json(root / "participants.json", _COLUMNS)
    planted = ("severity", "attention", "complexity", "follows_commands")
    truth = [{"participant_id": p.id, **{name: getattr(p, name) for name in planted}} for p in study.people]
    write_table(root / "sourcedata" / "planted.tsv", truth)
    (root / "README").write_text(_README, encoding="utf-8")
    (root / "code").mkdir(exist_ok=True)
    (root / "code" / "study.toml").write_text(to_toml(tables), encoding="utf-8")
    return study
