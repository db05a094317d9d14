"""Beside each classical test of ISC, one that resamples whole people and computes the scores again."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from bids_physync.analyses.isc.alignment import Aligned
from bids_physync.analyses.isc.cells import CellDesign
from bids_physync.analyses.isc.scores import Scored
from bids_physync.analyses.shared.outcome_rows import ALL, Row, outcome_row
from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.isc_bootstrap import bootstrap_means, bootstrap_test, draw_people
from bids_physync.methods.isc_people import Draws, permute_conditions, permute_groups, swap_conditions
from bids_physync.methods.outcome import Outcome
from bids_physync.methods.resampling import random_stream, resampling_p

_CARRIED = ("first", "second", "group", "condition", "stimulus", "signal")
_MOST_BOOTSTRAP_DRAWS = 2000  # enough for a standard error


class PeopleTests:
    """The whole-person tests of one signal."""

    def __init__(self, aligned: Aligned, scored: Scored, n_draws: int, seed: int) -> None:
        self.signal, self.stimuli, self.n_draws, self.seed = aligned.signal, aligned.stimuli, n_draws, seed
        self.design = CellDesign(aligned, scored.overall)
        self.pairs, self.mismatched = self.design.pairs(scored.pairs), self.design.pairs(scored.mismatched)
        self.shift_rows = list(self._shifted_means(scored))
        self._dealt: dict[tuple[tuple[int, ...], ...], Outcome] = {}  # two scopes may hold the same cells

    def beside(self, rows: Iterable[Row]) -> Iterator[Row]:
        """A row for each classical test among `rows` that could be made on this signal's scores."""
        yield from self.shift_rows
        # A cohort from elsewhere is fixed, so the scores against it share no pair.
        for row in () if self.design.reference.is_cohort else rows:
            ours = row["measure"] == "isc" and row["signal"] == self.signal and not row["reason"]
            if ours and (outcome := self._counterpart(row)):
                cells = {name: row[name] for name in _CARRIED if name in row}
                yield outcome_row(outcome, "isc", row["factor"], row["contrast"], **cells)

    def _counterpart(self, row: Row) -> Outcome | None:
        test, factor, group, design = row["test"], row["factor"], row["group"], self.design
        levels = [row["first"], row["second"]] if "first" in row else []
        if (factor, test) == ("condition", "paired_t"):
            first, second = design.within_people(group, levels)
            pairs = self._of(row["stimulus"])
            both = self._has_score(pairs, first) & self._has_score(pairs, second)
            if both.sum() < 2:
                return None
            draws = swap_conditions(pairs, design.cells, first[both], second[both], *self._draws(row))
            return _permutation("swap_conditions", int(both.sum()), draws)
        if factor in ("group", "condition") and test in ("independent_t", "welch_anova"):
            return self._between_people(row, levels)
        if test == "rm_anova":
            return self._anova(row)
        if factor in ("mean", "measure") and test in ("one_sample_t", "paired_t"):
            members = design.members(group, row["condition"])
            if len(set(design.cells.condition[members])) != 1:
                return None
            if factor == "mean":
                return bootstrap_test(self._means(self.pairs, members), len(members))
            members = members[self._has_score(self.mismatched, members)]
            if len(members):
                difference = self._means(self.pairs, members) - self._means(self.mismatched, members)
                return bootstrap_test(difference, len(members))
        return None

    def _between_people(self, row: Row, levels: Sequence[str]) -> Outcome | None:
        design = self.design
        if row["factor"] == "group":
            cells, members = design.between_groups(
                levels or list(filter(None, design.groups)), row["condition"]
            )
            permute = permute_groups
        else:
            members = [design.members(row["group"], level) for level in levels or design.conditions]
            cells, permute = design.cells, permute_conditions
        members = [each for each in members if len(set(cells.person[each])) > 1]
        if len(members) < 2:
            return None
        if (key := tuple(map(tuple, members))) not in self._dealt:
            draws = permute(self.pairs, cells, members, *self._draws(row))
            n = len(set(cells.person[np.concatenate(members)]))
            self._dealt[key] = _permutation("permute_people", n, draws)
        return self._dealt[key]

    def _anova(self, row: Row) -> Outcome | None:
        """One effect of the model of conditions by stimuli, or of either alone."""
        design, model = self.design, row["note"].partition(" model")[0].split(" by ")
        conditions = [level for level in design.conditions if len(design.members(row["group"], level))]
        if not conditions or ("condition" in model) != (len(conditions) > 1):
            return None
        members = design.within_people(row["group"], conditions)
        sets = [self._of(name) for name in self.stimuli] if "stimulus" in model else [self.pairs]
        sets = [pairs for pairs in sets if self._has_score(pairs, members[0]).any()]
        complete = np.all([self._has_score(pairs, each) for each in members for pairs in sets], axis=0)
        sizes, effect = {"condition": len(conditions), "stimulus": len(sets)}, row["contrast"].split(" x ")
        if not sets or not complete.any() or min(sizes[name] for name in effect) < 2:
            return None
        means = np.dstack([self._means(pairs, each[complete]) for each in members for pairs in sets])
        parts = [helmert(k) if name in effect else np.full((1, k), 1 / k) for name, k in sizes.items()]
        return bootstrap_test(means @ np.kron(*parts).T, int(complete.sum()))

    def _shifted_means(self, scored: Scored) -> Iterator[Row]:
        """Each cell's mean score against circular shifts: of everyone where the cell is the reference,
        whose members share pairs, and else of its own members alone."""
        design = self.design
        observed = design.means(scored.overall)
        for group in design.groups:
            for condition in design.conditions:
                members = design.members(group, condition)
                if len(members) < 2:
                    continue
                inside = design.table["is_reference"][members].any()
                shifted = scored.null_shift_all if inside else scored.null
                null = np.tanh(design.means(shifted.T, members)).mean(axis=1)
                mean = float(observed[members].mean())
                outcome = Outcome(
                    "shift_all" if inside else "shift_scored",
                    len(members),
                    statistic=mean,
                    p=float(resampling_p(mean, null)),
                    estimate=mean,
                    p_smallest=1 / (len(null) + 1),
                )
                scope = design.scope(group, condition)
                yield outcome_row(
                    outcome, "isc", "mean", "against 0", signal=self.signal, note="one-sided", **scope
                )

    @cached_property
    def _copies(self) -> Floats:
        rng = random_stream(self.seed, "isc bootstrap", self.signal)
        return draw_people(self.design.cells, min(self.n_draws, _MOST_BOOTSTRAP_DRAWS), rng)

    def _means(self, pairs: Floats, members: Integers) -> Floats:
        return bootstrap_means(pairs, self.design.cells, members, self._copies)

    def _of(self, stimulus: str) -> Floats:
        return self.pairs if stimulus == ALL else self.pairs[[name == stimulus for name in self.stimuli]]

    def _draws(self, row: Row) -> tuple[int, np.random.Generator]:
        purpose = (row[name] for name in ("signal", "contrast", "group", "condition", "stimulus"))
        return self.n_draws, random_stream(self.seed, "isc people", *purpose)

    @staticmethod
    def _has_score(pairs: Floats, members: Integers) -> np.ndarray:
        return np.asarray((~np.isnan(pairs[:, members])).any(axis=(0, 2)))


def _permutation(test: str, n: int, draws: Draws) -> Outcome:
    """Two-sided, by the size of t or F."""
    observed, sizes = float(draws.values[0]), np.abs(draws.null)
    if np.isnan(observed):
        return Outcome(test, n, reason="the scores do not vary")
    p = resampling_p(abs(observed), sizes, enumerated=draws.enumerated)
    least = (
        resampling_p(np.nanmax(sizes), sizes, enumerated=True) if draws.enumerated else 1 / len(draws.values)
    )
    return Outcome(test, n, statistic=observed, p=float(p), p_smallest=float(least))
