"""Slow series with planted synchrony, for checking inter-subject correlation without any file."""

import numpy as np
from scipy import fft

from bids_physync.methods.arrays import Floats


def slow_noise(
    shape: tuple[int, ...], sfreq: float, rng: np.random.Generator, band: tuple[float, float] | None = None
) -> Floats:
    """Series (time last) of expected SD 1: with a spectrum like heart rate's, or flat within `band` (Hz).

    They are cut from longer ones, so their ends do not meet, as those of recordings do not.
    """
    size = fft.next_fast_len(2 * shape[-1], real=True)
    frequencies = fft.rfftfreq(size, 1 / sfreq)
    gain = (1 + (frequencies / 0.02) ** 2) ** -0.25 / np.sqrt(1 + (frequencies / 0.25) ** 6)
    if band:
        gain = ((frequencies >= band[0]) & (frequencies <= band[1])).astype(float)
    spectra = fft.rfft(rng.standard_normal((*shape[:-1], size))) * gain / np.sqrt(np.mean(gain**2))
    return fft.irfft(spectra, size)[..., : shape[-1]]


def synchronised(shared: Floats, isc: Floats, sfreq: float, rng: np.random.Generator) -> Floats:
    """People by time: each has the share `isc` of their variance from `shared`, and the rest to themselves."""
    share = np.asarray(isc, dtype=float)[:, None]
    return np.sqrt(share) * shared + np.sqrt(1 - share) * slow_noise((len(share), len(shared)), sfreq, rng)
