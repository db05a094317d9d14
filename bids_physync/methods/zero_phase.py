"""Filters and rate changes that move nothing in time, with the rule for edges above the Nyquist frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal
from scipy.interpolate import CubicSpline

from bids_physync.methods.arrays import Floats

_ORDER = 4
_NOTCH_WIDTH = 2.0  # Hz
_HIGHEST_EDGE = 0.95  # of the Nyquist frequency
_SAMPLES_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class FilterPlan:
    """The edges and notches (Hz) that a rate allows, and a note for each that had to change."""

    sfreq: float
    highpass: float | None
    lowpass: float | None
    notches: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()

    def apply(self, data: ArrayLike) -> Floats:
        """Filter the last axis forwards and backwards (Butterworth edges of order 4)."""
        values = np.array(data, dtype=float, order="C")
        sections = self._sections()
        if not sections or not values.size:
            return values
        cascade = np.vstack(sections)
        # A mirror image keeps the level. The usual point reflection turns a noisy last sample into a step.
        padding = min(values.shape[-1] - 1, round(3 * self.sfreq / min(self.highpass or 3.0, 3.0)))
        rows = values.reshape(-1, values.shape[-1])
        step = max(1, _SAMPLES_AT_ONCE // rows.shape[1])
        for first in range(0, len(rows), step):
            block = rows[first : first + step]
            block[:] = signal.sosfiltfilt(cascade, block, padtype="even", padlen=padding)
        return values

    def _sections(self) -> list[Floats]:
        edges = (("highpass", self.highpass), ("lowpass", self.lowpass))
        return [
            *(signal.butter(_ORDER, edge, kind, fs=self.sfreq, output="sos") for kind, edge in edges if edge),
            *(np.hstack(signal.iirnotch(f, f / _NOTCH_WIDTH, self.sfreq))[None] for f in self.notches),
        ]


def plan_filter(
    sfreq: float, highpass: float | None, lowpass: float | None, mains: float | Sequence[float] | None = None
) -> FilterPlan:
    """Lower an edge and skip a notch that `sfreq` cannot hold. Harmonics of `mains` are notched too."""
    nyquist = sfreq / 2
    notes = []
    if lowpass and lowpass >= nyquist:
        lowered = _HIGHEST_EDGE * nyquist
        notes.append(f"The {lowpass:g} Hz low-pass was lowered to {lowered:g} Hz for a rate of {sfreq:g} Hz.")
        lowpass = lowered
    if highpass and highpass >= (lowpass or nyquist):
        raise ValueError(f"a high-pass at {highpass:g} Hz leaves nothing below {lowpass or nyquist:g} Hz")
    notches: set[float] = set()
    for base in np.atleast_1d(mains or ()):
        if base + _NOTCH_WIDTH / 2 >= nyquist:
            notes.append(f"The {base:g} Hz notch was skipped for a rate of {sfreq:g} Hz.")
        highest = min(nyquist - _NOTCH_WIDTH / 2, 2 * (lowpass or nyquist))
        notches.update(np.arange(base, highest, base).tolist())
    return FilterPlan(sfreq, highpass or None, lowpass or None, tuple(sorted(notches)), tuple(notes))


def band_pass(data: ArrayLike, sfreq: float, low: float | None, high: float | None) -> Floats:
    """Zero-phase filter of the last axis, with `high` lowered where the rate demands."""
    return plan_filter(sfreq, low, high).apply(data)


def resample(data: ArrayLike, sfreq: float, new_sfreq: float) -> Floats:
    """Change the rate of the last axis. Sample 0 stays at time 0 and no drift builds up, at any ratio."""
    values = np.asarray(data, dtype=float)
    if sfreq == new_sfreq:
        return values
    n_samples = max(1, round(values.shape[-1] * new_sfreq / sfreq))
    ratio = Fraction(new_sfreq / sfreq).limit_denominator(max(1000, int(10 * sfreq / new_sfreq)))
    level = values.mean(axis=-1, keepdims=True)
    near = signal.resample_poly(values - level, ratio.numerator, ratio.denominator, axis=-1, padtype="edge")
    near += level
    reached = sfreq * ratio.numerator / ratio.denominator
    if abs(reached / new_sfreq - 1) * n_samples < 1e-3:
        return near[..., :n_samples]
    positions = np.minimum(np.arange(n_samples) * reached / new_sfreq, near.shape[-1] - 1)
    return CubicSpline(np.arange(near.shape[-1]), near, axis=-1)(positions)
