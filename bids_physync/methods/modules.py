"""Modules of a weighted network: a consensus (Lancichinetti and Fortunato 2012) of Louvain partitions.

A consensus needs tens of thousands of runs on a small network, where a library spends most of its time
building graph objects. All runs here share one compiled loop.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.pairs import pair_form, square_form, undirected
from bids_physync.methods.resampling import random_stream, resampling_p

_MOST_ROUNDS = 20
_LEAST_GAIN = 1e-12  # of weights that sum to 1; rounding alone must not move a node


@dataclass(frozen=True)
class Modules:
    """A partition. Module 0 holds the most weight; a node without edges is a module of its own."""

    labels: Integers
    modularity: float  # Newman's Q on the weights given
    converged: bool  # false if the runs never all agreed: `labels` is then the last round's best


@dataclass(frozen=True)
class ModularityTest:
    modularity: float
    null: Floats
    p: float


def consensus_modules(weights: ArrayLike, *, n_runs: int = 10000, tau: float = 0.2, seed: int = 0) -> Modules:
    """The consensus of `n_runs` Louvain partitions of `weights` (node by node, not negative).

    The share of runs that put two nodes together, set to 0 under `tau`, is partitioned in turn, until all
    runs agree. The resolution is 1 and the diagonal is ignored.
    """
    matrix = np.asarray(weights, dtype=float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise ValueError(f"weights must be node by node, with 2 or more nodes; got shape {matrix.shape}")
    if n_runs < 1 or not 0 <= tau <= 1:
        raise ValueError(f"n_runs must be positive and tau between 0 and 1; got {n_runs} and {tau}")
    matrix = square_form(undirected(matrix, "weights"))
    if matrix.min() < 0 or not matrix.any():
        raise ValueError("weights must not be negative, and at least one must be positive")
    return _consensus(matrix, n_runs, tau, random_stream(seed, "consensus modules"))


def modularity_test(
    weights: Floats, *, n_networks: int, n_runs: int, tau: float, seed: int
) -> ModularityTest:
    """Consensus modularity against networks with the same weights on randomly chosen pairs of nodes."""
    rng = random_stream(seed, "random networks")
    observed = _consensus(weights, n_runs, tau, rng).modularity
    shuffled = (square_form(rng.permutation(pair_form(weights))) for _ in range(n_networks))
    null = np.array([_consensus(network, n_runs, tau, rng).modularity for network in shuffled])
    return ModularityTest(observed, null, float(resampling_p(observed, null)))


def modularity(weights: Floats, labels: Integers) -> float:
    """Newman's Q: the share of weight within modules, less the share expected from the nodes' strengths."""
    shares = np.bincount(labels, weights.sum(axis=1)) / weights.sum()
    return float(weights[labels[:, None] == labels].sum() / weights.sum() - shares @ shares)


def _consensus(weights: Floats, n_runs: int, tau: float, rng: np.random.Generator) -> Modules:
    network = weights
    for _ in range(_MOST_ROUNDS):
        partitions = _louvain_runs(network / network.sum(), n_runs, rng.integers(2**32))
        if converged := bool(np.all(partitions == partitions[0])):
            break
        network = _agreement(np.ascontiguousarray(partitions.T))
        network[network < tau] = 0
        if not network.any():
            break
    candidates = partitions[:1] if converged else np.unique(partitions, axis=0)
    labels = max(candidates, key=lambda candidate: modularity(weights, candidate))
    within = np.bincount(labels, np.sum(weights * (labels[:, None] == labels), axis=1))
    ranks = np.argsort(np.argsort(-within, kind="stable"))
    return Modules(ranks[labels], modularity(weights, labels), converged)


# Plain loops throughout: numba takes seconds to compile each of numpy's conveniences.


@njit(cache=True)
def _agreement(by_node: Integers) -> Floats:
    """The share of partitions in which each two nodes share a module, from node by run."""
    n_nodes, n_runs = by_node.shape
    shares = np.zeros((n_nodes, n_nodes))
    for first in range(n_nodes):
        for second in range(first):
            count = 0
            for run in range(n_runs):
                count += by_node[first, run] == by_node[second, run]
            shares[first, second] = shares[second, first] = count / n_runs
    return shares


@njit(cache=True)
def _louvain_runs(weights: Floats, n_runs: int, seed: int) -> Integers:
    """Run by node. Modules are numbered by their first node, so equal partitions are equal rows."""
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator, not numpy's global one)
    partitions = np.empty((n_runs, len(weights)), np.int32)
    whole = _edge_lists(weights)
    for labels in partitions:
        starts, neighbours, values, strengths = whole
        for node in range(len(labels)):
            labels[node] = node
        while True:
            modules, n_modules = _by_first_node(_move_nodes(starts, neighbours, values, strengths))
            if n_modules == len(modules):
                break
            for node in range(len(labels)):
                labels[node] = modules[labels[node]]
            merged = np.zeros((n_modules, n_modules))
            for node in range(len(modules)):
                row = merged[modules[node]]
                for edge in range(starts[node], starts[node + 1]):
                    row[modules[neighbours[edge]]] += values[edge]
            starts, neighbours, values, strengths = _edge_lists(merged)
    return partitions


@njit(cache=True)
def _edge_lists(weights: Floats) -> tuple[Integers, Integers, Floats, Floats]:
    """Compressed rows (self-loops included), and each node's strength."""
    starts, neighbours = np.empty(len(weights) + 1, np.uint32), np.empty(weights.size, np.uint32)
    values, strengths = np.zeros(weights.size), np.zeros(len(weights))
    starts[0] = count = 0
    for node in range(len(weights)):
        for other in range(len(weights)):
            if weights[node, other] > 0:
                neighbours[count], values[count] = other, weights[node, other]
                strengths[node] += weights[node, other]
                count += 1
        starts[node + 1] = count
    return starts, neighbours, values, strengths


