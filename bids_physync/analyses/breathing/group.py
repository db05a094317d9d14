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
    metrics, spectra = _stretches(context)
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


def _stretches(context: GroupContext) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The labelled metrics and spectra that are tested: of presentations, and of whole runs in any
    condition that has none. So a rest run is compared with the stories, but never averaged with them.
    """
    keys = ["source", "stimulus", "onset"]
    shown = context.presentations()
    shown = shown.assign(source=[str(source) for source in shown["source"]])[[*keys, "group", "condition"]]
    shown = shown.drop_duplicates(keys).astype({"source": object, "stimulus": object, "onset": float})
    tables = []
    for kind in ("metrics", "curve"):
        whole, parts = (
            stack_tables(
                context.results.find("breathing", kind, desc=desc), source=lambda output: str(output.source)
            )
            for desc in ("breathing", PRESENTED)
        )
        found = (
            [parts.astype({"stimulus": object, "onset": float}).merge(shown, on=keys)] if len(parts) else []
        )
        if len(whole):
            whole = context.label(whole)
            found.append(whole[~whole["condition"].isin(found[0]["condition"] if found else [])])
        columns = list(dict.fromkeys(name for table in (whole, *found) for name in table))
        filled = [table.dropna(axis=1, how="all") for table in found if len(table)]
        tables.append((pd.concat(filled, ignore_index=True) if filled else whole).reindex(columns=columns))
    return tables[0], tables[1]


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
