"""One person's synchrony between nodes in each band, with all that the group's controls need."""

import logging
from typing import Any

import numpy as np

from bids_physync.analyses.heartbeat.columns import band_desc
from bids_physync.analyses.heartbeat.nodes import Nodes
from bids_physync.analyses.heartbeat.pool import Pool
from bids_physync.methods.arrays import Floats
from bids_physync.methods.heartbeat_evoked import lags_within, surrogate_beats
from bids_physync.methods.induced_synchrony import Timing, band_increases, band_synchrony, draw_shuffles
from bids_physync.methods.pairs import square_form
from bids_physync.outputs.writer import Writer
from bids_physync.settings.heartbeat import HeartbeatSettings

logger = logging.getLogger(__name__)

_SLACK = 1e-6
_ARRAYS = {
    "times": "Seconds from the R peak",
    "baseline": "Which times make up the baseline",
    "induced": "Which times make up the induced window",
    "course": "Time by pair: debiased squared wPLI. Pairs are the upper triangle of the nodes, row by row",
    "increase": "Per pair: the induced window less the baseline",
    "increase_without_evoked": "The same after the mean over epochs was taken out of each",
    "ecg_course": "Time by node: wPLI with the ECG",
    "surrogate_course": "Time by pair: the mean over trial-shuffled surrogates",
    "surrogate_increases": "Surrogate by pair: the increase in each of them",
    "surrogate_beat_increases": "Train by pair: the increase round surrogate heartbeats",
}


def steps(span: tuple[float, float], step: float) -> Floats:
    """From the start of `span` up to its end."""
    return np.round(np.arange(span[0], span[1] + _SLACK, step), 9)


def timing_for(settings: HeartbeatSettings, sfreq: float) -> Timing:
    times = steps((settings.baseline[0], settings.window[1]), settings.time_step)
    baseline, induced = times <= settings.baseline[1] + _SLACK, times >= settings.window[0] - _SLACK
    return Timing(sfreq, lags_within(settings.epoch, sfreq), times, baseline, induced, settings.n_cycles)


def write_synchrony(
    out: Writer, pool: Pool, nodes: Nodes, settings: HeartbeatSettings, rng: np.random.Generator
) -> dict[str, Any]:
    """Write each band and return its mean increase."""
    timing, beats, metrics = timing_for(settings, pool.sfreq), pool.samples, {}
    trains = surrogate_beats(beats, pool.room, settings.n_beat_surrogates, rng)
    shuffles = draw_shuffles(settings.n_surrogates, len(nodes.series), len(beats), rng)
    for band in settings.bands:
        freqs = steps(getattr(settings, band), settings.frequency_step)
        if freqs[-1] >= pool.sfreq / 2:
            logger.warning("The %s band was skipped for a rate of %g Hz.", band, pool.sfreq)
            continue
        found = band_synchrony(
            nodes.series, beats, timing, freqs, ecg=pool.ecg, leakage=nodes.leakage, shuffles=shuffles
        )
        increase = timing.increase(found.course)
        arrays = {
            **{name: getattr(timing, name) for name in ("times", "baseline", "induced")},
            **vars(found),
            "increase": increase,
            "surrogate_beat_increases": band_increases(nodes.series, trains, timing, freqs),
        }
        out.arrays(arrays, _ARRAYS, desc=band_desc(band))
        about = f"Debiased squared wPLI in the {band} band: the induced window less the baseline"
        out.matrix(
            square_form(increase.astype(float).round(6)), nodes.table["node"], about, desc=band_desc(band)
        )
        metrics[f"{band}_increase"] = float(increase.mean())
    return metrics