@njit(cache=True)
def _move_nodes(starts: Integers, neighbours: Integers, values: Floats, strengths: Floats) -> Integers:
    """One level of Louvain: in random order, move each node to the module that gains most, until none does.

    `links` holds the weight from every node into every module. It changes only when a node moves, and
    most visits move nothing.
    """
    n_nodes = len(strengths)
    modules, order = np.empty(n_nodes, np.uint32), np.empty(n_nodes, np.uint32)
    totals, links = np.zeros(n_nodes), np.zeros((n_nodes, n_nodes))
    for node in range(n_nodes):
        for edge in range(starts[node], starts[node + 1]):
            links[node, neighbours[edge]] = values[edge]
        modules[node], totals[node], links[node, node] = node, strengths[node], 0.0
        place = int(np.random.random() * (node + 1))  # noqa: NPY002
        order[node] = order[place]
        order[place] = node
    moved, occupied = True, np.empty(n_nodes, np.uint32)
    while moved:
        moved, n_modules = False, 0
        for module in range(n_nodes):
            if totals[module] > _LEAST_GAIN:
                occupied[n_modules] = module
                n_modules += 1
        for turn in range(n_nodes):
            node = int(order[turn])
            own = best = modules[node]
            totals[own] -= strengths[node]
            most = links[node, own] - strengths[node] * totals[own] + _LEAST_GAIN
            for index in range(n_modules):
                module = int(occupied[index])
                gain = links[node, module] - strengths[node] * totals[module]
                if gain > most:
                    best, most = module, gain
            totals[best] += strengths[node]
            if best != own:
                modules[node], moved = best, True
                for edge in range(starts[node], starts[node + 1]):
                    if neighbours[edge] != node:
                        links[neighbours[edge], own] -= values[edge]
                        links[neighbours[edge], best] += values[edge]
    return modules


@njit(cache=True)
def _by_first_node(modules: Integers) -> tuple[Integers, int]:
    """Renumber `modules` in place, and count them."""
    numbers, count = np.zeros(len(modules)), 0
    for node in range(len(modules)):
        if not numbers[modules[node]]:
            count += 1
            numbers[modules[node]] = count
        modules[node] = numbers[modules[node]] - 1
    return modules, count
