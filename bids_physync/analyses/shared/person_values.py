"""From rows of metrics to one value per person, so that runs are never counted as people."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from bids_physync.analyses.shared.outcome_rows import ALL, SCOPE

PERSON = "participant_id"
VALUE = "value"


def ordered_levels(labels: Iterable[object], reference: str | None = None) -> list[str]:
    """The labels that occur: the reference first, then in natural order (2 before 10)."""

    def key(label: str) -> tuple[bool, list[str]]:
        return label != reference, [part.zfill(20) for part in re.split(r"(\d+)", label.casefold())] + [label]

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
    shared = _shared_conditions(rows)
    has_overall = bool((rows["stimulus"] == ALL).any())
    kept = rows[rows["usable"] & rows[VALUE].abs().lt(float("inf"))].fillna({"condition": "", "stimulus": ""})
    rank = {condition: position for position, condition in enumerate(conditions)}
    kept = kept.iloc[kept["condition"].map(rank).astype(float).fillna(len(rank)).argsort(kind="stable")]

    cells = _means(_in_first_group(kept, [PERSON, "condition"]), ["condition", "stimulus"], numbers)
    single = cells[cells["stimulus"] != ALL]
    overall = _means(single, ["condition"], numbers).assign(stimulus=ALL)
    if has_overall:  # the analysis pooled the stimuli itself, but a score per story has no such row
        keys = [PERSON, "condition"]
        own = cells[cells["stimulus"] == ALL].set_index(keys)
        overall = own.fillna(overall.set_index(keys)[list(carried)]).reset_index()
    cells = pd.concat([overall, single[single["stimulus"] != ""]], ignore_index=True)

    comparable = _comparable(_in_first_group(cells, [PERSON]), shared, reference_condition)
    pooled = _means(comparable, ["stimulus"], numbers).assign(condition=ALL)
    apart = cells[cells["condition"].isin(conditions if len(conditions) > 1 else [])]
    values = pd.concat([pooled, apart], ignore_index=True)
    return values[[PERSON, *SCOPE, *numbers]].sort_values(PERSON, kind="stable", ignore_index=True)


def _means(rows: pd.DataFrame, keys: list[str], numbers: list[str]) -> pd.DataFrame:
    return rows.groupby([PERSON, "group", *keys], dropna=False, sort=False)[numbers].mean().reset_index()


def _in_first_group(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A diagnosis may change between sessions, but one test must not hold a person in two groups."""
    first = rows.groupby(keys)["group"].transform("first")
    return rows[first.isna() | (rows["group"] == first)]


def _shared_conditions(rows: pd.DataFrame) -> set[str]:
    sets = [set(conditions.dropna()) for _, conditions in rows.groupby("group")["condition"]]
    return set.intersection(*sets) if sets else set(rows["condition"].dropna())


def _comparable(cells: pd.DataFrame, shared: set[str], reference: str | None) -> pd.DataFrame:
    """Each person's conditions that all groups have, else the reference condition, else all of theirs.

    Otherwise the controls' distracted sessions would be averaged into their comparison with patients.
    """
    merit = (cells["condition"] == reference).astype(int).mask(cells["condition"].isin(shared), 2)
    return cells[merit == merit.groupby(cells[PERSON]).transform("max")]


def pooling_note(rows: pd.DataFrame) -> str:
    """What a reader of a comparison between groups, pooled over conditions, must know."""
    notes = []
    if changed := int((rows.groupby(PERSON)["group"].nunique() > 1).sum()):
        notes.append(f"{changed} in more than one group, counted in their first")
    if rows["condition"].nunique() > 1 and not _shared_conditions(rows):
        notes.append("the groups share no condition, so condition may explain a difference")
    return "; ".join(notes)
