"""Choosing beats among candidates: the sequence with the most evidence and the most believable rhythm."""

import numpy as np
from numba import njit

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.traces import running_median

_REFRACTORY = 0.19  # s; no heart beats again sooner
_REACH = 4.0  # s; a longer interval is a pause, whose length says nothing
_MOST_SURPRISE = 0.8  # log ratio of an interval to the usual one, beyond which it costs no more
_ECHO_COST = 6.0  # for a candidate beside one that is e times its size, or more


def evidence_for(sizes: Floats, threshold: Floats) -> Floats:
    """Rough log odds of being a beat: even at the threshold."""
    return np.clip(4 * np.log(sizes / threshold), -20, 6)


def track_beats(
    times: Floats, evidence: Floats, sizes: Floats, *, echo: float, rhythm: bool = True
) -> Integers:
    """Indices of the candidates that are beats.

    `evidence` is each candidate's log odds of being a beat. A candidate within `echo` s of a much larger
    one (by `sizes`) is suspect, as a T wave or a dicrotic wave is. The first pass knows no rhythm. Later
    passes charge each interval for its distance from the local median, the more so the steadier the rhythm,
    which recovers weak beats and drops noise yet leaves clear premature beats and fibrillation alone.
    """
    fixed = [np.ascontiguousarray(values, dtype=float) for values in (times, evidence, np.log(sizes))]
    chosen = _best_path(*fixed, np.ones(len(times)), np.zeros(len(times)), np.full(len(times), echo))
    for _ in range(2 if rhythm else 0):
        if len(chosen) < 4:
            break
        intervals = np.diff(times[chosen])
        usual = running_median(intervals, 15)
        spread = running_median(np.abs(np.log(intervals / usual)), 31)
        stiffness = np.clip(0.3 / (spread + 0.03), 1.0, 4.0)
        at = times[chosen[1:]]
        usual = np.interp(times, at, usual)
        echoes = echo * np.clip(np.sqrt(usual / 0.85), 0.75, 1.2)  # a faster heart has shorter waves (Bazett)
        chosen = _best_path(*fixed, usual, np.interp(times, at, stiffness), echoes)
    return chosen


@njit(cache=True)
def _best_path(
    times: Floats, evidence: Floats, log_sizes: Floats, usual: Floats, stiffness: Floats, echoes: Floats
) -> Integers:
    """Dynamic programme over candidates, linear in their number."""
    count = len(times)
    score = np.empty(count)
    previous = np.full(count, -1)
    far, far_score, far_index = 0, 0.0, -1
    for this in range(count):
        while times[this] - times[far] > _REACH:
            if score[far] > far_score:
                far_score, far_index = score[far], far
            far += 1
        best, previous[this] = far_score - stiffness[this] * _MOST_SURPRISE, far_index
        for last in range(far, this):
            interval = times[this] - times[last]
            if interval < _REFRACTORY:
                break
            surprise = min(abs(np.log(interval / usual[this])), _MOST_SURPRISE)
            if previous[last] >= 0:  # a burst of fast beats keeps a rhythm of its own
                surprise = min(surprise, 0.25 + abs(np.log(interval / (times[last] - times[previous[last]]))))
            cost = stiffness[this] * surprise
            nearness = min(1.0, 3 * (1 - interval / echoes[this]))
            if nearness > 0:
                cost += _ECHO_COST * nearness * min(abs(log_sizes[last] - log_sizes[this]), 1.0)
            if score[last] - cost > best:
                best, previous[this] = score[last] - cost, last
        score[this] = best + evidence[this]
    path = np.empty(count, dtype=np.int64)
    length = 0
    this = int(np.argmax(score)) if count else -1
    while this >= 0:
        path[length] = this
        length += 1
        this = previous[this]
    return path[:length][::-1].copy()
