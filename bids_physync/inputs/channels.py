"""Which column or channel holds what: from the study file first, then its type, then its name."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_physync.errors import InputError
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.tables import fold, read_table
from bids_physync.settings.dataset import SignalsSettings

logger = logging.getLogger(__name__)

# Beside the BIDS types: CARDIAC (the heart, kind unknown), MARKERS (one per beat), RATE, and TIME.
CARDIAC_TYPES = ("ECG", "CARDIAC", "PPG", "MARKERS", "RATE")
_WORDS = (
    ("MISC", r"broken|unused|spo2?|sao2?|saturation|co2?|o2?|etco2?|quality|status"),
    ("TIME", r"time|timestamps?|times"),
    ("MARKERS", r"r?peaks?|r?wave|beats?|heartbeats?|qrs"),
    ("TRIG", r"trig|trigger|triggers|sti|stim|ttl"),
    (
        "RESP",
        r"resp|respiration|respiratory|rsp|breath|breathing|belt|thor|thorax|chest|abdo?|abdomen|airflow",
    ),
    ("RATE", r"hr|bpm|rate|heartrate|pulserate|pr"),
    ("ECG", r"ecg|ekg|electrocardiogram"),
    ("PPG", r"ppg|pleth?|plethysmogra(m|ph|phy)|photoplethysmogra(m|ph|phy)|bvp|ppu|puls|pulse|pulseox"),
    ("CARDIAC", r"card|cardiac|cardio|heart"),
    ("EOG", r"[hv]?eog[a-z]?|loc|roc"),
    ("EMG", r"emg"),
    ("GSR", r"gsr|eda"),
    ("AUDIO", r"audio|sound|mic|microphone"),
)
_ALIASES = {
    "EKG": "ECG",
    "PLETH": "PPG",
    "STIM": "TRIG",
    "TRIGGER": "TRIG",
    "EDA": "GSR",
    "RESPIRATION": "RESP",
}
# A type that exporters give to whatever they do not know, and which a telling name overrules.
_VAGUE_TYPES = ("", "MISC", "OTHER", "BIO", "EEG", "ECOG", "SEEG", "ADC")
_NOT_A_WAVEFORM = re.compile(r"\b(rr|ibi|rri|intervals?|hrv|variability|rvt|phase|regressor)\b")


@dataclass(frozen=True)
class Channel:
    """A column of a physio file, or a channel of an EEG or MEG recording. `type` is in capitals."""

    path: Path
    name: str
    type: str
    bad: bool = False


def type_from_name(name: str) -> str:
    """The type that a name such as `ECG - ECG100C`, `rawECG` or `Pulse Rate` reveals, or empty."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^raw)", " ", name)
    words = re.findall(r"[a-z]+", spaced.lower())
    if words[:1] == ["eeg"] or re.fullmatch(r"o\d(\W.*)?", name.lower()):
        words = [word for word in words if word != "o"]  # O2 on a scalp is not oxygen
    words = [re.sub(r"^(e[ck]g)(l|r|i+)$", r"\1", word) for word in words]
    found = [kind for kind, pattern in _WORDS if any(re.fullmatch(pattern, word) for word in words)]
    if _NOT_A_WAVEFORM.search(" ".join(words)) or ("RESP" in found and {"RATE", "MARKERS", "PPG"} & {*found}):
        return "MISC"
    if "TRIG" in found and {"ECG", "PPG", "CARDIAC"} & {*found}:
        return "MARKERS"
    if found[:1] == ["RESP"] and "ECG" in found and not any(word.startswith("resp") for word in words):
        return "ECG"  # a chest lead
    return found[0] if found else ""


def channel_type(name: str, declared: str, settings: SignalsSettings) -> str:
    """The type of one channel, given what `channels.tsv` or the file declares."""
    chosen = {fold(key): value for key, value in settings.channel_types.items()}.get(fold(name))
    declared = (chosen or declared).strip().upper()
    declared = _ALIASES.get(declared, declared)
    if chosen:
        return declared
    named = type_from_name(name)
    cardiac = named if named in CARDIAC_TYPES else declared if declared in CARDIAC_TYPES else "CARDIAC"
    for names, kind in (
        (settings.cardiac, cardiac),
        (settings.respiratory, "RESP"),
        (settings.audio, "AUDIO"),
    ):
        if fold(name) in map(fold, names):
            return kind
    return named if named and declared in _VAGUE_TYPES else declared or "MISC"


def declared_channels(run: Run) -> dict[str, tuple[str, bool]]:
    """For each name in the run's `channels.tsv`: its type, and whether it is marked bad."""
    path = run.companion("channels")
    if path is None:
        return {}
    table = read_table(path, "name")
    blank: list[str | None] = [None] * len(table)
    types, states = (table.cells(column) if column in table else blank for column in ("type", "status"))
    declared: dict[str, tuple[str, bool]] = {}
    for line, name, kind, state in zip(table.lines, table.cells("name"), types, states, strict=True):
        if state and state.casefold() not in ("good", "bad"):
            raise InputError(path, f"line {line} has the status `{state}`", "Write good, bad or n/a")
        entry = ((kind or "").upper(), (state or "").casefold() == "bad")
        if name and declared.setdefault(name, entry) != entry:
            raise InputError(path, f"describes the channel `{name}` twice, differently", "Keep one row")
    return declared


def pick_channels(channels: Sequence[Channel], names: Sequence[str], types: Sequence[str]) -> list[Channel]:
    """The channels that the user named; where there are none, those of these types, best first."""
    if named := [channel for name in names for channel in channels if fold(channel.name) == fold(name)]:
        return named
    typed = [channel for channel in channels if channel.type in types]
    if names and typed:
        logger.warning("%s has no `%s`, so `%s` was used.", typed[0].path, names[0], typed[0].name)
    return sorted(typed, key=lambda channel: (channel.bad, types.index(channel.type)))
