"""From rows of metrics to one value per person, so that runs are never counted as people."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from bids_physync.analyses.shared.outcome_rows import ALL, SCOPE

PERSON = "participant_id"
VALUE = "value"


def ordered_levels(labels: Iterable[object], reference: str | None = None) -> list[str]:
    """The labels that occur: the reference first, then in natural order (2 before 10)."""

    def key(label: str) -> tuple[bool, str, str]:
        return label != reference, re.sub(r"\d+", lambda digits: digits[0].zfill(20), label.casefold()), label

    return sorted({label for label in labels if isinstance(label, str)}, key=key)


def with_scope(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with `group`, `condition` and `stimulus` as text or missing, and `usable` true or false."""
    rows = frame.reset_index(drop=True)
    for name in SCOPE:
        labels = rows[name] if name in rows else pd.Series(None, index=rows.index)
        labels = labels.astype(object).map(str, na_action="ignore").astype(object)
        if name == "condition":
            labels = labels.mask(labels == ALL)  # the design's word for none
        elif name == "group" and labels.nunique() > 1:
            labels = labels.replace(ALL, "all (the group)")  # `all` stands for the pooled groups
        rows[name] = labels
    # Where the stimulus is named, the task adds nothing, and rows that pool stimuli have none.
    rows["task"] = rows["task"] if "task" in rows and rows["stimulus"].isna().all() else None
    rows["usable"] = rows["usable"].astype("boolean").fillna(False).astype(bool) if "usable" in rows else True
    return rows


def person_values(
    rows: pd.DataFrame, carried: Sequence[str], reference_condition: str | None = None
) -> pd.DataFrame:
    """The mean `value` of each person per condition and stimulus, and over each of the two (`all`).

    `rows` come from `with_scope`. The `carried` columns are averaged over the same rows as `value`.
    """
    numbers = [VALUE, *carried]
    conditions = ordered_levels(rows["condition"], reference_condition)
    has_overall = bool((rows["stimulus"] == ALL).any())
    kept = rows[rows["usable"] & rows[VALUE].abs().lt(float("inf"))].fillna({"condition": "", "stimulus": ""})
    rank = {condition: position for position, condition in enumerate(conditions)}
    kept = kept.iloc[kept["condition"].map(rank).astype(float).fillna(len(rank)).argsort(kind="stable")]

    comparable = _in_first_group(kept, [PERSON])
    for name, fallback in (("condition", reference_condition), ("task", None)):
        comparable = _preferring(comparable, name, _shared_by_groups(rows, name), fallback)
    pooled = _means(_cells(comparable, carried, has_overall), ["stimulus"], numbers).assign(condition=ALL)
    apart = kept[kept["condition"].isin(conditions if len(conditions) > 1 else [])]
    apart = _in_first_group(apart[~apart["task"].isin(unmatched_tasks(rows))], [PERSON, "condition"])
    values = pd.concat([pooled, _cells(apart, carried, has_overall)], ignore_index=True)
    return values[[PERSON, *SCOPE, *numbers]].sort_values(PERSON, kind="stable", ignore_index=True)


def unmatched_tasks(rows: pd.DataFrame) -> list[str]:
    """Tasks of one condition only, such as a rest scan, where other tasks can carry the comparison."""
    known = rows.dropna(subset=["task", "condition"])
    matched = known.groupby("task")["condition"].transform("nunique") > 1
    carried = known["condition"][matched].nunique() == known["condition"].nunique()
    return sorted(set(known["task"][~matched])) if carried else []


def _cells(rows: pd.DataFrame, carried: Sequence[str], has_overall: bool) -> pd.DataFrame:
    """Means per person, condition and stimulus, and over the stimuli."""
    numbers = [VALUE, *carried]
    cells = _means(rows, ["condition", "stimulus"], numbers)
    single = cells[cells["stimulus"] != ALL]
    overall = _means(single, ["condition"], numbers).assign(stimulus=ALL)
    if has_overall:  # the analysis pooled the stimuli itself, but a score per story has no such row
        keys = [PERSON, "condition"]
        own = cells[cells["stimulus"] == ALL].drop_duplicates(keys).set_index(keys)
        overall = own.fillna(overall.drop_duplicates(keys).set_index(keys)[list(carried)]).reset_index()
    return pd.concat([overall, single[single["stimulus"] != ""]], ignore_index=True)


def _means(rows: pd.DataFrame, keys: list[str], numbers: list[str]) -> pd.DataFrame:
    return rows.groupby([PERSON, "group", *keys], dropna=False, sort=False)[numbers].mean().reset_index()


def _in_first_group(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A diagnosis may change between sessions, but one test must not hold a person in two groups."""
    first = rows.groupby(keys)["group"].transform("first")
    return rows[first.isna() | (rows["group"] == first)]


def _shared_by_groups(rows: pd.DataFrame, name: str) -> set[str]:
    sets = [set(levels.dropna()) for _, levels in rows.groupby("group")[name]]
    return set.intersection(*sets) if sets else set(rows[name].dropna())


def _preferring(rows: pd.DataFrame, name: str, shared: set[str], fallback: str | None) -> pd.DataFrame:
    """Each person's rows with a level that all groups have, else with `fallback`, else all of theirs.

    Otherwise the controls' distracted sessions would be averaged into their comparison with patients.
    """
    merit = (rows[name] == fallback).astype(int).mask(rows[name].isin(shared), 2)
    return rows[merit == merit.groupby(rows[PERSON]).transform("max")]


def pooling_note(rows: pd.DataFrame) -> str:
    """What a reader of a comparison between groups, pooled over conditions, must know."""
    notes = []
    if changed := int((rows.groupby(PERSON)["group"].nunique() > 1).sum()):
        notes.append(f"{changed} in more than one group, counted in their first")
    if rows["condition"].nunique() > 1 and not _shared_by_groups(rows, "condition"):
        notes.append("the groups share no condition, so condition may explain a difference")
    return "; ".join(notes)
