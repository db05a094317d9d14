"""The group tests of any analysis, from its metrics and the study file's `[design]` table."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.shared.design_tests import Layout, MeasureTests
from bids_physync.analyses.shared.outcome_rows import (
    ALL,
    SCOPE,
    TEST_COLUMNS,
    Row,
    corrected_table,
    outcome_row,
)
from bids_physync.analyses.shared.person_values import (
    PERSON,
    VALUE,
    ordered_levels,
    person_values,
    with_scope,
)
from bids_physync.errors import PhysyncError, UsageError
from bids_physync.methods.outcome import Outcome

logger = logging.getLogger(__name__)

Extra = Iterable[Row] | Callable[[list[Row]], Iterable[Row]]


@dataclass(frozen=True)
class Plan:
    """What to test. `measures` and `related` map columns of the metrics to their axis labels."""

    measures: Mapping[str, str]
    by: tuple[str, ...] = ()  # columns whose levels are tested apart
    related: Mapping[str, str] = field(default_factory=dict)  # correlated with every other measure
    against_zero: tuple[str, ...] = ()
    paired: tuple[tuple[str, str], ...] = ()  # two measures, compared within each person


@dataclass(frozen=True)
class GroupTests:
    """The rows of the table of tests, and the values that were tested, one person at a time."""

    rows: list[Row]
    values: pd.DataFrame


def group_tests(
    frame: pd.DataFrame,
    plan: Plan,
    covariates: Mapping[str, pd.Series | str] | None = None,
    *,
    reference_group: str | None = None,
    reference_condition: str | None = None,
) -> GroupTests:
    """Every test that the design calls for. One that the data do not allow has a `reason` for its numbers.

    `frame` has `participant_id`, the measures, and any of `group`, `condition`, `stimulus` and `usable`.
    Each covariate is a number per row of `frame`, or the reason why there is none.
    """
    frame = frame.reindex(columns=[*dict.fromkeys([*frame.columns, PERSON, *plan.by, *plan.measures])])
    given = {**(covariates or {}), **{name: _numbers(frame, name) for name in plan.related}}
    missing = {name: reason for name, reason in given.items() if isinstance(reason, str)}
    known = {name: values for name, values in given.items() if not isinstance(values, str)}
    columns = {name: _covariate_column(name) for name in known}
    frame = with_scope(frame.assign(**{columns[name]: known[name].to_numpy(dtype=float) for name in known}))
    rows, values = [], []
    for levels, part in _parts(frame, plan.by):
        layout = Layout(part, reference_group, reference_condition)
        # What only some parts can have, such as the mean rate of a signal, is not missing from the others.
        absent = {
            name for name in (*plan.measures, *plan.related) if plan.by and _is_elsewhere(name, part, frame)
        }
        measures = [name for name in plan.measures if name not in absent]
        for position, measure in enumerate(measures):
            others = {other: f"paired_{other}" for first, other in plan.paired if first == measure}
            numbers = {VALUE: _numbers(part, measure), **{c: _numbers(part, o) for o, c in others.items()}}
            carried = [*columns.values(), *others.values()]
            tested = person_values(part.assign(**numbers), carried, reference_condition)
            tests = MeasureTests(measure, tested, layout)
            found = [*tests.between_conditions(), *tests.between_groups()]
            found += tests.against_zero() if measure in plan.against_zero else ()
            for other, column in others.items():
                found += tests.against_measure(other, column)
            done = absent | (
                plan.related.keys() & measures[: position + 1] if measure in plan.related else set()
            )
            for name, column in columns.items():
                found += tests.against_covariate(name, column) if name not in done else ()
            for name, reason in missing.items():
                found.append(outcome_row(Outcome("spearman", 0, reason=reason), measure, "covariate", name))
            rows += [{**row, **levels} for row in found]
            values.append(tested.assign(measure=measure, **levels))
    order = [PERSON, *plan.by, *SCOPE, "measure", VALUE, *columns.values()]
    return GroupTests(rows, pd.concat(values or [pd.DataFrame()], ignore_index=True).reindex(columns=order))


def write_group_tests(
    context: GroupContext, frame: pd.DataFrame, plan: Plan, *, extra: Extra = (), desc: str | None = None
) -> pd.DataFrame:
    """Write `desc-<desc>_tests.tsv` and the values tested, from which the report draws; return the tests.

    `extra` adds the analysis's own rows. As a function it is given the rows made here.
    """
    desc = desc or context.out.record.analysis
    covariates = {name: _covariate(context, frame, name) for name in context.study.design.covariates}
    group, condition = _reference_group(context), reference_condition(context, frame)
    found = group_tests(frame, plan, covariates, reference_group=group, reference_condition=condition)
    tests = corrected_table([*found.rows, *(extra(found.rows) if callable(extra) else extra)], plan.by)
    parts = {name: f"The {name} that was tested" for name in plan.by}
    context.out.table("tests", tests, {**TEST_COLUMNS, **parts}, desc=desc)

    labels = {**{name: name for name in covariates}, **plan.related}
    carried = {name: column for name in labels if (column := _covariate_column(name)) in found.values}
    columns = {
        **parts,
        **{column: f"`{name}`, averaged over the same rows" for name, column in carried.items()},
        "condition": "The condition, or `all` for the mean over conditions",
        "measure": TEST_COLUMNS["measure"],
        VALUE: "The person's mean over usable runs, in the measure's units",
    }
    meta = {
        "Measures": plan.measures,
        "Covariates": {name: [column, labels[name]] for name, column in carried.items()},
        "By": plan.by,
        "Groups": ordered_levels(found.values["group"], group),
        "Conditions": [
            level for level in ordered_levels(found.values["condition"], condition) if level != ALL
        ],
    }
    context.out.table("table", found.values, columns, meta=meta, desc=f"{desc}Tested")
    return tests


def reference_condition(context: GroupContext, frame: pd.DataFrame) -> str | None:
    """The reference condition as `frame` spells it. A resting or an anatomical measure may not have it."""
    try:
        return context.design.reference_condition(frame["condition"].dropna() if "condition" in frame else ())
    except UsageError:
        return None


def _reference_group(context: GroupContext) -> str | None:
    """Here it only orders the contrasts, so the tests go on without it."""
    try:
        return context.design.reference_group
    except UsageError as error:
        if "reference" not in context.derivatives:
            logger.warning("%s", error)
        return None


def _covariate(context: GroupContext, frame: pd.DataFrame, name: str) -> pd.Series | str:
    try:
        return context.design.numbers(frame, name)
    except PhysyncError as error:
        root = context.design.root
        reason = str(error).removeprefix(f"{root}/").removeprefix(f"{root}: ")
        logger.warning("The covariate `%s` was not tested: %s", name, reason)
        return reason


def _is_elsewhere(name: str, part: pd.DataFrame, frame: pd.DataFrame) -> bool:
    """Whether usable rows have this column, but none of those in `part`."""
    usable = part[part["usable"]]
    return bool(len(usable) and _numbers(usable, name).isna().all() and _numbers(frame, name).notna().any())


def _covariate_column(name: str) -> str:
    return f"covariate_{name}"


def _numbers(frame: pd.DataFrame, name: str) -> pd.Series:
    values = frame[name] if name in frame else pd.Series(float("nan"), index=frame.index)
    return values.astype("Float64").astype(float)


def _parts(frame: pd.DataFrame, by: tuple[str, ...]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    if not by or frame.empty:
        yield dict.fromkeys(by), frame
        return
    for levels, part in frame.groupby(list(by), dropna=False, sort=False):
        yield dict(zip(by, levels, strict=True)), part
