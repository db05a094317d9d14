"""The classical group tests of ISC beside those that resample whole people, on simulated series."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import stats
from scipy.linalg import helmert

from benchmarks.harness import rate, table
from bids_physync.methods.anova import repeated_measures_anova
from bids_physync.methods.cluster_permutation import (
    cluster_test_of_draws,
    independent_cluster_test,
    paired_cluster_test,
)
from bids_physync.methods.isc import shift_test
from bids_physync.methods.isc_bootstrap import bootstrap_means, bootstrap_test, draw_people
from bids_physync.methods.isc_pairs import Panel, Roster, mismatched_pairs, pair_matrix
from bids_physync.methods.isc_people import (
    Cells,
    Draws,
    flip_people,
    permute_conditions,
    permute_groups,
    rescored,
    swap_conditions,
)
from bids_physync.methods.resampling import resampling_p
from bids_physync.simulate.series import slow_noise, synchronised

SFREQ, N, N_DRAWS = 1.0, 20, 199
FIRST, SECOND, NONE = np.arange(N), N + np.arange(N), np.zeros(2 * N, dtype=int)
# Forty cells, the first twenty being the reference.
WITHIN = Cells(np.tile(FIRST, 2), np.repeat([0, 1], N), NONE, None, 0)
BETWEEN = Cells(np.arange(2 * N), NONE, np.repeat([0, 1], N), 0)
APART = Cells(np.arange(2 * N), np.repeat([0, 1], N), NONE, None, 0)
Found = Iterator[tuple[str, float, float]]  # a question, its classical p and its whole-person p


def _roster(cells: Cells) -> Roster:
    return Roster([str(person) for person in cells.person], np.tile(cells.reference(0), (2 * N, 1)))


def _panels(rng: np.random.Generator, first: float, second: float, seconds: int, count: int) -> list[Panel]:
    shares = np.repeat([first, second], N)
    made = (synchronised(slow_noise((seconds,), SFREQ, rng), shares, SFREQ, rng) for _ in range(count))
    return [Panel(str(name), series[:, None], np.arange(2 * N)) for name, series in enumerate(made)]


def _pairs(panels: list[Panel], cells: Cells) -> np.ndarray:
    return np.stack([pair_matrix(panel, _roster(cells)) for panel in panels])


def _scores(pairs: np.ndarray, cells: Cells) -> np.ndarray:
    return rescored(pairs, cells.reference(0), np.arange(2 * N))[0]


def _p(draws: Draws) -> float:
    return float(resampling_p(abs(draws.values[0]), np.abs(draws.null)))


def _differences(panels: list[Panel], rng: np.random.Generator) -> Found:
    pairs = _pairs(panels, WITHIN)
    one, two = _scores(pairs, WITHIN).reshape(2, N)
    swapped = swap_conditions(pairs, WITHIN, FIRST, SECOND, N_DRAWS, rng)
    yield "Conditions, within people (`swap_conditions`)", stats.ttest_rel(one, two).pvalue, _p(swapped)
    pairs = _pairs(panels, BETWEEN)
    one, two = _scores(pairs, BETWEEN).reshape(2, N)
    student = stats.ttest_ind(one, two).pvalue
    yield (
        "Groups (`permute_people`)",
        student,
        _p(permute_groups(pairs, BETWEEN, [FIRST, SECOND], N_DRAWS, rng)),
    )
    dealt = permute_conditions(pairs, APART, [FIRST, SECOND], N_DRAWS, rng)
    yield "Conditions, between people (`permute_people`)", student, _p(dealt)
    yield "A covariate (Spearman permutes people itself)", stats.spearmanr(one, rng.random(N)).pvalue, np.nan


def _against_zero(panels: list[Panel], rng: np.random.Generator) -> Found:
    roster = _roster(BETWEEN)
    pairs, swapped = _pairs(panels, BETWEEN), mismatched_pairs(panels, roster)
    means = partial(bootstrap_means, cells=BETWEEN, copies=draw_people(BETWEEN, N_DRAWS, rng))
    scores, control = _scores(pairs, BETWEEN), _scores(swapped, BETWEEN)
    for name, cells in (("The reference's mean", FIRST), ("Five patients' mean", SECOND[:5])):
        ours = bootstrap_test(means(pairs, scored=cells), len(cells)).p
        yield f"{name} (`bootstrap_people`)", stats.ttest_1samp(scores[cells], 0).pvalue, ours
    ours = bootstrap_test(means(pairs, scored=FIRST) - means(swapped, scored=FIRST), N).p
    yield (
        "Same against mismatched (`bootstrap_people`)",
        stats.ttest_rel(scores[:N], control[:N]).pvalue,
        ours,
    )
    found = shift_test(
        panels[:1], roster.only(np.arange(2 * N) < N + 5), n_shifts=N_DRAWS, seed=rng.integers(2**31)
    )
    for name, null, cells in (
        ("The reference's mean (`shift_all`)", found.null_shift_all, FIRST),
        ("Five patients' mean (`shift_scored`)", found.null, SECOND[:5]),
    ):
        yield name, np.nan, float(resampling_p(found.z[-1, cells].mean(), null[cells].mean(axis=0)))


def _anova(rng: np.random.Generator, share: float) -> Found:
    """Three stimuli with one shared course, so that they do not differ even by chance."""
    shared, shares = slow_noise((200,), SFREQ, rng), np.full(2 * N, share)
    panels = [
        Panel("", synchronised(shared, shares, SFREQ, rng)[:, None], np.arange(2 * N)) for _ in range(3)
    ]
    pairs, copies = _pairs(panels, WITHIN), draw_people(WITHIN, N_DRAWS, rng)
    cells = np.array([_scores(each[None], WITHIN).reshape(2, N) for each in pairs]).T
    classical = repeated_measures_anova(cells, ["condition", "stimulus"])
    means = np.dstack(
        [bootstrap_means(each[None], WITHIN, own, copies) for own in (FIRST, SECOND) for each in pairs]
    )
    for effect, parts in {
        "condition": (helmert(2), np.ones((1, 3))),
        "stimulus": (np.ones((1, 2)), helmert(3)),
        "condition x stimulus": (helmert(2), helmert(3)),
    }.items():
        yield (
            f"ANOVA, {effect} (`bootstrap_people`)",
            classical[effect].p,
            bootstrap_test(means @ np.kron(*parts).T, N).p,
        )


def _clusters(rng: np.random.Generator, first: float, second: float) -> Found:
    """Six independent series stand for bands."""
    panels, seed = _panels(rng, first, second, 100, 6), int(rng.integers(2**31))

    def least(result) -> float:
        return min((cluster.p for cluster in result.clusters), default=1.0)

    def whole(draw, cells: Cells, tail: str = "both") -> float:
        pairs = _pairs(panels, cells)
        t = np.column_stack(
            [
                draw(each[None], cells, n_draws=N_DRAWS, rng=np.random.default_rng(seed)).values
                for each in pairs
            ]
        )
        return least(cluster_test_of_draws(t[0], t[1:], limit=2.0, n=N, tail=tail))

    one, two = np.array([_scores(each[None], WITHIN) for each in _pairs(panels, WITHIN)]).T.reshape(2, N, -1)
    paired = least(paired_cluster_test(one - two, n_permutations=N_DRAWS, seed=seed))
    yield (
        "Bands, conditions (`cluster_swap_conditions`)",
        paired,
        whole(partial(swap_conditions, first=FIRST, second=SECOND), WITHIN),
    )
    one, two = np.array([_scores(each[None], BETWEEN) for each in _pairs(panels, BETWEEN)]).T.reshape(
        2, N, -1
    )
    apart = least(independent_cluster_test(one, two, n_permutations=N_DRAWS, seed=seed))
    yield (
        "Bands, groups (`cluster_permute_people`)",
        apart,
        whole(partial(permute_groups, scored=[FIRST, SECOND]), BETWEEN),
    )
    if not first:
        yield (
            "Bands, against zero (`cluster_flip_people`)",
            np.nan,
            whole(partial(flip_people, scored=FIRST), BETWEEN, "greater"),
        )


def false_positives(n_studies: int = 500) -> str:
    rng, found = np.random.default_rng(4), defaultdict(list)
    for share in (0.0, 0.05):
        for _ in range(n_studies):
            panels = _panels(rng, share, share, 150, 2)
            answers = [*_differences(panels, rng), *_anova(rng, share), *_clusters(rng, share, share)]
            for name, *p in (*answers, *(() if share else _against_zero(panels, rng))):
                found[name, share].append(p)
    rows = [
        [
            name,
            share,
            *(
                "" if np.isnan(p[0]) else rate(np.sum(p <= 0.05), len(p))
                for p in np.array(found[name, share]).T
            ),
        ]
        for name, share in sorted(found)
    ]
    return table(
        ["Question (whole-person test)", "Everyone's ISC", "Classical test", "Whole-person test"], rows
    )


def power(n_studies: int = 100) -> str:
    rng, rows = np.random.default_rng(5), []
    for share in (0.02, 0.05):
        for minutes in (2, 5, 15):
            found = []
            for _ in range(n_studies):
                panels = _panels(rng, share, 0.0, 60 * minutes, 1)
                mean = bootstrap_means(
                    _pairs(panels, BETWEEN), BETWEEN, FIRST, draw_people(BETWEEN, N_DRAWS, rng)
                )
                conditions, groups, *_ = (ours for *_, ours in _differences(panels, rng))
                found.append([conditions, groups, bootstrap_test(mean, N).p])
            rows.append(
                [share, minutes, *(f"{hits:.0%}" for hits in np.mean(np.array(found) <= 0.05, axis=0))]
            )
    return table(
        ["ISC, against 0", "Minutes", "`swap_conditions`", "`permute_people`", "`bootstrap_people`"], rows
    )
