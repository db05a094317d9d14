"""Where a sound starts in a channel that recorded it, and the removal of that channel's cross-talk.

After Kuhlen, Allefeld and Haynes (2012, doi:10.3389/fnhum.2012.00266), who take the largest absolute
cross-correlation. Both series are flattened in frequency first, so that hum and drift cannot decide it.
"""

from dataclasses import dataclass
from math import nan

import numpy as np
from scipy import fft, ndimage, signal, stats

from bids_physync.methods.arrays import Floats
from bids_physync.methods.zero_phase import FilterPlan, plan_filter

_OWN_PEAK = 0.25  # s on each side of a peak that belong to it
_SMOOTHING = 0.5  # Hz over which a spectrum is averaged before it is divided out
_FLOOR = 1e-3  # of a spectrum's upper quartile: what is weaker is not raised
_PIECE = 15.0  # s in each piece that is aligned on its own to show drift
_LEAK_FROM = 20.0  # Hz: above this the brain follows speech far less than a wire does
_LEAST_Z = 6.0  # the best of many thousand chance matches reaches about 4.5


@dataclass(frozen=True)
class Match:
    """The sample at which a sound starts, and how clearly.

    `peak_ratio` is the peak over the best match elsewhere and `z` the peak in robust SDs. `drift` is the
    share by which the sound runs longer on the recording's clock; NaN if it is too short to tell.
    """

    start: int
    peak_ratio: float
    z: float
    drift: float = nan

    def is_clear(self, min_peak_ratio: float) -> bool:
        return self.peak_ratio >= min_peak_ratio and self.z >= _LEAST_Z


def find_sound(recorded: Floats, sound: Floats, sfreq: float, earliest: int, latest: int) -> Match:
    """Search the starts from `earliest` to `latest` (samples of `recorded`; they may lie outside it).

    Both series have the rate `sfreq`. Polarity and gain do not matter, and missing samples count as silence.
    """
    if latest - earliest < 4 * _OWN_PEAK * sfreq:
        raise ValueError("the search must span at least a second")
    stretch = _flattened(_cut(recorded, earliest, latest + len(sound)), sfreq)
    flat = _flattened(sound, sfreq)
    sizes = np.abs(signal.correlate(stretch, flat, mode="valid", method="fft"))
    peak, reach = int(sizes.argmax()), round(_OWN_PEAK * sfreq)
    rivals = sizes[np.abs(np.arange(len(sizes)) - peak) > reach]
    if not rivals.any():
        return Match(earliest + peak, 0.0, 0.0)
    spread = np.median(rivals[rivals > 1e-6 * rivals.max()]) / stats.norm.ppf(0.75)
    drift = _drift(_cut(stretch, peak - reach, peak + len(flat) + reach), flat, round(_PIECE * sfreq))
    return Match(earliest + peak, float(sizes[peak] / rivals.max()), float(sizes[peak] / spread), drift)


def loudness(recorded: Floats, sfreq: float) -> Floats:
    """The size of a channel's fast activity: all that is left of a sound sampled without an anti-alias filter."""
    return np.abs(_fast_filter(sfreq).apply(_bridged(recorded)))


def _fast_filter(sfreq: float) -> FilterPlan:
    return plan_filter(sfreq, min(_LEAK_FROM, sfreq / 3), None, (50.0, 60.0))


def _cut(series: Floats, start: int, stop: int) -> Floats:
    """Samples `start` to `stop`, NaN outside the series."""
    part = np.full(stop - start, np.nan)
    first, last = np.clip([start, stop], 0, len(series))
    if first < last:
        part[first - start : last - start] = series[first:last]
    return part


def _bridged(series: Floats) -> Floats:
    """Centred, with straight lines across gaps, which unlike steps add no fast activity."""
    known = np.flatnonzero(np.isfinite(series))
    if not len(known) or not np.ptp(series[known]):
        return np.zeros(len(series))
    return np.interp(np.arange(len(series)), known, series[known] - series[known].mean())


def _flattened(series: Floats, sfreq: float) -> Floats:
    """With a flat spectrum. The cosine transform mirrors the ends, so they leave no click to match."""
    spectrum = fft.dct(_bridged(series))
    width = max(9, round(_SMOOTHING * 2 * len(series) / sfreq))
    size = ndimage.uniform_filter1d(np.abs(spectrum), width)
    floor = max(_FLOOR * np.quantile(size, 0.75), np.finfo(float).tiny)
    return np.where(np.isfinite(series), fft.idct(spectrum / np.maximum(size, floor)), 0.0)


def _drift(stretch: Floats, sound: Floats, piece: int) -> float:
    """The slope of each piece's best start against its time. `stretch` overhangs `sound` at both ends."""
    slack = len(stretch) - len(sound)
    times, starts = [], []
    for first in range(0, len(sound) - piece + 1, piece):
        around = np.nan_to_num(stretch[first : first + piece + slack])
        sizes = np.abs(signal.correlate(around, sound[first : first + piece], mode="valid", method="fft"))
        if sizes.max() > _LEAST_Z * np.median(sizes):
            times.append(first)
            starts.append(sizes.argmax())
    return float(stats.theilslopes(starts, times).slope) if len(times) >= 3 else nan


def remove_crosstalk(data: Floats, audio: Floats, sfreq: float) -> Floats:
    """Regress the recorded `audio` out of `data` (channels by time) in place; return each channel's gain.

    The gains are fitted above 20 Hz, away from the mains and without any lag. The brain's own response to
    speech is slower and later, so it stays, even where the channel holds an envelope and not a waveform.
    """
    sound = _bridged(audio)
    fast = _fast_filter(sfreq)
    # A zero-phase filter is symmetric, so filtering the sound twice spares filtering every channel once.
    probe = fast.apply(fast.apply(sound)) * signal.get_window(("tukey", 0.05), len(sound))
    gains = np.zeros(len(data))
    power = probe @ sound
    if power > 1e-12 * (sound @ sound):
        for index, channel in enumerate(data):
            gains[index] = _bridged(channel) @ probe / power
            channel -= gains[index] * sound
    return gains
