"""Who is in which group and condition, and their covariates, from the dataset's tables."""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bids_physync.entities import COLUMNS, canonical
from bids_physync.errors import InputError, UsageError
from bids_physync.inputs.tables import TextTable, fold, parse_number, read_table
from bids_physync.settings.dataset import DesignSettings

logger = logging.getLogger(__name__)

EVERYONE = "all"
_CONTROLS = ("control", "controls", "healthy", "hc")
_ID_COLUMNS = ("participant_id", "participant", "subject_id", "subject")
# The columns of a user's table that narrow a row to part of a person's data, and what they are matched to.
_NARROWING = {
    "session_id": "session",
    "session": "session",
    "task": "task",
    "run": "run",
    "stimulus": "stimulus",
}


@dataclass(frozen=True)
class _Cell:
    where: Mapping[str, str]
    text: str
    table: TextTable
    line: int


def _key(column: str, value: object) -> str:
    """A session, task, run or stimulus as it is compared."""
    text = str(value).casefold().removeprefix("ses-" if column == "session" else f"{column}-")
    return canonical("run", text) if column != "stimulus" else Path(text).stem


class Design:
    """Tables are read when first needed, so a fault in one stops only what needs it.

    A frame given to it has `participant_id`, and any of `session`, `task`, `run` and `stimulus`.
    """

    def __init__(self, root: Path, settings: DesignSettings, participants: Sequence[str]) -> None:
        self.root = root
        self.settings = settings
        self.participants = tuple(participants)
        self._columns: dict[str, dict[str, list[_Cell]] | None] = {}

    @cached_property
    def paths(self) -> list[Path]:
        sessions = [self.root / person / f"{person}_sessions.tsv" for person in self.participants]
        named = [self.root / "participants.tsv", self.root / "sessions.tsv", *sessions]
        found = [path for path in named if path.is_symlink() or path.exists()]
        return found + sorted(self.root.glob("phenotype/[!.~]*.tsv"))

    @cached_property
    def _tables(self) -> list[TextTable | InputError]:
        tables: list[TextTable | InputError] = []
        for path in self.paths:
            try:
                tables.append(
                    read_table(path, "session_id" if path.parent.name[:4] == "sub-" else _ID_COLUMNS)
                )
            except InputError as error:
                logger.warning("%s", error)
                tables.append(error)
        return tables

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        """The participants that an ID may mean once a spreadsheet has dropped its zeros or changed its case."""
        spellings: dict[str, list[str]] = {}
        for person in self.participants:
            spellings.setdefault(canonical("run", person[4:].casefold()), []).append(person)
        return spellings

    def _person(self, text: str) -> str:
        label = text[4:].strip() if text[:4].casefold() in ("sub-", "sub_") else text
        alike = self._spellings.get(canonical("run", label.casefold().removesuffix(".0")), [])
        return alike[0] if len(alike) == 1 else f"sub-{label}"

    def _cells(self, column: str) -> dict[str, list[_Cell]] | None:
        """Each person's filled cells in this column of any table; None if no table has it."""
        if column not in self._columns:
            holders = [table for table in self._tables if isinstance(table, TextTable) and column in table]
            faults = [table for table in self._tables if isinstance(table, InputError)]
            if faults and not holders:
                raise faults[0]  # the column may be in the table that could not be read
            found: dict[str, list[_Cell]] = {}
            for table in holders:
                for person, cell in self._filled(table, column):
                    found.setdefault(person, []).append(cell)
            self._columns[column] = found if holders else None
        return self._columns[column]

    def _filled(self, table: TextTable, column: str) -> list[tuple[str, _Cell]]:
        key = next((name for name in _ID_COLUMNS if name in table), None)
        people = table.cells(key) if key else [table.path.parent.name] * len(table)
        narrowing = {ours: table.cells(theirs) for theirs, ours in _NARROWING.items() if theirs in table}
        if table.path.name == "participants.tsv" and len(set(people)) == len(people):
            narrowing = {}  # with one row a person, a column such as `task` only describes them
        filled = []
        for row, (person, text) in enumerate(zip(people, table.cells(column), strict=True)):
            where = {name: _key(name, cells[row]) for name, cells in narrowing.items() if cells[row]}
            if person and text:
                filled.append((self._person(person), _Cell(where, text, table, table.lines[row])))
        return filled

    def _applying(self, frame: pd.DataFrame, column: str) -> list[list[_Cell]]:
        """For each row, the cells that describe it; of two that both do, the more specific."""
        cells = self._cells(column)
        if cells is None:
            places = "participants.tsv, sessions.tsv or phenotype/*.tsv"
            raise InputError(
                self.root, f"no column `{column}` is in {places}", "Add it, or mend the study file"
            )
        applying = []
        for row in frame[frame.columns.intersection(["participant_id", *_NARROWING.values()])].to_dict(
            "records"
        ):
            own = cells.get(row.pop("participant_id"), [])
            known = {
                name: _key(name, value) for name, value in row.items() if pd.notna(value) and value != "all"
            }
            own = [cell for cell in own if all(known.get(name, at) == at for name, at in cell.where.items())]
            depth = max((len(cell.where.keys() & known.keys()) for cell in own), default=0)
            own = [cell for cell in own if len(cell.where.keys() & known.keys()) == depth]
            _refuse_contradictions(own, column)
            applying.append(own)
        return applying

    def has(self, column: str) -> bool:
        return self._cells(column) is not None

    def values(self, frame: pd.DataFrame, column: str) -> pd.Series:
        """A column as text for each row; None where it is missing, or differs within what the row covers."""
        texts = [{_level(cell.text): cell.text for cell in cells} for cells in self._applying(frame, column)]
        return pd.Series([own.popitem()[1] if len(own) == 1 else None for own in texts], frame.index, object)

    def numbers(self, frame: pd.DataFrame, column: str) -> pd.Series:
        """A column as numbers for each row. A row that covers several sessions or stimuli gets their mean."""
        found = [[self._number(cell, column) for cell in cells] for cells in self._applying(frame, column)]
        return pd.Series([sum(own) / len(own) if own else math.nan for own in found], frame.index, float)

    def _number(self, cell: _Cell, column: str) -> float:
        commas = self.settings.decimal_commas or cell.table.delimiter == ";"
        number = parse_number(cell.text, decimal_comma=commas)
        if number is None and cell.text == "89+":
            return 89.0  # BIDS caps ages there
        if number is None:
            remedy = "Write one plain number, or n/a"
            if "," in cell.text:
                remedy += "; if commas are decimal marks here, set [design] decimal_commas = true"
            raise InputError(cell.table.path, f"line {cell.line} has `{cell.text}` in `{column}`", remedy)
        return number

    @cached_property
    def levels(self) -> dict[str, str]:
        """The groups, each under its folded name and in its commonest spelling."""
        cells = self._cells(self.settings.group)
        if cells is None and "group" in self.settings.model_fields_set:
            cause = f"no table of {self.root} has a column `{self.settings.group}`"
            logger.warning("[design] group: %s, so everyone is in one group.", cause)
        if not cells:
            return {EVERYONE: EVERYONE}
        counts = Counter(cell.text for own in cells.values() for cell in own)
        return {_level(text): text for text, _ in reversed(counts.most_common())}

    def groups(self, frame: pd.DataFrame) -> pd.Series:
        """Each row's group: `all` in a study without groups, None for a person who has none."""
        if self.levels and not self._cells(self.settings.group):
            if self.has(self.settings.group):
                logger.warning("No participant has a `%s`, so everyone is in one group.", self.settings.group)
            return pd.Series(EVERYONE, frame.index, object)
        found = self.values(frame, self.settings.group)
        if lacking := sorted(set(frame["participant_id"][found.isna()])):
            logger.warning("No `%s` is given for %s.", self.settings.group, ", ".join(lacking))
        return pd.Series([text and self.levels[_level(text)] for text in found], frame.index, object)

    def group_named(self, name: str) -> str | None:
        """The group that a setting means, as `groups` spells it; None if there is none such."""
        return self.levels.get(_level(name))

    @property
    def reference_group(self) -> str | None:
        """The group that everyone is compared with; None where that is everyone."""
        if (name := self.settings.reference_group) is None:
            controls = [self.levels[name] for name in _CONTROLS if name in self.levels]
            if len(controls) > 1:
                raise UsageError(
                    f"Both {' and '.join(controls)} look like controls. Set [design] reference_group."
                )
            return controls[0] if controls else None
        if not self.group_named(name) and name != EVERYONE:
            known = ", ".join(sorted(self.levels.values()))
            raise UsageError(
                f"[design] reference_group: `{self.settings.group}` has no `{name}`, only {known}."
            )
        return self.group_named(name)

    def conditions(self, frame: pd.DataFrame) -> pd.Series:
        """Each row's condition, `all` where there is none. A column of events must be in the frame."""
        name = fold(self.settings.condition)
        name = COLUMNS.get(name, name)
        if name in frame:
            cells = frame[name]
        else:
            cells = self.values(frame, name) if self.has(name) else pd.Series(None, frame.index, object)
        texts = [canonical(name, str(cell)) if pd.notna(cell) else EVERYONE for cell in cells]
        spelling = {fold(text): text for text, _ in reversed(Counter(sorted(texts)).most_common())}
        return pd.Series([spelling[fold(text)] for text in texts], frame.index, object)

    def reference_condition(self, conditions: Any) -> str | None:
        """The condition that all are scored against, as `conditions` spell it; None if each is its own."""
        if (name := self.settings.reference_condition) is None:
            return None
        known = sorted(set(conditions))
        for condition in known:
            if _key("session", condition) == _key("session", name):
                return str(condition)
        raise UsageError(f"[design] reference_condition: there is no `{name}`, only {', '.join(known)}.")

    def label(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`frame` with `group` and, unless it has one, `condition`, after the columns that identify a row."""
        conditions = frame["condition"] if "condition" in frame else self.conditions(frame)
        labelled = frame.assign(group=self.groups(frame), condition=conditions)
        first = ["participant_id", "session", "task", "run", "group", "acquisition", "condition"]
        labelled = labelled.assign(**{name: None for name in first if name not in labelled})
        return labelled[list(dict.fromkeys([*first, *labelled.columns]))]


def _level(text: str) -> str:
    """A group as it is compared. `MCS-` and `MCS+` are not `MCS`, so only case and spaces are ignored."""
    number = parse_number(text)
    return " ".join(text.casefold().split()) if number is None else f"{number:g}"


def _refuse_contradictions(cells: Sequence[_Cell], column: str) -> None:
    seen: dict[object, _Cell] = {}
    for cell in cells:
        other = seen.setdefault(tuple(sorted(cell.where.items())), cell)
        if _level(other.text) != _level(cell.text):
            cause = f"line {cell.line} gives `{cell.text}` for `{column}`, and line {other.line} of "
            cause += f"{other.table.path.name} gives `{other.text}` for the same person"
            raise InputError(
                cell.table.path, cause, "Keep one, or tell them apart with a `session_id` column"
            )
