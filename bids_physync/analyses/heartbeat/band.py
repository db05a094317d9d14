"""Everything that the group level finds in one band. It runs on a worker, and returns tables."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.analyses.heartbeat import structure
from bids_physync.analyses.heartbeat.cohort import Cohort
from bids_physync.analyses.heartbeat.network import Controls, Network, find_network, run_controls
from bids_physync.analyses.heartbeat.scores import regress_scores
from bids_physync.analyses.shared.outcome_rows import Row, outcome_row
from bids_physync.methods.arrays import Floats
from bids_physync.methods.outcome import Outcome
from bids_physync.methods.t_tests import paired_t
from bids_physync.settings.heartbeat import HeartbeatSettings

logger = logging.getLogger(__name__)

_FEWEST_PEOPLE = 3
_INCREASE = "induced - baseline"


@dataclass(frozen=True, eq=False)
class BandJob:
    """`scores` has a row per person of the cohort, or is None."""

    band: str
    cohort: Cohort
    scores: pd.DataFrame | None
    settings: HeartbeatSettings
    seed: int


@dataclass(eq=False)
class BandResult:
    """`summary` is a row of the table of networks. Without a significant network `weights` is all 0."""

    summary: dict[str, Any]
    rows: list[Row] = field(default_factory=list)
    weights: Floats | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    between_modules: Floats | None = None

    def add(self, outcome: Outcome, contrast: str, note: str = "") -> None:
        self.rows.append(outcome_row(outcome, self.summary["band"], "network", contrast, note=note))


def analyse_band(job: BandJob) -> BandResult:
    cohort, settings = job.cohort, job.settings
    n, n_nodes = len(cohort.members), len(cohort.nodes)
    result = BandResult({"band": job.band, "n": n, "n_nodes": n_nodes})
    if n < _FEWEST_PEOPLE or n_nodes < 2:
        reason = f"needs {_FEWEST_PEOPLE} people who share two nodes; has {n}, who share {n_nodes}"
        result.summary["reason"] = reason
        result.add(Outcome("network_based_statistic", n, reason=reason), _INCREASE)
        return result
    network = find_network(cohort, settings, job.seed)
    _add_network(result, network)
    if network.test.p > settings.significance:
        result.summary["verdict"], result.weights = "none", np.zeros((n_nodes, n_nodes))
        return result
    result.weights = network.weights
    controls = run_controls(cohort, network, settings, job.seed)
    _add_controls(result, network, controls, settings.significance)
    _add_structure(result, job, network, controls)
    return result


def _add_network(result: BandResult, network: Network) -> None:
    n, component, test = len(network.increases), network.component, network.test
    result.summary |= {
        "n_edges": int(network.edges.sum()),
        "density": network.edges.mean(),
        "statistic": component.statistic,
        "p": test.p,
        "p_sign_flips": component.p,
    }
    ours = Outcome("network_based_statistic", n, test.statistic, p=test.p, p_smallest=test.smallest_p)
    result.add(ours, _INCREASE, "One-sided and family-wise, against surrogate heartbeats.")
    papers = replace(ours, test="network_sign_flips", p=component.p, p_smallest=component.smallest_p)
    result.add(papers, _INCREASE, "The paper's test, for comparison only: its p is too small.")


def _add_controls(result: BandResult, network: Network, controls: Controls, significance: float) -> None:
    n, real, rest = len(network.increases), controls.datasets.iloc[0], controls.without_evoked
    locked = (controls.ecg["ecg_p_fdr"] <= significance) & (controls.ecg["ecg_t"] > 0)
    has_ecg = controls.ecg["ecg_p"].notna().any()
    result.summary |= {
        "verdict": controls.verdict(significance),
        "p_surrogates": controls.p_surrogates,
        "p_surrogates_fixed_edges": controls.p_surrogates_fixed_edges,
        "p_without_evoked": rest.p,
        "n_ecg_locked": int(locked[network.component.edges.any(axis=1)].sum()) if has_ecg else None,
    }
    result.tables["Surrogates"] = controls.datasets
    shuffled = Outcome("trial_shuffled_surrogates", n, p_smallest=1 / len(controls.datasets))
    shuffled = replace(shuffled, reason="" if len(controls.datasets) > 1 else "`n_surrogates` is 0")
    again = replace(shuffled, statistic=real["statistic"], p=controls.p_surrogates)
    result.add(again, "real - surrogates", "One-sided. The network is chosen again in each surrogate.")
    once = replace(
        shuffled,
        test="surrogates_fixed_edges",
        statistic=real["synchrony"],
        p=controls.p_surrogates_fixed_edges,
    )
    result.add(
        once, "real - surrogates", "The paper's comparison, on the real data's edges: its p is too small."
    )
    without = Outcome("network_without_evoked", n, rest.statistic, p=rest.p, p_smallest=rest.smallest_p)
    result.add(without, _INCREASE, "One-sided and family-wise, with the evoked response taken out.")


def _add_structure(result: BandResult, job: BandJob, network: Network, controls: Controls) -> None:
    found = structure.describe(network.weights, job.settings, job.seed)
    if not found.partition.converged:
        logger.warning(
            "The %s modules reached no consensus; the best partition of the last round is given.", job.band
        )
    random = found.against_random
    result.summary |= {
        "n_modules": len(found.modules),
        "modularity": found.partition.modularity,
        "p_modularity": random.p,
    }
    modular = Outcome(
        "modularity",
        len(network.increases),
        random.modularity,
        p=random.p,
        p_smallest=1 / (1 + len(random.null)),
    )
    note = "One-sided. Leakage between neighbouring nodes makes modules too."
    result.add(
        replace(modular, estimate=random.modularity - random.null.mean()), "real - random networks", note
    )

    sets = structure.edge_sets(network, found.labels)
    people = structure.person_synchrony(job.cohort, network, sets)
    sides = replace(paired_t(people["left"], people["right"]), test="hemispheres_network_edges")
    result.add(
        sides, "left - right", "The paper's test. The edges were chosen on these data, so p is too small."
    )
    sides = replace(
        paired_t(people["left_all_pairs"], people["right_all_pairs"]), test="hemispheres_all_pairs"
    )
    result.add(sides, "left - right", "Mean over all pairs within a hemisphere, so nothing was chosen.")
    if job.scores is not None:
        model = regress_scores(job.scores, people[list(sets)], job.settings, job.seed)
        result.rows += [{**row, "measure": f"{job.band}_score_component"} for row in model.rows]
        if model.loadings is not None:
            people["score_component"], result.tables["Scores"] = model.component, model.loadings
    nodes = pd.concat(
        [job.cohort.nodes.drop(columns="n_points", errors="ignore"), found.nodes, controls.ecg], axis=1
    )
    result.tables |= {"Nodes": nodes, "Modules": found.modules, "People": people}
    result.tables["Course"] = structure.time_courses(job.cohort, network, sets)
    result.between_modules = found.between
