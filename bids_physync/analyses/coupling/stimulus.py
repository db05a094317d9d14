"""The work on one stimulus, which runs in its own process: first all lags, then the one that was chosen."""

from dataclasses import dataclass

import numpy as np

from bids_physync.analyses.coupling.cast import Cast, Montage, Take
from bids_physync.errors import InputError
from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.coupling import Exchanges, LaggedCoupling, Null, Scene, lagged_coupling
from bids_physync.methods.coupling_details import SpatialCoupling, spatial_coupling, spectral_coupling
from bids_physync.methods.coupling_shifts import Shifts, single_listener_coupling
from bids_physync.methods.listener_effect import ListenerEffect, listener_effect, standardise
from bids_physync.methods.zero_phase import resample


@dataclass(frozen=True)
class Work:
    """Lags, `step` and `window` are in samples. Coupling is tested by `shifts` if given, else by `exchanges`."""

    cast: Cast
    montage: Montage
    exchanges: Integers | None  # draw by listener; None without rival groups
    shifts: Shifts | None
    lags: Integers
    step: int
    window: int

    @property
    def has_coupling(self) -> bool:
        return bool(self.cast.speakers) and (self.shifts is not None or self.exchanges is not None)

    def null(self) -> Null:
        if self.shifts is not None:
            return self.shifts
        assert self.exchanges is not None
        return Exchanges(self.exchanges)


@dataclass(frozen=True)
class OverLags:
    listeners: ListenerEffect | None
    coupling: LaggedCoupling | None


@dataclass(frozen=True)
class AtLag:
    """`bands` is speaker by draw by band and `single` listener by speaker, both as log(1 - R²)."""

    spatial: SpatialCoupling
    bands: Floats
    single: Floats


def over_lags(work: Work) -> OverLags:
    listeners, speakers = _load(work)
    return OverLags(
        None if work.exchanges is None else listener_effect(listeners, work.exchanges, work.window),
        lagged_coupling(Scene(listeners, speakers), work.null(), work.lags, work.step)
        if work.has_coupling
        else None,
    )


def at_lag(work: Work, *, lag: int, regions: list[Integers], bands: list[slice]) -> AtLag:
    scene = Scene(*_load(work)).at_lag(lag)
    null = work.null()
    if isinstance(null, Shifts):  # one lag has no rivals to tie with, so the stimulus stays whole
        null = Shifts(null.attended, null.turns[:, :1])
    return AtLag(
        spatial_coupling(scene, null, regions, work.step),
        spectral_coupling(scene, null, work.window, bands),
        single_listener_coupling(scene),
    )


def _load(work: Work) -> tuple[Floats, dict[int, Floats]]:
    """Listeners (by channel by time) and speakers, trimmed to their overlap and standardised."""
    cast, montage = work.cast, work.montage
    length = int(cast.duration * montage.sfreq + 1e-6)
    listeners = np.empty((len(cast.listeners), len(montage.names), length), np.float32)
    for series, take in zip(listeners, cast.listeners, strict=True):
        series[:] = _trimmed(take, montage, cast.start, length)
    speakers = {
        cast.stories.index(take.story): _trimmed(take, montage, cast.start, length).astype(np.float32)
        for take in cast.speakers
    }
    return listeners, speakers


def _trimmed(take: Take, montage: Montage, start: float, length: int) -> Floats:
    stored = take.file.arrays(take.key, "channels", "sfreq")
    sfreq, channels = float(stored["sfreq"]), stored["channels"].tolist()
    data = stored[take.key][
        [channels.index(name) for name in montage.names], round((start - take.start) * sfreq) :
    ]
    if montage.recentre:
        data = data - data.mean(axis=0, dtype=float)
    if sfreq != montage.sfreq:
        missing = np.isnan(data[0])
        data = resample(np.nan_to_num(data), sfreq, montage.sfreq)
        data[:, missing[(np.arange(data.shape[1]) * sfreq / montage.sfreq).astype(int)]] = np.nan
    data = data[:, :length]
    if np.isnan(data[0]).all():
        cause = f"holds only bad stretches where the recordings of `{take.stimulus}` overlap"
        raise InputError(take.file.path, cause, "Leave this participant out with --participant-label")
    return standardise(np.pad(data, ((0, 0), (0, length - data.shape[1])), constant_values=np.nan))
