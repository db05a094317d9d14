"""One person's response to the stories of one task."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.envelope import columns
from bids_physync.analyses.envelope.stories import Heard, gather
from bids_physync.inputs.presentations import matches
from bids_physync.methods.arrays import Booleans
from bids_physync.methods.resampling import random_stream
from bids_physync.methods.scalp import flat_layout, locate_electrodes, temporal_region
from bids_physync.methods.speech_response import ChannelResponse, Curve, Peak, ResponseOptions, SpeechResponse
from bids_physync.outputs.writer import Writer
from bids_physync.settings.envelope import EnvelopeSettings

logger = logging.getLogger(__name__)


def run(context: ParticipantContext, unit: Unit) -> str:
    settings = context.study.envelope
    heard = gather(context, unit.runs)
    candidates = _candidates(heard, settings)
    row: dict[str, Any] = {"usable": False, "reason": heard.reason, "n_runs": heard.n_runs}
    if not heard.reason:
        seed = int(random_stream(context.seed, unit.source.stem).integers(2**32))
        shared = settings.model_dump(include=set(vars(ResponseOptions())))
        response = SpeechResponse(heard.listenings, heard.sfreq, ResponseOptions(**shared, seed=seed))
        row |= {
            "reason": _why_unusable(response, heard, candidates, settings),
            "n_segments": response.n_segments,
            "n_stretches": response.n_stretches,
            "duration": response.n_segments * settings.segment,
        }
        if not row["reason"]:
            row |= _analyse(context.out, response, heard, candidates, settings)
    if not row["usable"]:
        logger.warning("No response could be measured: %s.", row["reason"])
    metrics = pd.DataFrame([row]).reindex(columns=["usable", "reason", *columns.METRICS])
    context.out.table("metrics", metrics, columns.METRICS)
    return _methods(settings)


def _candidates(heard: Heard, settings: EnvelopeSettings) -> Booleans:
    if settings.channels:
        wanted = [*settings.channels, *locate_electrodes(settings.channels).names]
        return heard.measured & np.array([matches(name, wanted) for name in heard.names], dtype=bool)
    return temporal_region(np.where(heard.measured[:, None], heard.positions, np.nan), settings.neighbourhood)


def _why_unusable(
    response: SpeechResponse, heard: Heard, candidates: Booleans, settings: EnvelopeSettings
) -> str:
    if not candidates.any() and settings.channels:
        return "none of the channels in [envelope] channels is present and good"
    if not candidates.any():
        advice = "name others in [envelope] channels"
        if np.isnan(heard.positions).all():
            advice += ", or give positions in electrodes.tsv or [preparation] montage"
        return f"the montage has no good temporal channel (T3/T7, T4/T8, T5/P7 or T6/P8); {advice}"
    if response.n_stretches < settings.min_segments:
        spoiled = 1 - np.concatenate([listening.good for listening in heard.listenings]).mean()
        return (
            f"only {response.n_stretches} different segments of {settings.segment:g} s hold speech and no "
            f"artefact, and {settings.min_segments} are needed"
            + '; if blinks spoil the rest, try [preparation] ica = "always"'
            * (bool(spoiled > 0.1))
        )
    return ""


def _analyse(
    out: Writer, response: SpeechResponse, heard: Heard, candidates: Booleans, settings: EnvelopeSettings
) -> dict[str, Any]:
    """Write the curves and the scalp table, and return the metrics."""
    best = response.best_channel(np.flatnonzero(candidates))
    row = _best_metrics(best, heard, settings)
    low, high = best.shuffle_band
    curve = {"lag": best.lags, "correlation": best.curve.values, "shuffle_low": low, "shuffle_high": high}
    curve["p_shuffle"] = best.shuffle_p
    x, y = flat_layout(heard.positions).T
    scalp = {"channel": heard.names, "type": heard.types, "x": x, "y": y, "candidate": candidates}
    between_lags = CubicSpline(best.lags, best.correlations, axis=1)
    scalp |= {f"{name}_amplitude": between_lags(row[f"{name}_latency"]) for name in ("cl1", "cl2")}
    if settings.multichannel:
        combined, scalp["pattern"] = response.multichannel()
        curve["multichannel"] = combined.values
        row |= {"multichannel_p": combined.p, "multichannel_threshold": combined.threshold}
        for name, peak in (("", combined.main), ("_cl1", combined.cl1), ("_cl2", combined.cl2)):
            row |= _interval(f"multichannel{name}_latency", peak)
    if settings.trf:
        lags, fit = response.response_function(
            settings.trf_window, settings.trf_penalties, np.flatnonzero(candidates)
        )
        scalp["trf_accuracy"] = fit.accuracy
        row |= {"trf_accuracy": fit.accuracy[candidates].mean(), "trf_penalty": fit.penalty}
        about = "Response of this channel to an envelope of SD 1"
        described = {
            name: (about, columns.TRF_UNITS[kind])
            for name, kind in zip(heard.names, heard.types, strict=True)
        }
        weights = _by_channel(lags, fit.weights * heard.scales * heard.sfreq, heard)
        out.table("curve", weights, {**described, **columns.LAG}, desc="envelopeTrf")
    out.table("curve", pd.DataFrame(curve), columns.CURVE)
    every = {**dict.fromkeys(heard.names, "Mean correlation of this channel's segments"), **columns.LAG}
    out.table("curve", _by_channel(best.lags, best.correlations.T, heard), every, desc="envelopeChannels")
    out.table("table", pd.DataFrame(scalp), columns.SCALP, desc="envelopeScalp")
    return row


def _by_channel(lags: np.ndarray, values: np.ndarray, heard: Heard) -> pd.DataFrame:
    return pd.DataFrame({"lag": lags, **dict(zip(heard.names, values.T.astype(np.float32), strict=True))})


def _interval(name: str, peak: Peak) -> dict[str, float]:
    return {name: peak.latency, f"{name}_low": peak.low, f"{name}_high": peak.high}


def _best_metrics(best: ChannelResponse, heard: Heard, settings: EnvelopeSettings) -> dict[str, Any]:
    curve = best.curve
    if curve.beyond:
        logger.warning(
            "The largest peak lies outside the lags from %g to %g s. Near 0 it may be the sound leaking into the "
            "sensors, so that `p` shows no response of the brain; elsewhere, check the onsets.",
            *(max(settings.window[0], settings.min_latency), settings.window[1]),
        )
    return {
        "usable": True,
        "reason": _why_missing(curve, settings.alpha),
        "channel": heard.names[best.channel],
        "p": curve.p,
        **_interval("cl1_latency", curve.cl1),
        **_interval("cl2_latency", curve.cl2),
        "cl1_amplitude": curve.cl1.amplitude,
        "cl2_amplitude": curve.cl2.amplitude,
        "single_peak": None if np.isnan(curve.cl1.latency) else bool(np.isnan(curve.cl2.latency)),
        "threshold": curve.threshold,
        "p_min": 1 / (settings.n_shifts + 1),
        "p_shuffle": best.shuffle_p.min(),
        "cl1_latency_plain": best.plain[0],
        "cl2_latency_plain": best.plain[1],
    }


def _why_missing(curve: Curve, alpha: float) -> str | None:
    if curve.p >= alpha:
        return "no significant response"
    if np.isnan(curve.cl1.latency):
        return "the response has no peak inside the window"
    return "one peak only, given as CL1" if np.isnan(curve.cl2.latency) else None


def _methods(settings: EnvelopeSettings) -> str:
    region = (
        "the channels " + ", ".join(settings.channels)
        if settings.channels
        else "T7, T8, P7, P8 and their neighbours"
    )
    text = (
        f"The speech envelope (magnitude of the Hilbert transform, or the dataset's own; {settings.band[0]:g} to "
        f"{settings.band[1]:g} Hz) was cross-correlated with each channel in clean segments of {settings.segment:g} s, "
        f"at lags of {settings.window[0]:g} to {settings.window[1]:g} s, and the segments were averaged. The largest "
        f"correlation among {region} was tested against {settings.n_shifts:,} circular shifts of the envelope, "
        f"with channel and lag chosen again in each. Where p was below {settings.alpha:g}, the largest peak and "
        "its partner of opposite sign gave CL1 and CL2, once the ringing that the envelope's autocorrelation "
        f"causes had been taken out. Intervals come from {settings.n_bootstrap:,} resamples of the stretches of "
        "story."
    )
    if settings.multichannel:
        text += f" A spatial filter, cross-validated in {settings.n_folds} folds, gave the multichannel latencies."
    if settings.trf:
        text += " A temporal response function was fitted by ridge regression with nested cross-validation."
    return text
