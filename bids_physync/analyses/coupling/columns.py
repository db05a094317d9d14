"""What each column and array of `coupling` holds."""

from bids_physync.outputs.writer import Columns

METRICS: Columns = {
    "role": "`speaker` or `listener`",
    "story": "The story told, or attended",
    "start": ("Place in the stimulus of the first stored sample", "s"),
    "duration": ("Length of the stored stretch", "s"),
    "missing": "Share of the presentation in bad stretches or not recorded",
    "n_channels": "Channels stored",
    "rank": "Independent signals left by the reference, interpolation and ICA",
    "n_removed": "ICA components removed",
    "comprehension": "The listener's score for this story, from events.tsv",
    "array": "Name of this presentation in the arrays file",
}

SCORES: Columns = {
    "delta_r2_attended": "This listener's set correlation with the attended speaker at the peak lag, "
    "less its mean over shifts. The lag was chosen on these data, so it leans upwards",
    "delta_r2_unattended": "The same with the other speakers",
}

ARRAYS = {
    "channels": "Names of the channels",
    "layout": "Channel by (x, y): place on the flat scalp map, nose up, outline at radius 1",
    "sfreq": "Samples a second",
    "average_reference": "Whether these are EEG channels against their mean",
}
SIGNAL = "Channel by time: the cleaned signal over its sensor type's scale, NaN in bad stretches"

_EFFECT = {
    "delta_r2": "R² corrected for bias: 1 - exp(L - the mean of L over draws), with L the mean of log(1 - R²)",
    "r2": "R² without that correction",
    "p": "Upper-tail p of this row alone",
    "p_fwe": "p against each draw's largest effect over all rows",
    "threshold": "What the effect must exceed for p <= alpha",
    "threshold_fwe": "What the effect must exceed for a corrected p <= alpha",
}
_PLACE = {
    "channel": "Name of the channel",
    "x": "Place on the flat scalp map, left to right, with the outline at radius 1",
    "y": "Place on the flat scalp map, back to front",
}
_AT_LAG = {
    **_EFFECT,
    "p_fwe": "The larger of `p_fwe_fixed_lag` and the corrected p of the lag, which allows for the choice of lag",
    "p_fwe_fixed_lag": "p against each draw's largest effect over all rows, as if the lag had been fixed beforehand",
}

LAGS: Columns = {
    "subset": "Name of the set of stimuli",
    "lag": ("Delay of the listeners behind the speaker", "s"),
    **_EFFECT,
    **{f"{name}_homologous": f"As `{name}`, from same-channel covariances only" for name in _EFFECT},
}
SPECTRUM: Columns = {"frequency": ("Frequency", "Hz"), **_EFFECT}
CHANNELS: Columns = {**_PLACE, **_EFFECT}
REGIONS: Columns = {
    "speaker_region": "Region of the speaker",
    "listener_region": "Region of the listeners",
    **_AT_LAG,
}
BANDS: Columns = {
    "frequency": ("Middle of the band", "Hz"),
    "lowest": ("Lowest frequency in the band", "Hz"),
    "highest": ("Highest frequency in the band", "Hz"),
    **_AT_LAG,
}
MODES: Columns = {
    "mode": "Rank of the canonical mode",
    "r2": "Squared canonical correlation, averaged as log(1 - r²)",
    "delta_r2": "The same, corrected by the mean over draws of the mode of that rank",
    "p": "p of the coupling that is left without the speaker's earlier modes, at the fixed lag",
    "p_fwe": "The largest of `p` for this and earlier modes and of the lag's corrected p",
}
PATTERNS: Columns = {
    "mode": "Rank of the canonical mode",
    **_PLACE,
    "region": "The channel's region",
    "speaker": "Share of the speaker's variance at this channel that the mode carries; mean over speakers",
    "listeners": "The same for the listeners' mean signal",
}
STIMULI: Columns = {
    "stories": "Each story with the number of its listeners",
    "n_speakers": "Speakers whose coupling was measured",
    "n_listeners": "Listeners used",
    "duration": ("Length of the stretch that all recordings cover", "s"),
    "listener_effect": "Bias-corrected share of the listeners' variance that the attended story explains",
    "delta_r2": "Bias-corrected set correlation at the lag of the overall peak",
    "shrinkage": "Share by which covariances within a head were scaled down for the same-channel variant",
}
