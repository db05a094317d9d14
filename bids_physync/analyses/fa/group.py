"""The FA index, its tests, and its relation to heart-rate ISC."""

import logging

import numpy as np
import pandas as pd

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.fa.participant import METRICS
from bids_physync.analyses.shared.cohort import Cohort, find_cohort, reference_rows
from bids_physync.analyses.shared.group_tests import Plan, write_group_tests
from bids_physync.analyses.shared.outcome_rows import ALL
from bids_physync.analyses.shared.person_values import PERSON

logger = logging.getLogger(__name__)

_COLUMNS = {
    "fa_index": "mean_fa over the reference group's mean",
    "n_reference": "People in that mean",
}


def run(context: GroupContext) -> str:
    frame, cohort = context.label(context.results.stack("fa")), find_cohort(context)
    frame = _with_index(
        frame, reference_rows(context, cohort, "fa", frame), context.study.fa.max_coverage_ratio
    )
    context.out.table("metrics", frame, {**METRICS, **_COLUMNS}, meta=cohort.meta)
    if cohort.group is None:
        logger.warning(
            "No reference group is named, so an FA index of 1 is everyone's mean, not a normal value."
        )
    related = {}
    if (isc := context.results.group_table("isc")) is not None:
        frame["isc"] = _heart_rate_isc(frame, isc, cohort)
        related = {"isc": "Heart-rate ISC"}
    write_group_tests(context, frame, Plan({"fa_index": "FA index"}, related=related))
    return _methods(context, cohort, int(frame["n_reference"].max()))


def _with_index(frame: pd.DataFrame, reference: pd.DataFrame, max_ratio: float) -> pd.DataFrame:
    """A skeleton's FA is higher than a whole map's, so maps of unlike coverage are not compared."""
    reference = reference[reference["usable"]]
    usual = reference["coverage"].quantile(0.5, interpolation="higher")

    def is_alike(rows: pd.DataFrame) -> pd.Series:
        return rows["coverage"].between(usual / max_ratio, usual * max_ratio)

    people = reference[is_alike(reference)].groupby(PERSON)["mean_fa"].mean()
    index = (frame["mean_fa"] / people.mean()).where(is_alike(frame))
    unlike = f"it covers a very different share of the mask than the reference's maps ({usual:.0%})"
    reason = unlike if len(people) else "the reference has no usable FA map"
    reasons = frame["reason"].astype(object).mask(frame["usable"] & index.isna(), reason)
    frame = frame.assign(reason=reasons, n_reference=len(people))
    frame.insert(list(frame).index("mean_fa") + 1, "fa_index", index)
    return frame


def _heart_rate_isc(frame: pd.DataFrame, isc: pd.DataFrame, cohort: Cohort) -> list[float]:
    """For each map the person's ISC: in the reference condition, and of the map's session, where they have it."""
    isc = isc[(isc["signal"] == "heart_rate") & (isc["stimulus"] == ALL)].dropna(subset="isc")
    condition, found = cohort.condition_in(isc), []
    for person, session in zip(frame[PERSON], frame["session"], strict=True):
        rows = isc[isc[PERSON] == person]
        for name, level in (("condition", condition), ("session", session)):
            rows = alike if len(alike := rows[rows[name] == level]) else rows
        found.append(rows["isc"].mean() if len(rows) else np.nan)
    return found


def _methods(context: GroupContext, cohort: Cohort, n_reference: int) -> str:
    settings = context.study.fa
    template = (
        f"nilearn's ICBM152 white-matter template above {settings.probability:g}, not the ICBM-DTI-81 atlas"
    )
    who = f"the group {cohort.group}" if cohort.group else "everyone"
    return (
        f"Fractional anisotropy was averaged over the voxels above 0 within "
        f"{f'the mask {settings.mask.name}' if settings.mask else template}. The FA index is that mean over its mean "
        f"in {who}{' of the reference cohort' * cohort.external} (n = {n_reference}; Pérez et al. 2021)."
    )
