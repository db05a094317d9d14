"""Group tests of inter-subject correlation that resample whole people and compute the scores again.

People's scores share pairs, so they are not the independent values that a t-test assumes (Chen et al.
2016, doi:10.1016/j.neuroimage.2016.05.023). Every function here works on *cells*, one per person and
condition, and returns the observed arrangement first and then the draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import comb

import numpy as np
from scipy.sparse import csr_array

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.isc_pairs import mean_of_defined


@dataclass(frozen=True)
class Cells:
    """Codes of each cell's `person`, `condition` and `group`, and which of them make the reference.

    `reference_group` None means everyone, and `reference_condition` None each condition for itself.
    """

    person: Integers
    condition: Integers
    group: Integers
    reference_group: int | None = None
    reference_condition: int | None = None

    def reference(
        self, level: int, condition: Integers | None = None, group: Integers | None = None
    ) -> Booleans:
        """The cells that condition `level` is scored against, under a draw's labels if given."""
        condition = self.condition if condition is None else condition
        group = self.group if group is None else group
        wanted = level if self.reference_condition is None else self.reference_condition
        return (condition == wanted) & ((group == self.reference_group) | (self.reference_group is None))


@dataclass(frozen=True)
class Draws:
    """`values` (arrangements first, the observed one at 0); `enumerated` if no arrangement is missing."""

    values: Floats
    enumerated: bool = False

    @property
    def null(self) -> Floats:
        return self.values if self.enumerated else self.values[1:]


def rescored(pairs: Floats, weights: Floats | Booleans, cells: Integers) -> Floats:
    """The ISC of `cells` (draws by cells) when each cell counts in the reference by `weights`.

    `pairs` is stimuli by cells by cells, in Fisher z, NaN where absent and within one person.
    """
    draws = np.atleast_2d(weights)
    if len(draws) > 1 and np.all(draws == draws[0]):  # they leave the reference as it is
        return np.broadcast_to(rescored(pairs, draws[0], cells), (len(draws), len(cells)))
    used = np.flatnonzero(draws.any(axis=0))
    weights, pairs = draws.take(used, axis=1).astype(float), pairs[:, cells][:, :, used]
    alike: dict[bytes, list[Floats]] = {}
    for stimulus in pairs:  # stimuli with the same people need only one product
        alike.setdefault(np.isnan(stimulus).tobytes(), []).append(stimulus)
    total, count = np.zeros((len(weights), len(cells))), np.zeros((len(weights), len(cells)), dtype=np.int16)
    for stimuli in alike.values():
        size = weights.sum(axis=1, keepdims=True) - weights @ csr_array(np.isnan(stimuli[0]).T, dtype=float)
        count += np.int16(len(stimuli)) * (size > 0)
        total += weights @ np.nan_to_num(np.sum(stimuli, axis=0)).T / np.maximum(size, 1, out=size)
    total /= np.where(count > 0, count, np.float32("nan"))
    return np.tanh(total, out=total)


def swap_conditions(
    pairs: Floats, cells: Cells, first: Integers, second: Integers, n_draws: int, rng: np.random.Generator
) -> Draws:
    """Paired t of the cells `first` against the same people's `second`, each person's two swapped at random.

    The reference is rebuilt from whatever a draw calls the reference condition.
    """
    enumerated = 2 ** len(first) <= n_draws
    if enumerated:
        swapped = np.array(list(product([False, True], repeat=len(first))))
    else:
        swapped = np.vstack([np.zeros(len(first), dtype=bool), rng.random((n_draws, len(first))) < 0.5])
    levels = cells.condition[first[0]], cells.condition[second[0]]
    labels = np.tile(cells.condition, (len(swapped), 1))
    labels[:, first], labels[:, second] = np.where(swapped, *levels[::-1]), np.where(swapped, *levels)
    both = np.concatenate([first, second])
    one = rescored(pairs, cells.reference(levels[0], condition=labels), both)
    own = cells.reference_condition is None
    two = rescored(pairs, cells.reference(levels[1], condition=labels), both) if own else one
    n = len(first)
    return Draws(
        one_sample_t(np.where(swapped, one[:, n:] - two[:, :n], one[:, :n] - two[:, n:])), enumerated
    )


