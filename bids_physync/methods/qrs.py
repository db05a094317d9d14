"""QRS complexes in an ECG. Nothing here depends on the signal's sign or scale.

A first pass takes the clear complexes by their steepness. It teaches a second pass what this recording's
beats look like, how large they are, and how large the waves and the noise between them are.
"""

import numpy as np
from scipy import ndimage
from scipy.signal import find_peaks

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.beat_shapes import common_shape, slide
from bids_physync.methods.beat_tracking import evidence_for, track_beats
from bids_physync.methods.traces import Trace, band_pass, local_levels, running_median

_STEEP_BAND = (8.0, 25.0)  # Hz; above most of the T wave and of movement, below most of muscle
_BROAD_BAND = (3.0, 12.0)  # Hz; where a wide ventricular beat has its energy
_ECHO = 0.42  # s within which a much smaller complex is likely the T wave


def find_complexes(ecg: Trace) -> Integers:
    """The sample at the middle of each QRS complex of one unbroken stretch."""
    energy = _energy(ecg, _STEEP_BAND)
    peaks = find_peaks(np.pad(energy, 1), distance=int(0.1 * ecg.sfreq))[0] - 1
    beat, floor = local_levels(energy, ecg.sfreq, peaks)
    steep, times = energy[peaks], peaks / ecg.sfreq
    doubtful = _p_waves(times, steep, beat) | _in_a_wake(times, steep, beat)
    evidence = evidence_for(steep, np.clip(2 * floor, 0.3 * beat, 0.6 * beat)) - 2 * doubtful
    clear = track_beats(times, evidence, steep, echo=_ECHO, rhythm=False)
    if len(clear) < 4:
        return peaks[clear]

    familiar = np.where(doubtful, 0, _familiarity(ecg, peaks, steep, clear, beat))
    clear = track_beats(times, evidence + familiar, steep, echo=_ECHO)
    if len(clear) < 4:
        return peaks[clear]
    beat, rival = _beats_and_rivals(times, steep, clear)
    evidence = evidence_for(steep, np.clip(np.maximum(1.5 * rival, 2.5 * floor), 0.25 * beat, 0.75 * beat))

    energy = _energy(ecg, _BROAD_BAND)
    broad, floor = energy[peaks], local_levels(energy, ecg.sfreq, peaks)[1]
    # In bigeminy the largest thing between two clear beats is a beat. So what is too late for a T wave, and
    # stands out of a quiet baseline, is no rival.
    since = times - times[clear][np.maximum(np.searchsorted(times[clear], times) - 1, 0)]
    apart = (since > _ECHO + 0.03) & (broad > 3 * floor) & (steep > 0.15 * beat)
    apart[clear] = False
    broad_beat, rival = _beats_and_rivals(times, np.where(apart, 0.25 * broad, broad), clear)
    wide = evidence_for(broad, np.maximum.reduce([0.35 * broad_beat, 1.7 * rival, 2 * floor]))
    wide = np.minimum(wide, evidence_for(steep, 0.12 * beat))
    evidence = np.where(doubtful, evidence, np.maximum(evidence, wide))
    return peaks[track_beats(times, evidence + familiar - 2 * doubtful, steep, echo=_ECHO)]


def prominence(ecg: Trace, complexes: Integers) -> Floats:
    """Each complex's energy over that of the signal around it; a larger neighbour raises both, so it counts."""
    energy = _energy(ecg, _STEEP_BAND)
    heights = np.maximum(energy[complexes], 0.8 * ndimage.maximum_filter1d(energy[complexes], 3))
    return heights / local_levels(energy, ecg.sfreq, complexes)[1]


def _energy(ecg: Trace, band: tuple[float, float]) -> Floats:
    """Root mean square of a band over the width of a QRS complex."""
    power = np.square(band_pass(ecg, *band).values)
    for seconds in (0.08, 0.04):
        ndimage.uniform_filter1d(power, int(seconds * ecg.sfreq) | 1, output=power)
    return np.sqrt(np.maximum(power, 1e-20, out=power), out=power)


def _is_pr_interval(seconds: Floats) -> Booleans:
    """Two candidates that are closer than this are parts of one wide complex."""
    return (seconds > 0.145) & (seconds < 0.26)


def _p_waves(times: Floats, sizes: Floats, beat: Floats) -> Booleans:
    """Candidates that lead one about as steep, or steeper, by the same PR interval time after time."""
    lead = np.diff(times, append=np.inf)
    atrial = _is_pr_interval(lead) & (np.roll(sizes, -1) > 0.7 * sizes) & (sizes > 0.3 * beat)
    atrial[atrial] = running_median(np.abs(lead[atrial] - running_median(lead[atrial], 9)), 9) < 0.01
    return atrial


def _in_a_wake(times: Floats, sizes: Floats, beat: Floats) -> Booleans:
    """Candidates just after a far larger one. The T wave of a large ventricular beat is as big as a normal beat."""
    wake = np.zeros(len(times), dtype=bool)
    for back in (1, 2, 3):
        larger = sizes[:-back] > np.maximum(2.5 * sizes[back:], beat[back:])
        wake[back:] |= larger & (times[back:] - times[:-back] < 0.34)
    return wake


def _familiarity(ecg: Trace, peaks: Integers, sizes: Floats, beats: Integers, local: Floats) -> Floats:
    """Evidence for candidates with the commonest beat's shape and about its size, here or overall."""
    misfit = np.minimum(np.abs(np.log(sizes / local)), np.abs(np.log(sizes / np.median(sizes[beats]))))
    sized = np.clip(3 * (1 - misfit), 0, 1)
    sized[:-1][_is_pr_interval(np.diff(peaks) / ecg.sfreq) & (sizes[:-1] < sizes[1:])] = 0
    tried = np.flatnonzero(sized)
    match = np.zeros(len(peaks))
    match[tried] = slide(ecg, peaks[tried], common_shape(ecg, peaks[beats]))[0]
    return 4 * sized * np.clip((match - 0.75) / 0.2, 0, 1)


def _beats_and_rivals(times: Floats, sizes: Floats, beats: Integers) -> tuple[Floats, Floats]:
    """At each candidate, the size of the smaller beats nearby and of the largest thing between two beats."""
    at = times[beats]
    nearest = at[np.rint(np.interp(times, at, np.arange(len(at)))).astype(int)]
    rivals = np.maximum.reduceat(np.where(np.abs(times - nearest) > 0.15, sizes, 0), beats)
    smaller = ndimage.rank_filter(sizes[beats], 3, 11, mode="mirror")
    return np.interp(times, at, smaller), np.interp(times, at, running_median(rivals, 9))
