"""ISC and variability of heart rate by frequency band, with cluster tests across the bands."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from bids_physync.analyses.isc.alignment import Aligned
from bids_physync.analyses.isc.cells import CellDesign
from bids_physync.analyses.isc.scores import fill_pairs
from bids_physync.analyses.isc.takes import ROW
from bids_physync.analyses.shared.outcome_rows import ALL, Row, outcome_row
from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.cluster_permutation import (
    ClusterTest,
    Tail,
    cluster_test_of_draws,
    independent_cluster_test,
    paired_cluster_test,
)
from bids_physync.methods.isc_pairs import mean_of_defined, row_averager, row_scores
from bids_physync.methods.isc_people import Draws, flip_people, permute_groups, swap_conditions
from bids_physync.methods.isc_series import band_passed
from bids_physync.methods.outcome import Outcome
from bids_physync.methods.resampling import random_stream
from bids_physync.settings.isc import IscSettings

CLUSTER_COLUMNS = [
    *("measure", "test", "contrast", "group", "condition", "n"),
    *("frequency_low", "frequency_high", "mass", "p_fwe"),
]


@dataclass(frozen=True)
class Bands:
    """A line per row and band, a line per cluster, and a row of the table of tests per cluster test."""

    curve: pd.DataFrame
    clusters: pd.DataFrame
    tests: list[Row]


@dataclass(frozen=True)
class _Question:
    """`members` are the cells compared. `draw` gives the whole-person test's t from one band's pairs."""

    factor: str
    contrast: str
    scope: dict[str, str]
    members: list[Integers]
    test: str
    draw: Callable[..., Draws]
    draws: list[Draws] = field(default_factory=list)


def by_band(aligned: Aligned, design: CellDesign, settings: IscSettings, seed: int) -> Bands:
    centres = np.geomspace(*settings.band_range, settings.n_bands)
    questions = list(_questions(design))
    isc, hrv = np.full((2, len(centres), len(aligned.rows)), np.nan)
    for band, (pairs, hrv[band]) in enumerate(_band_pairs(aligned, centres, settings)):
        isc[band] = np.tanh(mean_of_defined(np.array([row_scores(each, aligned.roster) for each in pairs])))
        between_cells, is_empty = design.pairs(pairs), np.isnan(isc[band]).all()
        for question in () if aligned.reference.is_cohort else questions:
            rng = random_stream(seed, "isc bands", question.contrast, *question.scope.values())
            n_draws = settings.n_permutations
            draws = Draws(np.zeros(0)) if is_empty else question.draw(between_cells, n_draws=n_draws, rng=rng)
            question.draws.append(draws)

    clusters, tests = [], []
    for question in questions:
        for measure, test, result in _cluster_tests(question, design, isc, hrv, settings, seed):
            named = {"measure": measure, "test": test, "contrast": question.contrast, **question.scope}
            spans = [(centres[c.start], centres[c.stop - 1], c.mass, c.p) for c in result.clusters]
            clusters += [
                named | {"n": result.n} | dict(zip(CLUSTER_COLUMNS[6:], s, strict=True)) for s in spans
            ]
            tests.append(_test_row(measure, test, question, result, centres))
    own = np.flatnonzero(~np.isnan(isc).all(axis=0))
    curve = aligned.rows.loc[own.repeat(len(centres)), ROW].assign(
        frequency=np.tile(centres, len(own)), isc=isc.T[own].ravel(), hrv=hrv.T[own].ravel()
    )
    return Bands(curve, pd.DataFrame(clusters, columns=CLUSTER_COLUMNS), tests)


def _band_pairs(aligned: Aligned, centres: Floats, settings: IscSettings) -> Iterator[tuple[Floats, Floats]]:
    """For each band, the pairs (stimuli by rows by rows) and each row's SD over its mean rate."""
    n_rows, stimuli = len(aligned.rows), aligned.stimuli
    level = aligned.ledger.pivot_table("mean", "stimulus", "row").reindex(
        index=stimuli, columns=range(n_rows)
    )
    options = {"width": settings.band_width, "order": settings.band_order, "min_cycles": settings.min_cycles}
    filtered = [
        [band_passed(panel.series, aligned.sfreq, centres, **options) for panel in view.panels]  # type: ignore[arg-type]
        for view in aligned.views
    ]
    for _ in centres:
        pairs, spread = np.full((len(stimuli), n_rows, n_rows), np.nan), np.full(level.shape, np.nan)
        for view, streams in zip(aligned.views, filtered, strict=True):
            passed = zip(view.panels, map(next, streams), strict=True)
            panels = [replace(panel, series=series) for panel, series in passed if series is not None]
            fill_pairs(pairs, replace(view, panels=panels), stimuli)
            for panel in panels:
                rows = np.intersect1d(panel.rows, np.flatnonzero(view.roster.references.any(axis=1)))
                sd = row_averager(panel, n_rows) @ panel.series[:, 0].std(axis=1)
                spread[stimuli.index(panel.name), rows] = sd[rows]
        yield pairs, mean_of_defined(spread / level.to_numpy(dtype=float))