def permute_groups(
    pairs: Floats, cells: Cells, scored: Sequence[Integers], n_draws: int, rng: np.random.Generator
) -> Draws:
    """Student's t between two groups, or F among more, with people dealt to the groups at random.

    `scored` holds each group's cells; a person's cells are averaged. The reference is rebuilt from
    whomever a draw puts in the reference group.
    """
    people = [np.unique(cells.person[each]) for each in scored]
    dealt, enumerated = _deal([len(each) for each in people], n_draws, rng)
    owner = cells.person[:, None] == np.concatenate(people)
    codes = cells.group[[each[0] for each in scored]].astype(np.int16)
    moved = codes[dealt].take(owner.argmax(axis=1), axis=1)
    groups = np.where(owner.any(axis=1), moved, cells.group.astype(np.int16))
    members = np.concatenate(scored)
    levels = np.unique(cells.condition[members])
    scores = np.full((len(levels), *dealt.shape), np.nan)
    for level, theirs in zip(levels, scores, strict=True):
        own = members[cells.condition[members] == level]
        own = own[np.argsort(owner[own].argmax(axis=1))]
        found = rescored(pairs, cells.reference(level, group=groups), own)
        np.place(theirs, np.broadcast_to(owner[own].any(axis=0), dealt.shape), found)
    pooled = scores[0] if len(levels) == 1 else mean_of_defined(scores)
    return Draws(_between_groups(pooled, dealt, len(scored)), enumerated)


def permute_conditions(
    pairs: Floats, cells: Cells, scored: Sequence[Integers], n_draws: int, rng: np.random.Generator
) -> Draws:
    """As `permute_groups`, where each person had one condition and `scored` holds each condition's cells."""
    dealt, enumerated = _deal([len(each) for each in scored], n_draws, rng)
    members, codes = np.concatenate(scored), cells.condition[[each[0] for each in scored]]
    labels = np.tile(cells.condition, (len(dealt), 1))
    labels[:, members] = codes[dealt]
    scores = np.full(dealt.shape, np.nan)
    for index, level in enumerate(codes):
        against = rescored(pairs, cells.reference(level, condition=labels), members)
        np.copyto(scores, against, where=dealt == index)
    return Draws(_between_groups(scores, dealt, len(scored)), enumerated)


def _deal(sizes: Sequence[int], n_draws: int, rng: np.random.Generator) -> tuple[Integers, bool]:
    """Arrangements by people: each person's group, and whether these are all the arrangements."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    if len(sizes) > 2 or comb(len(labels), sizes[0]) > n_draws:
        return np.vstack([labels, rng.permuted(np.tile(labels, (n_draws, 1)), axis=1)]), False
    chosen = np.array(list(combinations(range(len(labels)), sizes[0])))
    dealt = np.ones((len(chosen), len(labels)), dtype=int)
    np.put_along_axis(dealt, chosen, 0, axis=1)
    return dealt, True


def flip_people(
    pairs: Floats, cells: Cells, scored: Integers, n_draws: int, rng: np.random.Generator
) -> Draws:
    """One-sample t of the cells `scored` (all of one condition), each person's series inverted at random.

    Inverting a series changes the sign of all its pairs and keeps its spectrum, so one set of signs
    serves for every frequency band.
    """
    signs = (
        1.0 - 2 * rng.integers(2, size=(n_draws + 1, cells.person.max() + 1), dtype=np.int8)[:, cells.person]
    )
    signs[0] = 1
    known = ~np.isnan(pairs[:, scored]) & cells.reference(cells.condition[scored[0]])
    size = known.sum(axis=2, keepdims=True)
    n_stimuli = np.sum(size > 0, axis=0)
    shares = np.sum(np.where(known, pairs[:, scored], 0) / np.maximum(size, 1), axis=0)
    shares /= np.where(n_stimuli > 0, n_stimuli, np.nan)
    return Draws(one_sample_t(np.tanh(signs[:, scored] * (signs @ shares.T))))


def one_sample_t(values: Floats) -> Floats:
    """t against zero along the last axis, without NaN; NaN where it is undefined."""
    n = np.sum(~np.isnan(values), axis=-1)
    mean = np.nansum(values, axis=-1) / np.maximum(n, 1)
    squares = np.nansum((values - mean[..., None]) ** 2, axis=-1)
    return mean * np.sqrt(n * (n - 1) / np.where(squares > 0, squares, np.nan))


def _between_groups(scores: Floats, labels: Integers, n_groups: int) -> Floats:
    """Per draw, the pooled-variance t of group 0 against group 1, or F if there are more groups."""
    known, values = ~np.isnan(scores), np.nan_to_num(scores)
    sizes = np.array([np.sum(known & (labels == group), axis=1) for group in range(n_groups)])
    sums = np.array([np.sum(values * (labels == group), axis=1) for group in range(n_groups)])
    means, n = sums / np.where(sizes > 0, sizes, np.nan), sizes.sum(axis=0)
    between = np.sum(sizes * (means - sums.sum(axis=0) / np.maximum(n, 1)) ** 2, axis=0)
    within = np.sum(values**2, axis=1) - np.sum(sums * means, axis=0)
    f = between / (n_groups - 1) * (n - n_groups) / np.where((within > 0) & (n > n_groups), within, np.nan)
    return np.sign(means[0] - means[1]) * np.sqrt(f) if n_groups == 2 else f
