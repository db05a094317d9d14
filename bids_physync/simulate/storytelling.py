"""EEG of speakers and their listeners during one stimulus, with a planted delay between their brains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_physync.methods.arrays import Floats
from bids_physync.methods.zero_phase import band_pass
from bids_physync.simulate.eeg import scalp_pattern

LAG = 12.5  # s by which listeners follow the speaker they attend
SPEAKER_SITE, LISTENER_SITE, SHARED_SITE = "F8", "P3", "Cz"
_WIDTH = 0.035  # m
_CONTENT_BELOW = 3.0  # Hz


@dataclass(frozen=True)
class Storytelling:
    """What the stories add to the background: story by channel by time, in volts."""

    speaking: Floats
    listening: Floats


def storytelling(
    names: Sequence[str],
    sfreq: float,
    duration: float,
    rng: np.random.Generator,
    *,
    n_stories: int = 2,
    coupled: float = 6e-6,
    shared: float = 4e-6,
) -> Storytelling:
    """Each story is slow activity at one site of its speaker and, `LAG` later, at another of its listeners.

    `coupled` is its size in the listeners. `shared` is that of their response to the mixed sound, which
    follows all speakers at once whoever is attended.
    """
    length, delay = round(duration * sfreq), round(LAG * sfreq)
    content = band_pass(rng.standard_normal((n_stories, 1, length + delay)), sfreq, 0.2, _CONTENT_BELOW)
    content /= content.std()
    told, understood = content[..., delay:], content[..., :length]
    speaker, listener, both = (
        scalp_pattern(names, site, _WIDTH)[:, None] for site in (SPEAKER_SITE, LISTENER_SITE, SHARED_SITE)
    )
    heard = shared * both * told.sum(axis=0) / np.sqrt(n_stories)
    return Storytelling(10e-6 * speaker * told, coupled * listener * understood + heard)
