"""Correlations between pairs of people, and how they add up to each person's score.

A *row* is what gets a score: one person in one session and condition. A *panel* holds every series
recorded during one stimulus. A row with several series in a panel met that stimulus repeatedly.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import fft

from bids_physync.methods.arrays import Booleans, Floats, Integers

_LARGEST_R = 1 - 1e-12  # identical series must keep a finite Fisher z
_BLOCK_VALUES = 2**23


@dataclass(frozen=True)
class Panel:
    """One stimulus: gapless `series` (series by channels by time) and the row of each.

    With several channels (voxels), the correlation of a pair is the mean over channels.
    """

    name: str
    series: Floats
    rows: Integers

    @property
    def n_samples(self) -> int:
        return self.series.shape[-1]

    def cut(self, start: int, stop: int | None = None) -> "Panel":
        return replace(self, series=self.series[..., start:stop])

    def blocks(self, size: int | None = None) -> Iterator[Floats]:
        """The standardised series, a few channels at a time, so that they may stay on disk."""
        size = size or self.block_size
        for start in range(0, self.series.shape[1], size):
            yield standardised(self.series[:, start : start + size])

    @property
    def block_size(self) -> int:
        return max(1, _BLOCK_VALUES // (len(self.series) * self.n_samples))


@dataclass(frozen=True)
class Roster:
    """The person of each row, and `references` (rows by rows): whom each row is scored against."""

    people: Sequence[str]
    references: Booleans

    def __len__(self) -> int:
        return len(self.people)

    @cached_property
    def same_person(self) -> Booleans:
        codes = np.unique(np.asarray(self.people), return_inverse=True)[1]
        return codes[:, None] == codes

    def only(self, scored: Booleans) -> "Roster":
        """The same roster with no score for the other rows, which still serve as references."""
        return Roster(self.people, self.references & scored[:, None])

    def shares(self, available: Booleans) -> Floats:
        """Rows by rows: one for each reference person, split among their `available` rows.

        Nobody is a reference for themselves, in any session or condition.
        """
        used = (self.references & available & ~self.same_person).astype(float)
        if self.same_person.sum() > len(self):
            used /= np.maximum(used @ self.same_person, 1)
        return used


def standardised(series: Floats) -> Floats:
    """Mean 0 and norm 1 along time, so that a dot product is a correlation. A flat series is zero."""
    centred = series - series.mean(axis=-1, keepdims=True, dtype=float)
    norm = np.sqrt(np.einsum("...t,...t->...", centred, centred))[..., None]
    centred /= np.where(norm > 0, norm, np.inf)
    return centred


def fisher_z(r: Floats) -> Floats:
    return np.arctanh(np.clip(r, -_LARGEST_R, _LARGEST_R))


def mean_of_defined(values: Floats, axis: int = 0) -> Floats:
    """`np.nanmean` without its warning where nothing is defined."""
    count = np.sum(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan)


def row_averager(panel: Panel, n_rows: int) -> Floats:
    """Rows by series: the matrix that averages each row's repeats."""
    member = np.arange(n_rows)[:, None] == panel.rows
    return member / np.maximum(member.sum(axis=1, keepdims=True), 1)


def series_weights(panel: Panel, roster: Roster) -> tuple[Floats, Integers]:
    """The weight of each pair (series by series) in its first member's row, and each row's reference size."""
    repeats = np.bincount(panel.rows, minlength=len(roster))
    shares = roster.shares((repeats > 0)[:, None] & (repeats > 0))
    n_reference = np.rint(shares.sum(axis=1)).astype(int)
    weights = (shares / np.maximum(n_reference, 1)[:, None])[np.ix_(panel.rows, panel.rows)]
    return weights / np.outer(repeats[panel.rows], repeats[panel.rows]), n_reference


