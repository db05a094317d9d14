"""Beat times from an ECG, a pulse wave or 0/1 markers, with the stretches in which they can be believed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.beat_quality import (
    believed,
    ecg_likeness,
    ecg_scores,
    is_chaotic,
    likeness,
    pulse_scores,
)
from bids_physync.methods.beat_shapes import r_peaks
from bids_physync.methods.pulse import asymmetry, find_upstrokes, pulse_polarity, pulse_times
from bids_physync.methods.qrs import find_complexes, prominence
from bids_physync.methods.traces import (
    Trace,
    band_pass,
    checked_signal,
    live_samples,
    runs,
    snippets,
    span_mask,
    stretches,
    working_trace,
)

SLOWEST = {"ecg": 40.0, "ppg": 10.0, "markers": 0.0}  # Hz
_SIGNS = {"auto": 0, "positive": 1, "negative": -1}
_FEWEST_BEATS = 3
_SHORTEST_STRETCH = 2.0  # s
_LONGEST_PAUSE = 5.0  # s; after longer, a stopped heart cannot be told from a lost signal
_LONGEST_HOLE = 0.1  # s of missing samples that are bridged


@dataclass(frozen=True)
class Beats:
    """What `find_beats` saw.

    `times` are seconds from the first sample. `polarity` is the sign of the wave that is marked. `valid` is
    False at each sample that is missing, stuck, noise or long without a beat; no beat lies there.
    `quality` is the median correlation of a beat with its neighbours, and `resolution` the rough precision
    of a time (s). Without a heartbeat, `times` is empty and `reason` says why. `notes` are for the user.
    `unusual` holds the times of complexes of another shape than their neighbours', mostly ventricular.
    """

    times: Floats
    polarity: int
    valid: Booleans
    quality: float
    resolution: float
    reason: str = ""
    notes: tuple[str, ...] = ()
    unusual: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class _Reading:
    """Every candidate beat's time, likeness and verdict; the marks are final where the verdict is True."""

    times: Floats
    alike: Floats
    good: Booleans
    unusual: Booleans
    polarity: int


def detect_beats(signal: ArrayLike, sfreq: float, kind: str = "ecg") -> Floats:
    """Beat times in seconds from the first sample: R peaks of an "ecg", or systolic peaks of a "ppg".

    `signal` is one channel in any unit and either way up, sampled at `sfreq` Hz; NaN marks what is missing.
    Times fall between samples. Stretches of noise yield no beats, so the result may be empty.
    """
    return find_beats(signal, sfreq, kind=kind).times


def find_beats(
    signal: ArrayLike,
    sfreq: float,
    *,
    kind: str,
    polarity: str = "auto",
    mains: float | None = None,
    highpass: float = 0.5,
) -> Beats:
    """Beats of an "ecg", a "ppg" or "markers", with where and how well they were seen.

    `mains` is the frequency to notch out of an ECG (Hz); without it both 50 and 60 Hz are.
    """
    for name, value, allowed in (("kind", kind, SLOWEST), ("polarity", polarity, _SIGNS)):
        if value not in allowed:
            raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")
    values, sign = checked_signal(signal, sfreq), _SIGNS[polarity]
    if kind == "markers":
        return _marked_beats(values, sfreq)
    if sfreq < SLOWEST[kind]:
        return _no_beats(values, sfreq, f"beats need {SLOWEST[kind]:g} samples a second, not {sfreq:g}")
    live = live_samples(values, sfreq, flat=2.0, rail=0.5)
    spans = stretches(live, sfreq, bridge=_LONGEST_HOLE, shortest=_SHORTEST_STRETCH)
    if not len(spans):
        return _no_beats(values, sfreq, "no heartbeat: the signal is flat, missing or too short")

    notes = []
    trace = working_trace(values, sfreq, live, rate=250 if kind == "ecg" else 125)
    if kind == "ecg":
        notches = [
            line for line in ([mains] if mains else [50.0, 60.0]) if line < min(sfreq, trace.sfreq) / 2
        ]
        if mains and not notches:
            notes.append(f"no notch at {mains:g} Hz, which is at or above the Nyquist frequency")
        trace = band_pass(trace, highpass, 40, notches=notches)
        reading = _read_ecg(trace, spans, sign)
    else:
        reading = _read_pulse(band_pass(trace, 0.5, 8), spans, sign)

    valid = span_mask(spans, sfreq, len(values)) & ~span_mask(
        _beatless_spans(reading, len(values) / sfreq), sfreq, len(values)
    )
    times = reading.times[reading.good]
    times = times[(times >= 0) & valid.take(np.rint(times * sfreq).astype(int), mode="clip")]
    if len(times) < _FEWEST_BEATS or is_chaotic(times):
        return _no_beats(values, sfreq, "no heartbeat in the signal: its peaks do not repeat as beats do")
    rate = 60 / float(np.median(np.diff(times)))
    if not 18 <= rate <= 280:
        return _no_beats(values, sfreq, f"no heartbeat in the signal: it repeats {rate:.0f} times a minute")
    if _is_clipped(values, np.rint(times * sfreq).astype(int)):
        notes.append("many peaks are clipped")
    quality = float(np.median(reading.alike[reading.good]))
    unusual = np.intersect1d(times, reading.times[reading.unusual])
    return Beats(times, reading.polarity, valid, quality, 0.25 / min(sfreq, 500), "", tuple(notes), unusual)


