"""The envelope and the waveform of a sound at a low rate, in blocks so that length costs no memory."""

from collections.abc import Callable

import numpy as np
from scipy import fft, signal

from bids_physync.methods.arrays import Floats
from bids_physync.methods.zero_phase import resample

# Channels by the samples `start` to `stop`, with zeros outside the sound. Neither limit ever moves back.
ReadSamples = Callable[[int, int], Floats]

_BLOCK = 2**18
_MARGIN = 0.25  # seconds on each side of a block, which take the transforms' edge effects


def hilbert_envelope(read: ReadSamples, n_samples: int, sfreq: float, new_sfreq: float) -> Floats:
    """Magnitude of the analytic signal at `new_sfreq`, with sample 0 at the start of the sound.

    The channels' magnitudes are averaged, not their waves, which cancel if one is wired the other way round.
    """
    return _in_blocks(read, n_samples, sfreq, new_sfreq, _analytic_magnitude)


def resampled_waveform(read: ReadSamples, n_samples: int, sfreq: float, new_sfreq: float) -> Floats:
    """What an amplifier sampling at `new_sfreq` would record of the channels' mean."""
    return _in_blocks(read, n_samples, sfreq, new_sfreq, np.asarray)


def _analytic_magnitude(sound: Floats) -> Floats:
    """Two real transforms: half the work of `scipy.signal.hilbert`, in the sound's own precision."""
    if (sound == sound[0]).all():
        sound = sound[:1]
    length = fft.next_fast_len(sound.shape[1], real=True)
    centred = sound - sound.mean(axis=1, keepdims=True)
    quadrature = fft.irfft(-1j * fft.rfft(centred, length), length)[:, : sound.shape[1]]
    return np.sqrt(centred**2 + quadrature**2)


def _in_blocks(
    read: ReadSamples, n_samples: int, sfreq: float, new_sfreq: float, transform: Callable[[Floats], Floats]
) -> Floats:
    """Transform and thin each block by a whole factor, then bring the joined series to the exact rate."""
    factor = max(1, int(sfreq / (4 * new_sfreq)))
    margin = int(np.ceil(_MARGIN * sfreq / factor))
    step = _BLOCK // factor * factor
    taps = signal.firwin(8 * factor + 1, 1 / factor, window=("kaiser", 7.0)) if factor > 1 else np.ones(1)
    parts = []
    for start in range(0, n_samples, step):
        stop = min(start + step, n_samples)
        block = transform(read(start - margin * factor, stop + margin * factor)).mean(axis=0)
        thinned = signal.resample_poly(block, 1, factor, window=taps.astype(block.dtype))
        parts.append(thinned[margin : len(thinned) - margin])
    return resample(np.concatenate(parts), sfreq / factor, new_sfreq)
