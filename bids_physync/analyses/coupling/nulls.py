"""Which null each stimulus is tested against, and the lags, regions and bands in samples and channels."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bids_physync.analyses.coupling.cast import Cast, Montage, seconds_for_lags
from bids_physync.analyses.coupling.stimulus import Work
from bids_physync.errors import UsageError
from bids_physync.methods.arrays import Integers
from bids_physync.methods.coupling_details import scalp_regions
from bids_physync.methods.coupling_shifts import random_shifts
from bids_physync.methods.listener_groups import ABSENT, Arrangements, arrange_listeners, share_tied
from bids_physync.methods.resampling import random_stream
from bids_physync.methods.scalp import locate_electrodes
from bids_physync.settings.coupling import CouplingSettings

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Experiment:
    """The work on each stimulus. Without rival groups there are no `arrangements`."""

    works: list[Work]
    arrangements: Arrangements | None
    shifted: bool
    n_parts: int

    @property
    def null(self) -> str:
        """What the coupling is tested against."""
        return "circular_shift" if self.shifted else "permutation"

    def smallest_p(self, works: Sequence[Work], *, labelled: bool = True) -> float:
        """The least p that exchanges can give for these stimuli together."""
        return share_tied([work.exchanges for work in works if work.exchanges is not None], labelled=labelled)


def plan_experiment(
    casts: Sequence[Cast], montage: Montage, settings: CouplingSettings, seed: int
) -> Experiment:
    rivals = [cast for cast in casts if cast.has_rivals]
    arrangements, exchanges = _exchanges(rivals, settings.n_permutations, seed) if rivals else (None, {})
    shifted = settings.null == "shift" or (settings.null == "auto" and not any(c.speakers for c in rivals))
    if not shifted and (alone := [cast.stimulus for cast in casts if not cast.has_rivals]):
        logger.warning(
            'All listeners of %s attend one story, so none can be exchanged. [coupling] null = "shift" includes them.',
            ", ".join(alone),
        )
    n_parts = _count_parts([cast for cast in casts if cast.speakers], settings) if shifted else 1
    step = round(settings.lag_step * montage.sfreq)
    lags, window = step * np.array(settings.lag_steps), max(2, round(settings.window * montage.sfreq))
    works = []
    for cast in casts:
        rng = random_stream(seed, "coupling", "shifts", cast.stimulus)
        shifts = random_shifts(cast.attended, settings.n_shifts, rng, n_parts) if shifted else None
        works.append(Work(cast, montage, exchanges.get(cast.stimulus), shifts, lags, step, window))
    return Experiment(
        [w for w in works if w.has_coupling or w.cast.has_rivals], arrangements, shifted, n_parts
    )


def _exchanges(
    casts: Sequence[Cast], n_permutations: int, seed: int
) -> tuple[Arrangements, dict[str, Integers]]:
    """One exchange of people for all stimuli, and each stimulus's part of it (draw by listener)."""
    people = sorted({take.person for cast in casts for take in cast.listeners})
    rows = [[people.index(take.person) for take in cast.listeners] for cast in casts]
    attended = np.full((len(people), len(casts)), ABSENT)
    for column, cast in enumerate(casts):
        attended[rows[column], column] = cast.attended
    found = arrange_listeners(attended, n_permutations, random_stream(seed, "coupling", "exchanges"))
    return found, {cast.stimulus: found.stories[:, rows[column], column] for column, cast in enumerate(casts)}


def _count_parts(casts: Sequence[Cast], settings: CouplingSettings) -> int:
    """Two for a single stimulus whose tested lags are too large a share of all its shifts."""
    span = len(settings.lag_steps) * settings.lag_step
    if len(casts) != 1 or span / casts[0].duration < settings.alpha / 5:
        return 1
    if casts[0].duration / 2 >= seconds_for_lags(settings):
        return 2
    logger.warning(
        "The lags span %.0f s of the only stimulus's %.0f s, so the corrected p cannot fall below about %.2f. "
        "Narrow [coupling] min_lag and max_lag.",
        span,
        casts[0].duration,
        span / casts[0].duration,
    )
    return 1


def choose_regions(montage: Montage, settings: CouplingSettings) -> dict[str, Integers]:
    if not settings.regions:
        regions = scalp_regions(montage.layout)
        if not regions:
            logger.warning(
                "No channel has a known position, so there are no regions. Give [coupling] regions."
            )
        return regions
    known = {name.casefold(): index for index, name in enumerate(montage.names)}
    regions = {}
    for region, names in settings.regions.items():
        standard = locate_electrodes(names).names if names else []
        found = [
            known.get(a.casefold(), known.get(b.casefold())) for a, b in zip(names, standard, strict=True)
        ]
        if lacking := [name for name, index in zip(names, found, strict=True) if index is None]:
            logger.warning("[coupling] regions: not everyone has %s of `%s`.", ", ".join(lacking), region)
        if len(lacking) == len(names):
            raise UsageError(
                f"[coupling] regions: `{region}` has none of the channels {', '.join(montage.names)}."
            )
        regions[region] = np.unique([index for index in found if index is not None])
    return regions


def choose_bands(work: Work, settings: CouplingSettings) -> list[slice]:
    """Ranges of the window's frequencies. A band holds its lower edge, and ends at the Nyquist frequency."""
    resolution = work.montage.sfreq / work.window
    edges = np.unique(
        np.minimum(np.ceil(np.array(settings.band_edges) / resolution - 1e-6), work.window // 2)
    )
    if settings.band_edges and settings.band_edges[-1] > work.montage.sfreq / 2:
        logger.warning(
            "[coupling] band_edges were cut at the Nyquist frequency, %g Hz.", work.montage.sfreq / 2
        )
    if settings.every_frequency and len(edges):
        edges = np.arange(edges[0], edges[-1] + 1)
    return [slice(int(low), int(high)) for low, high in pairwise(edges)]
