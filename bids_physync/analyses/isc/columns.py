"""What each column of the `isc` tables means."""

from bids_physync.outputs.writer import Columns

_SIGNAL = {"signal": "What was correlated"}
_ISC = {"isc": "Correlation with the reference people: tanh of the mean Fisher z"}
_P = {"p": "One-sided p from circular shifts of this person alone, the reference staying aligned"}
_NULL_SD = {"null_sd": "SD of the mean Fisher z when this person alone is shifted"}
_FAMILY = "after Benjamini-Hochberg correction over the people of one signal, stimulus, condition and group"

METRICS: Columns = {
    **_SIGNAL,
    "stimulus": "Name of the stimulus, or `all` for the mean over stimuli",
    **_ISC,
    "isc_low": "Lower end of the 95% interval of `isc`, for this reference and these stimuli",
    "isc_high": "Upper end of that interval",
    **_P,
    "p_fdr": f"`p` {_FAMILY}",
    "p_shift_all": "One-sided p from shifting everyone, as published; too liberal for one person",
    "p_shift_all_fdr": f"`p_shift_all` {_FAMILY}",
    "p_smallest": "The smallest `p` that the shifts could have given",
    "isc_mismatched": "The same score against the reference's other stimuli",
    "isc_without_onset": "`isc` without the first seconds of each stimulus (the setting `onset`)",
    "p_without_onset": "`p` without those seconds",
    "p_without_onset_fdr": f"`p_without_onset` {_FAMILY}",
    "onset_dependent": "Whether `p_fdr` is significant and `p_without_onset_fdr` is not",
    **_NULL_SD,
    "n_reference": "People whom this person was compared with; for `all`, the most in any stimulus",
    "is_reference": "Whether this person, in this condition, belongs to the others' reference",
    "duration": ("Length of stimulus that was compared; for `all`, the sum", "s"),
    "n_presentations": "Presentations used, repeats included",
    "missing": "Share of their samples that was missing and counted as the mean",
    "mean_hr": ("Mean heart rate during the stretch compared", "1/min"),
    "sd_hr": ("SD of that heart rate", "1/min"),
}
PRESENTATIONS: Columns = {
    **_SIGNAL,
    "is_reference": "Whether the presentation is part of the reference",
    "partial": "Whether it is much shorter than the others, and so was scored on its own stretch",
    "length": ("Length of the recorded presentation", "s"),
    "start": ("Time in the stimulus at which the stretch compared starts", "s"),
    "duration": ("Length of the stretch compared", "s"),
    "missing": "Share of that stretch that is missing",
}
WINDOWS: Columns = {**_SIGNAL, "time": ("Middle of the window, from the start of the stimulus", "s"), **_ISC}
BANDS: Columns = {
    "frequency": ("Centre of the band", "Hz"),
    "isc": "ISC of the band-passed heart rate, over the stimuli that are long enough for the band",
    "hrv": "SD of the band-passed heart rate over the mean heart rate",
}
CLUSTERS: Columns = {
    "measure": "`isc` or `hrv`, of heart rate",
    "test": "`cluster` tests the scores as they are; the others compute them again in every draw",
    "contrast": "What was compared, first minus second",
    "n": "People in the test",
    "frequency_low": ("Centre of the cluster's lowest band", "Hz"),
    "frequency_high": ("Centre of its highest band", "Hz"),
    "mass": "Sum of t over the cluster",
    "p_fwe": "p against the heaviest cluster of each draw",
}
_COMPONENT = {"component": "Rank of the correlated component, from 1"}
COMPONENTS: Columns = {**_SIGNAL, **_COMPONENT, **_ISC, **_P, **_NULL_SD}
PATTERNS: Columns = {
    **_SIGNAL,
    **_COMPONENT,
    "channel": "Name of the channel",
    "type": "`eeg`, `mag` or `grad`",
    "x": "Place on the scalp map, to the right, in head radii",
    "y": "Place on the scalp map, to the front, in head radii",
    "pattern": "How the component appears at this channel; the largest is 1",
    "weight": "The channel's weight in the component; the largest size is 1",
}
