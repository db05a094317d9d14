"""Everything that is computed from the takes of one signal. It touches no file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bids_physync.analyses.isc import cautions
from bids_physync.analyses.isc.alignment import Aligned, Reference, align
from bids_physync.analyses.isc.bands import Bands, by_band
from bids_physync.analyses.isc.columns import PRESENTATIONS
from bids_physync.analyses.isc.components import HeldOutComponents
from bids_physync.analyses.isc.metrics import metrics_table, no_reference
from bids_physync.analyses.isc.people import PeopleTests
from bids_physync.analyses.isc.scores import Scored, score
from bids_physync.analyses.isc.signals import BOLD, HEART_RATE, SENSORS
from bids_physync.analyses.isc.takes import ROW, Take
from bids_physync.analyses.isc.voxels import Maps, bold_maps
from bids_physync.methods.isc_pairs import mean_of_defined
from bids_physync.settings.isc import IscSettings


@dataclass
class SignalResults:
    """What a signal has no use for, or too few data for, stays None."""

    signal: str
    metrics: pd.DataFrame
    presentations: pd.DataFrame
    warnings: list[str] = field(default_factory=list)
    windows: pd.DataFrame | None = None
    pairs: pd.DataFrame | None = None
    people: PeopleTests | None = None
    bands: Bands | None = None
    components: pd.DataFrame | None = None
    patterns: pd.DataFrame | None = None
    maps: Maps | None = None


def analyse_signal(
    signal: str, takes: Sequence[Take], reference: Reference, settings: IscSettings, seed: int
) -> SignalResults:
    aligned = align(signal, takes, reference, settings)
    components = HeldOutComponents(aligned, settings) if signal in SENSORS else None
    scored = score(aligned, components.views() if components else aligned.views, settings, seed)
    metrics = metrics_table(aligned, scored.table, settings.alpha)
    results = SignalResults(signal, metrics, _presentations(aligned, metrics))
    if not metrics["usable"].any():
        results.warnings.append(f"Nobody could be scored: {metrics['reason'].mode()[0].rstrip('.')}.")
        return results
    results.warnings += cautions.about_data(aligned, metrics, scored.pairs, settings)
    results.warnings += cautions.about_onset(metrics, settings)
    results.warnings += cautions.about_one_moment(aligned, metrics, settings)
    results.people = PeopleTests(aligned, scored, settings.n_permutations, seed)
    if len(scored.windows):
        windows = scored.windows.sort_values(["row", "stimulus", "time"]).join(aligned.rows, on="row")
        results.windows = windows.assign(signal=signal)[[*ROW, "signal", "stimulus", "time", "isc"]]
    if not reference.is_cohort:
        results.pairs = _pair_matrix(aligned, scored)
    if signal == HEART_RATE and settings.n_bands:
        results.bands = by_band(aligned, results.people.design, settings, seed)
    if components:
        results.components, results.patterns = components.scores(seed), components.patterns()
    if signal == BOLD:
        results.maps = bold_maps(aligned)
    return results


def _presentations(aligned: Aligned, metrics: pd.DataFrame) -> pd.DataFrame:
    """The ledger of this dataset's takes."""
    ledger = aligned.ledger.join(aligned.rows[["is_reference", "in_cohort"]], on="row")
    ledger = ledger[~ledger["in_cohort"]].sort_values(["row", "stimulus"], kind="stable")
    keys = [*ROW, "stimulus"]
    has_score = ledger[keys].merge(metrics[[*keys, "usable"]], how="left")["usable"].to_numpy(dtype=bool)
    reason = ledger["reason"].mask((ledger["reason"] == "") & ~has_score, no_reference(aligned))
    table = ledger.assign(
        signal=aligned.signal,
        usable=reason == "",
        is_reference=ledger["is_reference"] & (ledger["reason"] == "") & ~ledger["partial"],
        reason=reason.mask(reason == ""),
    )
    first = ["participant_id", "session", "task", "run", "group", "condition", "stimulus", "usable", "reason"]
    return table[[*first, *PRESENTATIONS]]


def _pair_matrix(aligned: Aligned, scored: Scored) -> pd.DataFrame:
    """r between the rows with a score, over stimuli; the reference comes first, then each other cell."""
    rows = aligned.rows[~np.isnan(scored.overall)].fillna("")
    rows = rows.sort_values(
        ["is_reference", "group", "condition"], ascending=[False, True, True], kind="stable"
    )
    names = rows["participant_id"]
    for column in ("condition", "session"):
        if names.duplicated().any():
            names = (names + " " + rows[column]).str.strip()
    values = np.tanh(mean_of_defined(scored.pairs))[np.ix_(rows.index, rows.index)]
    return pd.DataFrame(values, index=pd.MultiIndex.from_arrays([names, rows["group"], rows["condition"]]))
