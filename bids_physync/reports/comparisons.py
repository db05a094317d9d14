"""The figures and the table of any analysis's group tests."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bids_physync.outputs.results import Results
from bids_physync.reports.blocks import Block, Folded, Picture, Table
from bids_physync.reports.figures import WIDTH, new_figure
from bids_physync.reports.palette import group_order
from bids_physync.reports.panels import draw_levels, draw_relation, wrapped

ALL = "all"
_MOST_PANELS = 12
_MOST_LEVELS = 8
_MOST_TESTS_SHOWN = 400
_BOXES = "Each dot is one person; boxes show the median and quartiles."
_TEST_LABELS = {
    "measure": "Measure",
    "test": "Test",
    "contrast": "Contrast",
    "within": "Within",
    "n": "n",
    "statistic": "Statistic",
    "p": "p",
    "p_adjusted": "Adjusted p",
    "effect_size": "Effect size",
    "bf10": "BF10",
    "remarks": "Remarks",
}
_NAMES = {
    "paired_t": "Paired t",
    "welch_t": "Welch t",
    "mann_whitney": "Mann-Whitney",
    "welch_anova": "Welch ANOVA",
    "rm_anova_gg": "ANOVA",
}
_WHOLE_PERSON = ("swap_conditions", "permute_people", "bootstrap_people")
Panel = Callable[[Any], None]


def comparison_blocks(
    results: Results,
    analysis: str,
    *,
    desc: str | None = None,
    measures: Sequence[str] | None = None,
    where: Mapping[str, str] | None = None,
    table: bool = True,
) -> Iterator[Block]:
    """Figures of conditions, groups and covariates for `measures` (default: all), then all tests.

    `where` keeps one level of the columns that were tested apart; otherwise each gets its own figures.
    """
    desc = desc or analysis
    tested, tests = (
        results.group_file(analysis, "table", f"{desc}Tested"),
        results.group_table(analysis, "tests", desc),
    )
    if tested is None or tests is None:
        return
    about, values = tested.sidecar(), _only(tested.table(), **(where or {}))
    about = {**about, "Groups": group_order(results, about["Groups"])}
    tests = _only(tests, **(where or {}))
    parts = values[about["By"]].drop_duplicates().to_dict("records") if about["By"] else [{}]
    for part in parts:
        own = _only(values, **part)
        shown = {
            m: about["Measures"][m] for m in measures or about["Measures"] if (own["measure"] == m).any()
        }
        name = " ".join([desc if desc != analysis else "", *map(str, part.values())]).strip()
        scope = f" ({', '.join(map(str, part.values()))})" if part else ""
        yield from _Comparison(own, _only(tests, **part), shown, about, name, scope).pictures()
    if table:
        yield tests_block(tests, f"group/desc-{desc}_tests.tsv", about["By"])


def tests_block(tests: pd.DataFrame, file: str, by: Sequence[str] = ()) -> Block:
    """A table of tests, folded. Those that could be made come first, and single stimuli last."""
    made = tests["p"].notna()
    rows = tests.loc[
        (2 * ~made + (tests["stimulus"] != ALL)).sort_values(kind="stable").index[:_MOST_TESTS_SHOWN]
    ]
    scopes = rows[[*by, "group", "condition", "stimulus"]].itertuples(index=False)
    remarks = rows[["reason", "note"]].itertuples(index=False)
    rows = rows.assign(
        within=[_joined(cells, ", ") for cells in scopes], remarks=[_joined(r, "; ") for r in remarks]
    )
    part = f"The first {len(rows)} tests" if len(rows) < len(tests) else "The tests"
    caption = f"{part} of `{file}`. The adjusted p allows for the other tests of the same kind (FDR)."
    impossible = f", and {(~made).sum()} that the data do not allow" if not made.all() else ""
    return Folded(f"{made.sum()} tests{impossible}", [Table(rows, caption, _TEST_LABELS)])


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def panel_figure(panels: Sequence[Panel], order: Sequence[str] = ()) -> Any:
    """Up to four panels in one row, else three to a row, with one legend for all, in this `order`."""
    columns = len(panels) if len(panels) <= 4 else 3 if len(panels) != 8 else 4
    rows = math.ceil(len(panels) / columns)
    figure, grid = new_figure(
        rows, columns, width=min(WIDTH, 3.3 * columns), height=2.8 * rows, squeeze=False
    )
    figure.get_layout_engine().set(hspace=0.08, wspace=0.05)
    entries: dict[str, Any] = {}
    for position, axes in enumerate(grid.flat):
        if position < len(panels):
            panels[position](axes)
            entries |= {
                label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
            }
        else:
            axes.remove()
    entries = {label: entries[label] for label in (*order, *entries) if label in entries}
    if len(entries) > 1:
        figure.legend(
            entries.values(), entries, loc="outside upper center", ncols=min(len(entries), 2 * columns)
        )
    return figure


@dataclass(frozen=True, eq=False)
class _Comparison:
    """The values and tests of one part, such as one signal. `about` is the sidecar of the values."""

    values: pd.DataFrame
    tests: pd.DataFrame
    measures: Mapping[str, str]
    about: Mapping[str, Any]
    name: str
    scope: str

    def pictures(self) -> Iterator[Picture]:
        note = "The p-values are uncorrected."
        figures = {
            "conditions": (self._conditions(), f"{_BOXES} Lines join a person's conditions. {note}"),
            "groups": (self._groups(), f"{_BOXES} {note}"),
            "covariates": (
                self._covariates(),
                f"Each dot is one person; ρ is Spearman's, over all groups. {note}",
            ),
        }
        for kind, (drawn, caption) in figures.items():
            panels = list(drawn)
            for first in range(0, len(panels), _MOST_PANELS):
                figure = panel_figure(panels[first : first + _MOST_PANELS], self.about["Groups"])
                title = "Relations to covariates" if kind == "covariates" else f"Comparison of {kind}"
                yield Picture(figure, f"{title}{self.scope}. {caption}", f"{self.name} {kind}".strip())

    def _people(self, measure: str, condition: str = ALL) -> pd.DataFrame:
        return _only(self.values, measure=measure, condition=condition, stimulus=ALL).set_index(
            "participant_id"
        )

    def _verdict(self, measure: str, tests: Sequence[str], **cells: str) -> str:
        """The first of `tests` that has one row here, in words; its whole-person twin, if it has one."""
        scope = {"group": ALL, "condition": ALL, "stimulus": ALL, **cells}
        rows = _only(self.tests, measure=measure, **scope).dropna(subset="p")
        for test in tests:
            if len(found := _only(rows, test=test)) == 1 or (test == "rm_anova_gg" and len(found)):
                row = found.iloc[0]
                exact = rows[rows["test"].isin(_WHOLE_PERSON) & (rows["contrast"] == row.contrast)]
                if len(exact):
                    return f"Whole-person test, {p_text(exact['p'].iloc[0])}"
                return f"{_NAMES.get(test, f'ρ = {row.statistic:.2f}')}, {p_text(row.p)}"
        return ""

    def _conditions(self) -> Iterator[Panel]:
        compared = set(_only(self.tests, factor="condition").dropna(subset="p")["group"])
        groups = [group for group in self.about["Groups"] if group in compared] or list(compared & {ALL})
        for measure, label in self.measures.items():
            for group in groups:
                members = self._people(measure)
                members = members.index if group == ALL else members.index[members["group"] == group]
                samples = {c: self._people(measure, c)["value"] for c in self.about["Conditions"]}
                samples = {c: values[values.index.isin(members)] for c, values in samples.items()}
                samples = dict([item for item in samples.items() if len(item[1]) > 1][:_MOST_LEVELS])
                tests = ("paired_t", "welch_t") if len(samples) == 2 else ("rm_anova_gg", "welch_anova")
                verdict = self._verdict(measure, tests, factor="condition", group=group)
                style = self.about["Groups"].index(group) if group in self.about["Groups"] else 0
                if len(samples) > 1:
                    title = verdict if group == ALL else f"{wrapped(group, 28)}\n{verdict}"
                    yield _titled(title, draw_levels, samples, label, paired=True, style=style)

    def _groups(self) -> Iterator[Panel]:
        for measure, label in self.measures.items():
            people = self._people(measure)
            samples = {group: people["value"][people["group"] == group] for group in self.about["Groups"]}
            styles = [position for position, sample in enumerate(samples.values()) if len(sample)]
            samples = {group: sample for group, sample in samples.items() if len(sample)}
            if len(samples) > 1:
                verdict = self._verdict(measure, ("welch_anova", "mann_whitney"), factor="group")
                yield _titled(verdict, draw_levels, samples, label, style=styles)

    def _covariates(self) -> Iterator[Panel]:
        order = [group for group in self.about["Groups"] if group != ALL]
        for name, (column, covariate) in self.about["Covariates"].items():
            for measure, label in self.measures.items():
                if verdict := self._verdict(measure, ("spearman",), contrast=name):
                    people = self._people(measure)
                    points = people[column], people["value"], (covariate, label)
                    yield _titled(verdict, draw_relation, *points, groups=people["group"], order=order)


def _titled(title: str, draw: Callable[..., None], *arguments: Any, **options: Any) -> Panel:
    def panel(axes: Any) -> None:
        draw(axes, *arguments, **options)
        axes.set_title(title, fontsize=9)

    return panel


def _only(frame: pd.DataFrame, **cells: Any) -> pd.DataFrame:
    for name, level in cells.items():
        frame = frame[frame[name] == level]
    return frame


def _joined(cells: Sequence[Any], separator: str) -> str:
    return separator.join(cell for cell in cells if isinstance(cell, str) and cell != ALL)
