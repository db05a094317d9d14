"""Cross-correlation of EEG or MEG with a speech envelope, segment by segment (Braiman et al. 2018).

The unit of everything here is a *stretch*: one segment's worth of one story, with all its repeats summed.
Brain activity that follows the story recurs in every repeat, so repeats are never shifted, resampled or
split apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import maximum_filter1d

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.artefacts import windowed
from bids_physync.methods.listenings import Listening, audible_segments, usable_segments

_GUARD = 1.0  # s on each side of the true alignment from which no shift is drawn
_REPEAT = 0.1  # correlation of the envelope with its shifted self that shows a repeat,
_ABOVE_CHANCE = 9  # if it is also this many times the median


@dataclass(frozen=True)
class Stretches:
    """Standardised segments summed over repeats, in the order of the stories.

    `curves` is stretches by channels by lags, `counts` the repeats in each, and `lag_variance` (per
    channel) the summed variance of the single segments' curves across the lags of interest. `envelope`
    (time) and `data` (channels by time) are the stretches end to end.
    """

    curves: Floats
    counts: Integers
    lag_variance: Floats
    envelope: Floats
    data: Floats

    @property
    def mean(self) -> Floats:
        """The correlation, channels by lags, averaged over all segments."""
        return self.curves.sum(axis=0, dtype=float) / self.counts.sum()


def correlate_stretches(
    stories: Sequence[Sequence[Listening]],
    length: int,
    lags: Integers,
    inside: Booleans,
    *,
    common_gain: bool = False,
) -> Stretches:
    """Correlate every usable segment at consecutive `lags` (samples, from below 0; positive: brain later).

    The brain's side of a lagged segment reaches into the next one, so long lags do not fade as they do when
    both sides are cut first. `inside` marks the lags of interest. With `common_gain` a segment's channels
    are scaled together, which keeps their mixture linear.
    """
    n_channels = len(stories[0][0].data)
    variance = np.zeros(n_channels)
    curves, counts, envelopes, series = [], [], [], []
    for story in stories:
        usable = usable_segments(story, length)
        if not any(used.any() for used in usable):
            continue
        envelope = _standardise(windowed(story[0].envelope[None], length))[0]
        total = np.zeros((len(envelope), n_channels, len(lags)), dtype=np.float32)
        summed = np.zeros((n_channels, len(envelope), length), dtype=np.float32)
        count = np.zeros(len(envelope), dtype=int)
        for listening, used in zip(story, usable, strict=True):
            if not used.any():
                continue
            segments = _standardise(windowed(listening.data, length), common_gain) * used[:, None]
            single = _segment_curves(envelope, segments, np.flatnonzero(used), lags)
            total[: len(used)][used] += single
            summed[:, : len(used)] += segments
            count[: len(used)] += used
            variance += single[..., inside].var(axis=-1).sum(axis=0)
        # A spoiled segment stays as zeros: cutting it out would shift its neighbours apart in the null.
        kept = audible_segments(story, length) & (np.cumsum(count) > 0) & (np.cumsum(count[::-1])[::-1] > 0)
        curves.append(total[kept])
        counts.append(count[kept])
        envelopes.append(envelope[kept].ravel())
        series.append(summed[:, kept].reshape(n_channels, -1))
    return Stretches(
        np.concatenate(curves), np.hstack(counts), variance, np.hstack(envelopes), np.hstack(series)
    )


def _standardise(segments: Floats, common_gain: bool = False) -> Floats:
    centred = (segments - segments.mean(axis=-1, keepdims=True)).astype(float, copy=False)
    spread = np.sqrt(np.mean(centred**2, axis=(0, 2) if common_gain else 2, keepdims=True))
    return (centred / np.where(spread > 0, spread, 1)).astype(np.float32)


def _segment_curves(envelope: Floats, segments: Floats, chosen: Integers, lags: Integers) -> Floats:
    """Chosen segments by channels by lags."""
    length = envelope.shape[1]
    padded = np.pad(segments.reshape(len(segments), -1), ((0, 0), (-lags[0], lags[-1])))
    reach = length + len(lags) - 1
    size = fft.next_fast_len(reach, real=True)
    curves = np.empty((len(chosen), len(segments), len(lags)), dtype=np.float32)
    for row, index in enumerate(chosen):
        spectrum = (
            fft.rfft(padded[:, index * length :][:, :reach], size) * fft.rfft(envelope[index], size).conj()
        )
        curves[row] = fft.irfft(spectrum, size)[:, : len(lags)] / length
    return curves


def circular_correlation(envelope: Floats, data: Floats) -> Floats:
    """Channels by shifts: the sum of `envelope[t] * data[t + shift]` round the loop, for every shift."""
    return fft.irfft(fft.rfft(data) * fft.rfft(envelope).conj(), len(envelope))


def draw_shifts(envelope: Floats, sfreq: float, n_shifts: int, generator: np.random.Generator) -> Integers:
    """Circular shifts (samples) that keep the true response and its ringing out of the window.

    A sound that repeats itself is aligned again by some shifts. Those are avoided too, unless most are such.
    """
    reach = 2 * min(round(_GUARD * sfreq), len(envelope) // 4) + 1
    likeness = np.abs(circular_correlation(envelope, envelope))
    aligned = likeness > max(_REPEAT * likeness[0], _ABOVE_CHANCE * np.median(likeness))
    avoided = maximum_filter1d(aligned, reach, mode="wrap")
    if avoided.mean() > 0.5 or not avoided[0]:
        avoided = maximum_filter1d(np.arange(len(envelope)) == 0, reach, mode="wrap")
    return generator.choice(np.flatnonzero(~avoided), n_shifts)


def shifted_maxima(stretches: Stretches, channels: Integers, lags: Integers, shifts: Integers) -> Floats:
    """For each shift of the envelope, the largest absolute correlation over `channels` and `lags`."""
    length = len(stretches.envelope) // len(stretches.counts)
    largest = np.abs(circular_correlation(stretches.envelope, stretches.data[channels])).max(axis=0)
    windows = sliding_window_view(np.concatenate([largest, largest[: len(lags)]]), len(lags))
    return windows[(shifts + lags[0]) % len(largest)].max(axis=1) / (length * stretches.counts.sum())


def shuffle_moments(stretches: Stretches, inside: Booleans) -> tuple[float, float]:
    """Mean and SD, over lags and channels, of the paper's control: each segment's curve shuffled across lags.

    These are the exact moments over all shuffles, so none has to be drawn.
    """
    levels = stretches.mean[:, inside].mean(axis=1)
    variance = stretches.lag_variance.mean() / stretches.counts.sum() ** 2 + levels.var()
    return float(levels.mean()), float(np.sqrt(variance))
