"""The true onset of a presentation, from a channel that recorded the sound as it played."""

import logging
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bids_physync.errors import InputError
from bids_physync.inputs.audio import open_audio
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.physio import Signal
from bids_physync.inputs.presentations import Presentation
from bids_physync.inputs.signals import find_channels, read_signals
from bids_physync.methods.arrays import Floats
from bids_physync.methods.audio_alignment import find_sound, loudness
from bids_physync.methods.zero_phase import resample
from bids_physync.settings import Study
from bids_physync.settings.dataset import StimuliSettings

logger = logging.getLogger(__name__)

_HIGHEST_RATE = 2000.0  # Hz: half a millisecond is finer than any analysis needs
_SHORTEST = 2.0  # s of sound
_NOTABLE_DRIFT = 0.01  # s over a presentation


@dataclass(frozen=True)
class _Placing:
    onset: float
    aligned_by: str = "events"
    peak_ratio: float = math.nan
    drift: float = math.nan


def align_presentations(
    run: Run, presentations: Sequence[Presentation], study: Study
) -> tuple[list[Presentation], pd.DataFrame]:
    """Move each onset to where the audio channel holds the stimulus; without a clear match it stays.

    The table has a row for each: `logged_onset`, `aligned_by`, `peak_ratio` and `drift`.
    """
    search = _Search(run, study, presentations)
    placings = []
    for shown in presentations:
        try:
            placings.append(search.place(shown))
        except InputError as error:
            logger.warning("%s Onsets were not aligned to an audio channel.", error)
            placings.append(_Placing(shown.onset))
    pairs = list(zip(presentations, placings, strict=True))
    table = pd.DataFrame({**asdict(placing), "onset": shown.onset} for shown, placing in pairs)
    moved = [replace(shown, onset=placing.onset) for shown, placing in pairs]
    return moved, table.rename(columns={"onset": "logged_onset"})


def _decode(file: Path, form: str, sfreq: float) -> Floats:
    sound = open_audio(file)
    return sound.waveform(sfreq) if form == "waveform" else sound.envelope(sfreq)


class _Search:
    """Looks for a run's stimuli in its audio channel, reading each file once and only if it is needed."""

    def __init__(self, run: Run, study: Study, presentations: Sequence[Presentation]) -> None:
        self._run, self._study, self._presentations = run, study, presentations
        self._decoded = cache(_decode)

    @cached_property
    def _audio(self) -> Signal | None:
        signals = self._study.signals
        channels = find_channels(self._run, signals, names=signals.audio, types=("AUDIO",))
        if not (good := [channel for channel in channels if not channel.bad]):
            return None
        (audio,) = read_signals(self._run, good[:1], signals)
        if audio.sfreq <= _HIGHEST_RATE:
            return audio
        values = resample(np.nan_to_num(audio.values), audio.sfreq, _HIGHEST_RATE)
        return replace(audio, values=values.astype(float), sfreq=_HIGHEST_RATE)

    def place(self, shown: Presentation) -> _Placing:
        settings = self._study.stimuli
        if not settings.align_to_audio or shown.file is None or (audio := self._audio) is None:
            return _Placing(shown.onset)
        first = max(0, round(shown.offset * audio.sfreq))
        played = slice(
            first, None if math.isnan(shown.duration) else first + round(shown.duration * audio.sfreq)
        )
        reach, best = self._reach(shown, settings), 0.0
        earliest, latest = (
            round((shown.onset + side * reach - audio.start) * audio.sfreq) for side in (-1, 1)
        )
        for form, rectify in (("waveform", False), ("envelope", False), ("envelope", True)):
            sound = self._decoded(shown.file, form, audio.sfreq)[played]
            if len(sound) < _SHORTEST * audio.sfreq:
                return _Placing(shown.onset)
            recorded = loudness(audio.values, audio.sfreq) if rectify else audio.values
            match = find_sound(recorded, sound, audio.sfreq, earliest, latest)
            if match.is_clear(settings.min_peak_ratio):
                drift = match.drift * len(sound) / audio.sfreq
                if abs(drift) > max(_NOTABLE_DRIFT, 2 / audio.sfreq):
                    text = "%s: `%s` drifts by %.0f ms against the recording's clock, which blurs fast responses."
                    logger.warning(text, audio.channel.path.name, shown.stimulus, 1000 * drift)
                return _Placing(audio.start + match.start / audio.sfreq, form, match.peak_ratio, drift)
            best = max(best, match.peak_ratio)
        logger.warning(
            "%s: channel `%s` does not clearly hold `%s` near %g s, so the logged onset was kept. "
            "Check the file and the channel, or raise [stimuli] max_audio_offset.",
            *(audio.channel.path.name, audio.channel.name, shown.stimulus, shown.onset),
        )
        return _Placing(shown.onset, peak_ratio=best)

    def _reach(self, shown: Presentation, settings: StimuliSettings) -> float:
        """Seconds searched on each side: no more than half way to a repeat of the same sound."""
        same = [
            other for other in self._presentations if (other.file, other.offset) == (shown.file, shown.offset)
        ]
        halves = filter(None, (abs(other.onset - shown.onset) / 2 for other in same))
        return max(1.0, min([settings.max_audio_offset, *halves]))
