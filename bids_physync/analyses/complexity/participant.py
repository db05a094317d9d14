"""One run's multiscale entropy and complexity indices, from the beats that `heart` found."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.methods.complexity_index import Complexity, complexity_indices, timing_step
from bids_physync.outputs.writer import Columns
from bids_physync.settings.complexity import ComplexitySettings

logger = logging.getLogger(__name__)

METRICS: Columns = {
    "ci_short": ("Sum of the sample entropies at the short scales", "nat"),
    "ci_long": ("Sum of the sample entropies at the long scales", "nat"),
    "n_intervals": "Normal intervals analysed",
    "n_flagged": "Flagged intervals in the analysed stretch, which were left out",
    "ci_short_low": ("Lower end of the 95% interval of ci_short (block jackknife)", "nat"),
    "ci_short_high": ("Upper end of that interval", "nat"),
    "ci_long_low": ("Lower end of the 95% interval of ci_long (block jackknife)", "nat"),
    "ci_long_high": ("Upper end of that interval", "nat"),
    "onset": ("Start of the analysed stretch on the clock of events.tsv", "s"),
    "duration": ("Length of the analysed stretch without its gaps", "s"),
    "tolerance": ("Largest difference at which two intervals match, at scale 1", "s"),
    "resolution": ("Precision of the beat times", "s"),
    "coarse_timing": "Whether the resolution is coarse against the tolerance",
}
CURVE: Columns = {"scale": "Number of intervals averaged", "entropy": ("Sample entropy", "nat")}
_EDGE_BEATS = 3  # the ends of a recording of just the least length hold no whole interval


def run(context: ParticipantContext, unit: Unit) -> None:
    settings = context.study.complexity
    heart = context.require("heart", "metrics", unit.source).table().iloc[0]
    beats = context.results.one("heart", "physioevents", within=unit.source)
    row: dict[str, Any]
    if not heart["usable"]:
        row = {"reason": f"the heart's signal is unusable: {heart['reason']}"}
    elif beats is None:
        row = {"reason": "a heart-rate channel has no beats, and entropy needs them"}
    else:
        stretch = _first_stretch(beats.table(), settings.duration)
        normal = stretch["interval"][stretch["status"] == "ok"].to_numpy(dtype=float)
        row = _describe(stretch, normal, float(heart["resolution"]), settings)
    row["usable"] = not row["reason"]
    if row["usable"]:
        found = complexity_indices(
            normal,
            scales=settings.scales,
            short_scales=settings.short_scales,
            m=settings.m,
            r=settings.r,
            rescale=settings.rescale,
        )
        row |= _indices(found)
        _warn(row, settings)
        curve = pd.DataFrame({"scale": np.arange(settings.scales) + 1, "entropy": found.entropies})
        context.out.table("curve", curve, CURVE)
    context.out.table("metrics", pd.DataFrame([row], columns=["usable", "reason", *METRICS]), METRICS)


def _first_stretch(beats: pd.DataFrame, duration: float) -> pd.DataFrame:
    """The beats that end an interval within `duration` of the start of the first normal one."""
    start = (beats["onset"] - beats["interval"])[beats["status"] == "ok"].min()
    return beats[beats["onset"].between(start + 1e-4, start + duration)]


def _describe(
    stretch: pd.DataFrame, normal: np.ndarray, resolution: float, settings: ComplexitySettings
) -> dict[str, Any]:
    """How much there is to analyse, and the `reason` if that is too little or too poor."""
    if len(normal) < 2:
        return {"n_intervals": len(normal), "reason": "it has no normal intervals"}
    seconds = float(stretch["interval"][stretch["status"] != "gap"].sum())
    flagged, sd = 1 - len(normal) / len(stretch), float(normal.std(ddof=1))
    resolution = float(np.fmax(resolution, timing_step(normal)))
    reason = None
    if seconds + _EDGE_BEATS * np.median(normal) < settings.min_duration:
        reason = f"only {seconds:.0f} s of heartbeats, and {settings.min_duration:g} s are needed"
    elif flagged > settings.max_flagged + 1e-9:
        reason = f"{flagged:.1%} of the intervals are flagged, over the limit of {settings.max_flagged:.0%}"
    elif sd <= max(settings.min_sd, resolution / 2):
        reason = f"the intervals' SD of {1000 * sd:.1f} ms is no more than timing error, as in a paced heart"
    return {
        "reason": reason,
        "n_intervals": len(normal),
        "n_flagged": len(stretch) - len(normal),
        "onset": stretch["onset"].iloc[0] - stretch["interval"].iloc[0],
        "duration": seconds,
        "tolerance": settings.r * sd,
        "resolution": resolution,
        "coarse_timing": resolution > settings.max_resolution * settings.r * sd,
    }


def _indices(found: Complexity) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, index in (("ci_short", found.short), ("ci_long", found.long)):
        row |= {name: index.value, f"{name}_low": index.low, f"{name}_high": index.high}
    if len(undefined := np.flatnonzero(np.isnan(found.entropies)) + 1):
        scales = ", ".join(map(str, undefined))
        row["reason"] = f"entropy is undefined at scale {scales}: too few intervals for any pattern to recur"
        row["usable"] = bool(np.isfinite([found.short.value, found.long.value]).any())
    return row


def _warn(row: dict[str, Any], settings: ComplexitySettings) -> None:
    if row["coarse_timing"]:
        logger.warning(
            "The timing resolution (%.1f ms) is coarse against the entropy's tolerance (%.1f ms). Timing error can "
            "then pass for complexity, most of all in a heart that barely varies.",
            1000 * row["resolution"],
            1000 * row["tolerance"],
        )
    if row["n_intervals"] < settings.min_long_intervals:
        logger.warning("`ci_long` is unreliable with fewer than %d intervals.", settings.min_long_intervals)
