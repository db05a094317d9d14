"""The names of the signals that are scored."""

from collections.abc import Sequence

from bids_physync.entities import as_label
from bids_physync.settings.isc import IscSettings

HEART_RATE = "heart_rate"
WITHOUT_BREATHING = "heart_rate_without_breathing"
BREATHING = (
    "breathing",
    "inhalation_rate",
    "exhalation_rate",
    "inhalation_amplitude",
    "exhalation_amplitude",
)
SENSORS = ("eeg", "meg")
BOLD = "bold"
BRAIN = (*SENSORS, BOLD)
BUILT_IN = (HEART_RATE, WITHOUT_BREATHING, *BREATHING, *BRAIN)
# Physio columns that are scored without being named.
SKIN_CONDUCTANCE = ("eda", "gsr", "skin_conductance")


def chosen(settings: IscSettings) -> list[str]:
    """The signals that the study file names, the built-in ones in our spelling."""
    names = (name.lower() if name.lower() in BUILT_IN else name for name in settings.signals)
    return list({name.casefold(): name for name in names}.values())


def wanted(settings: IscSettings, among: Sequence[str]) -> list[str]:
    return [name for name in among if not settings.signals or name in chosen(settings)]


def named_columns(settings: IscSettings) -> list[str]:
    return [name for name in chosen(settings) or SKIN_CONDUCTANCE if name not in BUILT_IN]


def desc_of(signal: str, what: str = "") -> str:
    """The `desc-` label of a file that holds one signal."""
    return as_label(f"isc {signal} {what}")
