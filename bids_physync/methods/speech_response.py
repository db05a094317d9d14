"""One person's response to the speech envelope: its test, its latencies and their intervals.

After Braiman et al. 2018 (doi:10.1016/j.cub.2018.10.057). The shift test, the guard against ringing, the
intervals and the multichannel curve are additions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline

from bids_physync.methods import envelope_correlation as correlation
from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.envelope_correlation import Stretches
from bids_physync.methods.envelope_filter import whiten
from bids_physync.methods.envelope_peaks import find_peaks, plain_peaks, ringing_shapes
from bids_physync.methods.fdr import fdr
from bids_physync.methods.listenings import Listening, group_by_story, usable_segments
from bids_physync.methods.resampling import random_stream, resampling_p
from bids_physync.methods.response_function import ResponseFunction, fit_response_function, fold_moments

_MARGIN = 0.2  # s computed on each side of the window, to see peaks that ring into it
_DRAWS_AT_ONCE = 100


@dataclass(frozen=True)
class ResponseOptions:
    """Times are seconds. See the `[envelope]` table of the study file for each meaning."""

    segment: float = 2.0
    window: tuple[float, float] = (0.0, 0.5)
    min_latency: float = 0.015
    alpha: float = 0.05
    n_shifts: int = 1000
    n_bootstrap: int = 500
    min_partner_ratio: float = 0.2
    n_folds: int = 5
    n_components: int = 32
    seed: int = 0


@dataclass(frozen=True)
class Peak:
    """A latency (s) with its 95% bootstrap interval, and the curve's value there. NaN if there is no peak."""

    latency: float = np.nan
    low: float = np.nan
    high: float = np.nan
    amplitude: float = np.nan


@dataclass(frozen=True)
class Curve:
    """A response along the lags of the window. It is significant where its size exceeds `threshold`.

    `main` is the larger of `cl1` and `cl2`. `beyond` says that the largest peak lay outside the window.
    """

    values: Floats
    p: float
    threshold: float
    cl1: Peak = Peak()
    cl2: Peak = Peak()
    main: Peak = Peak()
    beyond: bool = False


@dataclass(frozen=True)
class ChannelResponse:
    """The best channel's curve, and `correlations` (channels by `lags`, s) of them all.

    `plain` holds the latencies as they stand in the curve. `shuffle_p` is the paper's p per lag after the
    Benjamini-Yekutieli correction, and `shuffle_band` the range within which it is not significant.
    """

    lags: Floats
    correlations: Floats
    channel: int
    curve: Curve
    plain: tuple[float, float]
    shuffle_band: tuple[float, float]
    shuffle_p: Floats


