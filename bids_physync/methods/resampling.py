"""Random streams and p-values: the rules that every resampling test shares."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Floats

# A draw that equals the observed value but for rounding must count as at least as extreme.
_TIE_TOLERANCE = 1e-10


def random_stream(seed: int, *purpose: object) -> np.random.Generator:
    """A generator that depends on the seed and on what it is for, never on the order of jobs."""
    digest = hashlib.sha256("\x1f".join(map(str, (seed, *purpose))).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def resampling_p(observed: ArrayLike, null: ArrayLike, *, enumerated: bool = False) -> Floats:
    """Upper-tail p of `observed` (any shape) against `null` (draws first, then broadcast against it).

    Random draws give (1 + count) / (1 + draws). With `enumerated`, `null` holds every arrangement, the
    observed one included, and p is count / total. An undefined draw counts against the observed value,
    and an undefined observed value gives NaN.
    """
    values = np.asarray(observed, dtype=float)
    draws = np.asarray(null, dtype=float)
    draws = draws.reshape(draws.shape[:1] + (1,) * (values.ndim + 1 - draws.ndim) + draws.shape[1:])
    margin = _TIE_TOLERANCE * np.where(np.isfinite(values), np.abs(values), 0.0)
    count = np.sum(~(draws < values - margin), axis=0)
    own = 0 if enumerated else 1
    return np.where(np.isnan(values), np.nan, (count + own) / (len(draws) + own))
