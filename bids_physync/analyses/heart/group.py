"""Everyone's heart metrics, and their tests."""

import logging

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.shared.group_tests import Plan, write_group_tests

logger = logging.getLogger(__name__)

_MEASURES = {
    "mean_hr": "Mean heart rate (1/min)",
    "sd_hr": "SD of heart rate (1/min)",
    "sdnn": "SDNN (ms)",
    "rmssd": "RMSSD (ms)",
    "lf": "LF power (ms²)",
    "hf": "HF power (ms²)",
}
_SOURCES = {
    "ecg": "R peaks of the ECG",
    "ppg": "the pulse wave",
    "markers": "recorded beat markers",
    "rate": "a recorded heart-rate channel",
}


def run(context: GroupContext) -> str:
    frame = context.collect()
    write_group_tests(context, frame, Plan(_MEASURES))
    settings = context.study.heart
    usable = frame[frame["usable"]]
    sources = [
        f"{_SOURCES[kind]} ({count} runs)" for kind, count in usable["source_kind"].value_counts().items()
    ]
    if len(sources) > 1:
        logger.warning(
            "Heart rate came from %s. Variability differs with the source, so check `source_kind` before "
            "comparing groups or conditions.",
            " and ".join(sources),
        )
    filtered = (
        f" The ECG was filtered from {settings.highpass:g} to 40 Hz with a mains notch, and R peaks were timed "
        "between samples against the recording's own beat shapes."
        if (usable["source_kind"] == "ecg").any()
        else ""
    )
    edited = (
        f" The beats of {count} runs were corrected by the user." if (count := frame["edited"].sum()) else ""
    )
    return (
        f"Heart rate came from {' and '.join(sources) or 'no run'}; {len(frame) - len(usable)} of {len(frame)} "
        f"runs were unusable.{filtered}{edited} Missed, extra and ectopic beats were flagged and bridged, and "
        f"gaps over {settings.max_gap:g} s left missing. The rate, 60 over the interval, was interpolated to "
        f"{settings.grid_rate:g} Hz (Pérez et al. 2021). Variability followed the Task Force (1996)."
    )
