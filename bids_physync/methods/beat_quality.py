"""Telling a heartbeat from noise: any detector finds peaks, but only a heart repeats shape and rhythm.

Each beat gets a score from -2 (noise) to 1 (heart), the worst of several signs. A steady rhythm, which noise
does not keep, lowers what is asked of the shape; fibrillation must pass on its shape alone.
"""

import numpy as np
from numba import njit

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.traces import Trace, band_pass, running_median, runs, snippets, unit_rows

_SWITCH_COST = 3.0  # summed score that a change between heart and noise must gain
_BEYOND_CHANCE = 25.0  # summed score that no run of beats reaches in noise
_CHAOS = 0.55  # log ratio of nearby intervals: fibrillation stays under 0.35, random events are above 0.6
_PAUSE = 3.0  # s
_BLOCK = 8192  # beats compared at once


def likeness(trace: Trace, beats: Integers, before: float, after: float) -> Floats:
    """Each beat's correlation with its second most similar neighbour among the four on either side.

    Neighbours, not one template, so that bigeminy and a change of posture still count as repetition.
    """
    similar = np.zeros((8, len(beats)))
    for start in range(0, len(beats), _BLOCK):
        block = beats[start : start + _BLOCK + 4]
        shapes = unit_rows(snippets(trace.values, block, int(before * trace.sfreq), int(after * trace.sfreq)))
        for step in range(1, 5):
            pairs = np.einsum("bt,bt->b", shapes[step:], shapes[:-step])
            similar[2 * step - 2, start + step :][: len(pairs)] = pairs
            similar[2 * step - 1, start:][: len(pairs)] = pairs
    return np.sort(similar, axis=0)[-2]


def ecg_likeness(ecg: Trace, times: Floats) -> Floats:
    """`likeness` of whole beats, or with a handicap of the complexes alone: in fast fibrillation the
    stretch round a beat holds other beats."""
    sharp, beats = band_pass(ecg, 5, 30), np.rint(times * ecg.sfreq).astype(int)
    return np.maximum(likeness(sharp, beats, 0.25, 0.35), likeness(sharp, beats, 0.15, 0.15) - 0.17)


def ecg_scores(times: Floats, alike: Floats, prominence: Floats) -> Floats:
    """Scores from each complex's `ecg_likeness` and its energy over that between the complexes."""
    steady = _steadiness(times)
    shape = (alike - 0.62 + 0.17 * steady) / 0.15
    height = np.log(prominence / (2.3 - 1.1 * steady)) / 0.25
    return np.clip(np.minimum.reduce([shape, height, _order(times)]), -2, 1)


def pulse_scores(times: Floats, alike: Floats, asymmetry: Floats) -> Floats:
    """Scores from each pulse's `likeness` and from how much faster it rises than it falls (-1 to 1)."""
    steady = _steadiness(times)
    shape = (alike - 0.88 + 0.33 * steady) / 0.07
    # Smooth noise resembles itself too, but it falls as fast as it rises.
    lopsided = (running_median(asymmetry, 9) - 0.1) / 0.05 + 6 * np.maximum(steady - 0.3, 0)
    return np.clip(np.minimum.reduce([shape, lopsided, _order(times)]), -2, 1)


def believed(times: Floats, scores: Floats) -> Booleans:
    """Which beats lie in runs of heartbeat.

    An odd beat among good ones is believed, and a good one amid noise is not. A beat at either end, or
    beside a long pause, has no such company and must pass by itself.
    """
    good = _best_states(np.asarray(scores, dtype=float))
    pause = np.diff(times, prepend=-np.inf, append=np.inf) > _PAUSE
    good &= (scores > -0.5) | ~(pause[:-1] | pause[1:])
    # Where most is noise, a middling run may be its luck.
    gains = scores - (0.5 if good.mean() < 0.6 else 0.0)
    strongest = max((gains[start:stop].sum() for start, stop in runs(good)), default=0.0)
    return (
        good
        if strongest >= min(_BEYOND_CHANCE, 0.15 * len(scores) + 1)
        else np.zeros(len(scores), dtype=bool)
    )


def is_chaotic(times: Floats) -> bool:
    """Whether events follow each other as if at random, as no heart does."""
    return len(times) > 12 and min(float(np.median(_change(times, lag))) for lag in (1, 2, 3)) > _CHAOS


def _change(times: Floats, lag: int) -> Floats:
    """At each beat, the absolute log ratio of two nearby intervals that are `lag` apart."""
    log = np.log(np.diff(times))
    if len(log) <= lag:
        return np.zeros(len(times))
    return np.pad(np.abs(log[lag:] - log[:-lag]), (1 + lag // 2, lag - lag // 2), mode="edge")


def _steadiness(times: Floats) -> Floats:
    return np.clip((0.13 - running_median(_change(times, 1), 11)) / 0.07, 0, 1)


def _order(times: Floats) -> Floats:
    """Lags of 2 and 3 let bigeminy and trigeminy count as order."""
    chaos = np.min([running_median(_change(times, lag), 31) for lag in (1, 2, 3)], axis=0)
    return (_CHAOS - chaos) / 0.15


@njit(cache=True)
def _best_states(scores: Floats) -> Booleans:
    """Viterbi path over two states: heart earns each score, noise nothing, and a change costs."""
    lead = np.empty(len(scores))  # of the best path that ends in heart over the best that ends in noise
    carried = 0.0
    for beat in range(len(scores)):
        lead[beat] = carried + scores[beat]
        carried = min(max(lead[beat], -_SWITCH_COST), _SWITCH_COST)
    good = np.empty(len(scores), dtype=np.bool_)
    state = carried > 0
    for beat in range(len(scores) - 1, -1, -1):
        if abs(lead[beat]) >= _SWITCH_COST:
            state = lead[beat] > 0
        good[beat] = state
    return good
