"""The names and descriptions of what `heartbeat` writes."""

from collections.abc import Iterable

from bids_physync.outputs.writer import Columns

BANDS = ("theta", "alpha", "beta")


def band_desc(band: str) -> str:
    return f"heartbeat{band.title()}"


METRICS: Columns = {
    "modality": "eeg or meg",
    "space": "The network's nodes: regions (source) or channels (sensor)",
    "n_runs": "Runs pooled",
    "n_beats": "Heartbeats during the recordings",
    "n_epochs": "Normal beats with a whole clean epoch",
    "mean_hr": ("Mean heart rate over those beats", "1/min"),
    "next_beat_in_window": "Share of those epochs whose next beat comes before the window ends",
    "heart_component": "Whether ICA removed a cardiac component from every run",
    "n_evoked_epochs": "Epochs in the evoked response: those whose next beat comes after the window",
    "evoked_amplitude": "Largest global field power in the window, in `evoked_unit`",
    "evoked_unit": "Unit of `evoked_amplitude`",
    "evoked_latency": ("When it occurs, after the R peak", "s"),
    "evoked_ratio": "That amplitude over the median of the surrogate heartbeats'",
    "p": "Of that amplitude against surrogate heartbeats. It shows a heartbeat-locked signal, artefact not excluded",
    "p_smallest": "The smallest p that the surrogates allow",
    "n_nodes": "Regions or channels in the network",
    "head_model": "Whose anatomy was used: template or freesurfer",
    "skull_volume": ("Volume inside the skull of the head model", "L"),
    "head_misfit": ("Median distance of the digitised head shape from the model's scalp", "mm"),
    "head_shift": ("Mean displacement of the sensors, in the run that differs most from the first", "mm"),
    **{
        f"{band}_increase": f"Mean over all pairs of the rise in {band} wPLI from the baseline"
        for band in BANDS
    },
}

_NODE: Columns = {
    "node": "Name of the region or channel",
    "hemisphere": "left or right; n/a if both or neither",
}
NODES: dict[str, Columns] = {
    "sensor": {
        **_NODE,
        "x": "Place on a flat map of the head, to the right, in head radii",
        "y": "Place on that map, to the front",
    },
    "source": {
        **_NODE,
        **{axis: (f"MNI {axis} of the region's centre", "mm") for axis in "xyz"},
        "label": "The region's number in the atlas",
        "n_points": "Its grid points",
    },
}

FAMILY: Columns = {"modality": METRICS["modality"], "space": METRICS["space"], "band": "The frequency band"}
NETWORKS: Columns = {
    **FAMILY,
    "desc": "The `desc-` label of this network's files",
    "verdict": "none: no significant network; induced: it survives both controls for evoked responses; evoked: "
    "neither; unclear: one of them; untested: too few surrogates",
    "n": "People",
    "n_nodes": "Nodes that all of them have",
    "n_edges": "Edges of the largest component",
    "density": "Those edges as a share of all pairs",
    "statistic": "The component's summed t",
    "p": "Its family-wise p, against surrogate heartbeats",
    "p_sign_flips": "The same against sign flips, as in Kim and Jeong (2019). It is too small",
    "p_surrogates": "Against the largest component of each trial-shuffled surrogate",
    "p_surrogates_fixed_edges": "Against those surrogates on the real data's edges, as in the paper. It is too small",
    "p_without_evoked": "Of the largest component after the evoked response is taken out of every epoch",
    "n_ecg_locked": "Nodes of the network whose wPLI with the ECG rises, after FDR correction over all nodes",
    "n_modules": "Modules in the consensus",
    "modularity": "Their Q",
    "p_modularity": "Of Q against random networks with the same weights",
}
HUBS: Columns = {
    "module": "The node's module; n/a outside the network",
    "degree": "Its edges",
    "strength": "Their summed weight",
    "betweenness": "Share of the shortest paths between other nodes of the network that pass through it",
    "within_module_z": "Its strength within its module, as a z-score",
    "participation": "How evenly its weight spreads over modules",
    "role": "Its role after Guimerà and Amaral (2005)",
    "ecg_t": "Paired t of its wPLI with the ECG, induced window against baseline",
    "ecg_p": "The two-sided p of that",
    "ecg_p_fdr": "That p after FDR correction over all nodes",
}
MODULES: Columns = {
    "module": "The module; 1 holds the most weight",
    "n_nodes": "Its nodes",
    "within": "Summed weight of the edges within it",
    "strength": "Summed weight of its edges to other modules",
    "betweenness": "Share of the shortest paths between other modules that pass through it",
}
SURROGATES: Columns = {
    "dataset": "The real data, or a trial-shuffled surrogate",
    "statistic": "Summed t of that dataset's own largest component",
    "synchrony": "Its summed increase on the real data's edges, averaged over people",
}
LOADINGS: Columns = {
    "score": "The column of the dataset's tables",
    "loading": "Its correlation with the first principal component",
    "explained": "Share of the scores' variance that the component holds",
}
_PEOPLE: Columns = {
    "synchrony": "Summed rise in wPLI from the baseline, over the network's edges",
    "left": "The same over its edges within the left hemisphere",
    "right": "The same within the right",
    "left_all_pairs": "Mean rise over all pairs within the left hemisphere, in the network or not",
    "right_all_pairs": "The same within the right",
    "score_component": "First principal component of the scores, with SD 1",
    "time": ("Time from the R peak", "s"),
    "synchrony_se": "Standard error of `synchrony` over people",
    "surrogates": "`synchrony` in the mean of the trial-shuffled surrogates",
    "ecg": "Mean rise in wPLI between the ECG and the network's nodes",
}
CLUSTERS: Columns = {
    "modality": METRICS["modality"],
    "factor": "group or condition",
    "contrast": "First minus second",
    "start": ("First time in the cluster, from the R peak", "s"),
    "end": ("Last time in the cluster", "s"),
    "channels": "Its channels, or `ECG` for the comparison of the mean ECG",
    "mass": "Its summed t",
    "p_fwe": "p, corrected over channels and times",
}
AVERAGES: Columns = {
    "modality": METRICS["modality"],
    "factor": "group or condition",
    "level": "The group or condition",
    "n": "People averaged",
    "time": ("Time from the R peak", "s"),
    "field_power": "Root mean square over channels of their mean response, in `unit`",
    "unit": "Unit of `field_power`",
    "ecg": "Their mean ECG, with an R peak of 1",
}


def synchrony_columns(names: Iterable[str]) -> Columns:
    """For the tables by person and by time, which have a column for each module and pair of modules."""
    described = dict(_PEOPLE)
    for name in names:
        kind, *numbers = name.split("_")
        if kind in ("module", "modules"):
            place = "within module" if kind == "module" else "between modules"
            described[name] = f"`synchrony` {place} {' and '.join(numbers)}"
    return described
