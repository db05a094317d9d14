"""Resting EEG, its usual artefacts, and a response that follows a speech envelope. All in volts."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from bids_physync.methods.arrays import Floats
from bids_physync.methods.scalp import locate_electrodes, montage_positions
from bids_physync.simulate.waveforms import add_waves

_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_BETWEEN = "Fpz AF7 AF8 F1 F2 FC5 FC1 FC2 FC6 CP5 CP1 CPz CP2 CP6 PO7 POz PO8 Oz"
CHANNELS_19 = tuple(_TEN_TWENTY.split())
CHANNELS_37 = (*CHANNELS_19, *_BETWEEN.split())

_SPREAD = 0.07  # m over which the background stays correlated
_BACKGROUND = 12e-6
_SENSOR_NOISE = 1e-6
_PEAK_WIDTH = 0.012  # s: SD of each peak of the response


def scalp_pattern(names: Sequence[str], site: str, width: float = 0.05) -> Floats:
    """A weight per channel that is 1 at a 10-05 `site` and fades over `width` metres."""
    distances = np.linalg.norm(locate_electrodes(names).positions - montage_positions()[site], axis=1)
    return np.exp(-0.5 * (distances / width) ** 2)


def background_eeg(names: Sequence[str], sfreq: float, duration: float, rng: np.random.Generator) -> Floats:
    """Channels by time: 1/f activity shared between neighbours, occipital alpha and sensor noise."""
    n_samples = round(duration * sfreq)
    size = fft.next_fast_len(n_samples, real=True)
    frequencies = fft.rfftfreq(size, 1 / sfreq)

    def coloured(count: int, gain: Floats) -> Floats:
        white = rng.standard_normal((count, 2 * len(gain)), dtype=np.float32).view(np.complex64)
        series = fft.irfft(white * gain.astype(np.float32), size)[:, :n_samples]
        return series / series.std()

    positions = locate_electrodes(names).positions
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    mixing = np.linalg.cholesky(np.exp(-0.5 * (distances / _SPREAD) ** 2) + 0.03 * np.eye(len(names)))
    data = _BACKGROUND * mixing @ coloured(len(names), (1 + frequencies**2) ** -0.35)
    alpha = coloured(1, np.exp(-0.5 * (frequencies - rng.uniform(9, 11)) ** 2))
    data += 0.6 * _BACKGROUND * scalp_pattern(names, "Oz", 0.07)[:, None] * alpha
    return data + _SENSOR_NOISE * rng.standard_normal(data.shape, dtype=np.float32)


def blinks(names: Sequence[str], sfreq: float, duration: float, times: Floats) -> Floats:
    """Channels by time: a frontal wave of 250 µV at each of `times` (s)."""
    wave = np.zeros(round(duration * sfreq))
    add_waves(wave, sfreq, np.asarray(times, dtype=float), ((0.0, 0.06, 250e-6),))
    return np.outer(scalp_pattern(names, "Fpz"), wave)


def envelope_response(envelope: Floats, sfreq: float, peaks: Sequence[tuple[float, float]]) -> Floats:
    """A series of SD 1 that follows `envelope` with a narrow peak at each (latency in s, height)."""
    size = fft.next_fast_len(len(envelope) + round(2 * sfreq), real=True)
    angles = 2 * np.pi * fft.rfftfreq(size, 1 / sfreq)
    kernel = sum(height * np.exp(-1j * angles * latency) for latency, height in peaks)
    spectrum = (
        fft.rfft(envelope - envelope.mean(), size) * kernel * np.exp(-0.5 * (angles * _PEAK_WIDTH) ** 2)
    )
    response = fft.irfft(spectrum, size)[: len(envelope)]
    return response / response.std()


def auditory_pattern(names: Sequence[str]) -> Floats:
    """Largest over the posterior temporal sites, and reversed at the front of the vertex."""
    temporal = scalp_pattern(names, "P8") + 0.7 * scalp_pattern(names, "P7")
    return temporal - 0.5 * scalp_pattern(names, "FCz", 0.06)
