"""Which channels of a recording are analysed, what they are called and where they are."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from bids_physync.methods import scalp
from bids_physync.methods.arrays import Floats
from bids_physync.settings.preparation import PreparationSettings

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sensors:
    """The brain's channels, bad ones included: `labels` as in the file, and their standard `names`.

    `positions` are in the head frame (m), and `placed_by` says where they came from.
    """

    labels: list[str]
    names: list[str]
    types: list[str]
    positions: Floats
    placed_by: str
    bipolar: bool = False

    @property
    def is_eeg(self) -> bool:
        return "eeg" in self.types

    def rows_named(self, wanted: Sequence[str]) -> list[int | None]:
        """The row of each channel that a user names, in the file's spelling or any clinical one."""
        rows = {name.casefold(): row for names in (self.names, self.labels) for row, name in enumerate(names)}
        standard = [scalp.locate_electrodes([name]).names[0] for name in wanted]
        pairs = zip(wanted, standard, strict=True)
        return [rows.get(name.casefold(), rows.get(other.casefold())) for name, other in pairs]


def channels_of_type(info: mne.Info, *types: str) -> list[str]:
    return [name for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True) if kind in types]


def find_sensors(
    info: mne.Info, datatype: str, electrodes: Mapping[str, Floats], settings: PreparationSettings
) -> Sensors:
    """`electrodes` are the positions listed, in any unit, with axes to the right, front and top."""
    if datatype != "meg" or settings.meg_sensors == "eeg":
        return _electrodes(info, electrodes, settings.montage)
    wanted = ("mag", "grad") if settings.meg_sensors == "all" else (settings.meg_sensors,)
    labels = channels_of_type(info, *wanted)
    positions = _stored_positions(info, labels)
    if info["dev_head_t"] is not None:
        positions = positions @ info["dev_head_t"]["trans"][:3, :3].T + info["dev_head_t"]["trans"][:3, 3]
    types = info.get_channel_types(labels) if labels else []
    # CTF appends the serial number of the system to each name.
    names = [label.partition("-")[0] if label[:2] in ("ML", "MR", "MZ") else label for label in labels]
    return Sensors(
        labels, names if len(set(names)) == len(names) else labels, types, positions, "the recording"
    )


def _stored_positions(info: mne.Info, labels: Sequence[str]) -> Floats:
    stored = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    positions = np.array([stored[label] for label in labels], dtype=float).reshape(-1, 3)
    positions[~positions.any(axis=1)] = np.nan
    return positions


def _electrodes(info: mne.Info, electrodes: Mapping[str, Floats], montage: str | None) -> Sensors:
    labels = channels_of_type(info, "eeg")
    sites = scalp.locate_electrodes(labels, montage)
    listed = dict(
        zip(scalp.locate_electrodes(list(electrodes), montage).names, electrodes.values(), strict=True)
    )
    tabled = np.array([listed.get(name, np.full(3, np.nan)) for name in sites.names]).reshape(-1, 3)
    positions, placed_by = sites.positions, f"the {sites.montage} montage"
    for origin, measured in (("electrodes.tsv", tabled), ("the recording", _stored_positions(info, labels))):
        if sites.bipolar or not np.isfinite(measured).all(axis=1).any():
            continue
        standard = np.isfinite(sites.positions).all(axis=1).mean() > 0.5
        fitted = scalp.align_to_head(measured, sites.positions) if standard else scalp.fit_to_head(measured)
        if fitted is not None:
            positions, placed_by = np.where(np.isfinite(fitted), fitted, sites.positions), origin
            break
        logger.warning("The positions in %s are too few or do not fit a head, and were not used.", origin)
    if unplaced := [
        name for name, place in zip(sites.names, positions, strict=True) if np.isnan(place).any()
    ]:
        logger.warning(
            "No position is known for %d of %d electrodes (%s). Add an electrodes.tsv or set [preparation] "
            "montage; if they are not EEG, correct their type in channels.tsv.",
            *(len(unplaced), len(labels), ", ".join(unplaced[:6])),
        )
    return Sensors(labels, sites.names, ["eeg"] * len(labels), positions, placed_by, sites.bipolar)
