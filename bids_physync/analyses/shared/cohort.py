"""Whom people are compared with: this study's reference group, or that of `--derivatives reference=DIR`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bids_physync.analyses.base import with_needs
from bids_physync.analyses.context import GroupContext
from bids_physync.entities import canonical
from bids_physync.errors import PhysyncError


@dataclass(frozen=True)
class Cohort:
    """`group` None stands for everyone, and `condition` None for each person's own."""

    group: str | None
    condition: str | None
    external: bool = False

    @property
    def meta(self) -> dict[str, Any]:
        """For a sidecar. A later call reads the profile's to use this study as its reference."""
        return {
            "ReferenceGroup": self.group,
            "ReferenceCondition": self.condition,
            "ExternalReference": self.external,
        }

    def condition_in(self, metrics: pd.DataFrame) -> str | None:
        """The reference condition as `metrics` spell it, if they have it."""
        wanted = _plain(self.condition or "")
        return next(
            (level for level in metrics["condition"].dropna().unique() if _plain(level) == wanted), None
        )


def find_cohort(context: GroupContext) -> Cohort:
    design, results = context.study.design, context.reference()
    if results is None:
        return Cohort(context.design.reference_group, design.reference_condition)
    profile = results.group_file("profile", "metrics")
    about: dict[str, Any] = profile.sidecar() if profile else {"ExternalReference": True}
    if about["ExternalReference"]:
        cause = "has no reference group of its own"
        raise PhysyncError(
            f"{results.root}: {cause}. Give a cohort whose group level ran without a reference."
        )
    cohort = Cohort(about["ReferenceGroup"], about["ReferenceCondition"], external=True)
    for key, theirs in (("reference_group", cohort.group), ("reference_condition", cohort.condition)):
        if (ours := getattr(design, key)) and _plain(ours) != _plain(theirs or "all"):
            raise PhysyncError(
                f"{results.root}: its {key} is `{theirs or 'unset'}`, and the study file asks for `{ours}`. "
                f"Take [design] {key} out, or run the reference's group level with it."
            )
    return cohort


def reference_rows(context: GroupContext, cohort: Cohort, analysis: str, own: pd.DataFrame) -> pd.DataFrame:
    """The reference group's rows of an analysis's group metrics; `own` are this study's."""
    results = context.reference(
        *[name for name in with_needs([analysis], context.study) if name != "presentations"]
    )
    metrics = own if results is None else results.group_table(analysis)
    if metrics is None:
        return own.iloc[:0]
    return metrics if cohort.group is None else metrics[metrics["group"] == cohort.group]


def _plain(label: object) -> str:
    return canonical("run", str(label).casefold().removeprefix("ses-"))
