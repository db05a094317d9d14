"""Which tests a design calls for, on one measure. docs/statistics.md lists them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.analyses.shared.outcome_rows import ALL, Row, outcome_row
from bids_physync.analyses.shared.person_values import (
    PERSON,
    VALUE,
    ordered_levels,
    pooling_note,
    unmatched_tasks,
)
from bids_physync.methods.anova import one_way_anova, repeated_measures_anova
from bids_physync.methods.outcome import Outcome
from bids_physync.methods.rank_tests import mann_whitney, spearman, wilcoxon
from bids_physync.methods.t_tests import independent_t, one_sample_t, paired_t, welch_t

# With more levels than this, each is compared with the first alone.
_MOST_LEVELS_IN_ALL_PAIRS = 6


@dataclass(frozen=True)
class Layout:
    """Who was recorded in what, usable or not: `rows` come from `with_scope`."""

    rows: pd.DataFrame
    reference_group: str | None = None
    reference_condition: str | None = None

    @cached_property
    def groups(self) -> list[str]:
        return ordered_levels(self.rows["group"], self.reference_group)

    @cached_property
    def conditions(self) -> list[str]:
        """Those to compare. Of many, such as dates, only the ones that two people have."""
        levels = ordered_levels(self.rows["condition"], self.reference_condition)
        if len(levels) > _MOST_LEVELS_IN_ALL_PAIRS:
            levels = [level for level in levels if self.size(condition=level) > 1]
        return levels if len(levels) > 1 else []

    @cached_property
    def stimuli(self) -> list[str]:
        """Those to compare: people may each have a story of their own."""
        levels = [s for s in ordered_levels(self.rows["stimulus"]) if s != ALL and self.size(stimulus=s) > 1]
        return levels if len(levels) > 1 else []

    @property
    def non_reference(self) -> str:
        """The name of all groups but the reference together, such as patients of every diagnosis."""
        return f"not {self.reference_group}"

    def select(self, rows: pd.DataFrame, group: str = ALL, **levels: str) -> pd.DataFrame:
        inside = np.ones(len(rows), dtype=bool)
        for name, level in levels.items():
            inside &= rows[name].to_numpy() == level
        if group in self.groups:
            inside &= (rows["group"].to_numpy() == group) | (group == ALL)
        elif group != ALL:
            inside &= rows["group"].isin(set(self.groups) - {self.reference_group}).to_numpy()
        return rows[inside]

    def people(self, **scope: str) -> set[str]:
        return set(self.select(self.rows, **{k: v for k, v in scope.items() if v != ALL})[PERSON])

    def size(self, **scope: str) -> int:
        return len(self.people(**scope))


@dataclass(frozen=True)
class MeasureTests:
    """The tests of one measure; `values` come from `person_values`."""

    measure: str
    values: pd.DataFrame
    layout: Layout

    def between_groups(self) -> Iterator[Row]:
        groups = self.layout.groups
        if len(groups) < 2:
            reason = f"needs 2 groups, has {len(groups)}: see `group` in the study file's [design]"
            yield self._row(Outcome("independent_t", len(self._people()), reason=reason), "group", "group")
            return
        for condition in (ALL, *self.layout.conditions):
            present = [group for group in groups if self.layout.size(group=group, condition=condition)]
            samples = {group: self._people(group=group, condition=condition)[VALUE] for group in present}
            note = pooling_note(self.layout.rows) if condition == ALL else ""
            yield from self._independent(samples, "group", condition=condition, note=note)

    def between_conditions(self) -> Iterator[Row]:
        """Within each group that has two conditions, and over these groups."""
        layout = self.layout
        had = {g: [c for c in layout.conditions if layout.size(group=g, condition=c)] for g in layout.groups}
        varied = {group: conditions for group, conditions in had.items() if len(conditions) > 1}
        if len(varied) > 1 or (len(layout.groups) < 2 and layout.conditions):
            yield from self._conditions(ALL, layout.conditions)
        for group, conditions in varied.items() if len(layout.groups) > 1 else ():
            yield from self._conditions(group, conditions)
        if not layout.conditions and layout.stimuli:
            for group in self._group_scopes():
                yield from self._repeated(group, [ALL], layout.stimuli)

    def against_covariate(self, name: str, column: str) -> Iterator[Row]:
        """Overall, and within each group, condition and stimulus that can give another answer."""
        known = self.values.dropna(subset=column)
        groups = [group for group in self.layout.groups if group in set(known["group"])]
        if len(groups) > 2 and self.layout.reference_group in groups:
            groups.append(self.layout.non_reference)
        scopes = [
            {"group": group, "condition": condition}
            for group in (ALL, *(groups if len(groups) > 1 else ()))
            for condition in (ALL, *self.layout.conditions)
            if self.layout.size(group=group, condition=condition)
        ]
        if (known.groupby([PERSON, "condition"])[column].nunique() > 1).any():
            conditions = self.layout.conditions or [ALL]
            scopes += [{"condition": c, "stimulus": s} for c in conditions for s in self.layout.stimuli]
        for scope in scopes:
            people = self._people(**scope)
            if people[column].notna().any() or set(scope.values()) == {ALL}:
                yield self._row(spearman(people[VALUE], people[column]), "covariate", name, **scope)

    def against_zero(self) -> Iterator[Row]:
        for scope in self._cells():
            yield self._row(one_sample_t(self._people(**scope)[VALUE]), "mean", "against 0", **scope)

    def against_measure(self, other: str, column: str) -> Iterator[Row]:
        for scope in self._cells():
            people = self._people(**scope)
            for test in (paired_t, wilcoxon):
                yield self._pair(test(people[VALUE], people[column]), "measure", self.measure, other, **scope)

    def _group_scopes(self) -> list[str]:
        return [ALL, *(self.layout.groups if len(self.layout.groups) > 1 else ())]

    def _cells(self) -> list[dict[str, str]]:
        conditions = (ALL, *self.layout.conditions)
        cells = [{"group": group, "condition": c} for group in self._group_scopes() for c in conditions]
        return [cell for cell in cells if self.layout.size(**cell)]

    def _conditions(self, group: str, conditions: list[str]) -> Iterator[Row]:
        members = [self.layout.people(group=group, condition=condition) for condition in conditions]
        if min(map(len, members)) > 1 and sum(map(len, members)) == len(set().union(*members)):
            samples = {c: self._people(group=group, condition=c)[VALUE] for c in conditions}
            yield from self._independent(samples, "condition", group=group, note="nobody has two conditions")
            return
        stimuli = [s for s in self.layout.stimuli if self.layout.size(group=group, stimulus=s)]
        tasks = ", ".join(unmatched_tasks(self.layout.rows))
        for stimulus in (ALL, *stimuli):
            wide = self._wide(group, conditions, [stimulus]).droplevel("stimulus", axis=1)
            for first, second in _pairs(conditions):
                alone = int((wide[first].notna() != wide[second].notna()).sum())
                notes = [f"{alone} with only one of the two conditions left out"] if alone else []
                notes += [f"tasks of one condition only left out: {tasks}"] if tasks else []
                cells = {"group": group, "stimulus": stimulus, "note": "; ".join(notes)}
                for test in (paired_t, wilcoxon):
                    yield self._pair(test(wide[first], wide[second]), "condition", first, second, **cells)
        if len(conditions) > 2:
            yield from self._repeated(group, conditions, [ALL])
        if len(stimuli) > 1:
            yield from self._repeated(group, conditions, stimuli)

    def _repeated(self, group: str, conditions: list[str], stimuli: list[str]) -> Iterator[Row]:
        sizes = {"condition": len(conditions), "stimulus": len(stimuli)}
        factors = {name: size for name, size in sizes.items() if size > 1}
        cells = self._wide(group, conditions, stimuli).dropna(how="all").to_numpy(dtype=float)
        cells = cells.reshape(len(cells), *factors.values())
        for corrected in (False, True):
            effects = repeated_measures_anova(cells, list(factors), greenhouse_geisser=corrected)
            for effect, outcome in effects.items():
                notes = [f"{' by '.join(factors)} model"]
                if outcome.n < len(cells):
                    notes.append(f"{len(cells) - outcome.n} without every level left out")
                factor = "condition" if effect == "condition" else "stimulus"
                yield self._row(outcome, factor, effect, group=group, note="; ".join(notes))

    def _independent(self, samples: Mapping[str, pd.Series], factor: str, **cells: str) -> Iterator[Row]:
        if len(samples) > 2:
            found = one_way_anova(samples, post_hoc=len(samples) <= 2 * _MOST_LEVELS_IN_ALL_PAIRS)
            few = f"left out with fewer than 2 people: {', '.join(found.left_out)}" if found.left_out else ""
            noted = {**cells, "note": "; ".join(filter(None, (cells["note"], few)))}
            for outcome in {each.test: each for each in (found.levene, found.anova, found.welch)}.values():
                yield self._row(outcome, factor, factor, **noted)
            for (first, second), outcome in found.pairs.items():
                yield self._pair(outcome, factor, first, second, **noted)
        for first, second in _pairs(list(samples)):
            for test in (independent_t, welch_t, mann_whitney):
                yield self._pair(test(samples[first], samples[second]), factor, first, second, **cells)

    def _people(self, group: str = ALL, condition: str = ALL, stimulus: str = ALL) -> pd.DataFrame:
        """One row per person."""
        return self.layout.select(self.values, group, condition=condition, stimulus=stimulus)

    def _wide(self, group: str, conditions: list[str], stimuli: list[str]) -> pd.DataFrame:
        """People by condition and stimulus. Whoever changes group stays in the first."""
        rows = self.values[self.values[PERSON].isin(self._people(group=group)[PERSON])]
        columns = pd.MultiIndex.from_product([conditions, stimuli], names=["condition", "stimulus"])
        return rows.pivot(index=PERSON, columns=["condition", "stimulus"], values=VALUE).reindex(
            columns=columns
        )

    def _row(self, outcome: Outcome, factor: str, contrast: str, **cells: Any) -> Row:
        return outcome_row(outcome, self.measure, factor, contrast, **cells)

    def _pair(self, outcome: Outcome, factor: str, first: str, second: str, **cells: Any) -> Row:
        return self._row(outcome, factor, f"{first} - {second}", first=first, second=second, **cells)


def _pairs(levels: Sequence[str]) -> list[tuple[str, str]]:
    pairs = list(combinations(levels, 2))
    return pairs if len(levels) <= _MOST_LEVELS_IN_ALL_PAIRS else pairs[: len(levels) - 1]
