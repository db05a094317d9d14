"""Lagged set correlation between speakers and the mean of their listeners, under permutation.

After Kuhlen, Allefeld and Haynes (2012, doi:10.3389/fnhum.2012.00266). The covariance of a group's
mean is a sum of blocks, one for each pair of its listeners, so the samples are visited once and a
permutation costs a few small determinants. Lags are in samples, positive when the listener follows.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.lagged_products import RunningProducts, Series, lagged_products, overlap
from bids_physync.methods.set_correlation import Moments, SpeakerSide, both_statistics, empty_directions

_BATCH_ELEMENTS = 2**16  # matrix elements in a batch: enough for BLAS, few enough for the cache


@dataclass(frozen=True)
class Scene:
    """One stimulus: `listeners` is listener by channel by time; `speakers` maps story to channel by time."""

    listeners: Series
    speakers: Mapping[int, Series]

    def __post_init__(self) -> None:
        shape = self.listeners.shape[1:]
        if len(shape) != 2 or not self.speakers or any(s.shape != shape for s in self.speakers.values()):
            raise ValueError("give at least one speaker, with the listeners' channels and length")

    @property
    def length(self) -> int:
        return self.listeners.shape[-1]

    def supports(self, lag: int = 0) -> bool:
        """Whether `lag` leaves more samples than speaker and listeners have channels."""
        return self.length - abs(lag) > 2 * self.listeners.shape[1]

    def at_lag(self, lag: int) -> "Scene":
        """Views of the samples that meet at `lag`."""
        own, other = overlap(self.length, lag)
        return Scene(self.listeners[..., own], {story: s[:, other] for story, s in self.speakers.items()})


@dataclass(frozen=True)
class Draws:
    """One speaker's moments in every draw of a null, the observed data first.

    `batches` yields each distinct case once, and `index` (draw by lag) says which case is where.
    """

    batches: Callable[[], Iterable[Moments]]
    index: Integers

    def evaluate(self, statistic: Callable[[Moments], Floats]) -> Floats:
        """Draw by lag by whatever `statistic` gives for one case."""
        return np.concatenate([statistic(moments) for moments in self.batches()])[self.index]


class Null(Protocol):
    """A way to draw null data for one stimulus. The observed data are always the first case."""

    @property
    def n_draws(self) -> int: ...

    def draws(self, scene: Scene, lags: Integers, block: int) -> Iterator[Draws]:
        """For each speaker in turn. `lags` are multiples of `block`, the unit of any shift."""


@dataclass(frozen=True)
class LaggedCoupling:
    """log(1 - R²) as speaker by draw by lag, and the shrinkage that the same-channel variant needed."""

    full: Floats
    homologous: Floats
    shrinkage: float


def lagged_coupling(scene: Scene, null: Null, lags: Integers, block: int) -> LaggedCoupling:
    """Each speaker against the mean of their listeners, at every lag and in every draw of `null`."""
    if not len(lags) or not scene.supports(int(np.abs(lags).max())):
        raise ValueError("every lag must leave more samples than speaker and listeners have channels")
    full, homologous, shrinkage = [], [], 0.0
    for draws in null.draws(scene, lags, block):
        cases, same_channel, needed = both_statistics(draws.batches)
        full.append(cases[draws.index])
        homologous.append(same_channel[draws.index])
        shrinkage = max(shrinkage, needed)
    return LaggedCoupling(np.stack(full), np.stack(homologous), shrinkage)


def batch_slices(count: int, n_channels: int) -> list[slice]:
    """Cut `count` matrices into batches."""
    size = max(1, _BATCH_ELEMENTS // n_channels**2)
    return [slice(start, start + size) for start in range(0, count, size)]


class _ListenerBlocks:
    """The covariance of any group's summed signal over any stretch, from blocks of pairs of listeners."""

    def __init__(self, listeners: Series) -> None:
        self.n_listeners, self.n_channels, self.length = listeners.shape
        self._running = RunningProducts(listeners.reshape(-1, self.length))
        self._first, self._second = np.triu_indices(self.n_listeners)

    def over(self, stretch: slice) -> tuple[Series, Series]:
        """Each listener's sums, and the products about the mean of each pair, taken both ways round."""
        sums, products = self._running.over(stretch)
        blocks = products.reshape(2 * (self.n_listeners, self.n_channels)).swapaxes(1, 2)
        pairs = blocks[self._first, self._second] + blocks[self._second, self._first]
        pairs[self._first == self._second] /= 2
        return sums.reshape(self.n_listeners, -1), pairs

    def of_groups(self, pairs: Series, members: Booleans) -> Series:
        return _weighted_sums(members[:, self._first] & members[:, self._second], pairs)

    def empty_directions(self, members: Booleans) -> Series:
        """Each group's own: listeners lose different components, and a sum may regain them."""
        pairs = self.over(slice(0, self.length))[1]
        batches = batch_slices(len(members), self.n_channels)
        parts = [empty_directions(self.of_groups(pairs, members[batch])) for batch in batches]
        most = max(part.shape[-1] for part in parts)
        return np.concatenate([np.pad(part, ((0, 0), (0, 0), (0, most - part.shape[-1]))) for part in parts])


