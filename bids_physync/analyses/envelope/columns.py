"""What each column of the envelope's tables means."""

from bids_physync.outputs.writer import Columns


def _latency(name: str, about: str) -> Columns:
    return {
        name: (about, "s"),
        f"{name}_low": (f"Lower end of the 95% bootstrap interval of `{name}`", "s"),
        f"{name}_high": (f"Upper end of the 95% bootstrap interval of `{name}`", "s"),
    }


METRICS: Columns = {
    "channel": "The temporal channel with the largest correlation",
    "p": "Of that largest correlation, against shifts of the envelope with the channel chosen again",
    **_latency("cl1_latency", "Latency of the earlier peak, or of the only one"),
    "cl1_amplitude": "Correlation at CL1, with its sign",
    **_latency("cl2_latency", "Latency of the later peak"),
    "cl2_amplitude": "Correlation at CL2, with its sign",
    "single_peak": "Whether CL1 has no partner, so that it may be the later peak of a pair",
    "n_segments": "Segments with speech and without artefact",
    "n_stretches": "The same, with repeats of a stretch of story counted once",
    "duration": ("Length of the segments together", "s"),
    "n_runs": "Runs pooled",
    "threshold": "Size of correlation above which `p` is significant",
    "p_min": "The smallest p that the shifts can give",
    "p_shuffle": "The paper's test: the smallest corrected p over lags. It calls too much significant",
    "cl1_latency_plain": ("The earlier of the curve's largest peak and trough, ringing included", "s"),
    "cl2_latency_plain": ("The later of the curve's largest peak and trough, ringing included", "s"),
    "multichannel_p": "As `p`, for the cross-validated spatial filter",
    **_latency("multichannel_latency", "Latency of the spatial filter's largest peak"),
    **_latency("multichannel_cl1_latency", "The spatial filter's CL1"),
    **_latency("multichannel_cl2_latency", "The spatial filter's CL2"),
    "multichannel_threshold": "As `threshold`, for the spatial filter",
    "trf_accuracy": "Held-out correlation of the response function's prediction: mean over the temporal channels",
    "trf_penalty": "Its ridge penalty, as a multiple of the envelope's variance",
}
LAG: Columns = {"lag": ("How much later the brain's signal is than the envelope", "s")}
CURVE: Columns = {
    **LAG,
    "correlation": "Mean correlation of the best channel's segments",
    "shuffle_low": "Lower end of the paper's band of chance, corrected over lags",
    "shuffle_high": "Upper end of the paper's band of chance, corrected over lags",
    "p_shuffle": "The paper's p, corrected over lags (Benjamini-Yekutieli)",
    "multichannel": "The spatial filter's held-out response, in arbitrary units",
}
PLACES: Columns = {
    "channel": "Standard name of the channel",
    "type": "`eeg`, `mag` or `grad`",
    "x": "Place on the scalp map, to the right, in head radii",
    "y": "Place on the scalp map, to the front, in head radii",
    "cl1_amplitude": "Its correlation at the latency of CL1",
    "cl2_amplitude": "Its correlation at the latency of CL2",
}
SCALP: Columns = {
    **PLACES,
    "candidate": "Whether the best channel was sought here",
    "pattern": "How strongly it shows the spatial filter's response; the largest is 1",
    "trf_accuracy": "Held-out correlation of the response function's prediction",
}
TRF_UNITS = {"eeg": "V/s", "mag": "T/s", "grad": "T/m/s"}
