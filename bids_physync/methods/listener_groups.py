"""The ways to exchange listeners between groups, and the test of an R² against such a null."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import factorial, prod

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.resampling import resampling_p

ABSENT = -1


@dataclass(frozen=True)
class Arrangements:
    """`stories` is draw by listener by stimulus, the observed arrangement first; `exact` if all are there."""

    stories: Integers
    exact: bool


def share_tied(exchanges: Sequence[Integers], *, labelled: bool) -> float:
    """The share of draws that repeat the first in every stimulus (each draw by listener): the smallest p.

    Unless the groups are `labelled`, a swap of whole groups is a repeat too.
    """
    forms = [own[:, :, None] if labelled else own[:, :, None] == own[:, None, :] for own in exchanges]
    return float(np.all([(form == form[0]).all(axis=(1, 2)) for form in forms], axis=0).mean())


def _schedules(attended: Integers) -> tuple[Integers, Integers]:
    """The distinct rows of `attended` and each listener's row, with gaps filled from those who agree."""
    schedules: list[Integers] = []
    chosen = np.empty(len(attended), int)
    for listener in np.argsort((attended == ABSENT).sum(axis=1), kind="stable"):
        own = attended[listener]
        for index, schedule in enumerate(schedules):
            shared = (own != ABSENT) & (schedule != ABSENT)
            if shared.any() and np.array_equal(own[shared], schedule[shared]):
                schedules[index], chosen[listener] = np.maximum(schedule, own), index
                break
        else:
            chosen[listener] = len(schedules)
            schedules.append(own)
    return np.array(schedules), chosen


def _orders(labels: Integers) -> Iterator[Integers]:
    """Every distinct order of `labels`."""
    others = labels[labels != labels[0]]
    if not len(others):
        yield labels
        return
    for rest in _orders(others):
        for places in combinations(range(len(labels)), len(others)):
            order = np.full_like(labels, labels[0])
            order[list(places)] = rest
            yield order


def _count_orders(labels: Integers) -> int:
    return factorial(len(labels)) // prod(map(factorial, np.bincount(labels).tolist()))


def _exchangeable(attended: Integers, schedules: Integers, chosen: Integers) -> list[Integers]:
    """Sets of listeners whose schedules cover the same stimuli, so that any can take another's."""
    covered = np.unique(schedules != ABSENT, axis=0, return_inverse=True)[1][chosen]
    present = (attended != ABSENT).astype(int)
    linked = (present @ present.T > 0) & (covered[:, None] == covered)
    n_sets, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(n_sets)]


def arrange_listeners(attended: ArrayLike, n_permutations: int, rng: np.random.Generator) -> Arrangements:
    """Exchange whole listeners between groups: all ways if there are at most `n_permutations`.

    `attended` is listener by stimulus: the number of the story attended, or `ABSENT`. A listener takes
    over another's whole schedule of stories, so groups that stay together get one permutation for all
    stimuli, and someone who misses a stimulus still moves with their group. Arrangements that leave a
    story without a listener are dropped.
    """
    observed = np.asarray(attended, dtype=np.int16)
    if observed.ndim != 2 or not observed.size or (observed < ABSENT).any():
        raise ValueError("attended must be listeners by stimuli, holding story numbers or -1")
    schedules, chosen = _schedules(observed)
    sets = _exchangeable(observed, schedules, chosen)
    exact = prod(_count_orders(chosen[members]) for members in sets) <= n_permutations
    if exact:
        orders = np.array([np.concatenate(parts) for parts in product(*(_orders(chosen[s]) for s in sets))])
    else:
        orders = np.hstack([rng.permuted(np.tile(chosen[s], (n_permutations, 1)), axis=1) for s in sets])
    draws = orders[:, np.argsort(np.concatenate(sets))]
    if exact:
        draws = draws[(draws != chosen).any(axis=1)]
    stories = np.where(observed == ABSENT, ABSENT, schedules[np.vstack([chosen, draws])])
    complete = np.ones(len(stories), bool)
    for story in range(observed.max() + 1):
        heard = (stories == story).any(axis=1)
        complete &= (heard == heard[0]).all(axis=1)
    return Arrangements(stories[complete], exact)


@dataclass(frozen=True)
class EffectTest:
    """A bias-corrected R² with its p-values, in the shape of the family (lags, channels, ...) tested.

    `threshold` and `threshold_fwe` are the values that `delta_r2` must exceed for p <= alpha, alone
    and over the family; NaN if there are too few draws to reach alpha. `peak` is the flat index of the
    largest observed effect.
    """

    r2: Floats
    delta_r2: Floats
    p: Floats
    p_fwe: Floats
    threshold: Floats
    threshold_fwe: float
    peak: int


def _critical(null: Floats, alpha: float) -> Floats:
    allowed = int(alpha * len(null) + 1e-9)
    return np.sort(null, axis=0)[-allowed - 1] if allowed else np.full(null.shape[1:], np.nan)


def effect_test(log_unexplained: ArrayLike, alpha: float = 0.05) -> EffectTest:
    """Test log(1 - R²), draws by family with the observed arrangement first, against its own draws.

    `delta_r2` is 1 - exp(L - the mean of L over draws). The family-wise p compares it with each draw's
    largest. A member that is undefined in any draw is NaN and leaves the family.
    """
    values = np.asarray(log_unexplained, dtype=float)
    if values.ndim < 1 or not values.size:
        raise ValueError("log_unexplained must hold at least the observed arrangement")
    values = np.where(np.isfinite(values).all(axis=0), values, np.nan)
    effects = -np.expm1(values - values.mean(axis=0))
    family = np.where(np.isnan(effects), -np.inf, effects).reshape(len(effects), -1)
    largest = family.max(axis=1)
    return EffectTest(
        r2=-np.expm1(values[0]),
        delta_r2=effects[0],
        p=resampling_p(effects[0], effects, enumerated=True),
        p_fwe=resampling_p(effects[0], largest, enumerated=True),
        threshold=_critical(effects, alpha),
        threshold_fwe=float(_critical(np.where(np.isinf(largest), np.nan, largest), alpha)),
        peak=int(family[0].argmax()),
    )


def in_sequence(p_first: float, p: Floats, *, ordered: bool = False) -> Floats:
    """The p of tests that count only once a first has rejected, as those at a lag chosen by that first test.

    With `ordered`, each also waits for the one before it.
    """
    gated = np.maximum(p, p_first)
    return np.maximum.accumulate(gated) if ordered else gated