def _no_beats(values: Floats, sfreq: float, reason: str) -> Beats:
    return Beats(np.empty(0), 1, np.zeros(len(values), dtype=bool), 0.0, 1 / sfreq, reason)


def _marked_beats(values: Floats, sfreq: float) -> Beats:
    """A beat starts wherever the signal leaves its resting level, which may be high, low or missing."""
    finite = np.isfinite(values)
    if not finite.any():
        return _no_beats(values, sfreq, "no heartbeat: the signal is missing")
    low, high = float(values[finite].min()), float(values[finite].max())
    if low == high:
        active, valid = finite, np.ones(len(values), dtype=bool)
    else:
        # Markers of several heights are all above the resting level; an analogue pulse is cut at its middle.
        active, valid = values > (low if np.mean(values[finite] == low) > 0.5 else (low + high) / 2), finite
    sign = -1 if low < high and np.mean(active[finite]) > 0.7 else 1
    times = runs(finite & (active if sign > 0 else ~active))[:, 0] / sfreq
    if len(times) < _FEWEST_BEATS:
        return _no_beats(values, sfreq, f"no heartbeat: fewer than {_FEWEST_BEATS} beats are marked")
    if is_chaotic(times):
        return _no_beats(values, sfreq, "no heartbeat in the signal: its markers come at random")
    clockwork = len(times) > 30 and np.ptp(np.quantile(np.diff(times), [0.02, 0.98])) < 1.5 / sfreq
    notes = ("the markers are as regular as a clock: a pacemaker, or a scanner's triggers?",) * bool(
        clockwork
    )
    return Beats(times, sign, valid, 1.0, 1 / sfreq, notes=notes)


def _read_ecg(ecg: Trace, spans: Floats, sign: int) -> _Reading:
    complexes = _in_stretches(find_complexes, ecg, spans)
    if len(complexes) < _FEWEST_BEATS:
        return _NOTHING
    peaks = r_peaks(ecg, complexes, sign)
    times, unusual = peaks.times, peaks.unusual
    alike = ecg_likeness(ecg, times)
    good = believed(times, ecg_scores(complexes / ecg.sfreq, alike, prominence(ecg, complexes)))
    if _FEWEST_BEATS <= good.sum() < 0.95 * len(good):  # noise must have no say in shape and polarity
        peaks = r_peaks(ecg, complexes[good], sign)
        times[good], unusual[good] = peaks.times, peaks.unusual
    apart = times > np.maximum.accumulate(np.r_[-np.inf, times[:-1]]) + 0.1
    return _Reading(times[apart], alike[apart], good[apart], unusual[apart], peaks.polarity)


def _read_pulse(pulse: Trace, spans: Floats, sign: int) -> _Reading:
    polarity = sign or pulse_polarity(pulse)
    slope = replace(pulse, values=polarity * np.gradient(pulse.values))
    upstrokes = _in_stretches(find_upstrokes, slope, spans)
    if len(upstrokes) < _FEWEST_BEATS:
        return _NOTHING
    alike = likeness(slope, upstrokes, 0.25, 0.55)
    times = upstrokes / slope.sfreq
    good = believed(times, pulse_scores(times, alike, asymmetry(slope, upstrokes)))
    if not good.any():
        return _NOTHING
    return _Reading(pulse_times(slope, upstrokes, good), alike, good, np.zeros_like(good), polarity)


_NOTHING = _Reading(np.empty(0), np.empty(0), np.empty(0, dtype=bool), np.empty(0, dtype=bool), 1)


def _in_stretches(find: Callable[[Trace], Integers], trace: Trace, spans: Floats) -> Integers:
    """Search each stretch on its own, so that a dead one cannot set the thresholds of another."""
    bounds = (spans * trace.sfreq).astype(int)
    return np.concatenate([a + find(replace(trace, values=trace.values[a:b])) for a, b in bounds])


def _beatless_spans(reading: _Reading, duration: float) -> Floats:
    """The spans between believed beats that hold rejected ones, or are too long."""
    kept = np.flatnonzero(np.r_[True, reading.good, True])
    times = np.r_[-0.05, reading.times, duration + 0.05][kept]
    void = (np.diff(kept) > 1) | (np.diff(times) > _LONGEST_PAUSE)
    return np.column_stack([times[:-1][void] + 0.05, times[1:][void] - 0.05])


def _is_clipped(values: Floats, beats: Integers) -> bool:
    near = snippets(values, beats, 2, 2)
    at_limit = (near == np.fmax.reduce(values)) | (near == np.fmin.reduce(values))
    return bool(np.mean(at_limit.sum(axis=1) >= 2) > 0.2)
