"""Rules that find bad EEG or MEG channels and stretches, and the rank of what is left.

Every limit is a ratio to the recording's own typical value. It therefore holds in any unit, and for the
high-voltage slow activity of injured brains, which a fixed limit in microvolts would reject whole.
"""

import numpy as np
from scipy import stats
from scipy.ndimage import maximum_filter1d

from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.zero_phase import band_pass

_FLAT = 0.01  # of the typical amplitude
_SHARED = 0.8  # a correlation that shows a channel to carry the same field as another
_ALWAYS_NOISY = 4  # times the limit for a noisy channel
_FEWEST_TO_COMPARE = 4
_MUSCLE_FROM = 30.0  # Hz
_BLINK_MARGIN = 0.1  # s
_LONGEST_WINDOWS = 300  # windows that enter the correlations


def windowed(data: np.ndarray, length: int) -> np.ndarray:
    """A view of channels by windows by `length`; a last, shorter window is left out."""
    count = data.shape[-1] // length
    return data[..., : count * length].reshape(*data.shape[:-1], count, length)


def typical_amplitude(data: Floats, sfreq: float) -> Floats:
    """Each channel's median standard deviation over seconds, without those when nothing was recorded."""
    if not len(data):
        return np.empty(0)
    spread = windowed(data, min(round(sfreq), data.shape[-1])).std(axis=-1)
    return np.median(spread[:, _recording(spread)], axis=1)


def _recording(spread: Floats) -> Booleans:
    """The windows (of channels by windows) in which most channels carry a signal."""
    level = np.quantile(spread, 0.5, axis=0, method="higher")
    return level >= _FLAT * min(
        np.quantile(level, 0.9), 10 * np.median(level[level > 0]) if level.any() else 0
    )


def bridge_gaps(data: Floats) -> Booleans:
    """Replace non-finite samples of channels by time with straight lines, in place; return where they were."""
    missing = ~np.isfinite(data)
    for row, gap in zip(data, missing, strict=True):
        if gap.all():
            row[:] = 0
        elif gap.any():
            row[gap] = np.interp(np.flatnonzero(gap), np.flatnonzero(~gap), row[~gap])
    return missing


def find_bad_channels(
    data: Floats,
    sfreq: float,
    *,
    noisy_ratio: float = 5.0,
    min_correlation: float = 0.4,
    stretch_ratio: float = 4.0,
    max_spoiled: float = 0.1,
) -> dict[int, str]:
    """Why each bad row of `data` (channels of one type by time, high-passed, as referenced) is bad.

    `flat`: under 1% of the median amplitude. `noisy`: over `noisy_ratio` times it and like no other channel
    (blinks and focal slowing are large too, but shared). `uncorrelated`: under `min_correlation` with every
    other, in a montage dense enough that most reach 0.8. `intermittent`: the only artefact in more than
    `max_spoiled` of the seconds.
    """
    amplitude = typical_amplitude(data, sfreq)
    if not amplitude.any():
        return dict.fromkeys(range(len(data)), "flat")
    flat = amplitude < _FLAT * np.quantile(amplitude[amplitude > 0], 0.5, method="lower")
    flat |= amplitude < 1e-9 * amplitude.max()
    reasons = dict.fromkeys(np.flatnonzero(flat).tolist(), "flat")
    live = np.flatnonzero(~flat)
    if len(live) < _FEWEST_TO_COMPARE:
        return reasons
    windows = windowed(data, round(sfreq))[live]
    windows = windows[:, _recording(windows.std(axis=-1))]
    size = amplitude[live] / np.median(amplitude[live])
    likeness = _closest_correlation(windows)
    noisy = (size > noisy_ratio) & ((likeness < _SHARED) | (size > _ALWAYS_NOISY * noisy_ratio))
    relative = _relative_range(windows)
    spoiled = (relative > stretch_ratio) | (relative < _FLAT)
    # A blink spoils one channel first, but raises its neighbours too.
    alone = np.sum(spoiled | (relative > stretch_ratio / 2), axis=0) == 1
    rules = {
        "noisy": noisy,
        "uncorrelated": (likeness < min_correlation) & (np.median(likeness) > _SHARED),
        "intermittent": np.mean(spoiled & alone, axis=1) > max_spoiled,
    }
    for reason, found in rules.items():
        for row in live[found]:
            reasons.setdefault(int(row), reason)
    return reasons


