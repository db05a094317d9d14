"""The paragraph of methods, from what ran."""

import pandas as pd

from bids_physync.settings.heartbeat import HeartbeatSettings

_HEADS = {"template": "the fsaverage template", "freesurfer": "the participant's FreeSurfer anatomy"}


def methods_paragraph(settings: HeartbeatSettings, usable: pd.DataFrame, networks: pd.DataFrame) -> str:
    if usable.empty:
        return "No recording had enough clean heartbeats for an evoked response or a network."
    sentences = [_evoked(settings, usable)]
    if (heads := usable["head_model"].dropna()).size:
        sentences.append(_sources(settings, heads, set(usable["modality"][heads.index])))
    if networks["p"].notna().any():
        sentences.append(_network(settings, networks))
    if networks["modularity"].notna().any():
        sentences.append(_structure(settings))
    return " ".join(sentences)


def _span(span: tuple[float, float]) -> str:
    return f"{span[0]:g} to {span[1]:g}"


def _evoked(settings: HeartbeatSettings, usable: pd.DataFrame) -> str:
    return (
        f"The data were filtered from {_span(settings.passband)} Hz and cut from {_span(settings.epoch)} s round "
        f"each normal R peak (Kim and Jeong 2019), which left a median of {usable['n_epochs'].median():.0f} clean "
        f"epochs. The evoked response was the mean of the epochs with no further beat within {settings.window[1]:g} s, "
        f"against a baseline of {_span(settings.baseline)} s, which overlaps the previous cycle"
        f"{', after subtracting pseudotrials' if settings.subtract_pseudotrials else ''}. Its largest global field "
        f"power from {_span(settings.window)} s was tested against {settings.n_evoked_surrogates:,} trains of "
        "surrogate heartbeats with shuffled intervals."
    )


def _sources(settings: HeartbeatSettings, heads: pd.Series, modalities: set[str]) -> str:
    anatomies = " or ".join(f"{_HEADS[kind]} ({count})" for kind, count in heads.value_counts().items())
    models = {"meg": "a single shell (Nolte 2003)", "eeg": "four concentric spheres"}
    atlas = (
        settings.atlas.name
        if settings.atlas
        else "cortical parcels round the centres of Seitzman et al. (2020)"
    )
    conductors = " or ".join(models[kind] for kind in sorted(modalities))
    return (
        f"Lead fields on a grid of {settings.grid_spacing:g} mm came from {conductors} fitted to {anatomies}. One "
        f"LCMV beamformer for all epochs ({100 * settings.regularisation:g}% regularisation, orientation of most "
        f"power, unit noise gain) was averaged, with aligned signs, within the regions of {atlas}."
    )


def _network(settings: HeartbeatSettings, networks: pd.DataFrame) -> str:
    bands = ", ".join(f"{band} {_span(getattr(settings, band))} Hz" for band in networks["band"].unique())
    return (
        f"The debiased squared weighted phase lag index (Vinck et al. 2011) was taken across epochs from Morlet "
        f"wavelets of {settings.n_cycles:g} cycles ({bands}) every {1000 * settings.time_step:g} ms. Its rise from the "
        f"baseline to {_span(settings.window)} s entered the network-based statistic (Zalesky et al. 2010; "
        f"t > {settings.threshold:g}, summed t). In each of up to {settings.n_permutations:,} null draws, every person "
        f"gave their real result or that of one of {settings.n_beat_surrogates} trains of surrogate heartbeats."
    )


def _structure(settings: HeartbeatSettings) -> str:
    return (
        f"A significant network was sought again in {settings.n_surrogates} trial-shuffled surrogates and with the "
        "evoked response subtracted, and each node's wPLI with the ECG was tested with FDR correction. Modules were "
        f"the consensus of {settings.n_runs:,} Louvain runs (tau {settings.tau:g}), and their modularity was compared "
        f"with {settings.n_random_networks} random networks of the same weights. Connector hubs had a within-module z "
        f"above {settings.hub_z:g} and a participation above {settings.connector_participation:g}."
    )
