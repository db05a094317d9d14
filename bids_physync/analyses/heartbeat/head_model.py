"""Placing an anatomy in a recording's head frame, with the checks that a wrong head would fail."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from bids_physync.errors import InputError
from bids_physync.inputs.anatomy import Anatomy, digitised_points, template_anatomy
from bids_physync.methods.arrays import Floats
from bids_physync.methods.lead_fields import eeg_lead_field, meg_lead_field
from bids_physync.methods.surfaces import Surface, fit_head, transformed

OR_SENSORS = 'or set `space = "sensor"` under [heartbeat]'
_SKULL_LITRES = (0.5, 3.0)  # from an infant to the largest adult
_FARTHEST_HELMET = 0.1  # m: the median distance of the sensors from the skull


@dataclass(frozen=True, eq=False)
class HeadModel:
    """Surfaces and points in the head frame (m). `from_mni` takes MNI millimetres there."""

    skull: Surface
    scalp: Surface | None
    from_mni: Floats
    sensors: Floats
    digitised: Floats  # the three fiducials, then the head shape
    info: mne.Info | None  # None for EEG

    @property
    def misfit(self) -> float:
        """The median distance of the head shape from the scalp (mm); NaN without either."""
        if self.scalp is None or len(self.digitised) <= 3:
            return np.nan
        return 1000 * float(np.median(np.abs(self.scalp.heights(self.digitised[3:]))))

    def holds(self, mni: Floats) -> np.ndarray:
        """Which MNI points lie inside the skull."""
        return self.skull.heights(transformed(self.from_mni, mni)) < 0

    def lead_field(self, mni: Floats) -> Floats:
        """Point by axis by channel."""
        points = transformed(self.from_mni, mni)
        if self.info is None:
            return eeg_lead_field(self.sensors, points, self.skull)
        return meg_lead_field(self.info, points, self.skull)


def meg_head(anatomy: Anatomy, info: mne.Info, sensors: Floats, path: Path) -> HeadModel:
    """The head under the helmet of the recording at `path`, whose `sensors` are in the head frame."""
    fiducials, shape = digitised_points(info)
    if fiducials is None and anatomy.from_head is None:
        cause = "has no digitisation (nasion and both ear points), so no head can be placed under its sensors"
        raise InputError(path, cause, f"Add the digitised points to the recording, {OR_SENSORS}")
    seat = info["dev_head_t"]
    if seat is None or np.allclose(seat["trans"], np.eye(4)):
        cause = "does not say where the head lay in the helmet (it has no device-to-head transform)"
        raise InputError(path, cause, f"Add the head position measurement, {OR_SENSORS}")
    head = _place(anatomy, fiducials, shape, sensors, info, path)
    gaps = head.skull.heights(sensors)
    if not (gaps.min() > 0 and np.median(gaps) < _FARTHEST_HELMET):
        cause = (
            f"its sensors would lie {1000 * gaps.min():.0f} to {1000 * gaps.max():.0f} mm outside the skull"
        )
        raise InputError(path, cause, f"Check the head position and the coregistration, {OR_SENSORS}")
    return head


def eeg_head(anatomy: Anatomy, electrodes: Floats, path: Path) -> HeadModel:
    """The head under `electrodes`, which the preparation has already brought onto a standard head."""
    if not np.isfinite(electrodes).all():
        cause = "has no digitisation or standard name for some electrodes, so their positions are unknown"
        raise InputError(path, cause, f"Add an electrodes.tsv or set [preparation] montage, {OR_SENSORS}")
    standard = mne.transforms.apply_trans(_template_to_head(), template_anatomy().landmarks)
    return _place(anatomy, standard, electrodes, electrodes, None, path)


def _template_to_head() -> Floats:
    left, nasion, right = template_anatomy().landmarks
    return np.asarray(mne.transforms.get_ras_to_neuromag_trans(nasion, left, right))


def _place(
    anatomy: Anatomy,
    fiducials: Floats | None,
    shape: Floats,
    sensors: Floats,
    info: mne.Info | None,
    path: Path,
) -> HeadModel:
    scalp = anatomy.scalp
    if fiducials is None or (anatomy.from_head is not None and info is not None):
        assert anatomy.from_head is not None
        to_head = np.linalg.inv(anatomy.from_head)
        fiducials = transformed(to_head, anatomy.landmarks) if fiducials is None else fiducials
    else:
        resize = anatomy.folder is None or info is None
        to_head = fit_head(scalp, anatomy.landmarks, fiducials, shape, scale=resize)
    skull = anatomy.skull.moved(to_head)
    if not _SKULL_LITRES[0] < skull.litres < _SKULL_LITRES[1]:
        cause = f"gives a skull that holds {skull.litres:.3g} litres, which no person's does"
        remedy = (
            "Check the inner skull surface" if anatomy.folder else "Check the units of the digitised points"
        )
        raise InputError(anatomy.folder or path, cause, f"{remedy}, {OR_SENSORS}")
    from_mni = to_head @ np.linalg.inv(anatomy.to_mni) @ np.diag([1e-3, 1e-3, 1e-3, 1])
    return HeadModel(skull, scalp and scalp.moved(to_head), from_mni, sensors, np.r_[fiducials, shape], info)
