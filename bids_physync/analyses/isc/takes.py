"""A take is one presentation of one signal, sampled on the clock of its stimulus."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.isc_series import interpolated

ROW = ["participant_id", "session", "condition", "group"]  # what gets one score


@dataclass(frozen=True)
class Take:
    """`load` gives channels by time, NaN where `missing`; sample 0 is the stimulus's sample `start`.

    `labels` holds the `ROW` columns, `task`, `run` and `stimulus`. Takes with different `grid`s have
    nothing in common, whatever their `channels` are called. A take with a `reason` cannot be used.
    """

    labels: Mapping[str, Any]
    sfreq: float = 1.0
    start: int = 0
    missing: Booleans = field(default_factory=lambda: np.zeros(0, dtype=bool))
    load: Callable[[], Floats] = lambda: np.zeros((1, 0))
    channels: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=int))
    grid: str = ""
    geometry: Mapping[str, Any] = field(default_factory=dict)  # where the channels lie
    reason: str = ""
    in_cohort: bool = False  # it comes from `--derivatives reference`

    @classmethod
    def of(cls, labels: Mapping[str, Any], values: Floats, sfreq: float, start: int = 0) -> "Take":
        """A take of one series."""
        return cls(labels, sfreq, start, np.isnan(values), lambda: values[None])

    @property
    def stop(self) -> int:
        return self.start + len(self.missing)

    @property
    def stimulus(self) -> str:
        return str(self.labels["stimulus"])

    @property
    def row(self) -> tuple[Any, ...]:
        return (self.in_cohort, *(self.labels.get(name) for name in ROW))

    def share_missing(self, start: int, stop: int) -> float:
        """Of the stimulus's samples `start` to `stop`, the share that this take lacks."""
        known = ~self.missing[max(start - self.start, 0) : max(stop - self.start, 0)]
        return 1 - np.count_nonzero(known) / max(stop - start, 1)

    def places(self, channels: np.ndarray) -> np.ndarray:
        """Where each of `channels` stands among this take's."""
        order = np.argsort(self.channels)
        return order[np.searchsorted(self.channels, channels, sorter=order)]

    def stretch(self, start: int, stop: int, channels: np.ndarray) -> Floats:
        """`channels` by the stimulus's samples `start` to `stop`, NaN beyond the take's ends."""
        low, high = max(start, self.start), max(min(stop, self.stop), start, self.start)
        own = self.load()[self.places(channels), low - self.start : high - self.start]
        values = np.full((len(channels), stop - start), np.nan, dtype=own.dtype)
        values[:, low - start : high - start] = own
        return values

    def at(self, sfreq: float) -> "Take":
        """The same take at another rate, for scans with different repetition times."""
        if np.isclose(sfreq, self.sfreq, rtol=1e-6) or self.reason:
            return replace(self, sfreq=sfreq)
        ratio = sfreq / self.sfreq
        samples = np.arange(np.ceil(self.start * ratio), np.floor((self.stop - 1) * ratio) + 1)
        positions = samples / ratio - self.start
        missing = np.isnan(interpolated(np.where(self.missing, np.nan, 0.0), positions))
        start = int(np.ceil(self.start * ratio))
        return replace(
            self, sfreq=sfreq, start=start, missing=missing, load=lambda: interpolated(self.load(), positions)
        )


def joined(takes: Sequence[Take]) -> list[Take]:
    """Takes in which one person heard successive parts of a stimulus, as after a pause, become one."""
    result: list[Take] = []
    latest: dict[tuple[Any, ...], int] = {}
    for take in takes:
        key = (take.row, take.stimulus)
        before = result[latest[key]] if key in latest else None
        if before and not take.reason and _continues(before, take):
            result[latest[key]] = _join(before, take)
        else:
            if not take.reason:
                latest[key] = len(result)
            result.append(take)
    return result


def _continues(first: Take, second: Take) -> bool:
    """A resumed stimulus may be wound back a little; a repeat starts again."""
    later = second.start > (first.start + first.stop) / 2 and second.stop > first.stop
    return later and first.grid == second.grid and np.array_equal(first.channels, second.channels)


def _join(first: Take, second: Take) -> Take:
    def load() -> Floats:
        return np.hstack([first.load(), second.stretch(first.stop, second.stop, first.channels)])

    between = np.ones(max(second.start - first.stop, 0), dtype=bool)
    missing = np.concatenate([first.missing, between, second.missing[max(first.stop - second.start, 0) :]])
    return replace(first, missing=missing, load=load)
