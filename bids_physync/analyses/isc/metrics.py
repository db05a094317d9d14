"""The table of metrics: a line for every row and stimulus that was recorded, scored or not."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.analyses.isc.alignment import Aligned
from bids_physync.analyses.isc.columns import METRICS
from bids_physync.analyses.isc.signals import HEART_RATE, SENSORS
from bids_physync.analyses.shared.outcome_rows import ALL
from bids_physync.methods.fdr import fdr

_IDENTITY = ["participant_id", "session", "task", "run", "group", "condition", "usable", "reason"]
_FAMILY = ["stimulus", "condition", "group"]


def metrics_table(aligned: Aligned, scores: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """`scores` is the `table` of `Scored`."""
    scored = set(zip(scores["row"], scores["stimulus"], strict=True))
    own, lines = ~aligned.rows["in_cohort"].to_numpy(), dict[tuple[int, str], list[Any]]()
    for line in aligned.ledger[own[aligned.ledger["row"]]].to_dict("records"):
        if not line["reason"] and (line["row"], line["stimulus"]) not in scored:
            line["reason"] = no_reference(aligned)
        for stimulus in (ALL, line["stimulus"]):
            lines.setdefault((line["row"], stimulus), []).append(line)
    order = sorted(lines, key=lambda key: (key[0], key[1] != ALL, key[1]))
    table = pd.DataFrame(
        [{"row": row, "stimulus": name, **_summary(lines[row, name])} for row, name in order]
    )
    table = table.merge(scores, how="left", on=["row", "stimulus"]).join(aligned.rows, on="row")
    has_whole = table["has_whole"]
    table = table.assign(signal=aligned.signal).reindex(columns=[*_IDENTITY, *METRICS])
    if aligned.signal != HEART_RATE:
        table[["mean_hr", "sd_hr"]] = np.nan
    families = table.groupby(_FAMILY, dropna=False)
    for name in ("p", "p_shift_all", "p_without_onset"):
        table[f"{name}_fdr"] = families[name].transform(fdr)
    lost = (table["p_fdr"] < alpha) & (table["p_without_onset_fdr"] >= alpha)
    return table.assign(
        onset_dependent=lost.astype("boolean").where(table["p_without_onset"].notna()),
        n_reference=table["n_reference"].astype("Int64"),
        is_reference=table["is_reference"] & has_whole,
    )


def no_reference(aligned: Aligned) -> str:
    """Why a usable presentation may still have no score."""
    who = "fewer than two other people" if aligned.signal in SENSORS else "nobody else"
    reason = f"the reference has {who} with a usable recording of this stimulus"
    if aligned.reference.condition is None and aligned.rows["condition"].nunique() > 1:
        reason += " in this condition; [design] reference_condition scores all conditions against one"
    return reason


def _summary(lines: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    used = [line for line in lines if not line["reason"]]
    summary: dict[str, Any] = {"usable": bool(used), "n_presentations": len(used)}
    summary["reason"] = None if used else "; ".join(dict.fromkeys(line["reason"] for line in lines))
    summary["has_whole"] = any(not line["partial"] for line in used)
    for name in ("task", "run"):
        labels = {line[name] for line in lines}
        summary[name] = labels.pop() if len(labels) == 1 else None
    for name, source in (("missing", "missing"), ("mean_hr", "mean"), ("sd_hr", "sd")):
        summary[name] = sum(line[source] for line in used) / len(used) if used else np.nan
    return summary
