"""Cluster-mass inference on voxel maps, with Freedman-Lane permutations.

A permutation is applied to the small design, so a batch of them is one matrix product. Only the few voxels
that pass the threshold get a t value and a cluster; no volume is ever labelled whole.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy import linalg, ndimage, sparse, special
from scipy.sparse.csgraph import connected_components

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.resampling import resampling_p

_DRAWS_PER_BATCH = 32
_VOXELS_PER_BLOCK = 2048  # with the batch above, a block's products stay in the processor's cache
_NEIGHBOURHOOD_RANK = {6: 1, 18: 2, 26: 3}


class DesignError(ValueError):
    """The design cannot test its predictor."""


@dataclass(frozen=True)
class Cluster:
    """`voxels` and `peak` index the mask's voxels; `mass` sums |t| beyond the threshold."""

    voxels: Integers
    peak: int
    mass: float
    p_permutation: float
    p_signs: float = math.nan

    @property
    def p(self) -> float:
        """The larger of the two, so that a cluster must pass both nulls."""
        return float(np.fmax(self.p_permutation, self.p_signs))


@dataclass(frozen=True)
class ClusterMassResult:
    t: Floats
    threshold: float
    df: int
    clusters: tuple[Cluster, ...]
    """Heaviest first; each p is corrected over the map."""
    null: Floats
    """The largest mass of each permutation."""
    smallest_p: float


def cluster_mass_test(
    maps: Floats,
    mask: Booleans,
    predictor: Floats,
    nuisance: Floats | None = None,
    *,
    rng: np.random.Generator,
    cluster_p: float = 0.001,
    n_permutations: int = 1000,
    two_sided: bool = False,
    neighbours: int = 6,
    flip_signs: bool = False,
) -> ClusterMassResult:
    """Regress `maps` (people by the mask's voxels) on `predictor`, beside a constant and `nuisance`.

    Voxels with a positive slope (either sign if `two_sided`, sharing `cluster_p`) form clusters through 6,
    18 or 26 neighbours. The null permutes the residuals of the nuisance model; every distinct arrangement
    is used when there are no more than `n_permutations`. That assumes equally variable people, and fails badly
    where a small group is noisier. `flip_signs` adds a second null that does not: it turns each person's
    residuals over at random.
    """
    if maps.shape != (len(predictor), mask.sum()) or not np.isfinite(maps).all():
        raise ValueError("maps must be finite, with a row per person and a column per voxel of the mask")
    given = np.column_stack([predictor] if nuisance is None else [predictor, nuisance]).astype(float)
    design = _orthonormal_design(given)
    df = len(design) - design.shape[1] - 1
    threshold = -float(special.stdtrit(df, cluster_p / 2 if two_sided else cluster_p))
    search = _Search(_unit_residuals(maps, design[:, 1:]), mask, df, threshold, two_sided, neighbours)

    orders, enumerated = _orders(given, n_permutations, rng)
    nulls = [(search.largest_masses(design[orders]), enumerated)]
    if flip_signs:  # flipped residuals are no longer centred, so the constant becomes a regressor
        signs, enumerated = _signs(len(design), n_permutations, rng)
        with_constant = np.column_stack([design, np.full(len(design), len(design) ** -0.5)])
        nulls.append((search.largest_masses(with_constant * signs[..., None]), enumerated))

    _, voxels, t, labels = search.clusters(design[None])
    clusters = []
    for label in np.unique(labels):
        members, heights = voxels[labels == label], np.abs(t[labels == label])
        mass = float(np.sum(heights - threshold))
        p = [float(resampling_p(mass, null, enumerated=whole)) for null, whole in nulls]
        clusters.append(Cluster(members, int(members[heights.argmax()]), mass, *p))
    clusters.sort(key=lambda cluster: -cluster.mass)
    # Arrangements can tie, as when two groups of one size swap in a two-sided test.
    smallest_p = max(
        float(resampling_p(null.max(), null, enumerated=True))
        if whole and null.any()
        else 1 / (len(null) + (not whole))
        for null, whole in nulls
    )
    t_map = _t_values(search.residuals @ design, df)
    return ClusterMassResult(t_map, threshold, df, tuple(clusters), nulls[0][0], smallest_p)


def _orthonormal_design(given: Floats) -> Floats:
    """Centred orthonormal columns: first what the nuisance leaves of the predictor, then the nuisance."""
    if not np.isfinite(given).all():
        raise DesignError("the design has missing values")
    if len(given) < 3:
        raise DesignError("it takes at least 3 people")
    varies = np.ptp(given, axis=0) > 0
    if not varies[0]:
        raise DesignError("the predictor is the same for everyone")
    columns = given[:, varies] - given[:, varies].mean(axis=0)
    columns /= np.linalg.norm(columns, axis=0)
    nuisance = linalg.orth(columns[:, 1:], rcond=1e-8) if columns.shape[1] > 1 else columns[:, :0]
    if len(given) < nuisance.shape[1] + 3:
        raise DesignError(f"{len(given)} people are too few for {nuisance.shape[1] + 2} regressors")
    predictor = columns[:, 0] - nuisance @ (nuisance.T @ columns[:, 0])
    if np.linalg.norm(predictor) < 1e-6:
        raise DesignError("the other regressors explain the predictor completely")
    return np.column_stack([predictor / np.linalg.norm(predictor), nuisance])


