"""What speaker-listener coupling at one lag is made of: scalp regions, canonical modes and frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.coupling import Null, Scene
from bids_physync.methods.lagged_products import Series
from bids_physync.methods.listener_effect import segment_spectra
from bids_physync.methods.set_correlation import (
    canonical_modes,
    log_wilks,
    log_wilks_by_mode,
    log_wilks_by_region,
)

# Centres on the flat map of `scalp.flat_layout`.
_REGIONS = {
    "left frontal": (-0.5, 0.38),
    "medial frontal": (0.0, 0.55),
    "right frontal": (0.5, 0.38),
    "left posterior": (-0.55, -0.28),
    "central": (0.0, -0.03),
    "right posterior": (0.55, -0.28),
    "occipital": (0.0, -0.62),
}
_NO_LAG = np.zeros(1, int)


def scalp_regions(layout: Floats) -> dict[str, Integers]:
    """The channels of up to seven regions, from their places (channels by 2, NaN where unknown).

    A cap that covers all seven is shared out evenly, nine each of 63. Otherwise a channel joins the nearest.
    """
    placed = np.flatnonzero(np.isfinite(layout).all(axis=1))
    distances = np.sum((layout[placed, None] - np.array(list(_REGIONS.values()))) ** 2, axis=2)
    chosen = distances.argmin(axis=1)
    if len(set(chosen)) == len(_REGIONS):
        seats = -(-len(placed) // len(_REGIONS))
        chosen = linear_sum_assignment(np.repeat(distances, seats, axis=1))[1] // seats
    return {name: placed[chosen == index] for index, name in enumerate(_REGIONS) if index in chosen}


@dataclass(frozen=True)
class SpatialCoupling:
    """log(1 - R²) by speaker and draw, and the observed `patterns` of `set_correlation.Modes` by speaker.

    `regions` ends in the speaker's region by the listeners'. `modes` ends as `log_wilks_by_mode` does, and
    only its first `n_modes` exist for every speaker.
    """

    regions: Floats
    modes: Floats
    patterns: Floats
    n_modes: int


def spatial_coupling(scene: Scene, null: Null, regions: Sequence[Integers], block: int) -> SpatialCoupling:
    """Region pairs and canonical modes of a scene that is already `at_lag`."""
    by_region, by_mode, observed = [], [], []
    for draws in null.draws(scene, _NO_LAG, block):
        observed.append(canonical_modes(next(iter(draws.batches()))))
        by_mode.append(draws.evaluate(partial(log_wilks_by_mode, weights=observed[-1].weights))[:, 0])
        by_region.append(draws.evaluate(partial(log_wilks_by_region, regions=regions))[:, 0])
    patterns = np.stack([modes.patterns for modes in observed])
    return SpatialCoupling(np.stack(by_region), np.stack(by_mode), patterns, min(m.count for m in observed))


def spectral_coupling(scene: Scene, null: Null, window: int, bands: Sequence[slice]) -> Floats:
    """log(1 - R²) from coherence matrices, as speaker by draw by band, of a scene that is already `at_lag`.

    A band is a range of the frequencies of Welch's `window` (samples), whose cross-spectra are summed. It is
    NaN if it has too few segments for the number of channels.
    """
    values = np.full((len(scene.speakers), null.n_draws, len(bands)), np.nan)
    if scene.length < 2 * window or not bands:
        return values
    top = max(band.stop for band in bands)

    def spectra(series: Series) -> Series:
        return segment_spectra(series, window, window // 2)[..., :top].copy()

    def pooled(series: Series, band: slice) -> Series:
        return series[..., band].reshape(*series.shape[:-2], -1)

    listeners = np.stack([spectra(listener) for listener in scene.listeners])
    speakers = {story: spectra(speaker) for story, speaker in scene.speakers.items()}
    for column, band in enumerate(bands):
        part = Scene(pooled(listeners, band), {story: pooled(own, band) for story, own in speakers.items()})
        if part.supports():
            for row, draws in enumerate(null.draws(part, _NO_LAG, band.stop - band.start)):
                values[row, :, column] = draws.evaluate(log_wilks)[:, 0]
    return values
