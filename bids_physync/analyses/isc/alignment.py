"""From the takes of one signal to panels of equal length, and an account of every take."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.analyses.isc.selection import Choice, choose_stretches, on_common_channels, refuse_unshared
from bids_physync.analyses.isc.signals import BRAIN
from bids_physync.analyses.isc.takes import ROW, Take, joined
from bids_physync.errors import PhysyncError
from bids_physync.methods.arrays import Floats
from bids_physync.methods.isc_pairs import Panel, Roster
from bids_physync.methods.isc_series import detrended, fill_gaps, is_flat
from bids_physync.settings.isc import IscSettings

_MOST_VALUES_IN_MEMORY = 2**25


@dataclass(frozen=True)
class Reference:
    """Whom people are scored against. `group` None is everyone; `condition` None is each one's own.

    With `is_cohort`, the reference is the takes of another dataset, which are not scored again.
    """

    group: str | None = None
    condition: str | None = None
    is_cohort: bool = False

    def includes(self, take: Take) -> bool:
        wanted = {"group": self.group, "condition": self.condition}
        fits = all(level is None or take.labels.get(name) == level for name, level in wanted.items())
        return fits and take.in_cohort == self.is_cohort


@dataclass(frozen=True)
class View:
    """Panels, the rows that are scored on them, and the stimulus's sample at which each panel starts."""

    panels: Sequence[Panel]
    roster: Roster
    starts: Mapping[str, int]


@dataclass(frozen=True)
class Aligned:
    """One signal of a whole study.

    `rows` has the `ROW` columns, `is_reference` and `in_cohort`. The first view holds all whole takes, and
    each row with a partial take has a view of its own. `ledger` has a line per take.
    """

    signal: str
    sfreq: float
    rows: pd.DataFrame
    roster: Roster
    views: Sequence[View]
    ledger: pd.DataFrame
    channels: np.ndarray
    n_usual_channels: int
    reference: Reference
    example: Take  # one that has all of `channels`, if any is usable

    @property
    def stimuli(self) -> list[str]:
        return sorted({panel.name for view in self.views for panel in view.panels})


def align(signal: str, takes: Sequence[Take], reference: Reference, settings: IscSettings) -> Aligned:
    rates = Counter(take.sfreq for take in takes if not take.reason and reference.includes(take))
    sfreq = rates.most_common(1)[0][0] if rates else takes[0].sfreq
    takes, channels, n_usual = on_common_channels(
        refuse_unshared(joined([take.at(sfreq) for take in takes])), settings.min_channels
    )
    serves = {take.row: reference.includes(take) for take in takes}
    keys = sorted(serves, key=lambda key: [str(cell or "") for cell in key])
    rows = pd.DataFrame([key[1:] for key in keys], columns=ROW, dtype=object)
    rows = rows.assign(is_reference=[serves[key] for key in keys], in_cohort=[key[0] for key in keys])
    by_stimulus: dict[str, list[Take]] = {}
    for take in takes:
        by_stimulus.setdefault(take.stimulus, []).append(take)

    builder = _Builder(signal, {key: row for row, key in enumerate(keys)}, channels, settings)
    max_missing = settings.max_artefacts if signal in BRAIN else settings.max_missing
    for name, own in sorted(by_stimulus.items()):
        builder.add(name, choose_stretches(own, [serves[take.row] for take in own], settings, max_missing))
    roster, ledger = _roster(rows, reference), pd.DataFrame(builder.ledger)
    views, example = builder.views(roster), min(takes, key=lambda take: bool(take.reason))
    return Aligned(signal, sfreq, rows, roster, views, ledger, channels, n_usual, reference, example)


def _roster(rows: pd.DataFrame, reference: Reference) -> Roster:
    references = np.outer(~rows["in_cohort"], rows["is_reference"])
    if reference.condition is None:
        conditions = pd.factorize(rows["condition"])[0]
        references &= conditions[:, None] == conditions
    return Roster(list(rows["participant_id"]), references)


