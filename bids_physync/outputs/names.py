"""The one table of output names."""

import os
from collections.abc import Mapping
from pathlib import Path

from bids_physync.entities import Source, join_entities

# Raise it when a reader of ours could not open older derivatives unchanged, and add a migration.
FORMAT_VERSION = 1

# Each kind of file is its suffix, with this extension.
EXTENSIONS = {
    "physio": ".tsv.gz",  # a regular series, without a header row
    "physioevents": ".tsv.gz",  # its beats or breaths, without a header row
    "metrics": ".tsv",  # scalar results
    "curve": ".tsv",  # results along lag, time, scale or frequency
    "tests": ".tsv",
    "clusters": ".tsv",
    "presentations": ".tsv",
    "table": ".tsv",  # any other rows: channels, components, nodes, rules
    "timeseries": ".tsv",
    "relmat": ".tsv",
    "arrays": ".npz",  # what is too large for a table
    "boldmap": ".nii.gz",
    "statmap": ".nii.gz",
    "mask": ".nii.gz",
    "ave": ".fif",
}
HEADERLESS = ("physio", "physioevents")
GROUP = "group"
STEP_FOLDER = "log"

# The validator knows only the physio suffixes. Folders must have no trailing slash.
BIDSIGNORE = (
    "*.html",
    GROUP,
    STEP_FOLDER,
    *(f"*_{kind}.*" for kind in EXTENSIONS if kind not in HEADERLESS),
)


def output_path(source: Source | None, kind: str, entities: Mapping[str, str]) -> Path:
    """Where a file goes, from the root of the derivatives; with no source, in the group folder."""
    if source is None:
        return Path(GROUP, f"{join_entities(entities)}_{kind}{EXTENSIONS[kind]}")
    session = f"ses-{source.get('ses')}" if source.get("ses") else ""
    name = f"{join_entities({**source.entities, **entities})}_{kind}{EXTENSIONS[kind]}"
    return Path(source.participant_id, session, source.datatype, name)


def sidecar_path(path: Path) -> Path:
    return path.with_name(path.name.partition(".")[0] + ".json")


def step_folder(owner: str) -> Path:
    """Where the records of a participant (`sub-01`) or of the group lie."""
    return Path(owner, STEP_FOLDER)


def record_path(source: Source | None, analysis: str) -> Path:
    if source is None:
        return step_folder(GROUP) / f"desc-{analysis}_step.json"
    parts = (source.stem, f"desc-{analysis}", source.datatype, "step.json")
    return step_folder(source.participant_id) / "_".join(filter(None, parts))


def report_path(owner: str) -> Path:
    return Path(f"{owner}.html")


def bids_uri(path: Path, links: Mapping[str, Path]) -> str | None:
    """`path` as a URI into the innermost linked dataset that holds it."""
    path = Path(os.path.normpath(path))
    holders = [name for name, root in links.items() if path.is_relative_to(root)]
    if not holders:
        return None
    name = max(holders, key=lambda name: len(links[name].parts))
    return f"bids:{name}:{path.relative_to(links[name]).as_posix()}"