def _questions(design: CellDesign) -> Iterator[_Question]:
    """Each condition and each group against the first, and each cell against no synchrony."""
    cells = design.cells
    for group in design.groups:
        had = [level for level in design.conditions if len(design.members(group, level)) > 1]
        for other in had[1:]:
            first, second = design.within_people(group, [had[0], other])
            if len(first) > 1:
                swap = partial(swap_conditions, cells=cells, first=first, second=second)
                scope = design.scope(group, ALL)
                yield _Question(
                    "condition", f"{had[0]} - {other}", scope, [first, second], "swap_conditions", swap
                )
        for condition in had:
            members = design.members(group, condition)
            flip = partial(flip_people, cells=cells, scored=members)
            yield _Question(
                "mean", "against 0", design.scope(group, condition), [members], "flip_people", flip
            )
    named = list(filter(None, design.groups))
    for other in named[1:]:
        relabelled, scored = design.between_groups([named[0], other])
        if all(len(set(cells.person[each])) > 1 for each in scored):
            deal = partial(permute_groups, cells=relabelled, scored=scored)
            yield _Question(
                "group", f"{named[0]} - {other}", design.scope(ALL, ALL), scored, "permute_people", deal
            )


def _cluster_tests(
    question: _Question, design: CellDesign, isc: Floats, hrv: Floats, settings: IscSettings, seed: int
) -> Iterator[tuple[str, str, ClusterTest]]:
    """The paper's test of the scores as they are, then the one that computes them again."""
    alpha, n_draws = settings.alpha, settings.n_permutations
    people = [design.cells.person[members] for members in question.members]
    for measure, values in (("isc", isc), ("hrv", hrv)) if question.factor != "mean" else ():
        first, second = (
            pd.DataFrame(design.means(values, members).T).groupby(person).mean().to_numpy()
            for members, person in zip(question.members, people, strict=True)
        )
        if question.factor == "condition":
            result = paired_cluster_test(first - second, alpha=alpha, n_permutations=n_draws, seed=seed)
        else:
            result = independent_cluster_test(first, second, alpha=alpha, n_permutations=n_draws, seed=seed)
        yield measure, "cluster", result
    if filled := [draws for draws in question.draws if draws.values.size]:
        blank = np.full(len(filled[0].values), np.nan)
        t = Draws(
            np.column_stack([d.values if d.values.size else blank for d in question.draws]),
            filled[0].enumerated,
        )
        n = len(set(np.concatenate(people)))
        tail: Tail = "greater" if question.factor == "mean" else "both"
        limit = stats.t.isf(alpha / (1 if tail == "greater" else 2), n - 1 - (question.factor == "group"))
        result = cluster_test_of_draws(
            t.values[0], t.null, limit=limit, n=n, tail=tail, enumerated=t.enumerated
        )
        yield "isc", f"cluster_{question.test}", result


def _test_row(measure: str, test: str, question: _Question, result: ClusterTest, centres: Floats) -> Row:
    """The heaviest cluster stands for the test."""
    outcome, note = Outcome(test, result.n, statistic=0.0, p=1.0, p_smallest=result.p_smallest), "no cluster"
    if np.isnan(result.t).all():
        outcome, note = Outcome(test, result.n, reason="the presentations are too short for any band"), ""
    elif result.clusters:
        best = result.clusters[0]
        outcome = replace(outcome, statistic=best.mass, p=best.p)
        note = f"{centres[best.start]:.3g} to {centres[best.stop - 1]:.3g} Hz"
        note += "; one-sided" * (question.factor == "mean")
    return outcome_row(
        outcome, f"{measure}_by_band", question.factor, question.contrast, note=note, **question.scope
    )
