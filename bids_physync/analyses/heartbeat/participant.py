"""One task of one person: the evoked response, then the synchrony between sensors or regions."""

import logging
from functools import partial
from typing import Any

import pandas as pd

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.heartbeat.columns import METRICS, NODES
from bids_physync.analyses.heartbeat.evoked import evoked_response
from bids_physync.analyses.heartbeat.nodes import sensor_nodes, source_nodes
from bids_physync.analyses.heartbeat.pool import Pool, Unusable, pool_runs
from bids_physync.analyses.heartbeat.synchrony import write_synchrony
from bids_physync.methods.resampling import random_stream

logger = logging.getLogger(__name__)

_CROWDED = 0.1  # share of the epochs


def run(context: ParticipantContext, unit: Unit) -> None:
    settings = context.study.heartbeat
    space = settings.space_for(unit.source.datatype)
    metrics: dict[str, Any] = {"usable": False, "modality": unit.source.datatype, "space": space}
    try:
        pool = pool_runs(context, unit.runs, interpolate=space == "sensor")
        metrics |= _counts(pool, settings.window[1])
        if len(pool.beats) < settings.min_epochs:
            raise Unusable(
                f"too few epochs: {len(pool.beats)} of {metrics['n_beats']} heartbeats are normal and have a whole "
                f"clean epoch, and {settings.min_epochs} are needed"
            )
        metrics |= _analyse(context, unit, pool, space)
    except Unusable as reason:
        metrics["reason"] = str(reason)
    context.out.table("metrics", pd.DataFrame([metrics], columns=["usable", "reason", *METRICS]), METRICS)


def _counts(pool: Pool, window_end: float) -> dict[str, Any]:
    return {
        "n_runs": len(pool.parts),
        "n_beats": sum(part.n_found for part in pool.parts),
        "n_epochs": len(pool.beats),
        "mean_hr": (60 / pool.beats["to_next"]).mean(),
        "next_beat_in_window": (pool.beats["to_next"] <= window_end).mean(),
        "heart_component": all("heart" in part.prepared.removed for part in pool.parts),
    }


def _analyse(context: ParticipantContext, unit: Unit, pool: Pool, space: str) -> dict[str, Any]:
    """Either half may lack the data that the other has: a fast heart leaves no epoch for the first."""
    settings, out = context.study.heartbeat, context.out
    stream = partial(random_stream, context.seed, "heartbeat", unit.source.stem)
    metrics: dict[str, Any] = {}
    reasons = []
    if unit.source.datatype == "meg" and not all("heart" in part.prepared.removed for part in pool.parts):
        logger.warning("No cardiac component was removed, so the heart's own field may still be in the data.")
    try:
        metrics |= evoked_response(out, pool, settings, stream("evoked"))
    except Unusable as reason:
        reasons.append(f"no evoked response: {reason}")
    try:
        if settings.bands:
            if (crowded := (pool.beats["to_next"] <= settings.window[1]).mean()) > _CROWDED:
                logger.warning(
                    "The next beat falls inside the window of %.0f%% of the epochs, and may drive their synchrony.",
                    100 * crowded,
                )
            nodes = source_nodes(context, pool) if space == "source" else sensor_nodes(pool)
            out.table("table", nodes.table, NODES[space], desc="heartbeatNodes")
            metrics |= {"n_nodes": len(nodes.table), **nodes.metrics}
            metrics |= write_synchrony(out, pool, nodes, settings, stream("synchrony"))
    except Unusable as reason:
        reasons.append(f"no network: {reason}")
    return {"usable": bool(metrics), "reason": "; ".join(reasons) or None, **metrics}
