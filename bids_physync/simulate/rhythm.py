"""Resting heartbeats whose complexity is planted."""

import numpy as np
from scipy.signal import lfilter

from bids_physync.methods.arrays import Floats


def resting_beats(
    complexity: float, duration: float, rng: np.random.Generator, *, rate: float = 75.0
) -> Floats:
    """Beat times (s) up to `duration`, at `rate` beats a minute.

    `complexity` runs from 0 to 1: the intervals follow one slow wave, or vary irregularly at every scale.
    Their SD is the same either way, so no measure of size can tell the two apart.
    """
    n = int(1.2 * duration * rate / 60) + 10
    wave = np.sin(2 * np.pi * (np.arange(n) / rng.uniform(130, 170) + rng.random()))
    irregular = sum(_standard(lfilter([1], [1, -memory], rng.normal(size=n))) for memory in (0, 0.3, 0.8))
    share = 0.08 + 0.42 * float(np.clip(complexity, 0, 1)) ** 1.3  # the indices then rise about evenly
    variation = share * _standard(np.asarray(irregular)) + (1 - share) * _standard(wave)
    times = np.cumsum(60 / rate * (1 + 0.04 * _standard(variation)))
    return times[times < duration]


def _standard(values: Floats) -> Floats:
    return (values - values.mean()) / values.std()
