"""EEG and MEG become a few series each, through components fitted without the person who is scored."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_physync.analyses.isc.alignment import Aligned, View
from bids_physync.analyses.isc.scores import long_table
from bids_physync.analyses.isc.takes import ROW
from bids_physync.analyses.shared.outcome_rows import ALL
from bids_physync.methods.arrays import Floats
from bids_physync.methods.correlated_components import pooled_covariances
from bids_physync.methods.isc import shift_test
from bids_physync.settings.isc import IscSettings


class HeldOutComponents:
    """The reference's components, and for each of its members those of the others."""

    def __init__(self, aligned: Aligned, settings: IscSettings) -> None:
        self.aligned, self.settings = aligned, settings
        self.count = min(settings.n_components, len(aligned.channels))
        covariances = pooled_covariances(self._sets())
        self.members = list(covariances.within)
        self.fits = {
            person: covariances.fit(self.count, settings.shrinkage, without=person)
            for person in (None, *self.members)
            if len(self.members) - (person is not None) >= 2
        }

    def _sets(self) -> Iterator[list[tuple[str, Floats]]]:
        """The reference's series, apart for each stimulus and condition."""
        people, rows = self.aligned.roster.people, self.aligned.rows
        inside, conditions = rows["is_reference"].to_numpy(), rows["condition"].to_numpy()
        for panel in self.aligned.views[0].panels:
            sets: dict[str, list[tuple[str, Floats]]] = {}
            for row, series in zip(panel.rows, panel.series, strict=True):
                if inside[row]:
                    sets.setdefault(conditions[row], []).append((people[row], series))
            yield from sets.values()

    def views(self, component: int = 0) -> Iterator[View]:
        """The signal's views on one component, one for each fit."""
        people = np.array(self.aligned.roster.people)
        for view in self.aligned.views:
            for person, fit in self.fits.items():
                roster = view.roster.only(people == person if person else ~np.isin(people, self.members))
                if roster.references.any():
                    weights = fit.filters[[component]].astype(np.float32)
                    panels = [replace(each, series=np.asarray(weights @ each.series)) for each in view.panels]
                    yield View(panels, roster, view.starts)

    def scores(self, seed: int) -> pd.DataFrame:
        """Each row's score on each component, over all stimuli."""
        tables = []
        for component in range(self.count):
            for view in self.views(component):
                found = shift_test(
                    view.panels, view.roster, n_shifts=self.settings.n_shifts, seed=seed, shift_all=False
                )
                table = long_table(view, found, isc=np.tanh(found.z), p=found.p, null_sd=found.null_sd)
                tables.append(table[table["stimulus"] == ALL].assign(component=component + 1))
        columns = [*ROW, "signal", "component", "isc", "p", "null_sd"]
        if not tables:
            return pd.DataFrame(columns=columns)
        table = pd.concat(tables).sort_values(["row", "component"]).join(self.aligned.rows, on="row")
        return table.assign(signal=self.aligned.signal)[columns]

    def patterns(self) -> pd.DataFrame:
        """A line per component and channel, from the whole reference."""
        fit, example = self.fits[None], self.aligned.example
        places = example.places(self.aligned.channels)
        x, y = example.geometry["layout"][places].T
        sensors = {
            "channel": self.aligned.channels,
            "type": example.geometry["types"][places],
            "x": x,
            "y": y,
        }
        return pd.concat(
            pd.DataFrame({"signal": self.aligned.signal, "component": index + 1, **sensors}).assign(
                pattern=fit.patterns[index], weight=fit.filters[index] / np.abs(fit.filters[index]).max()
            )
            for index in range(self.count)
        )
