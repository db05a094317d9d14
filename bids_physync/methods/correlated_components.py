"""Correlated component analysis (Dmochowski et al. 2012, doi:10.3389/fnhum.2012.00112).

It finds the mixtures of channels, the same for everyone, whose time courses agree best between people.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from bids_physync.methods.arrays import Floats


@dataclass(frozen=True)
class Components:
    """`filters` unmix and `patterns` are the scalp maps; both are components by channels, best first."""

    filters: Floats
    patterns: Floats


@dataclass(frozen=True)
class Covariances:
    """Each person's part (channels by channels) of the covariance within and between people.

    Kept apart so that leaving a person out is a subtraction.
    """

    within: dict[str, Floats]
    between: dict[str, Floats]

    def fit(self, n_components: int, shrinkage: float, *, without: str | None = None) -> Components:
        """Components to which no sample of the person `without` has contributed.

        `shrinkage` (above 0, up to 1) draws the within-person covariance towards a sphere, which also
        copes with the rank that a reference or an interpolated channel takes away.
        """
        within = np.sum([part for person, part in self.within.items() if person != without], axis=0)
        between = np.sum(list(self.between.values()), axis=0)
        if without in self.between:
            between = between - self.between[without] - self.between[without].T
        sphere = np.eye(len(within)) * np.trace(within) / len(within)
        vectors = eigh(between, (1 - shrinkage) * within + shrinkage * sphere)[1]
        filters = vectors[:, ::-1][:, :n_components].T
        patterns = filters @ within
        peaks = np.take_along_axis(patterns, np.abs(patterns).argmax(axis=1)[:, None], axis=1)
        return Components(filters * np.where(peaks < 0, -1, 1), patterns / np.where(peaks == 0, 1, peaks))


def pooled_covariances(sets: Iterable[Sequence[tuple[str, Floats]]]) -> Covariances:
    """Pool sets of (person, channels by time, mean removed) that each share a stimulus.

    A person's repeats are averaged, so that agreeing with oneself counts for nothing.
    """
    within: dict[str, Floats] = {}
    between: dict[str, Floats] = {}
    for members in sets:
        repeats: dict[str, list[Floats]] = {}
        for person, series in members:
            repeats.setdefault(person, []).append(series)
        if len(repeats) < 2:
            continue
        total = sum(np.mean(own, axis=0, dtype=float) for own in repeats.values())
        for person, own in repeats.items():
            mean = np.mean(own, axis=0, dtype=float)
            power = sum(each @ each.T for each in (np.asarray(series, dtype=float) for series in own))
            within[person] = within.get(person, 0) + np.asarray(power) / len(own)
            between[person] = between.get(person, 0) + mean @ (total - mean).T
    return Covariances(within, between)
