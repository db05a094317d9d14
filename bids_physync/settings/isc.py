"""The `[isc]` table."""

from typing import Any, Self

from pydantic import model_validator

from bids_physync.settings.bold import BoldSettings
from bids_physync.settings.table import Names, StudyPath, setting

_MOST_DRAWS = 1_000_000


def _group(default: Any, description: str, **limits: Any) -> Any:
    return setting(default, description, level="group", **limits)


class IscSettings(BoldSettings):
    """Synchrony between people who met the same stimulus: see [isc](analyses/isc.md)."""

    signals: Names = setting(
        (),
        "What is scored: `heart_rate`, `heart_rate_without_breathing`, `breathing`, `inhalation_rate`, "
        "`exhalation_rate`, `inhalation_amplitude`, `exhalation_amplitude`, `eeg`, `meg`, `bold`, or the name "
        "of any physio column. Empty: all of these that exist, and skin conductance.",
        level="local",
    )
    skip: float = _group(0.0, "Seconds dropped from the start of each presentation.", ge=0)
    n_shifts: int = _group(10000, "Circular shifts that test each score.", ge=1, le=_MOST_DRAWS)
    n_permutations: int = _group(
        10000, "Draws of the whole-person tests and of the cluster tests.", ge=1, le=_MOST_DRAWS
    )
    alpha: float = _group(
        0.05,
        "Level at which a score or a cluster is marked, and at which a band joins a cluster.",
        gt=0,
        le=0.5,
    )
    detrend: bool = _group(False, "Remove a straight line from each presentation of a bodily signal.")
    max_gap: float = _group(5.0, "Longest gap in a bodily signal that is bridged, in seconds.", ge=0)
    max_missing: float = _group(
        0.1, "Share of missing samples above which a presentation of a bodily signal is left out.", ge=0, lt=1
    )
    max_artefacts: float = _group(
        0.3, "Share of artefacts above which a presentation of EEG, MEG or BOLD is left out.", ge=0, lt=1
    )
    min_length: float = _group(
        0.9,
        "A presentation that covers less than this share of the usual length is scored on its own stretch "
        "and is nobody's reference. 0 cuts everyone to the shortest.",
        ge=0,
        le=1,
    )
    min_duration: float = _group(10.0, "Seconds below which a presentation is left out.", gt=0)
    advised_duration: float = _group(900.0, "Seconds per person below which there is a warning.", ge=0)
    onset: float = _group(20.0, "Seconds at the start without which every score is given again.", ge=0)
    max_mismatched: float = _group(
        0.25, "Share of the mean ISC that the mismatched score may reach before there is a warning.", gt=0
    )
    window: float = _group(30.0, "Length of the sliding window, in seconds.", gt=0)
    window_step: float = _group(5.0, "Seconds between sliding windows.", gt=0)
    n_bands: int = _group(
        24, "Frequency bands of heart rate, evenly spaced in log; 0 for none.", ge=0, le=200
    )
    band_range: tuple[float, float] = _group((0.02, 0.5), "Centres of the lowest and highest band, in Hz.")
    band_width: float = _group(0.2, "Width of a band, as a share of its centre.", gt=0, lt=2)
    band_order: int = _group(5, "Order of the bands' Butterworth filters.", ge=1, le=10)
    min_cycles: float = _group(3.0, "Duration times width below which a band is `n/a`.", ge=0)
    breathing_lag: float = _group(
        10.0, "Longest delay, in seconds, at which breathing is regressed out of heart rate.", ge=0, le=60
    )
    physio_rate: float = setting(4.0, "Samples a second kept of a named physio column.", gt=0, le=1000)
    sensor_rate: float = setting(64.0, "Samples a second kept of EEG and MEG.", ge=8, le=1000)
    sensor_band: tuple[float, float] = setting((1.0, 15.0), "Band kept of EEG and MEG, in Hz.")
    n_components: int = _group(3, "Correlated components reported. The first gives the score.", ge=1, le=20)
    shrinkage: float = _group(
        0.1, "How far the covariance within people is drawn towards a sphere for the components.", gt=0, le=1
    )
    min_channels: float = _group(
        0.25, "Share of the usual channels or voxels below which a presentation is left out.", gt=0, le=1
    )
    smoothing: float = setting(
        6.0, "Full width at half maximum of the BOLD smoothing, in mm; 0 for none.", ge=0, le=30
    )
    n_tissue_components: int = setting(
        5, "White-matter components, and as many of CSF, that are regressed out of BOLD.", ge=0, le=50
    )
    bold_highpass: float = setting(0.008, "High-pass edge for BOLD, in Hz; 0 for none.", ge=0)
    mask: StudyPath | None = setting(None, "Image whose voxels above 0 are scored. Unset: the whole brain.")

    @model_validator(mode="after")
    def _bands_ascend(self) -> Self:
        for name, (low, high) in (("band_range", self.band_range), ("sensor_band", self.sensor_band)):
            if not 0 < low < high:
                raise ValueError(f"{name} must be two frequencies above 0, the lower first")
        if self.sensor_band[0] >= 0.4 * self.sensor_rate:
            raise ValueError("sensor_band must start well below half of sensor_rate")
        return self
