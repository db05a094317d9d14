"""What a reader of one signal's scores must be warned of."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from bids_physync.analyses.isc.alignment import Aligned
from bids_physync.analyses.isc.signals import BOLD, BRAIN
from bids_physync.analyses.shared.outcome_rows import ALL
from bids_physync.methods.arrays import Floats
from bids_physync.methods.isc_pairs import contributions
from bids_physync.settings.isc import IscSettings

_NAMES_SHOWN = 6
_SMALL_REFERENCE = 5
_MOSTLY_DRIFT = 0.5  # share of the variance
_MOMENT = 10.0  # s
_COPY = np.arctanh(0.9999)


def about_data(
    aligned: Aligned, metrics: pd.DataFrame, pairs: Floats, settings: IscSettings
) -> Iterator[str]:
    """Too little data, and data that are not what they should be."""
    ledger = aligned.ledger[~aligned.rows["in_cohort"].to_numpy()[aligned.ledger["row"]]]
    used, overall = ledger[ledger["reason"] == ""], metrics[metrics["usable"] & (metrics["stimulus"] == ALL)]
    if len(left_out := ledger[ledger["reason"] != ""]):
        yield (
            f"{len(left_out)} of {len(ledger)} presentations were left out ({_names(left_out['participant_id'])}); "
            f"the first because {left_out['reason'].iloc[0].rstrip('.')}."
        )
    if len(short := used[used["partial"]]):
        spans = (
            f"{line.participant_id} {line.stimulus}, {line.duration:.0f} s" for line in short.itertuples()
        )
        yield f"Presentations much shorter than the others were scored on their own stretch: {_names(spans, '; ')}."
    if len(cut := used[used["duration"] + settings.skip < 0.8 * used["length"]]):
        yield (
            f"Most presentations of {_names(cut['stimulus'])} are much shorter than those of "
            f"{_names(cut['participant_id'])}, which were cut to the common length."
        )
    kind, enough = ("voxels", 0.9) if aligned.signal == BOLD else ("channels", 1)  # brain masks always differ
    if (common := len(aligned.channels)) < enough * aligned.n_usual_channels:
        yield f"Only the {common} {kind} common to all were used, of the usual {aligned.n_usual_channels}."
    if len(little := overall[overall["duration"] < settings.advised_duration]):
        yield (
            f"{len(little)} of {len(overall)} scores rest on under {settings.advised_duration / 60:g} minutes of data "
            f"(median {little['duration'].median() / 60:.1f}). With so little, synchrony is often missed in "
            "attentive, healthy people too."
        )
    if len(few := overall[overall["n_reference"] < _SMALL_REFERENCE]):
        yield f"{len(few)} of {len(overall)} scores have fewer than {_SMALL_REFERENCE} people as their reference."
    if not settings.detrend and used["drift"].notna().any() and used["drift"].median() > _MOSTLY_DRIFT:
        yield (
            "Most of the signal is a steady drift, which people can share whatever the stimulus, and which makes "
            "the shift tests too liberal. Set [isc] detrend = true."
        )
    if (copies := (pairs > _COPY).any(axis=(0, 2))).any():
        people = _names(aligned.rows["participant_id"][copies])
        yield f"The recordings of {people} equal another person's. Check for copies."


def about_onset(metrics: pd.DataFrame, settings: IscSettings) -> Iterator[str]:
    """Synchrony that may come from the start of any stimulus, and not from this one."""
    overall = metrics[metrics["usable"] & (metrics["stimulus"] == ALL)]
    remedy = (
        f"Set [isc] skip = {settings.onset:g}"
        if settings.skip < settings.onset
        else "Try a longer [isc] skip"
    )
    for levels, cell in overall.dropna(subset="isc_mismatched").groupby(["group", "condition"], dropna=False):
        matched, mismatched = cell["isc"].mean(), cell["isc_mismatched"].mean()
        chance = 2 * cell["null_sd"].mean() / np.sqrt(len(cell))
        is_large = matched > 0 and mismatched > max(settings.max_mismatched * matched, chance)
        if is_large and (cell["p_fdr"] < settings.alpha).any():
            where = ", ".join(level for level in levels if isinstance(level, str) and level != ALL)
            yield (
                f"Onset effect{f' ({where})' if where else ''}: mismatched stimuli correlate at {mismatched:.3f}, "
                f"{mismatched / matched:.0%} of the ISC of {matched:.3f}. That part comes from the start of any "
                f"stimulus, or the stimuli are alike. {remedy}."
            )
    if len(resting := overall[overall["onset_dependent"].fillna(False)]):
        yield (
            f"{len(resting)} of {(overall['p_fdr'] < settings.alpha).sum()} significant scores are no longer so "
            f"without the first {settings.onset:g} s after onset: {_names(resting['participant_id'])}. {remedy}."
        )


def about_one_moment(aligned: Aligned, metrics: pd.DataFrame, settings: IscSettings) -> Iterator[str]:
    """Synchrony that rests on a few seconds, such as a shared sigh or applause."""
    view, width = aligned.views[0], round(_MOMENT * aligned.sfreq)
    significant = metrics["p_fdr"][metrics["stimulus"] == ALL] < settings.alpha
    if aligned.signal in BRAIN or not significant.any() or sum(p.n_samples for p in view.panels) < 10 * width:
        return
    total, moments = 0.0, []
    for panel in view.panels:
        parts = contributions(panel, view.roster)
        sums = np.convolve(parts, np.ones(min(width, len(parts))), "valid")
        total += parts.sum()
        moments.append((sums.max(), (view.starts[panel.name] + sums.argmax()) / aligned.sfreq, panel.name))
    largest, time, name = max(moments)
    if largest > 0.5 * total > 0 and time + _MOMENT > settings.onset:
        yield (
            f"Over half of the mean ISC comes from {time:.0f} to {time + _MOMENT:.0f} s of {name}. If people moved "
            "together there, or the stimulus had ended, mend the presentation's duration in events.tsv."
        )


def _names(names: Iterable[str], between: str = ", ") -> str:
    different = list(dict.fromkeys(names))
    more = f" and {len(different) - _NAMES_SHOWN} more" if len(different) > _NAMES_SHOWN else ""
    return between.join(different[:_NAMES_SHOWN]) + more
