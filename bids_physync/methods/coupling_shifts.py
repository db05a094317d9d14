"""Speaker-listener set correlation against circular shifts, for designs without a rival story.

The speaker is shifted against the mean of the listeners, who stay aligned with each other. Time wraps
round at the observed lags too, so that they and the shifts are alike when there is no coupling.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.coupling import Draws, Scene, batch_slices, distinct
from bids_physync.methods.lagged_products import Series, centred, circular_products, gram
from bids_physync.methods.set_correlation import Moments, SpeakerSide, empty_directions, log_wilks

_BASELINE_SHIFTS = 24  # their mean is then known to a fifth of one value's SD


@dataclass(frozen=True)
class Shifts:
    """`attended` is each listener's story. `turns` is draw by part: shifts as shares of the part's length.

    With several parts the stimulus is cut into equal ones, each shifted on its own. One short stimulus
    needs that: as a whole, every shift that moves the true peak to another tested lag ties with it.
    """

    attended: Integers
    turns: Floats

    @property
    def n_draws(self) -> int:
        return len(self.turns)

    def draws(self, scene: Scene, lags: Integers, block: int) -> Iterator[Draws]:
        n_parts = self.turns.shape[1]
        n_blocks = scene.length // n_parts // block
        if n_blocks <= np.ptp(lags) // block + 1:
            raise ValueError("the stimulus must be longer than the range of lags")
        steps = ((self.turns * n_blocks).astype(int)[:, None] + lags[:, None] // block) % n_blocks
        firsts, index = distinct(steps.reshape(-1, n_parts))
        cases = steps.reshape(-1, n_parts)[firsts]
        for story, speaker in scene.speakers.items():
            members = np.flatnonzero(self.attended == story)
            if not len(members):
                raise ValueError("every speaker needs a listener")
            summed = np.zeros(speaker.shape, np.result_type(speaker.dtype, float))
            for member in members:
                summed += scene.listeners[member]
            sides = [_parts(series, n_parts, n_blocks * block) for series in (summed, speaker)]
            products = [
                circular_products(own[None], other, block)[:, 0] for own, other in zip(*sides, strict=True)
            ]
            listeners, covariance = (np.sum([gram(part) for part in side], axis=0) for side in sides)
            batches = partial(_shifted_moments, SpeakerSide(covariance), listeners[None], products, cases)
            yield Draws(batches, index.reshape(steps.shape[:2]))


def random_shifts(attended: Integers, n_shifts: int, rng: np.random.Generator, n_parts: int = 1) -> Shifts:
    """No shift, then `n_shifts` drawn evenly over the whole length."""
    return Shifts(attended, np.vstack([np.zeros(n_parts), rng.random((n_shifts, n_parts))]))


def _parts(series: Series, count: int, length: int) -> list[Series]:
    return [centred(series[:, part * length : (part + 1) * length]) for part in range(count)]


def _shifted_moments(
    speaker: SpeakerSide, listeners: Series, products: list[Series], cases: Integers
) -> Iterator[Moments]:
    empty = empty_directions(listeners)
    for batch in batch_slices(len(cases), listeners.shape[-1]):
        cross = np.sum([part[steps] for part, steps in zip(products, cases[batch].T, strict=True)], axis=0)
        yield Moments(speaker, listeners, cross, empty)


def single_listener_coupling(scene: Scene) -> Floats:
    """Listener by speaker: log(1 - R²) less its mean over evenly spaced shifts of that same pair.

    The bias of R² depends on each recording's rank and spectrum, so each pair needs its own baseline.
    """
    block = max(1, scene.length // (_BASELINE_SHIFTS + 1))
    length = min(scene.length, block * (_BASELINE_SHIFTS + 1))
    speakers = centred(np.concatenate([speaker[:, :length] for speaker in scene.speakers.values()]))
    sides = [SpeakerSide(gram(speaker)) for speaker in np.split(speakers, len(scene.speakers))]
    products = circular_products(scene.listeners[..., :length], speakers, block)
    values = np.empty((len(scene.listeners), len(sides)))
    for row, listener in enumerate(scene.listeners):
        covariance = gram(listener[:, :length])[None]
        empty = empty_directions(covariance)
        for column, cross in enumerate(np.split(products[:, row], len(sides), axis=-1)):
            shifted = log_wilks(Moments(sides[column], covariance, cross, empty))
            values[row, column] = shifted[0] - shifted[1:].mean()
    return values