def _unit_residuals(maps: Floats, nuisance: Floats) -> Floats:
    """Voxels by people, of unit length; 0 where the nuisance model leaves nothing but rounding."""
    residuals = np.array(maps.T, dtype=float, order="C")
    size = np.linalg.norm(residuals, axis=1)
    residuals -= residuals.mean(axis=1, keepdims=True)
    residuals -= residuals @ nuisance @ nuisance.T
    length = np.linalg.norm(residuals, axis=1)
    return residuals / np.where(length > 1e-6 * size, length, np.inf)[:, None]


def _t_values(projections: Floats, df: int) -> Floats:
    """t of the first regressor, from unit-length data projected on an orthonormal design (last axis)."""
    unexplained = 1 - np.einsum("...r,...r->...", projections, projections)
    return projections[..., 0] * np.sqrt(df / np.maximum(unexplained, 1e-12))


def _orders(design: Floats, n_permutations: int, rng: np.random.Generator) -> tuple[Integers, bool]:
    """Orders of the design's rows (draws by people), and whether they are all the distinct ones."""
    n_people = len(design)
    kinds = np.unique(design, axis=0, return_inverse=True)[1].ravel()
    alike = [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
    if math.factorial(n_people) // math.prod(math.factorial(len(rows)) for rows in alike) > n_permutations:
        return rng.permuted(np.tile(np.arange(n_people), (n_permutations, 1)), axis=1), False

    def place(order: Integers, remaining: Sequence[Integers]) -> Iterator[Integers]:
        if not remaining:
            yield order
            return
        for places in combinations(np.flatnonzero(order < 0), len(remaining[0])):
            filled = order.copy()
            filled[list(places)] = remaining[0]
            yield from place(filled, remaining[1:])

    return np.array(list(place(np.full(n_people, -1), alike))), True


def _signs(n_people: int, n_draws: int, rng: np.random.Generator) -> tuple[Floats, bool]:
    """Signs (draws by people), and whether they are all that there are."""
    if 2**n_people > n_draws:
        return rng.choice([-1.0, 1.0], (n_draws, n_people)), False
    return np.array(list(product([1.0, -1.0], repeat=n_people))), True


class _Search:
    """Finds the clusters of many designs at once in one set of residuals."""

    def __init__(
        self, residuals: Floats, mask: Booleans, df: int, threshold: float, two_sided: bool, neighbours: int
    ) -> None:
        self.residuals, self.df, self.threshold, self.two_sided = residuals, df, threshold, two_sided
        self.blocks = [
            np.array(residuals[start : start + _VOXELS_PER_BLOCK].T, dtype=np.float32, order="C")
            for start in range(0, len(residuals), _VOXELS_PER_BLOCK)
        ]
        # With a border of empty voxels, a neighbour is a fixed step away in the flattened volume.
        padded = np.pad(mask, 1)
        self.places, self.size = np.flatnonzero(padded), padded.size
        offsets = np.argwhere(ndimage.generate_binary_structure(3, _NEIGHBOURHOOD_RANK[neighbours])) - 1
        steps = offsets @ (padded.shape[1] * padded.shape[2], padded.shape[2], 1)
        self.steps = steps[steps > 0]

    def largest_masses(self, designs: Floats) -> Floats:
        """Of each design; 0 where no cluster forms."""
        masses = np.zeros(len(designs))
        for start in range(0, len(designs), _DRAWS_PER_BATCH):
            draws, _, t, labels = self.clusters(designs[start : start + _DRAWS_PER_BATCH])
            np.maximum.at(masses, start + draws, np.bincount(labels, np.abs(t) - self.threshold)[labels])
        return masses

    def clusters(self, designs: Floats) -> tuple[Integers, Integers, Floats, Integers]:
        """Draw, voxel, t and cluster label of all that passes; `designs` is draws by people by regressors."""
        draws, voxels = self._candidates(designs)
        t = np.empty(len(draws))
        for draw, design in enumerate(designs):
            own = draws == draw
            t[own] = _t_values(self.residuals[voxels[own]] @ design, self.df)
        passed = (np.abs(t) if self.two_sided else t) > self.threshold
        draws, voxels, t = draws[passed], voxels[passed], t[passed]
        keys = (2 * draws + (t < 0)) * self.size + self.places[voxels]
        order = np.argsort(keys)
        return draws[order], voxels[order], t[order], self._label(keys[order])

    def _candidates(self, designs: Floats) -> tuple[Integers, Integers]:
        """A generous screen in single precision.

        With a the projection on the predictor and b on the nuisance, |t| passes the threshold c exactly
        when a² (1 + df / c²) + |b|² > 1. Scaling the predictor turns this into one sum of squares.
        """
        weights = np.array(designs.transpose(2, 0, 1), dtype=np.float32, order="C")
        weights[0] *= np.sqrt(1 + self.df / self.threshold**2)
        rows = weights.reshape(-1, weights.shape[-1])
        draws, voxels = [], []
        for index, block in enumerate(self.blocks):
            projections = (rows @ block).reshape(len(weights), -1)
            hits = np.flatnonzero(np.einsum("rv,rv->v", projections, projections) > 1 - 1e-4)
            draws.append(hits // block.shape[1])
            voxels.append(hits % block.shape[1] + index * _VOXELS_PER_BLOCK)
        return np.concatenate(draws), np.concatenate(voxels)

    def _label(self, keys: Integers) -> Integers:
        """Connected components of sorted positions in the stack of padded volumes."""
        if len(keys) == 0:
            return keys
        wanted = keys[:, None] + self.steps
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        joined = keys[found] == wanted
        edges = (np.ones(joined.sum(), dtype=bool), (np.nonzero(joined)[0], found[joined]))
        return connected_components(sparse.csr_array(edges, shape=(len(keys),) * 2), directed=False)[1]
