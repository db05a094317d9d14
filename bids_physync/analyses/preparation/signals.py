"""Reading channels through the filters, a few at a time, so that the whole is never in memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from bids_physync.inputs.meeg import reading
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.artefacts import bridge_gaps
from bids_physync.methods.zero_phase import FilterPlan, plan_filter, resample

_LOWEST_RATE = 250.0  # Hz
_ROOM = 2.5  # the rate is at least this many times the low-pass edge
_VALUES_AT_ONCE = 20_000_000


@dataclass(frozen=True)
class Filtered:
    """Channels by time, with gaps bridged, and where those gaps were."""

    data: Floats
    missing: Booleans


def plan_for(
    sfreq: float, band: tuple[float | None, float | None], mains: Sequence[float], wanted: float | None = None
) -> FilterPlan:
    """The filters at the working rate.

    That is the recording's rate over the largest whole factor that keeps the band and the `wanted` rate.
    """
    needed = max(_LOWEST_RATE, wanted or (_ROOM * band[1] if band[1] else sfreq))
    return plan_filter(sfreq / max(1, int(sfreq / needed)), *band, tuple(mains))


def through_filters(values: Floats, sfreq: float, plan: FilterPlan) -> Floats:
    """Finite `values` (the last axis is time at `sfreq`) at the plan's rate, filtered."""
    return plan.apply(resample(values, sfreq, plan.sfreq))


def read_filtered(raw: mne.io.BaseRaw, labels: Sequence[str], plan: FilterPlan) -> Filtered:
    sfreq = raw.info["sfreq"]
    n_samples = max(1, round(raw.n_times * plan.sfreq / sfreq))
    data, missing = np.empty((len(labels), n_samples)), np.zeros((len(labels), n_samples), dtype=bool)
    starts = np.minimum(np.round(np.arange(n_samples) * sfreq / plan.sfreq).astype(int), raw.n_times - 1)
    rows = [raw.ch_names.index(label) for label in labels]
    step = max(1, _VALUES_AT_ONCE // raw.n_times)
    for first in range(0, len(rows), step):
        with reading(raw.filenames[0]):
            block = raw.get_data(rows[first : first + step], verbose="error")
        gaps = bridge_gaps(block)
        if gaps.any():
            missing[first : first + step] = np.logical_or.reduceat(gaps, starts, axis=1)
        block -= block[:, :1].copy()  # so that a constant channel is exactly zero after the filters
        data[first : first + step] = through_filters(block, sfreq, plan)
    return Filtered(data, missing)
