"""Everyone's complexity indices, who lacks them, their tests and the classifier."""

import logging
from fnmatch import fnmatchcase

import pandas as pd

from bids_physync.analyses.complexity.classifier import INDICES, classify
from bids_physync.analyses.complexity.participant import METRICS
from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.shared.group_tests import Plan, reference_condition, write_group_tests
from bids_physync.analyses.shared.outcome_rows import ALL
from bids_physync.analyses.shared.person_values import PERSON, VALUE, person_values, with_scope
from bids_physync.outputs.writer import Columns

logger = logging.getLogger(__name__)

_PLAN = Plan({"ci_short": "Short-scale index (nats)", "ci_long": "Long-scale index (nats)"})
_MISSING: Columns = {
    "n": "People with a heart recording",
    **{f"missing_{name}": f"Those among them without a {name} in the tests" for name in INDICES},
}


def run(context: GroupContext) -> str:
    frame = context.label(context.results.stack("complexity"))
    frame["in_tests"] = _is_tested(frame, context.study.complexity.tasks)
    context.out.table("metrics", frame, {**METRICS, "in_tests": "Whether the run's task enters the tests"})
    if context.results.find("complexity", "curve"):
        context.collect("curve")
    tested = frame[frame["in_tests"]]
    people = _people(frame, reference_condition(context, tested))
    _write_missing(context, people)
    write_group_tests(context, tested, _PLAN, extra=(classifier := classify(context, people)))
    return _methods(context, tested, classified=classifier[0]["reason"] == "")


def _is_tested(frame: pd.DataFrame, patterns: tuple[str, ...]) -> pd.Series:
    """Entropy differs between rest and a task, so one person's rest must not meet another's task."""

    def matching(patterns: tuple[str, ...]) -> pd.Series:
        tasks = frame["task"].fillna("").str.casefold()
        return tasks.map(lambda task: any(fnmatchcase(task, pattern.casefold()) for pattern in patterns))

    if not patterns:
        resting = matching(("rest*",))
        return resting | (not (resting & frame["usable"]).any())
    if not (chosen := matching(patterns)).any():
        logger.warning(
            "[complexity] tasks matches none of %s.", ", ".join(sorted(set(frame["task"].dropna())))
        )
    return chosen


def _people(frame: pd.DataFrame, condition: str | None) -> pd.DataFrame:
    """Everyone's group, and the indices that enter the pooled tests."""
    rows = with_scope(frame[frame["in_tests"]])
    people = frame.groupby(PERSON)[["group"]].first()
    for name in INDICES[::-1]:
        values = person_values(rows.assign(**{VALUE: rows[name].astype(float)}), (), condition)
        values = values[values["condition"] == ALL].set_index(PERSON)
        people[name] = values[VALUE]
        people["group"] = values["group"].reindex(people.index).fillna(people["group"])
    return people.reset_index()[[PERSON, "group", *INDICES]]


def _write_missing(context: GroupContext, people: pd.DataFrame) -> None:
    lacking = people[INDICES].isna().add_prefix("missing_").assign(n=1)
    table = lacking.groupby(people["group"], dropna=False).sum().reset_index()[["group", *_MISSING]]
    context.out.table("table", table, _MISSING, desc="complexityMissing")


def _methods(context: GroupContext, tested: pd.DataFrame, *, classified: bool) -> str:
    settings = context.study.complexity
    text = (
        f"Multiscale entropy was computed on the normal intervals of the first {settings.duration:g} s of each "
        f"run ({tested['usable'].sum()} of {len(tested)} usable), at scales 1 to {settings.scales}, with "
        f"m = {settings.m} and a tolerance of {settings.r:g} times the SD "
        f"{'of each scale' if settings.rescale else 'at scale 1'}. The short complexity index is its sum up to "
        f"scale {settings.short_scales}, and the long one its sum over the others (Riganello et al. 2018). Runs "
        f"under {settings.min_duration:g} s or with over {settings.max_flagged:.0%} flagged intervals were left out."
    )
    classifier = (
        f" A One-R classifier (minimum bucket {settings.min_bucket}) was tested in {settings.n_repeats} repeats of "
        f"{settings.n_folds} stratified folds, and its accuracy against {settings.n_permutations} permutations."
    )
    return text + classifier * classified
