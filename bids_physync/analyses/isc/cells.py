"""One cell per person and condition: the unit that the whole-person tests move about."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_physync.analyses.isc.alignment import Aligned
from bids_physync.analyses.shared.outcome_rows import ALL
from bids_physync.analyses.shared.person_values import ordered_levels, with_scope
from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.isc_people import Cells


class CellDesign:
    """The cells of one signal's rows. Sessions are averaged, and whoever changes group stays in the first.

    `scores` has a value per row, NaN where there is none; only cells with a score are ever members.
    """

    def __init__(self, aligned: Aligned, scores: Floats) -> None:
        rows = with_scope(aligned.rows).fillna({"condition": "", "group": ""})
        keys = ["participant_id", "condition"]
        kept = rows["group"] == rows.groupby(keys)["group"].transform("first")
        cell_of = rows.groupby(keys, sort=False).ngroup().to_numpy()
        self.table = rows.drop_duplicates(keys).reset_index(drop=True)
        self._member = ((np.arange(len(self.table))[:, None] == cell_of) & kept.to_numpy()).astype(float)
        self._scored = ~np.isnan(self.means(scores))
        self.reference = aligned.reference
        self.groups = ordered_levels(self.table["group"][self._scored], self.reference.group)
        self.conditions = ordered_levels(self.table["condition"][self._scored], self.reference.condition)
        person, condition, group = (pd.factorize(self.table[name])[0] for name in (*keys, "group"))
        inside = self.table["is_reference"].to_numpy()

        def code(codes: Integers, level: str | None) -> int | None:
            return None if level is None else int(codes[inside][0]) if inside.any() else -1

        chosen = code(group, self.reference.group), code(condition, self.reference.condition)
        self.cells = Cells(person, condition, group, *chosen)

    def scope(self, group: str, condition: str) -> dict[str, str]:
        """These levels as the table of tests names them: `all` where there is no other."""
        named = {"group": (group, self.groups), "condition": (condition, self.conditions)}
        return {name: level if level and len(levels) > 1 else ALL for name, (level, levels) in named.items()}

    def means(self, values: Floats, cells: Integers | slice = slice(None)) -> Floats:
        """From rows (the last axis) to cells."""
        weights = self._member[cells].T
        count = ~np.isnan(values) @ weights
        return np.nan_to_num(values) @ weights / np.where(count > 0, count, np.nan)

    def pairs(self, between_rows: Floats) -> Floats:
        if self._member.shape[0] == self._member.shape[1]:
            return between_rows
        return self.means(self.means(between_rows).swapaxes(1, 2)).swapaxes(1, 2)

    def members(self, group: str = ALL, condition: str = ALL) -> Integers:
        inside = self._scored.copy()
        for name, level in (("group", group), ("condition", condition)):
            inside &= (level == ALL) | (self.table[name] == level).to_numpy()
        return np.flatnonzero(inside)

    def within_people(self, group: str, conditions: Sequence[str]) -> list[Integers]:
        """For each condition, the cells of the people who have all of them, in one order."""
        found = [self.members(group, condition) for condition in conditions]
        by_person = [dict(zip(self.cells.person[each], each, strict=True)) for each in found]
        people = sorted(set.intersection(*map(set, by_person)))
        return [np.array([cells[person] for person in people], dtype=int) for cells in by_person]

    def between_groups(self, groups: Sequence[str], condition: str = ALL) -> tuple[Cells, list[Integers]]:
        """Each group's cells. Pooled, these are of the conditions that all groups have, if there are any."""
        found, cells = [self.members(group, condition) for group in groups], self.cells
        had = [set(cells.condition[self.members(group)]) for group in self.groups if group]
        shared = list(set.intersection(*had)) if had else []
        if condition == ALL and shared:
            found = [each[np.isin(cells.condition[each], shared)] for each in found]
        elif condition == ALL and None not in (cells.reference_condition, cells.reference_group):
            # Patients whose condition has another name take a control's place with that recording.
            order = np.argsort(cells.condition != cells.reference_condition, kind="stable")
            first = order[np.isin(order, self.members())]
            first = first[np.unique(cells.person[first], return_index=True)[1]]
            found = [each[np.isin(each, first)] for each in found]
            renamed = np.isin(np.arange(len(cells.person)), first) & (cells.group != cells.reference_group)
            cells = replace(
                cells, condition=np.where(renamed, cells.reference_condition or 0, cells.condition)
            )
        seen: set[int] = set()
        for index, each in enumerate(found):
            found[index] = each[~np.isin(cells.person[each], list(seen))]
            seen.update(cells.person[each])
        return cells, found
