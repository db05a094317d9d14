"""CL1 and CL2: the two peaks of an envelope-brain correlation curve, told apart from their own ringing.

A response at one latency draws the envelope's autocorrelation, side lobes and all, round that latency. The
lobes can pass for a second peak, and they displace a real one. Both are undone here.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from bids_physync.methods.arrays import Booleans, Floats, Integers

_STEP = 0.001  # s: curves are interpolated to this grid
_WIDTHS = (0, 10, 15, 20, 25, 30, 40, 50)  # ms: SDs of the bumps that one peak of the response may be
_FREEDOM = 30  # ms that a peak may move when the other's ringing is taken out
_CLOSEST = 20  # ms between the peaks of a pair
_TAIL = 30  # ms
_MOST_ALIKE = 0.5  # correlation of the two copies of the envelope, beyond which they trade off freely
_PAIRS_AT_ONCE = 200


@dataclass(frozen=True)
class Peaks:
    """Latencies in seconds, one per curve, NaN where there is none.

    A lone peak is `first`. `main` is whichever of the two was the largest peak of the curve. `beyond` says
    that a still larger one lay outside the window. `shape` is the row of the ringing that fitted best.
    """

    first: Floats
    second: Floats
    main: Floats
    beyond: Booleans
    shape: Integers


def ringing_shapes(pairs: Sequence[tuple[Floats, Floats]], sfreq: float, span: float) -> Floats:
    """What a response at a single latency can look like: shapes by milliseconds from -`span` to `span` s.

    Each pair is the band-passed envelope and a version of it that the brain may follow. Their correlation
    is smoothed to several widths, and scaled to 1 at the centre.
    """
    reach = round(span / _STEP)
    margin = 4 * max(_WIDTHS)
    n_lags = int(np.ceil((reach + margin) * _STEP * sfreq)) + 1
    lags = np.arange(-n_lags, n_lags + 1)
    shapes = []
    for envelope, followed in pairs:
        size = fft.next_fast_len(len(envelope) + 2 * n_lags, real=True)
        even = fft.irfft((fft.rfft(followed, size) * fft.rfft(envelope, size).conj()).real, size)[lags]
        fine = CubicSpline(lags / sfreq, even)(np.arange(-reach - margin, reach + margin + 1) * _STEP)
        shapes += [(gaussian_filter1d(fine, width) if width else fine)[margin:-margin] for width in _WIDTHS]
    stacked = np.array(shapes)
    return stacked / stacked[:, [reach]]


def find_peaks(
    curves: Floats,
    lags: Floats,
    window: tuple[float, float],
    shapes: Floats,
    *,
    threshold: float = 0.0,
    min_ratio: float = 0.0,
    paired: bool = True,
) -> Peaks:
    """The largest peak of each curve (curves by `lags`, s) in `window`, and its partner of opposite sign.

    `lags` should reach past the window, so that a peak outside it is known and its ringing ignored.
    `shapes` come from `ringing_shapes` with the span of `lags`. Both peaks must exceed `threshold`. The
    partner must do so without the main peak's ringing, and reach `min_ratio` of it.
    """
    times, fine = _interpolate(curves, lags)
    inside = (times > window[0]) & (times < window[1])
    rows = np.arange(len(fine))
    anywhere, _ = _largest_peak(fine, np.ones_like(inside))
    beyond = ~inside[anywhere]
    fine[beyond] -= _fit_ringing(fine[beyond], anywhere[beyond], shapes)[0]
    main, height = _largest_peak(fine, inside)
    found = height > np.maximum(threshold, min_ratio * beyond * np.abs(curves).max(axis=1))
    ringing, shape = _fit_ringing(fine, main, shapes)
    sign, needed = np.sign(fine[rows, main]), np.maximum(threshold, min_ratio * height)

    # Two peaks of one sign have a trough between them that is only their ringing.
    rest = fine - ringing
    twin, twin_height = _largest_peak(rest, inside)
    twinned = (
        (np.sign(rest[rows, twin]) == sign) & (twin_height > needed) & (np.abs(twin - main) > 2 * _FREEDOM)
    )
    fine[twinned] -= _fit_ringing(rest[twinned], twin[twinned], shapes)[0]
    rest[twinned] = fine[twinned] - _fit_ringing(fine[twinned], main[twinned], shapes)[0]

    partner, partner_height = _largest_peak(np.minimum(rest * sign[:, None], 0), inside)
    pair = found & (partner_height > needed) & paired
    chosen = np.flatnonzero(pair)
    for start in range(0, len(chosen), _PAIRS_AT_ONCE):
        some = chosen[start : start + _PAIRS_AT_ONCE]
        upright = fine[some] * sign[some, None]
        top, bottom, best, error = _fit_pair(upright, main[some], partner[some], inside, shapes)
        if min_ratio:  # a peak that rises fast and falls slowly rings as if it had a partner
            single = _fit_ringing(upright, main[some], _lopsided(shapes))[0]
            pair[some] = error < np.sum((single - upright) ** 2, axis=1)
        main[some], partner[some], shape[some] = np.where(pair[some], top, main[some]), bottom, best
    return Peaks(
        first=np.where(found, times[np.where(pair, np.minimum(main, partner), main)], np.nan),
        second=np.where(pair, times[np.maximum(main, partner)], np.nan),
        main=np.where(found, times[main], np.nan),
        beyond=beyond,
        shape=shape,
    )


def plain_peaks(curve: Floats, lags: Floats, window: tuple[float, float]) -> tuple[float, float]:
    """The largest peak and the largest of opposite sign as they stand in the curve, the earlier first."""
    times, fine = _interpolate(curve[None], lags)
    inside = (times > window[0]) & (times < window[1])
    main, height = _largest_peak(fine, inside)
    partner, partner_height = _largest_peak(np.minimum(fine * np.sign(fine[0, main]), 0), inside)
    both = np.sort(
        np.where(np.hstack([height, partner_height]) > 0, times[np.hstack([main, partner])], np.nan)
    )
    return float(both[0]), float(both[1])


def _interpolate(curves: Floats, lags: Floats) -> tuple[Floats, Floats]:
    times = np.round(np.arange(np.ceil(lags[0] / _STEP), np.floor(lags[-1] / _STEP) + 1) * _STEP, 6)
    return times, curves @ CubicSpline(lags, np.eye(len(lags)))(times).T


def _largest_peak(curves: Floats, allowed: Booleans) -> tuple[Integers, Floats]:
    """Index and size of each curve's largest turning point away from zero; size 0 if it has none."""
    size = np.abs(curves)
    turning = np.zeros(size.shape, dtype=bool)
    turning[:, 1:-1] = (size[:, 1:-1] > size[:, :-2]) & (size[:, 1:-1] >= size[:, 2:])
    heights = np.where(turning & allowed, size, 0)
    return heights.argmax(axis=1), heights.max(axis=1)


