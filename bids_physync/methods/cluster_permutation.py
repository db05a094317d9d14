"""Cluster-mass permutation tests along one axis (Maris and Oostenveld 2007).

mne has such tests, but they take no missing values, and people here often lack a band or a window.
"""

from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bids_physync.methods.arrays import Floats
from bids_physync.methods.resampling import random_stream, resampling_p

Tail = Literal["both", "greater"]
_VALUES_PER_BATCH = 1_000_000


@dataclass(frozen=True)
class Cluster:
    """The points `start` to `stop` - 1, their summed t, and p corrected over the whole axis."""

    start: int
    stop: int
    mass: float
    p: float


@dataclass(frozen=True)
class ClusterTest:
    """`t` at each point (NaN where undefined), and the clusters, the heaviest first."""

    t: Floats
    clusters: tuple[Cluster, ...]
    n: int
    n_draws: int
    p_smallest: float


def paired_cluster_test(
    differences: ArrayLike,
    *,
    alpha: float = 0.05,
    tail: Tail = "both",
    n_permutations: int = 10000,
    seed: int = 0,
) -> ClusterTest:
    """`differences` (people by points, NaN where missing) against zero, by flipping people's signs.

    Neighbouring points of one sign whose t-test passes `alpha` form a cluster.
    """
    _check_options(alpha, tail, n_permutations)
    values, present = _filled(differences)
    n = len(values)
    enumerated = 2**n <= n_permutations
    if enumerated:
        flips = (np.arange(2**n)[:, None] >> np.arange(n)) & 1
    else:
        flips = random_stream(seed, "paired clusters").integers(2, size=(n_permutations, n))
    counts, squares = present.sum(axis=0), np.sum(values**2, axis=0)

    def t_of(signs: Floats) -> Floats:
        sums = signs @ values
        return _t(sums / counts, squares - sums**2 / counts, squares, counts - 1, 1 / counts)

    with np.errstate(divide="ignore", invalid="ignore"):
        limit = _limit(alpha, tail, counts - 1)
        null = [_largest_masses(t_of(batch), limit, tail) for batch in _batches(1.0 - 2 * flips, values)]
        return _result(t_of(np.ones(n)), limit, tail, np.concatenate(null), enumerated, n)


def independent_cluster_test(
    first: ArrayLike,
    second: ArrayLike,
    *,
    alpha: float = 0.05,
    tail: Tail = "both",
    n_permutations: int = 10000,
    seed: int = 0,
) -> ClusterTest:
    """`first` minus `second` (each people by points, NaN where missing), by permuting people."""
    _check_options(alpha, tail, n_permutations)
    (a, in_a), (b, in_b) = _filled(first), _filled(second)
    if a.shape[1] != b.shape[1]:
        raise ValueError(f"both groups must have the same points, got {a.shape[1]} and {b.shape[1]}")
    values, present = np.concatenate([a, b]), np.concatenate([in_a, in_b])
    n, counts = len(values), present.sum(axis=0)
    values = (values - values.sum(axis=0) / np.maximum(counts, 1)) * present
    squares = np.sum(values**2, axis=0)
    observed = (np.arange(n) < len(a)).astype(float)
    enumerated = comb(n, len(a)) <= n_permutations
    if enumerated:
        members = np.zeros((comb(n, len(a)), n))
        np.put_along_axis(members, np.array(list(combinations(range(n), len(a))), dtype=int), 1, axis=1)
    else:
        stream = random_stream(seed, "independent clusters")
        members = stream.permuted(np.tile(observed, (n_permutations, 1)), axis=1)

    def t_of(in_first: Floats) -> Floats:
        sums, n_first = in_first @ values, in_first @ present
        weight = 1 / n_first + 1 / (counts - n_first)  # the values are centred: the other sum is -sums
        return _t(sums * weight, squares - sums**2 * weight, squares, counts - 2, weight)

    with np.errstate(divide="ignore", invalid="ignore"):
        limit = _limit(alpha, tail, counts - 2)
        null = [_largest_masses(t_of(batch), limit, tail) for batch in _batches(members, values)]
        return _result(t_of(observed), limit, tail, np.concatenate(null), enumerated, n)


