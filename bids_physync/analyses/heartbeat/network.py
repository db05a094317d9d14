"""Whether the heartbeat induces a network in one band, and whether an artefact could explain it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_physync.analyses.heartbeat.cohort import Cohort
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.fdr import fdr
from bids_physync.methods.network_statistic import (
    ExchangeTest,
    NetworkStatistic,
    exchange_test,
    largest_masses,
    network_based_statistic,
)
from bids_physync.methods.pairs import pair_form, square_form
from bids_physync.methods.resampling import random_stream, resampling_p
from bids_physync.methods.t_tests import one_sample_t
from bids_physync.settings.heartbeat import HeartbeatSettings


@dataclass(frozen=True, eq=False)
class Network:
    """`increases` is people by pair. `component` holds the edges, and the paper's p from sign flips."""

    increases: Floats
    component: NetworkStatistic
    test: ExchangeTest

    @property
    def edges(self) -> Booleans:
        return pair_form(self.component.edges)

    @property
    def weights(self) -> Floats:
        """Node by node: the mean increase on the edges, 0 elsewhere."""
        return square_form(self.increases.mean(axis=0) * self.edges)


@dataclass(frozen=True, eq=False)
class Controls:
    """`datasets` has the real data, then each surrogate. `ecg` has a row per node."""

    datasets: pd.DataFrame
    p_surrogates: float
    p_surrogates_fixed_edges: float
    without_evoked: ExchangeTest
    ecg: pd.DataFrame

    def verdict(self, significance: float) -> str:
        """`induced` only if both controls for evoked responses leave the network standing."""
        if 1 / len(self.datasets) > significance:
            return "untested"
        passed = (self.p_surrogates <= significance) + (self.without_evoked.p <= significance)
        return ("evoked", "unclear", "induced")[passed]


def find_network(cohort: Cohort, settings: HeartbeatSettings, seed: int) -> Network:
    increases = np.array(list(cohort.by_pair("increase")), dtype=float)
    component = network_based_statistic(
        square_form(increases),
        threshold=settings.threshold,
        n_permutations=settings.n_permutations,
        seed=seed,
    )
    return Network(increases, component, _against_surrogate_beats(cohort, "increase", settings, seed))


def run_controls(cohort: Cohort, network: Network, settings: HeartbeatSettings, seed: int) -> Controls:
    sums, squares = np.zeros((2, 1))
    for increases in cohort.by_pair("surrogate_increases"):
        sums, squares = sums + increases.astype(float), squares + increases.astype(float) ** 2
    n_people = len(cohort.members)
    masses = largest_masses(sums, squares, n_people, settings.threshold) if len(sums) else np.empty(0)
    on_edges = np.r_[network.weights.sum() / 2, sums[:, network.edges].sum(axis=1) / n_people]
    statistics = np.r_[network.component.statistic, masses]
    names = ["real", *(f"surrogate {number + 1}" for number in range(len(sums)))]
    chosen_again, chosen_once = (
        float(resampling_p(values[0], values[1:])) if len(sums) else np.nan
        for values in (statistics, on_edges)
    )
    return Controls(
        pd.DataFrame({"dataset": names, "statistic": statistics, "synchrony": on_edges}),
        chosen_again,
        chosen_once,
        _against_surrogate_beats(cohort, "increase_without_evoked", settings, seed),
        _ecg_tests(cohort),
    )


def _against_surrogate_beats(
    cohort: Cohort, name: str, settings: HeartbeatSettings, seed: int
) -> ExchangeTest:
    people = zip(cohort.by_pair(name), cohort.by_pair("surrogate_beat_increases"), strict=True)
    return exchange_test(
        np.array([np.vstack(own) for own in people]),
        threshold=settings.threshold,
        n_permutations=settings.n_permutations,
        rng=random_stream(seed, "surrogate beats", name),
    )


def _ecg_tests(cohort: Cohort) -> pd.DataFrame:
    baseline, induced = cohort.windows["baseline"], cohort.windows["induced"]
    changes = [
        course[induced].mean(axis=0) - course[baseline].mean(axis=0)
        for course in cohort.by_node("ecg_course")
    ]
    tests = [one_sample_t(node) for node in np.transpose(changes)]
    table = pd.DataFrame([(test.statistic, test.p) for test in tests], columns=["ecg_t", "ecg_p"])
    return table.assign(ecg_p_fdr=fdr(table["ecg_p"]))