def pair_matrix(panel: Panel, roster: Roster, other: Panel | None = None) -> Floats:
    """Mean Fisher z between rows (rows by rows); NaN for an absent row and within one person.

    With `other`, the columns are the series of that stimulus, and both are cut to the shorter.
    """
    if other is None:
        other, blocks = panel, ((block, block) for block in panel.blocks())
    else:
        length, size = min(panel.n_samples, other.n_samples), min(panel.block_size, other.block_size)
        blocks = (
            pair
            for pair in zip(panel.cut(0, length).blocks(size), other.cut(0, length).blocks(size), strict=True)
        )
    total = sum(one.reshape(len(one), -1) @ two.reshape(len(two), -1).T for one, two in blocks)
    z = fisher_z(np.asarray(total) / panel.series.shape[1])
    first, second = (np.bincount(each.rows, minlength=len(roster)) for each in (panel, other))
    cells = (panel.rows[:, None] * len(roster) + other.rows).ravel()
    sums = np.bincount(cells, z.ravel(), len(roster) ** 2).reshape(len(roster), -1)
    counts = np.outer(first, second)
    return sums / np.where((counts > 0) & ~roster.same_person, counts, np.nan)


def mismatched_pairs(panels: Sequence[Panel], roster: Roster) -> Floats:
    """Stimuli by rows by rows: each row during one stimulus against the others during the other stimuli."""
    total = np.zeros((len(panels), len(roster), len(roster)))
    count = np.zeros(total.shape, dtype=np.int16)
    for first, second in combinations(range(len(panels)), 2):
        z = pair_matrix(panels[first], roster, panels[second])
        for index, oriented in ((first, z), (second, z.T)):
            total[index] += np.nan_to_num(oriented)
            count[index] += ~np.isnan(oriented)
    total /= np.where(count > 0, count, np.float32("nan"))
    return total


def row_scores(pairs: Floats, roster: Roster) -> Floats:
    """Each row's mean Fisher z with its reference people, from a pair matrix."""
    shares = roster.shares(~np.isnan(pairs))
    total = shares.sum(axis=1)
    return np.sum(shares * np.nan_to_num(pairs), axis=1) / np.where(total > 0, total, np.nan)


def sliding_scores(panel: Panel, roster: Roster, window: int, step: int) -> Floats:
    """Windows by rows: the mean Fisher z in `window` samples, starting at every `step`-th."""
    weights, n_reference = series_weights(panel, roster)
    starts = range(0, panel.n_samples - window + 1, step)
    scores = np.full((len(starts), len(roster)), np.nan)
    for index, start in enumerate(starts):
        flat = (block.reshape(len(block), -1) for block in panel.cut(start, start + window).blocks())
        z = fisher_z(np.asarray(sum(block @ block.T for block in flat)) / panel.series.shape[1])
        scores[index] = np.bincount(panel.rows, np.sum(weights * z, axis=1), len(roster))
    return np.where(n_reference > 0, scores, np.nan)


def contributions(panel: Panel, roster: Roster) -> Floats:
    """What each sample adds to the sum of the rows' mean correlations, for a panel of one channel."""
    series = standardised(panel.series[:, 0])
    return np.sum(series * (series_weights(panel, roster)[0] @ series), axis=0)


def lagged_correlations(panel: Panel) -> Callable[[int, Integers], Floats]:
    """A function of one series and its partners that gives r (partners by time) at every circular shift.

    Entry `s` is the correlation after `np.roll(series, s)` of the first member. One FFT serves a pair.
    """
    n_channels, length = panel.series.shape[1:]
    if n_channels == 1:
        spectra = fft.rfft(standardised(panel.series[:, 0]))
        return lambda first, partners: fft.irfft(spectra[first].conj() * spectra[partners], length)
    cross = np.zeros((length // 2 + 1, len(panel.series), len(panel.series)), dtype=complex)
    for block in panel.blocks():
        by_frequency = np.ascontiguousarray(fft.rfft(block).transpose(2, 0, 1))
        cross += by_frequency.conj() @ by_frequency.transpose(0, 2, 1)
    return lambda first, partners: fft.irfft(cross[:, first, partners].T / n_channels, length)
