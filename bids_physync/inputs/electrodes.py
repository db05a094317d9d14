"""Electrode positions from `electrodes.tsv`."""

import logging
from pathlib import Path

import numpy as np

from bids_physync.entities import are_compatible, parse_name
from bids_physync.errors import InputError
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.sidecars import merge_sidecars
from bids_physync.inputs.tables import read_table
from bids_physync.methods.arrays import Floats

logger = logging.getLogger(__name__)

# The first axis of these points to the nose and the second to the left ear.
_NOSE_FIRST = ("ctf", "4dbti", "kityokogawa", "eeglab", "eeglab-hj", "eeglabhj", "als")


def electrode_files(run: Run) -> list[Path]:
    """The run's `electrodes.tsv` and then its `coordsystem.json`, as far as they exist."""
    table = _nearest(run, run.source.entities, "electrodes", ".tsv")
    if table is None:
        return []
    entities = {**run.source.entities, **parse_name(table.name).entities}
    return [table, *filter(None, [_nearest(run, entities, "coordsystem", ".json")])]


def read_electrodes(run: Run) -> dict[str, Floats]:
    """Each listed position, in the file's unit, with axes to the right ear, the nose and the top."""
    files = electrode_files(run)
    if not files:
        return {}
    table = read_table(files[0], "name")
    x, y, z = (
        np.array(table.numbers(axis, decimal_comma=True)) if axis in table else np.full(len(table), np.nan)
        for axis in "xyz"
    )
    system = merge_sidecars(files[0], files[1:]).text("EEGCoordinateSystem")
    if (system or parse_name(files[0].name).entities.get("space", "")).casefold() in _NOSE_FIRST:
        x, y = -y, x
    places: dict[str, Floats] = {}
    for name, place in zip(table.cells("name"), np.column_stack([x, y, z]), strict=True):
        known = name and np.isfinite(place).all() and place.any()
        if known and not np.array_equal(places.setdefault(str(name), place), place):
            raise InputError(files[0], f"gives two positions for `{name}`", "Keep one row")
    if not places:
        logger.warning("%s gives no electrode an x, y and z, and was not used.", files[0])
    return places


def _nearest(run: Run, entities: dict[str, str], suffix: str, extension: str) -> Path | None:
    """Unlike other tables, these may have a `space` that the recording lacks."""
    for folder in reversed(run.files.folders(run.folder)):
        found = [
            (len(name.entities), text)
            for text, name in run.files.listing(folder)
            if (name.suffix, name.extension) == (suffix, extension) and text[0] != "."
            if are_compatible(name.entities, entities) and name.entities.keys() <= {*entities, "space"}
        ]
        if found:
            return folder / max(found)[1]
    return None