def _weighted_sums(weights: Booleans, blocks: Series) -> Series:
    flat = np.ascontiguousarray(blocks).reshape(len(blocks), -1).view(float)
    return (weights.astype(float) @ flat).view(blocks.dtype).reshape(len(weights), *blocks.shape[1:])


class Exchanges:
    """The paper's null: listeners change groups. `stories` is draw by listener, the observed one first.

    The directions in which a group's mean has no variance are found in the first scene and kept for the
    later ones, which must be stretches or spectra of the same recordings.
    """

    def __init__(self, stories: Integers) -> None:
        self.n_draws = len(stories)
        self._stories = stories
        self._empty: dict[int, Series] = {}

    def draws(self, scene: Scene, lags: Integers, block: int) -> Iterator[Draws]:
        blocks = _ListenerBlocks(scene.listeners)
        together = lagged_products(scene.listeners, np.concatenate(list(scene.speakers.values())), lags)
        products = np.split(together, len(scene.speakers), axis=-1)
        for (story, speaker), own in zip(scene.speakers.items(), products, strict=True):
            members = self._stories == story
            if not members.any(axis=1).all():
                raise ValueError("every speaker needs a listener in every draw")
            firsts, index = distinct(members)
            groups = members[firsts]
            if story not in self._empty:
                self._empty[story] = blocks.empty_directions(groups)
            batches = partial(_group_moments, blocks, speaker, own, lags, groups, self._empty[story])
            yield Draws(batches, index[:, None] + len(groups) * np.arange(len(lags)))


def distinct(rows: Integers | Booleans) -> tuple[Integers, Integers]:
    """Where each distinct row first occurs, in that order, and for each row which of these it is."""
    _, firsts, index = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[index.ravel()]


def _group_moments(
    blocks: _ListenerBlocks,
    speaker: Series,
    products: Series,
    lags: Integers,
    groups: Booleans,
    empty: Series,
) -> Iterator[Moments]:
    """Lag by lag, the moments of all `groups`. `products` are the listeners' with the speaker."""
    running = RunningProducts(speaker)
    for lag, cross in zip(lags.tolist(), products, strict=True):
        own, other = overlap(blocks.length, lag)
        sums, pairs = blocks.over(own)
        speaker_sums, covariance = running.over(other)
        if not np.iscomplexobj(cross):
            cross = cross - sums[:, :, None] * (speaker_sums / (own.stop - own.start))
        side, cross = SpeakerSide(covariance), np.ascontiguousarray(cross)
        for batch in batch_slices(len(groups), blocks.n_channels):
            members = groups[batch]
            yield Moments(
                side, blocks.of_groups(pairs, members), _weighted_sums(members, cross), empty[batch]
            )
