"""A network's hubs and modules, and its synchrony by person and over time. Modules count from 1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_physync.analyses.heartbeat.cohort import Cohort
from bids_physync.analyses.heartbeat.network import Network
from bids_physync.methods import graph_measures
from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.modules import ModularityTest, Modules, consensus_modules, modularity_test
from bids_physync.methods.pairs import pair_nodes
from bids_physync.settings.heartbeat import HeartbeatSettings


@dataclass(frozen=True, eq=False)
class Structure:
    """`labels` has each node's module, 0 outside the network. `between` is module by module."""

    labels: Integers
    partition: Modules
    against_random: ModularityTest
    nodes: pd.DataFrame
    modules: pd.DataFrame
    between: Floats


def describe(weights: Floats, settings: HeartbeatSettings, seed: int) -> Structure:
    inside = np.flatnonzero(weights.any(axis=1))
    graph = weights[np.ix_(inside, inside)]
    partition = consensus_modules(graph, n_runs=settings.n_runs, tau=settings.tau, seed=seed)
    against_random = modularity_test(
        graph,
        n_networks=settings.n_random_networks,
        n_runs=settings.n_random_runs,
        tau=settings.tau,
        seed=seed,
    )
    z = graph_measures.within_module_z(graph, partition.labels)
    participation = graph_measures.participation(graph, partition.labels)
    limits = {"hub_z": settings.hub_z, "connector_participation": settings.connector_participation}
    nodes = pd.DataFrame(
        {
            "module": pd.array(partition.labels + 1, dtype="Int64"),
            "degree": pd.array(np.count_nonzero(graph, axis=1), dtype="Int64"),
            "strength": graph.sum(axis=1),
            "betweenness": graph_measures.betweenness(graph),
            "within_module_z": z,
            "participation": participation,
            "role": [graph_measures.node_role(*own, **limits) for own in zip(z, participation, strict=True)],
        },
        index=inside,
    ).reindex(range(len(weights)))
    between = graph_measures.module_sums(graph, partition.labels)
    outward = between - np.diag(np.diag(between))
    modules = pd.DataFrame(
        {
            "module": np.arange(len(between)) + 1,
            "n_nodes": np.bincount(partition.labels),
            "within": np.diag(between),
            "strength": outward.sum(axis=1),
            "betweenness": graph_measures.betweenness(outward),
        }
    )
    labels = nodes["module"].fillna(0).to_numpy(dtype=int)
    return Structure(labels, partition, against_random, nodes, modules, between)


def edge_sets(network: Network, labels: Integers) -> dict[str, Integers]:
    """The network's pairs within each module (`module_1`) and between two (`modules_1_2`), if it has any."""
    edges = np.flatnonzero(network.edges)
    ends = np.sort([labels[nodes[edges]] for nodes in pair_nodes(len(network.edges))], axis=0).T
    kinds = sorted(set(map(tuple, ends.tolist())), key=lambda kind: (kind[0] != kind[1], kind))
    return {
        f"module_{low}" if low == high else f"modules_{low}_{high}": edges[
            np.all(ends == (low, high), axis=1)
        ]
        for low, high in kinds
    }


def person_synchrony(cohort: Cohort, network: Network, sets: dict[str, Integers]) -> pd.DataFrame:
    """Each person's summed increase on the network, on each of its `sets`, and within each hemisphere."""
    columns = {"synchrony": network.increases[:, network.edges].sum(axis=1)}
    columns |= {name: network.increases[:, pairs].sum(axis=1) for name, pairs in sets.items()}
    first, second = (cohort.nodes["hemisphere"].to_numpy()[nodes] for nodes in pair_nodes(len(network.edges)))
    for side in ("left", "right"):
        within = (first == side) & (second == side)
        missing = np.full(len(network.increases), np.nan)
        columns[side] = network.increases[:, within & network.edges].sum(axis=1) if within.any() else missing
        columns[f"{side}_all_pairs"] = network.increases[:, within].mean(axis=1) if within.any() else missing
    return pd.DataFrame({"participant_id": list(cohort.members), **columns})


def time_courses(cohort: Cohort, network: Network, sets: dict[str, Integers]) -> pd.DataFrame:
    """Synchrony over time against the baseline, averaged over people as they are read."""
    baseline, n_people = cohort.windows["baseline"], len(cohort.members)
    chosen = {"synchrony": np.flatnonzero(network.edges), **sets}
    in_network = network.component.edges.any(axis=1)
    sums, squares = np.zeros((2, len(chosen) + 1, len(baseline)))
    for real, surrogate in zip(cohort.by_pair("course"), cohort.by_pair("surrogate_course"), strict=True):
        own = [real[:, pairs].sum(axis=1) for pairs in chosen.values()]
        courses = np.array([*own, surrogate[:, network.edges].sum(axis=1)], dtype=float)
        courses -= courses[:, baseline].mean(axis=1, keepdims=True)
        sums, squares = sums + courses, squares + courses**2
    with_ecg, n_with_ecg = np.zeros(len(baseline)), 0
    for course in cohort.by_node("ecg_course"):
        if np.isfinite(course).all():
            with_ecg += course[:, in_network].mean(axis=1) - course[np.ix_(baseline, in_network)].mean()
            n_with_ecg += 1
    variance = np.maximum(squares[0] - sums[0] ** 2 / n_people, 0) / (n_people - 1)
    table = pd.DataFrame(
        {"time": cohort.windows["times"], **dict(zip([*chosen, "surrogates"], sums / n_people, strict=True))}
    )
    return table.assign(synchrony_se=np.sqrt(variance / n_people), ecg=with_ecg / (n_with_ecg or np.nan))
