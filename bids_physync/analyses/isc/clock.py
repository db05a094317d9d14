"""From the clock of a recording to the clock of a stimulus."""

import math

import numpy as np

from bids_physync.inputs.presentations import Presentation
from bids_physync.methods.arrays import Floats

_ROUNDING = 1e-4  # samples


def stimulus_samples(
    shown: Presentation, rate: float, start: float, sfreq: float, n_samples: int
) -> tuple[int, Floats]:
    """The stimulus's samples at `rate` that a recording covers: the first's index, and where each falls.

    The recording has `n_samples` at `sfreq` from `start` on the events clock; places are in its samples.
    """
    zero = shown.onset - shown.offset
    first = math.ceil(max(shown.offset, start - zero) * rate - _ROUNDING)
    stop = math.floor((start + (n_samples - 1) / sfreq - zero) * rate + _ROUNDING) + 1
    if not math.isnan(shown.duration):
        stop = min(stop, math.ceil((shown.offset + shown.duration) * rate - _ROUNDING))
    places = (zero + np.arange(first, max(first, stop)) / rate - start) * sfreq
    return first, np.clip(places, 0, n_samples - 1)
