"""A two-sided cluster-mass permutation test over sensors and time (Maris and Oostenveld 2007).

MNE's does not enumerate the arrangements of two small groups, nor count p as the other tests here do.
"""

from dataclasses import dataclass
from math import comb

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.resampling import resampling_p

_REACH = 1.5  # times a sensor's distance from its nearest neighbour


@dataclass(frozen=True)
class SensorCluster:
    members: Booleans  # channel by time
    mass: float
    p: float


@dataclass(frozen=True)
class SensorClusterTest:
    """`t` is channel by time. The heaviest cluster comes first."""

    t: Floats
    clusters: tuple[SensorCluster, ...]
    smallest_p: float


def neighbours(layout: Floats) -> Booleans:
    """Channel by channel, from flat positions. A sensor without a position has no neighbours."""
    distances = np.nan_to_num(cdist(layout, layout), nan=np.inf)
    nearest = np.where(distances > 1e-3, distances, np.inf).min(axis=1)
    return np.isfinite(distances) & (distances <= _REACH * np.maximum.outer(nearest, nearest))


def sensor_cluster_test(
    first: Floats,
    second: Floats | None,
    adjacent: Booleans,
    *,
    alpha: float,
    n_permutations: int,
    rng: np.random.Generator,
) -> SensorClusterTest:
    """`first` minus `second`, each people by channel by time. Without `second`, `first` holds differences."""
    shape = first.shape[1:]
    values = (first if second is None else np.concatenate([first, second])).reshape(-1, first[0].size)
    n, df = len(values), len(values) - (1 if second is None else 2)
    if second is not None:
        values = values - values.mean(axis=0)
    squares, limit = np.sum(values**2, axis=0), stats.t.isf(alpha / 2, df)
    weight = 1 / n if second is None else 1 / len(first) + 1 / len(second)
    in_time = sparse.kron(sparse.eye(shape[0]), sparse.eye(shape[1], k=1))
    links = np.array((in_time + sparse.kron(np.triu(adjacent, 1), sparse.eye(shape[1]))).nonzero())

    def t_of(sums: Floats) -> Floats:
        spread = np.maximum(squares - weight * sums**2, 1e-12 * squares + np.finfo(float).tiny)
        return sums * np.sqrt(weight * df) / np.sqrt(spread)

    def heaviest(arranged: Integers, *_: Integers) -> float:
        sums = arranged @ values if second is None else values[arranged].sum(axis=0)
        return float(np.abs(_clusters(t_of(sums), limit, links)[1]).max())

    samples = [np.ones(n)] if second is None else np.split(np.arange(n), [len(first)])
    kind, total = ("samples", 2**n) if second is None else ("independent", comb(n, len(first)))
    options = {"permutation_type": kind, "vectorized": False, "n_resamples": n_permutations, "rng": rng}
    null = stats.permutation_test(samples, heaviest, **options).null_distribution
    enumerated = total <= n_permutations
    t = t_of(values[: len(first)].sum(axis=0))
    labels, masses = _clusters(t, limit, links)
    p = resampling_p(np.abs(masses), null, enumerated=enumerated)
    order = np.argsort(-np.abs(masses))[: np.count_nonzero(masses)]
    clusters = tuple(
        SensorCluster((labels == k).reshape(shape), float(masses[k]), float(p[k])) for k in order
    )
    smallest = float(resampling_p(null.max(), null, enumerated=True)) if enumerated else 1 / (1 + len(null))
    return SensorClusterTest(t.reshape(shape), clusters, smallest)


def _clusters(t: Floats, limit: float, links: Integers) -> tuple[Integers, Floats]:
    """Each point's cluster, and each cluster's summed t, which is 0 for a point within `limit`."""
    side = np.sign(t) * (np.abs(t) > limit)
    joined = links[:, side[links[0]] * side[links[1]] > 0]
    graph = sparse.csr_array((np.ones(joined.shape[1]), tuple(joined)), shape=(len(t), len(t)))
    labels = connected_components(graph, directed=False)[1]
    return labels, np.bincount(labels, t * np.abs(side)).astype(float)
