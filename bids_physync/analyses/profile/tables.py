"""The profile's tables: the cases, their references, one row per session, and the markers' relations."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import pandas as pd

from bids_physync.analyses.profile.cases import Case
from bids_physync.analyses.profile.markers import Marker
from bids_physync.analyses.shared.outcome_rows import ALL, Row, outcome_row
from bids_physync.analyses.shared.person_values import PERSON, ordered_levels
from bids_physync.methods.fdr import fdr
from bids_physync.methods.rank_tests import mann_whitney, spearman
from bids_physync.outputs.writer import Columns

CASES: Columns = {
    "marker": "The measure; the sidecar's Markers gives its units",
    "headline": "Whether this session is the one that the person's page shows",
    "value": "The person's value; 1 or 0 for a verdict",
    "low": "Lower end of its 95% interval",
    "high": "Upper end of its 95% interval",
    "amount": "Usable data behind it, in the terms of the sidecar's Markers",
    "own_p": "The analysis's test for a response in this person",
    "own_p_adjusted": "That p after the analysis's correction across people",
    "reason": "Why the value is missing",
    "reference": "Number of the set of reference values in desc-profileReference_table.tsv",
    "n_reference": "People in the reference, without the person",
    "reference_mean": "Their mean",
    "reference_sd": "Their SD",
    "reference_amount": "Their median amount of data",
    "expected_low": "Lower end of the range in which 95% of people like the reference would fall",
    "expected_high": "Upper end of that range",
    "z": "The person's distance from that mean, in these SDs",
    "z_low": "Lower end of its 95% interval, for the reference's sampling error",
    "z_high": "Upper end of that interval",
    "percentile": ("Estimated share of the reference's population that scores lower", "%"),
    "percentile_low": ("Lower end of its 95% interval", "%"),
    "percentile_high": ("Upper end of that interval", "%"),
    "t": "Crawford and Howell's t, allowing for less data and, for ISC, for shared pairs",
    "df": "Its degrees of freedom",
    "p": "Its two-sided p",
    "p_adjusted": "p after Benjamini-Hochberg correction over the markers of this person and session",
    "p_plain": "p of the test as published, without those allowances",
    "test_reason": "Why there is no single-case test",
    "note": "Cautions",
}
REFERENCES: Columns = {
    "reference": "Number of the set",
    "marker": CASES["marker"],
    "value": "One member's value",
}
SESSION = [PERSON, "session"]


def case_tables(found: Sequence[Case]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cases, and each distinct set of reference values once, sorted so that it names nobody."""
    sets: dict[tuple[str, tuple[float, ...]], int] = {}
    rows = []
    for case in found:
        key = case.row["marker"], tuple(sorted(case.reference))
        rows.append({**case.row, "reference": sets.setdefault(key, len(sets) + 1)})
    table = pd.DataFrame(rows, columns=[*SESSION, "task", "group", "condition", *CASES])
    table["p_adjusted"] = table["p"].astype(float).groupby([table[name] for name in SESSION]).transform(fdr)
    values = [(number, marker, value) for (marker, members), number in sets.items() for value in members]
    return table.sort_values(PERSON, kind="stable"), pd.DataFrame(values, columns=list(REFERENCES))


def session_table(cases: pd.DataFrame, people: Sequence[str], markers: Sequence[Marker]) -> pd.DataFrame:
    """One row per person and session. A result that has no session stands in each of the person's rows."""
    sessions = cases[cases["session"] != ""][SESSION].drop_duplicates()
    table = pd.DataFrame({PERSON: list(people)}, dtype=object).merge(sessions, how="left").fillna("")
    table = table.sort_values(SESSION, ignore_index=True)
    for marker in markers:
        own = cases[cases["marker"] == marker.name].set_index(SESSION)
        keys = [
            key if key in own.index else (key[0], "")
            for key in table[SESSION].itertuples(index=False, name=None)
        ]
        own = own.reindex(pd.MultiIndex.from_tuples(keys, names=SESSION))
        for name, source in session_columns(marker).items():
            table[name] = own[source].to_numpy(dtype=float)
        if marker.verdict:
            table[marker.name] = table[marker.name].astype("boolean")
    return table.assign(session=table["session"].mask(table["session"] == ""))


def session_columns(marker: Marker) -> dict[str, str]:
    """A marker's columns in the table of sessions, and the column of the cases that each comes from."""
    columns = {marker.name: "value"}
    if marker.own_p:
        columns[f"{marker.analysis}_p"] = "own_p"
    if marker.compared and not marker.verdict:
        columns |= {f"{marker.name}_z": "z", f"{marker.name}_p_case": "p"}
    return columns


def relations(cases: pd.DataFrame, markers: Sequence[Marker], reference_group: str | None) -> Iterator[Row]:
    """Each pair of markers over everyone, and without the difference between the reference and the rest."""
    shown = cases[cases["headline"]]
    people = shown.pivot(index=PERSON, columns="marker", values="value")
    groups = shown.groupby(PERSON)["group"].first().reindex(people.index)
    scopes = {ALL: people}
    if len(levels := ordered_levels(groups, reference_group)) > 1:
        scopes |= {level: people[groups == level] for level in levels}
    if len(levels) > 2 and reference_group in levels:
        scopes[f"not {reference_group}"] = people[groups.isin(levels[1:])]
    present = sorted((m for m in markers if m.compared and m.name in people), key=lambda m: m.verdict)
    for first, second in combinations(present, 2):
        for group, values in scopes.items():
            x, y = values[first.name], values[second.name]
            outcome = mann_whitney(x[y == 1], x[y == 0]) if second.verdict else spearman(x, y)
            yield outcome_row(outcome, first.name, "marker", second.name, group=group)