def cluster_test_of_draws(
    t: ArrayLike,
    null_t: ArrayLike,
    *,
    limit: ArrayLike,
    n: int,
    tail: Tail = "both",
    enumerated: bool = False,
) -> ClusterTest:
    """The same test on statistics made elsewhere: `t` per point, and `null_t`, draws by points.

    Points beyond `limit` (one value, or one per point) form clusters. `n` is the number of people.
    """
    observed, draws, limits = (np.asarray(values, dtype=float) for values in (t, null_t, limit))
    if draws.ndim != 2 or observed.shape != draws.shape[1:]:
        raise ValueError(f"null_t must be draws by the points of t, got {draws.shape} and {observed.shape}")
    return _result(observed, limits, tail, _largest_masses(draws, limits, tail), enumerated, n)


def _check_options(alpha: float, tail: str, n_permutations: int) -> None:
    if not 0 < alpha <= 0.5 or tail not in ("both", "greater") or n_permutations < 1:
        raise ValueError(
            "alpha must lie in (0, 0.5], tail be 'both' or 'greater' and n_permutations be positive, "
            f"got {alpha}, {tail!r} and {n_permutations}"
        )


def _filled(data: ArrayLike) -> tuple[Floats, Floats]:
    """The people who have any value, with zeros for missing values, and 1 where a value is present."""
    values = np.asarray(data, dtype=float)
    if values.ndim != 2 or not values.shape[1]:
        raise ValueError(f"the data must be people by points, got shape {values.shape}")
    values = values[np.isfinite(values).any(axis=1)]
    present = np.isfinite(values)
    return np.where(present, values, 0.0), present.astype(float)


def _t(effect: Floats, residual: Floats, squares: Floats, df: Floats, weight: Floats) -> Floats:
    """t from sums of squares. A floor on the residual keeps a perfect arrangement finite and largest."""
    return np.where(df > 0, effect / np.sqrt(np.maximum(residual, 1e-12 * squares) / df * weight), np.nan)


def _limit(alpha: float, tail: Tail, df: Floats) -> Floats:
    return stats.t.isf(alpha / 2 if tail == "both" else alpha, df)


def _batches(draws: Floats, values: Floats) -> list[Floats]:
    return np.array_split(draws, min(len(draws), 1 + len(draws) * values.shape[1] // _VALUES_PER_BATCH))


def _signs(tail: Tail) -> tuple[int, ...]:
    return (1, -1) if tail == "both" else (1,)


def _largest_masses(t: Floats, limit: Floats, tail: Tail) -> Floats:
    """The heaviest cluster of each row of `t`, 0 where there is none."""
    largest = np.zeros(len(t))
    for sign in _signs(tail):
        inside = sign * t > limit
        running = np.cumsum(np.where(inside, sign * t, 0.0), axis=1)
        before_cluster = np.maximum.accumulate(np.where(inside, 0.0, running), axis=1)
        largest = np.maximum(largest, np.max(running - before_cluster, axis=1))
    return largest


def _result(t: Floats, limit: Floats, tail: Tail, null: Floats, enumerated: bool, n: int) -> ClusterTest:
    clusters = []
    for sign in _signs(tail):
        edges = np.flatnonzero(np.diff(sign * t > limit, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2).tolist():
            mass = float(t[start:stop].sum())
            clusters.append(
                Cluster(start, stop, mass, float(resampling_p(abs(mass), null, enumerated=enumerated)))
            )
    smallest = resampling_p(null.max(), null, enumerated=True) if enumerated else 1 / (1 + len(null))
    clusters.sort(key=lambda cluster: -abs(cluster.mass))
    return ClusterTest(t, tuple(clusters), n, len(null), float(smallest))
