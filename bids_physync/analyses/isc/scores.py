"""Each row's scores and tests, from the views of one signal."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_physync.analyses.isc.alignment import Aligned, View
from bids_physync.analyses.shared.outcome_rows import ALL
from bids_physync.methods.arrays import Floats
from bids_physync.methods.isc import Scores, shift_test
from bids_physync.methods.isc_pairs import (
    mean_of_defined,
    mismatched_pairs,
    pair_matrix,
    row_scores,
    sliding_scores,
)
from bids_physync.settings.isc import IscSettings

_NORMAL_95 = 1.959964
_MIN_WINDOW_SAMPLES = 5


@dataclass(frozen=True)
class Scored:
    """`table` has a line per `row` and `stimulus` that got a score, `windows` one per window as well.

    `pairs` and `mismatched` are Fisher z, the signal's stimuli by rows by rows. The nulls (rows by draws)
    are those of the mean over stimuli.
    """

    table: pd.DataFrame
    windows: pd.DataFrame
    pairs: Floats
    mismatched: Floats
    null: Floats
    null_shift_all: Floats

    @property
    def overall(self) -> Floats:
        """Each row's ISC over all stimuli, NaN where it has none."""
        pooled = self.table[self.table["stimulus"] == ALL].set_index("row")
        return np.asarray(pooled.reindex(index=range(len(self.null)), columns=["isc"])["isc"], dtype=float)


def score(aligned: Aligned, views: Iterable[View], settings: IscSettings, seed: int) -> Scored:
    """`views` are those of `aligned`, or their correlated components."""
    n_rows, stimuli = len(aligned.rows), aligned.stimuli
    pairs, mismatched = np.full((2, len(stimuli), n_rows, n_rows), np.nan)
    null, null_all = np.full((2, n_rows, settings.n_shifts), np.nan)
    tables, windows = [], list[pd.DataFrame]()
    for view in views:
        scores = shift_test(view.panels, view.roster, n_shifts=settings.n_shifts, seed=seed)
        rows = np.flatnonzero(~np.isnan(scores.z[-1]))
        if not len(rows):
            continue
        null[rows], null_all[rows] = scores.null[rows], scores.null_shift_all[rows]
        fill_pairs(pairs, view, stimuli)
        swapped = mismatched_pairs(view.panels, view.roster)
        for panel, own in zip(view.panels, swapped, strict=True):
            mismatched[stimuli.index(panel.name), rows] = own[rows]
        table = _table(view, scores, swapped, aligned.sfreq)
        late = _without_onset(view, scores, aligned.sfreq, settings, seed)
        tables.append(table.merge(late, how="left", on=["row", "stimulus"]))
        windows += _windows(view, aligned.sfreq, settings)
    return Scored(_stacked(tables), _stacked(windows), pairs, mismatched, null, null_all)


def fill_pairs(pairs: Floats, view: View, stimuli: Sequence[str]) -> None:
    """Enter the pairs of the rows that `view` scores into `pairs` (`stimuli` by rows by rows)."""
    rows = view.roster.references.any(axis=1)
    for panel in view.panels:
        pairs[stimuli.index(panel.name), rows] = pair_matrix(panel, view.roster)[rows]


def long_table(view: View, scores: Scores, **columns: Floats) -> pd.DataFrame:
    """Arrays shaped like those of `scores`, as columns beside `row` and `stimulus`."""
    names = np.array([*(panel.name for panel in view.panels), ALL], dtype=object)
    stimulus, row = np.nonzero(~np.isnan(scores.z))
    values = {name: column[stimulus, row] for name, column in columns.items()}
    return pd.DataFrame({"row": row, "stimulus": names[stimulus], **values})


def _table(view: View, scores: Scores, swapped: Floats, sfreq: float) -> pd.DataFrame:
    present = ~np.isnan(scores.z[:-1])
    control = np.where(present, [row_scores(pairs, view.roster) for pairs in swapped], np.nan)
    seconds = present * np.array([panel.n_samples / sfreq for panel in view.panels])[:, None]
    return long_table(
        view,
        scores,
        isc=np.tanh(scores.z),
        isc_low=np.tanh(scores.z - _NORMAL_95 * scores.null_sd),
        isc_high=np.tanh(scores.z + _NORMAL_95 * scores.null_sd),
        p=scores.p,
        p_shift_all=scores.p_shift_all,
        p_smallest=scores.p_smallest,
        isc_mismatched=np.tanh(np.vstack([control, mean_of_defined(control)])),
        null_sd=scores.null_sd,
        n_reference=scores.n_reference,
        duration=np.vstack([seconds, seconds.sum(axis=0)]),
    )


def _without_onset(
    view: View, scores: Scores, sfreq: float, settings: IscSettings, seed: int
) -> pd.DataFrame:
    dropped = round((settings.onset - settings.skip) * sfreq)
    if dropped > 0:
        panels = [panel.cut(dropped) for panel in view.panels]
        enough = max(settings.min_duration * sfreq, _MIN_WINDOW_SAMPLES)
        view = View([panel for panel in panels if panel.n_samples >= enough], view.roster, view.starts)
        scores = shift_test(view.panels, view.roster, n_shifts=settings.n_shifts, seed=seed, shift_all=False)
    return long_table(view, scores, isc_without_onset=np.tanh(scores.z), p_without_onset=scores.p)


def _windows(view: View, sfreq: float, settings: IscSettings) -> Iterator[pd.DataFrame]:
    size, step = round(settings.window * sfreq), max(1, round(settings.window_step * sfreq))
    for panel in view.panels if size >= _MIN_WINDOW_SAMPLES else ():
        start = view.starts[panel.name]
        lead = -start % step  # every view's windows then fall at the same times
        z = sliding_scores(panel.cut(lead), view.roster, size, step)
        window, row = np.nonzero(~np.isnan(z))
        time = (start + lead + window * step + size / 2) / sfreq
        yield pd.DataFrame({"row": row, "stimulus": panel.name, "time": time, "isc": np.tanh(z[window, row])})


def _stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    empty = pd.DataFrame({"row": np.zeros(0, dtype=int), "stimulus": np.zeros(0, dtype=object)})
    return pd.concat(filled, ignore_index=True) if filled else empty