def _closest_correlation(windows: Floats) -> Floats:
    """Each channel's largest absolute correlation with another: the median over windows."""
    closest = []
    for index in range(0, windows.shape[1], -(-windows.shape[1] // _LONGEST_WINDOWS)):
        centred = windows[:, index] - windows[:, index].mean(axis=1, keepdims=True)
        unit = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), np.finfo(float).tiny)
        correlation = np.abs(unit @ unit.T)
        np.fill_diagonal(correlation, 0)
        closest.append(correlation.max(axis=1))
    return np.median(closest, axis=0)


def _relative_range(windows: Floats) -> Floats:
    """Peak-to-peak size of channels by windows, over each channel's median."""
    return _over_median(np.ptp(windows, axis=-1))


def _over_median(sizes: Floats) -> Floats:
    typical = np.median(sizes[:, _recording(sizes)], axis=1, keepdims=True)
    return np.divide(sizes, typical, out=np.zeros_like(sizes), where=typical > 0)


def find_bad_stretches(
    data: Floats,
    sfreq: float,
    *,
    stretch_ratio: float = 4.0,
    muscle_ratio: float | None = 3.0,
    max_range: float | None = None,
) -> dict[str, Booleans]:
    """Bad samples of `data` (channels by time, high-passed) by reason, judged second by second.

    `amplitude`: some channel's range is over `stretch_ratio` times its median, or over `max_range` (in the
    data's unit). `flat`: most channels are silent. `muscle`: above 30 Hz, the mean over channels of the
    amplitude relative to its median is over `muscle_ratio`.
    """
    ranges = _range_each_second(data, sfreq)
    relative = _over_median(ranges)
    found = {
        "amplitude": np.any((relative > stretch_ratio) | (ranges > (max_range or np.inf)), axis=0),
        "flat": np.median(relative, axis=0) < 5 * _FLAT,
    }
    if muscle_ratio and sfreq > 3 * _MUSCLE_FROM:
        fast = _over_median(_range_each_second(band_pass(data, sfreq, _MUSCLE_FROM, None), sfreq))
        found["muscle"] = fast.mean(axis=0) > muscle_ratio
    return {reason: np.repeat(seconds, round(sfreq))[: data.shape[1]] for reason, seconds in found.items()}


def find_blinks(data: Floats, layout: Floats, sfreq: float, blink_ratio: float = 6.0) -> Booleans:
    """The samples round each slow wave of the forehead's electrodes that is over `blink_ratio` robust SDs.

    Frequent blinks raise the median second too far for `find_bad_stretches`, though they fill few samples.
    """
    forehead = (layout[:, 1] > 0.6) & (np.abs(layout[:, 0]) < 0.4)
    if not forehead.any() or forehead.all():
        return np.zeros(data.shape[1], dtype=bool)
    size = np.abs(band_pass(data[forehead].mean(axis=0) - data[~forehead].mean(axis=0), sfreq, None, 10.0))
    live = size[size >= _FLAT * np.quantile(size, 0.75)]
    spread = np.quantile(live, 0.4) / stats.halfnorm.ppf(0.4)
    return maximum_filter1d(size > blink_ratio * spread, 2 * round(_BLINK_MARGIN * sfreq) + 1)


def gross_artefacts(data: Floats, sfreq: float, stretch_ratio: float = 4.0) -> Booleans:
    """The samples of seconds in which most channels are over `stretch_ratio`, or one is over five times that."""
    relative = _over_median(_range_each_second(data, sfreq))
    gross = (np.median(relative, axis=0) > stretch_ratio) | (relative.max(axis=0) > 5 * stretch_ratio)
    return np.repeat(gross, round(sfreq))[: data.shape[1]]


def _range_each_second(data: Floats, sfreq: float) -> Floats:
    """Channels by seconds, and one more column for the last second of the data, which takes the remainder."""
    length = round(sfreq)
    return np.column_stack([np.ptp(windowed(data, length), axis=-1), np.ptp(data[:, -length:], axis=-1)])


def data_rank(data: Floats) -> int:
    """The number of independent signals in channels by time, whatever each channel's unit.

    A reference, a projector or Maxwell filtering applied before the file was stored leaves rounding noise
    in place of zeros, so a cliff among the smallest eigenvalues counts as the end too.
    """
    covariance = np.atleast_2d(np.cov(data))
    spread = np.sqrt(np.diag(covariance))
    live = spread > 0
    if not live.any():
        return 0
    values = np.linalg.eigvalsh(covariance[np.ix_(live, live)] / np.outer(spread[live], spread[live]))[::-1]
    values = values[values > 1e-11 * values[0]] / values[0]
    cliffs = np.flatnonzero((values[1:] < 1e-6) & (values[1:] < 1e-3 * values[:-1]))
    return int(cliffs[0] + 1) if len(cliffs) else len(values)