def _lopsided(shapes: Floats) -> Floats:
    """`shapes` with an exponential tail, moved so that each top is at the centre again."""
    centre = shapes.shape[1] // 2
    tailed = lfilter([1], [1, -np.exp(-1 / _TAIL)], shapes)
    return np.array([np.roll(shape, centre - shape.argmax()) / shape.max() for shape in tailed])


def _placed(shape: Floats, centres: Integers, n_times: int) -> Floats:
    return shape[len(shape) // 2 + np.arange(n_times) - centres[:, None]]


def _fit_ringing(curves: Floats, centres: Integers, shapes: Floats) -> tuple[Floats, Integers]:
    """The shape through each curve's peak that leaves the least of the curve, and its row."""
    heights = curves[np.arange(len(curves)), centres, None]
    models = np.array([heights * _placed(shape, centres, curves.shape[1]) for shape in shapes])
    best = np.sum((models - curves) ** 2, axis=-1).argmin(axis=0)
    return models[best, np.arange(len(curves))], best


def _fit_pair(
    curves: Floats, tops: Integers, bottoms: Integers, inside: Booleans, shapes: Floats
) -> tuple[Integers, Integers, Integers, Floats]:
    """Move a positive and a negative peak to where each is a peak once the other's ringing is taken out.

    That is the pair of latencies at which two copies of the envelope explain most of the recording. Also
    returns the row of the shape, and the squared error of the fit.
    """
    rows, n_times = np.arange(len(curves)), curves.shape[1]
    moves = np.arange(-_FREEDOM, _FREEDOM + 1)
    limits = np.flatnonzero(inside)[[0, -1]]
    ups, downs = (np.clip(start[:, None] + moves, *limits) for start in (tops, bottoms))
    high, low = curves[rows[:, None], ups][:, :, None], curves[rows[:, None], downs][:, None, :]
    gaps = ups[:, :, None] - downs[:, None, :]
    apart = gaps * np.sign(tops - bottoms)[:, None, None] >= _CLOSEST
    fits, errors = [], []
    for shape in shapes:
        overlap = np.clip(shape, -0.99, 0.99)[len(shape) // 2 + gaps]
        up, down = (high - overlap * low) / (1 - overlap**2), (low - overlap * high) / (1 - overlap**2)
        explained = np.where(
            apart & (overlap < _MOST_ALIKE) & (up > 0) & (down < 0), up * high + down * low, 0
        )
        explained[:, _FREEDOM, _FREEDOM] += np.finfo(float).tiny  # stay put where no move is allowed
        i, j = np.unravel_index(explained.reshape(len(curves), -1).argmax(axis=1), gaps.shape[1:])
        top, bottom = ups[rows, i], downs[rows, j]
        model = up[rows, i, j, None] * _placed(shape, top, n_times)
        model += down[rows, i, j, None] * _placed(shape, bottom, n_times)
        fits.append((top, bottom))
        errors.append(np.sum((model - curves) ** 2, axis=1))
    best = np.argmin(errors, axis=0)
    top, bottom = np.array(fits)[best, :, rows].T
    return top, bottom, best, np.min(errors, axis=0)
