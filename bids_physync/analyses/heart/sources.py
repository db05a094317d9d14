"""A heart rate from each of a run's cardiac signals, with a verdict on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_physync.errors import InputError
from bids_physync.inputs.edited_beats import EditedBeats
from bids_physync.inputs.physio import Signal
from bids_physync.methods.arrays import Floats
from bids_physync.methods.beats import SLOWEST, Beats, find_beats
from bids_physync.methods.cardiac_kind import cardiac_kind
from bids_physync.methods.intervals import (
    STATUSES,
    Review,
    clean_rate,
    edited_review,
    heart_rate,
    review_beats,
)
from bids_physync.methods.traces import invalid_spans
from bids_physync.settings import Study
from bids_physync.settings.heart import HeartSettings

KINDS = ("ecg", "ppg", "markers", "rate")  # best first


@dataclass(frozen=True, eq=False)
class Heart:
    """Times are on the events clock. A ready rate has no `beats` and no `review`."""

    signal: Signal
    kind: str
    grid: Floats
    rate: Floats
    beats: Beats | None
    review: Review | None
    reason: str

    @property
    def coverage(self) -> float:
        return float(np.isfinite(self.rate).mean()) if len(self.rate) else 0.0

    @property
    def flagged(self) -> float:
        """Share of the intervals that are not normal."""
        return flagged_share(self.review)

    @property
    def rank(self) -> tuple[bool, bool, int, float]:
        """Sorts the best source first. A much better pulse beats a patchy ECG."""
        good = self.coverage * (1 - np.nan_to_num(self.flagged))
        return bool(self.reason), self.coverage < 0.8, KINDS.index(self.kind), -round(good, 2)


def flagged_share(review: Review | None) -> float:
    return float(1 - review.normal[1:].mean()) if review and len(review.times) > 1 else np.nan


def time_grid(signal: Signal, rate: float) -> Floats:
    """The multiples of 1 / `rate` on the events clock that the signal covers, so that all series share them."""
    first = np.ceil(signal.start * rate - 1e-6)
    return np.arange(first, max(first + 1, np.ceil((signal.start + signal.duration) * rate - 1e-6))) / rate


def decide_kind(signal: Signal, chosen: str) -> str:
    """The user's word, else the signal's shape. A drifting lead can look like a rate, so there a name counts."""
    if chosen != "auto":
        return chosen
    seen, named = cardiac_kind(signal.values, signal.sfreq), signal.channel.type.lower()
    return named if seen == "rate" and named in ("ecg", "ppg") and signal.sfreq >= SLOWEST[named] else seen


def measure_all(signals: Sequence[Signal], study: Study) -> list[Heart]:
    """The heart that each signal shows, best first. A chosen polarity is the ECG's, where there is one."""
    kinds = [decide_kind(signal, study.signals.cardiac_kind) for signal in signals]
    hearts = [
        _measure(
            signal, kind, "auto" if kind == "ppg" and "ecg" in kinds else study.heart.polarity, study.heart
        )
        for signal, kind in zip(signals, kinds, strict=True)
    ]
    return sorted(hearts, key=lambda heart: heart.rank)


def with_edits(heart: Heart, edited: EditedBeats, settings: HeartSettings) -> Heart:
    """The same signal with the user's beats in place of ours."""
    _check_edits(edited, heart.signal)
    review = edited_review(edited.times, edited.status, intervals=edited.intervals, max_gap=settings.max_gap)
    rate = heart_rate(review, heart.grid, max_gap=settings.max_gap)
    return replace(heart, rate=rate, review=review, reason=_verdict(rate, review, heart.signal, settings))


def _measure(signal: Signal, kind: str, polarity: str, settings: HeartSettings) -> Heart:
    grid = time_grid(signal, settings.grid_rate)
    if kind == "rate":
        rate = clean_rate(signal.values, signal.sfreq, grid - signal.start, max_gap=settings.max_gap)
        return Heart(signal, kind, grid, rate, None, None, _verdict(rate, None, signal, settings))
    beats = find_beats(
        signal.values,
        signal.sfreq,
        kind=kind,
        polarity=polarity,
        mains=signal.mains,
        highpass=settings.highpass,
    )
    times, gaps, unusual = (
        signal.start + at for at in (beats.times, invalid_spans(beats.valid, signal.sfreq), beats.unusual)
    )
    review = review_beats(times, gaps, max_gap=settings.max_gap, unusual=unusual)
    rate = heart_rate(review, grid, max_gap=settings.max_gap)
    return Heart(
        signal, kind, grid, rate, beats, review, beats.reason or _verdict(rate, review, signal, settings)
    )


def _check_edits(edited: EditedBeats, signal: Signal) -> None:
    if unknown := {state.lower() for state in edited.status} - {"", *STATUSES}:
        raise InputError(edited.path, f"has the status `{min(unknown)}`", f"Use {', '.join(STATUSES)} or n/a")
    end = signal.start + signal.duration
    if outside := [time for time in edited.times if not signal.start - 1 <= time <= end + 1]:
        cause = f"has a beat at {outside[0]:g} s, outside the recording ({signal.start:g} to {end:g} s)"
        raise InputError(edited.path, cause, "Give seconds on the clock of events.tsv")


def _verdict(rate: Floats, review: Review | None, signal: Signal, settings: HeartSettings) -> str:
    known = rate[np.isfinite(rate)]
    low, high = settings.plausible_rate
    rates = 60 / review.intervals[1:] if review else known
    if len(rates) and not low <= (usual := np.median(rates)) <= high:
        return (
            f"the rate would be {usual:.0f} beats a minute; check that the signal runs at {signal.sfreq:g} Hz"
        )
    if (flagged := flagged_share(review)) > settings.max_flagged:
        return f"{flagged:.0%} of the intervals are flagged as irregular or faulty"
    if (seconds := len(known) / settings.grid_rate) < settings.min_duration:
        return f"only {seconds:.0f} s have a heart rate"
    if len(known) < settings.min_coverage * len(rate):
        return f"only {len(known) / len(rate):.0%} of the recording has a heart rate"
    if review is None and np.ptp(known) == 0:
        return f"the rate channel is stuck at {known[0]:g}"
    return ""