class SpeechResponse:
    """The analyses of one person's `listenings`, which share channels and the rate `sfreq`."""

    def __init__(self, listenings: Sequence[Listening], sfreq: float, options: ResponseOptions) -> None:
        self.sfreq, self.options = sfreq, options
        self.length = round(options.segment * sfreq)
        self.stories = group_by_story(listenings)
        self.usable = [usable_segments(story, self.length) for story in self.stories]
        start, stop = options.window
        self._steps = np.arange(round(min(start - _MARGIN, 0) * sfreq), round((stop + _MARGIN) * sfreq) + 1)
        self._lags = self._steps / sfreq
        self._peak_window = (max(start, options.min_latency), stop)
        self._inside: Booleans = (self._lags >= start - 1e-9) & (self._lags <= stop + 1e-9)

    @property
    def n_segments(self) -> int:
        """Segments with speech and without artefact."""
        return sum(int(used.sum()) for story in self.usable for used in story)

    @property
    def n_stretches(self) -> int:
        """The same, with the repeats of a segment counted once."""
        return sum(
            len(np.unique(np.hstack([np.flatnonzero(used) for used in story]))) for story in self.usable
        )

    def best_channel(self, candidates: Integers) -> ChannelResponse:
        """The strongest of the `candidates`, chosen again in every shift and every bootstrap draw."""
        stretches = self._stretches(common_gain=False)
        mean = stretches.mean
        sizes = np.abs(mean[candidates][:, self._inside]).max(axis=1)
        channel = int(candidates[sizes.argmax()])
        null = correlation.shifted_maxima(
            stretches, candidates, self._steps[self._inside], self._shifts(stretches)
        )
        curve = self._measure(
            mean[channel],
            sizes.max(),
            null,
            stretches.counts,
            lambda w: self._best_of(stretches, candidates, w),
        )
        centre, spread = correlation.shuffle_moments(stretches, self._inside)
        shuffle_p = fdr(2 * stats.norm.sf(np.abs(curve.values - centre) / spread), "by")
        ranks = np.arange(1, len(shuffle_p) + 1)
        critical = (
            self.options.alpha
            * max(1, int(np.sum(shuffle_p < self.options.alpha)))
            / len(ranks)
            / np.sum(1 / ranks)
        )
        reach = stats.norm.isf(critical / 2) * spread
        significant = curve.p < self.options.alpha
        return ChannelResponse(
            lags=self._lags[self._inside],
            correlations=mean[:, self._inside],
            channel=channel,
            curve=curve,
            plain=plain_peaks(mean[channel], self._lags, self._peak_window)
            if significant
            else (np.nan, np.nan),
            shuffle_band=(centre - reach, centre + reach),
            shuffle_p=shuffle_p,
        )

    def multichannel(self) -> tuple[Curve, Floats]:
        """The cross-validated curve of all channels together, and its pattern, whose largest value is +1."""
        stretches = self._stretches(common_gain=True)
        components = whiten(
            stretches, self._inside, self.sfreq, self.options.n_folds, self.options.n_components
        )
        values = components.held_out(np.ones((1, len(stretches.counts))))[0]
        pattern = components.pattern(values)
        sign = np.sign(pattern[np.abs(pattern).argmax()])
        null = components.shifted_maxima(self._steps, self._shifts(stretches))
        size = np.abs(values[components.fitted]).max()
        return self._measure(sign * values, size, null, stretches.counts, components.held_out), sign * pattern

    def response_function(
        self, window: tuple[float, float], penalties: Sequence[float], scored: Integers
    ) -> tuple[Floats, ResponseFunction]:
        """Its lags (s), and the fit whose penalty suits the `scored` channels.

        Each envelope has SD 1 and the filters of the recording, which then leave no trace in the weights.
        """
        steps = np.arange(round(window[0] * self.sfreq), round(window[1] * self.sfreq) + 1)
        stories = [
            [(each.heard / story[0].heard.std(), each.data, each.good) for each in story]
            for story, usable in zip(self.stories, self.usable, strict=True)
            if any(used.any() for used in usable)
        ]
        folds = fold_moments(stories, steps, self.options.n_folds)
        return steps / self.sfreq, fit_response_function(folds, penalties, scored)

    def _stretches(self, *, common_gain: bool) -> Stretches:
        if self.n_stretches < 2:
            raise ValueError("fewer than two segments hold speech and are free of artefacts")
        return correlation.correlate_stretches(
            self.stories, self.length, self._steps, self._inside, common_gain=common_gain
        )

    def _shifts(self, stretches: Stretches) -> Integers:
        generator = random_stream(self.options.seed, "envelope shifts")
        return correlation.draw_shifts(stretches.envelope, self.sfreq, self.options.n_shifts, generator)

    def _best_of(self, stretches: Stretches, candidates: Integers, weights: Floats) -> Floats:
        """Draws by lags: the strongest candidate's curve with the stretches counted `weights` times."""
        flat = stretches.curves[:, candidates].reshape(len(stretches.counts), -1)
        best = []
        for some in np.array_split(weights, len(weights) // _DRAWS_AT_ONCE + 1):
            curves = (some.astype(np.float32) @ flat).reshape(len(some), len(candidates), -1)
            best.append(
                curves[np.arange(len(some)), np.abs(curves[..., self._inside]).max(axis=2).argmax(axis=1)]
            )
        return np.concatenate(best) / (weights @ stretches.counts)[:, None]

    def _measure(
        self, values: Floats, size: float, null: Floats, counts: Integers, redraw: Callable[[Floats], Floats]
    ) -> Curve:
        options = self.options
        p = float(resampling_p(size, null))
        allowed = (
            int(np.ceil(options.alpha * (len(null) + 1) - 1e-9)) - 2
        )  # null values above a significant one
        threshold = float(np.sort(null)[-1 - max(allowed, 0)])
        if not p < options.alpha:
            return Curve(values[self._inside], p, threshold)
        envelope = np.hstack([story[0].envelope for story in self.stories])
        heard = np.hstack([story[0].heard for story in self.stories])
        shapes = ringing_shapes(
            [(envelope, envelope), (envelope, heard)], self.sfreq, np.ptp(self._lags) + 0.002
        )
        peaks = find_peaks(
            values[None],
            self._lags,
            self._peak_window,
            shapes,
            threshold=threshold,
            min_ratio=options.min_partner_ratio,
        )
        filled = counts > 0
        generator = random_stream(options.seed, "envelope bootstrap")
        weights = generator.multinomial(filled.sum(), filled / filled.sum(), options.n_bootstrap)
        paired = bool(np.isfinite(peaks.second[0]))
        draws = find_peaks(
            redraw(weights.astype(float)), self._lags, self._peak_window, shapes[peaks.shape], paired=paired
        )
        curve = CubicSpline(self._lags, values)
        found = ((peaks.first, draws.first), (peaks.second, draws.second), (peaks.main, draws.main))
        cl1, cl2, main = (_with_interval(latency[0], drawn, curve) for latency, drawn in found)
        return Curve(values[self._inside], p, threshold, cl1, cl2, main, bool(peaks.beyond[0]))


def _with_interval(latency: float, draws: Floats, curve: CubicSpline) -> Peak:
    if np.isnan(latency):
        return Peak()
    low, high = np.nanquantile(np.append(draws, latency), [0.025, 0.975])
    return Peak(float(latency), float(min(low, latency)), float(max(high, latency)), float(curve(latency)))
