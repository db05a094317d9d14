"""Everyone's breathing: each person's coupling with the heart, the spectra, and the tests of both."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_physync.analyses.breathing import PRESENTED
from bids_physync.analyses.breathing.spectra import compare_spectra
from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.shared.group_tests import Plan, write_group_tests
from bids_physync.methods.fdr import fdr
from bids_physync.methods.heart_breathing import pooled_coupling
from bids_physync.outputs.results import stack_tables
from bids_physync.outputs.writer import Columns

_PLAN = Plan(
    {
        "breathing_rate": "Breathing rate (1/min)",
        "interval_cv": "Variation of breath intervals (SD / mean)",
        "heart_coupling": "Heart-breathing correlation (r)",
        "heart_coupling_strength": "Strongest heart-breathing correlation (|r|)",
    },
    against_zero=("heart_coupling",),
)
_PERSON = ["participant_id", "group", "condition"]
_COUPLING: Columns = {
    "heart_coupling": "Correlation of breathing with heart rate, averaged as Fisher z",
    "p": "Two-sided p of the shift tests, combined by Stouffer's method",
    "p_fdr": "p corrected over the people of this group and condition",
    "duration": ("Time with both a heart rate and breathing", "s"),
}


def run(context: GroupContext) -> str:
    runs = context.collect()
    metrics, spectra = _stretches(context, "metrics"), _stretches(context, "curve")
    coupling = _write_coupling(context, metrics)
    spectrum_rows = compare_spectra(context, spectra)
    metrics["heart_coupling_strength"] = metrics["heart_coupling_peak"].astype(float).abs()
    write_group_tests(context, metrics, _PLAN, extra=spectrum_rows)
    settings = context.study.breathing
    text = (
        f"Breathing was filtered from {settings.highpass:g} to {settings.lowpass:g} Hz, and peaks of at least "
        f"{settings.min_depth:.0%} of the usual depth were taken as breaths; {(~runs['usable']).sum()} of "
        f"{len(runs)} runs were unusable. The waveform and the rate and amplitude of inhalation and exhalation "
        f"were sampled at {context.study.heart.grid_rate:g} Hz (Pérez et al. 2021)."
    )
    if len(coupling):
        text += (
            " Each person's correlation of breathing with heart rate was tested against all circular shifts."
        )
    if spectrum_rows:
        text += (
            f" Log relative spectra (Welch, {settings.spectrum_window:g} s) were compared by cluster permutation "
            f"(up to {settings.n_permutations:,} draws)."
        )
    return text


def _stretches(context: GroupContext, kind: str) -> pd.DataFrame:
    """The labelled rows that are tested: of presentations, and of whole runs where neither the run nor its
    condition has any. So a rest run may be compared with the stories, but is never averaged with them.
    """
    whole, parts = (
        stack_tables(
            context.results.find("breathing", kind, desc=desc), source=lambda output: str(output.source)
        )
        for desc in ("breathing", PRESENTED)
    )
    if whole.empty:
        return whole
    shown = context.presentations()
    shown = shown.assign(source=[str(source) for source in shown["source"]])
    whole = context.label(whole)
    if parts.empty:
        return whole
    keys = {"source": object, "stimulus": object, "onset": float}
    labels = shown[[*keys, "group", "condition"]].astype(keys).drop_duplicates(list(keys))
    parts = parts.astype(keys).merge(labels, on=list(keys))
    whole = whole[~whole["source"].isin(shown["source"]) & ~whole["condition"].isin(parts["condition"])]
    rows = pd.concat([table.dropna(axis=1, how="all") for table in (parts, whole)], ignore_index=True)
    return rows.reindex(columns=list(dict.fromkeys([*whole, *parts])))


def _write_coupling(context: GroupContext, metrics: pd.DataFrame) -> pd.DataFrame:
    frame = pd.DataFrame(_pooled(metrics), columns=[*_PERSON, "heart_coupling", "p", "duration"])
    if len(frame):
        frame["p_fdr"] = frame.groupby(["group", "condition"], dropna=False)["p"].transform(fdr)
        context.out.table("table", frame[[*_PERSON, *_COUPLING]], _COUPLING, desc="breathingCoupling")
    return frame


def _pooled(metrics: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    names = ["heart_coupling", "heart_coupling_p", "heart_coupling_duration"]
    for person, rows in metrics.dropna(subset=names).groupby(_PERSON, dropna=False):
        r, p, durations = rows[names].to_numpy(dtype=float).T
        yield *person, *pooled_coupling(r, p, durations), np.sum(durations)
