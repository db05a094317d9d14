"""The network-based statistic (Zalesky et al. 2010) for paired differences, by sign flips.

A sign flip leaves each edge's sum of squares alone, so t follows from the flipped sum: all draws are one
matrix product, and only the few edges above the threshold are visited again.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.pairs import pair_nodes, square_form, undirected
from bids_physync.methods.resampling import random_stream, resampling_p

_DRAWS_AT_ONCE = 128
# Keeps t finite, and the same in every tied draw, on an edge where everyone has the same value.
_LEAST_VARIANCE_SHARE = 1e-10


@dataclass(frozen=True)
class NetworkStatistic:
    """The connected component with the largest summed t, and its family-wise corrected p."""

    edges: Booleans  # node by node; all false when no edge passes the threshold
    p: float
    statistic: float  # the component's summed t
    t: Floats  # node by node
    null: Floats  # the largest summed t of each draw
    smallest_p: float


@dataclass(frozen=True)
class ExchangeTest:
    statistic: float
    p: float
    smallest_p: float


def network_based_statistic(
    differences: ArrayLike, *, threshold: float = 2.51, n_permutations: int = 5000, seed: int = 0
) -> NetworkStatistic:
    """Find the network on which `differences` (people by node by node) lie above zero.

    Edges with a one-sample t above `threshold` form components, whose size is their summed t. The largest
    is tested against the largest of each draw. With few people, every sign flip is enumerated.

    Sign flips assume that chance differences are symmetric about zero. Between wPLI windows of unequal
    length they are not, and p is then too small; the `heartbeat` analysis tests against surrogate beats.
    """
    values = np.asarray(differences, dtype=float)
    if values.ndim != 3 or values.shape[1] != values.shape[2] or min(values.shape) < 2:
        raise ValueError(
            f"differences must be people by node by node, 2 or more of each; got shape {values.shape}"
        )
    if not 0 < threshold < np.inf or n_permutations < 1:
        raise ValueError(f"threshold and n_permutations must be positive; got {threshold}, {n_permutations}")
    pairs = undirected(values, "differences")
    n_people = len(pairs)
    scale = np.abs(pairs).max(axis=0)
    pairs = pairs / np.where(scale > 0, scale, 1)
    sums, squares = pairs.sum(axis=0), np.sum(pairs**2, axis=0)
    (statistic,), members = _components(sums[None], squares, n_people, threshold)
    edges = members[pair_nodes(len(sums))[0]] & (sums > _critical_sums(squares, n_people, threshold))

    enumerated = 2**n_people <= n_permutations
    if enumerated:
        flips = (np.arange(2**n_people)[:, None] >> np.arange(n_people)) & 1
    else:
        flips = random_stream(seed, "network statistic").integers(2, size=(n_permutations, n_people))
    signs = 1.0 - 2.0 * flips
    null = np.concatenate(
        [
            largest_masses(signs[start : start + _DRAWS_AT_ONCE] @ pairs, squares, n_people, threshold)
            for start in range(0, len(signs), _DRAWS_AT_ONCE)
        ]
    )
    return NetworkStatistic(
        edges=square_form(edges),
        p=float(resampling_p(statistic, null, enumerated=enumerated)),
        statistic=float(statistic),
        t=square_form(_t_values(sums, squares, n_people)),
        null=null,
        smallest_p=1 / (len(null) + (not enumerated)),
    )


def exchange_test(
    candidates: Floats, *, threshold: float, n_permutations: int, rng: np.random.Generator
) -> ExchangeTest:
    """The same statistic against a null that needs no symmetry.

    `candidates` is people by candidate by pair: first a person's real differences, then some that were made
    in the same way from surrogate events. A draw takes one candidate of each person.
    """
    n_people, n_candidates, n_pairs = candidates.shape
    enumerated = n_candidates**n_people <= n_permutations
    if enumerated:
        picks = np.indices([n_candidates] * n_people).reshape(n_people, -1).T
    else:
        picks = rng.integers(n_candidates, size=(n_permutations + 1, n_people))
        picks[0] = 0
    values = candidates.reshape(-1, n_pairs).astype(float)
    squares, masses = values**2, []
    for start in range(0, len(picks), _DRAWS_AT_ONCE):
        taken = np.eye(n_candidates)[picks[start : start + _DRAWS_AT_ONCE]].reshape(-1, len(values))
        masses.append(largest_masses(taken @ values, taken @ squares, n_people, threshold))
    every = np.concatenate(masses)
    return ExchangeTest(
        float(every[0]), float(resampling_p(every[0], every, enumerated=True)), 1 / len(every)
    )


def largest_masses(sums: Floats, squares: Floats, n_people: int, threshold: float) -> Floats:
    """The largest component's summed t in each of several datasets, from dataset by pair sums over people."""
    return _components(sums, squares, n_people, threshold)[0]


def _critical_sums(squares: Floats, n_people: int, threshold: float) -> Floats:
    return threshold * np.sqrt(n_people * squares / (n_people - 1 + threshold**2))


def _components(sums: Floats, squares: Floats, n_people: int, threshold: float) -> tuple[Floats, Booleans]:
    """The largest summed t of each row of `sums`, and the nodes of the last row's largest component."""
    n_pairs = sums.shape[1]
    draw, pair = np.divmod(np.flatnonzero(sums > _critical_sums(squares, n_people, threshold)), n_pairs)
    first, second = pair_nodes(n_pairs)
    t = _t_values(sums[draw, pair], np.broadcast_to(squares, sums.shape)[draw, pair], n_people)
    starts = np.searchsorted(draw, np.arange(len(sums) + 1))
    return _join(starts, first[pair], second[pair], t, second[-1] + 1)


def _t_values(sums: Floats, squares: Floats, n_people: int) -> Floats:
    spread = np.maximum(n_people * squares - sums**2, _LEAST_VARIANCE_SHARE * n_people * squares)
    return sums * np.sqrt((n_people - 1) / np.where(spread > 0, spread, np.inf))


@njit(cache=True)
def _join(
    starts: Integers, first: Integers, second: Integers, t: Floats, n_nodes: int
) -> tuple[Floats, Booleans]:
    """Union-find over each draw's edges, which lie between two `starts`."""
    largest = np.zeros(len(starts) - 1)
    parent, mass = np.arange(n_nodes), np.zeros(n_nodes)
    for draw in range(len(largest)):
        parent, mass = np.arange(n_nodes), np.zeros(n_nodes)
        for edge in range(starts[draw], starts[draw + 1]):
            kept, joined = _root(parent, first[edge]), _root(parent, second[edge])
            if kept != joined:
                parent[joined] = kept
                mass[kept] += mass[joined]
                mass[joined] = 0.0
            mass[kept] += t[edge]
        largest[draw] = mass.max()
    winner = mass.argmax()
    return largest, np.array([_root(parent, node) == winner for node in range(n_nodes)])


@njit(cache=True)
def _root(parent: Integers, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
