"""A sound with the rhythm of speech: syllables, words and pauses on a voiced carrier."""

import numpy as np

from bids_physync.methods.arrays import Floats

_SYLLABLE = 0.17  # s: the median length
_PAUSES = ((0.0, 0.55), (0.06, 0.33), (0.4, 0.12))  # typical seconds after a syllable, and how often


def speech_contour(duration: float, sfreq: float, rng: np.random.Generator) -> Floats:
    """Loudness over time: about four syllables a second, each with a quick rise and a slower fall."""
    contour = np.zeros(round(duration * sfreq))
    pauses, chances = np.transpose(_PAUSES)
    start = 0
    while start < len(contour):
        phase = np.linspace(0, 1, max(3, round(_SYLLABLE * rng.lognormal(0, 0.4) * sfreq)))
        syllable = rng.lognormal(0, 0.45) * np.sin(np.pi * phase ** rng.uniform(0.35, 0.9)).clip(0) ** 1.5
        contour[start : start + len(phase)] = syllable[: len(contour) - start]
        start += len(phase) + round(rng.choice(pauses, p=chances) * rng.lognormal(0, 0.4) * sfreq)
    return contour


def speech_sound(duration: float, sfreq: float, rng: np.random.Generator) -> Floats:
    """A babble that peaks at 0.9, for `sfreq` of 2,000 Hz or more."""
    contour = speech_contour(duration, sfreq, rng)
    knots = np.arange(0, duration + 0.3, 0.3)
    pitch = np.interp(np.arange(len(contour)) / sfreq, knots, 150 * rng.lognormal(0, 0.15, len(knots)))
    phase = 2 * np.pi * np.cumsum(pitch) / sfreq
    carrier = np.sin(phase) + 0.6 * np.sin(2 * phase) + 0.4 * np.sin(4 * phase)
    sound = (contour + 0.005) * (carrier + 0.3 * rng.standard_normal(len(contour)))
    return 0.9 * sound / np.abs(sound).max()