class _Builder:
    """Reads each take once, and keeps the account."""

    def __init__(
        self, signal: str, row_of: Mapping[tuple[Any, ...], int], channels: np.ndarray, settings: IscSettings
    ) -> None:
        self.signal, self.row_of, self.channels, self.settings = signal, row_of, channels, settings
        self.ledger: list[dict[str, Any]] = []
        self.panels: dict[str, Panel] = {}
        self.starts: dict[str, int] = {}
        self.partial: dict[int, list[tuple[Choice, Floats]]] = {}

    def add(self, name: str, choices: Sequence[Choice]) -> None:
        whole = [choice for choice in choices if not (choice.partial or choice.take.reason)]
        length = whole[0].stop - whole[0].start if whole else 0
        series, rows = _allocate((len(whole), len(self.channels), length)), list[int]()
        for choice in choices:
            row, values = self.row_of[choice.take.row], self._read(choice)
            if values is not None and choice.partial:
                self.partial.setdefault(row, []).append((choice, values))
            elif values is not None:
                series[len(rows)] = values
                rows.append(row)
        if rows:
            self.panels[name] = Panel(name, series[: len(rows)], np.array(rows))
            self.starts[name] = whole[0].start

    def _read(self, choice: Choice) -> Floats | None:
        take = choice.take
        line = {**take.labels, "row": self.row_of[take.row], "reason": take.reason, "partial": choice.partial}
        line |= {"length": len(take.missing) / take.sfreq if len(take.missing) else np.nan}
        line |= dict.fromkeys(("start", "duration", "missing", "mean", "sd", "drift"), np.nan)
        self.ledger.append(line)
        if take.reason:
            return None
        values = take.stretch(choice.start, choice.stop, self.channels)
        if self.signal == "eeg" and len(self.channels) > 1:  # one reference, whatever each montage was
            values -= values.mean(axis=0)
        if is_flat(values).all():
            line["reason"] = "the signal does not vary"
            return None
        line["start"], line["duration"] = choice.start / take.sfreq, values.shape[1] / take.sfreq
        line["missing"] = take.share_missing(choice.start, choice.stop)
        if self.signal in BRAIN:
            values = fill_gaps(values)
            return values / values.std()  # so that nobody dominates the components
        rest = detrended(values[0])
        line["mean"], line["sd"] = np.nanmean(values), np.nanstd(values, ddof=1)
        line["drift"] = 1 - np.nanvar(rest) / np.nanvar(values)
        return fill_gaps(rest[None] if self.settings.detrend else values)

    def views(self, roster: Roster) -> list[View]:
        apart = np.isin(np.arange(len(roster)), list(self.partial))
        views = [View(list(self.panels.values()), roster.only(~apart), self.starts)]
        for row, parts in self.partial.items():
            panels = {name: panel for name, panel in self.panels.items() if row in panel.rows}
            starts = dict(self.starts)
            for choice, values in parts:
                name = choice.take.stimulus
                if name in self.panels:
                    cut = self.panels[name].cut(choice.start - starts[name], choice.stop - starts[name])
                    panels[name], starts[name] = _with_series(cut, values, row), choice.start
            views.append(View(list(panels.values()), roster.only(np.arange(len(roster)) == row), starts))
        return views


def _with_series(panel: Panel, values: Floats, row: int) -> Panel:
    series = _allocate((len(panel.series) + 1, *values.shape))
    series[:-1], series[-1] = panel.series, values
    return replace(panel, series=series, rows=np.append(panel.rows, row))


def _allocate(shape: tuple[int, ...]) -> Floats:
    """Room for a panel; a large one lies in a nameless temporary file."""
    if prod(shape) <= _MOST_VALUES_IN_MEMORY:
        return np.zeros(shape, dtype=float if shape[1] == 1 else np.float32)
    size, folder = 4 * prod(shape), tempfile.gettempdir()
    if shutil.disk_usage(folder).free < size:  # a mapped file that outgrows its disk kills the process
        raise PhysyncError(
            f"{folder}: ISC needs {size / 1e9:.1f} GB here. Set TMPDIR to a folder with more room."
        )
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype=np.float32, mode="w+", shape=shape)
