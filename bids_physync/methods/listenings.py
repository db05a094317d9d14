"""EEG or MEG laid beside the envelope that was heard, on the story's own clock."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d

from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.artefacts import windowed

_SAME_STORY = 0.9  # correlation of two envelopes
_SILENT = 0.03  # of the modulation in the loudest segments
_SINC_REACH = 8  # samples


@dataclass(frozen=True)
class Listening:
    """One hearing of a story. All arrays have the same length.

    `envelope` is band-passed; `heard` is the envelope through the filters of the recording instead. `data`
    is channels by time, and `good` is false at artefacts and where nothing was recorded.
    """

    envelope: Floats
    heard: Floats
    data: Floats
    good: Booleans


@dataclass(frozen=True)
class Piece:
    """`data` (channels by time) and `good` from sample `first` of a story on."""

    first: int
    data: Floats
    good: Booleans

    @property
    def stop(self) -> int:
        return self.first + len(self.good)


def cut_piece(data: Floats, good: Booleans, zero: float, first: int, stop: int) -> Piece:
    """What the recording holds of the story's samples `first` to `stop`.

    `zero` is the story's start in samples of the recording. It falls between samples, and rounding it
    would move every latency by up to half a sample, so the data are interpolated.
    """
    whole = round(zero)
    first = max(first, -whole)
    stop = max(first, min(stop, len(good) - whole))
    start, end = first + whole, stop + whole
    margin = min(start, _SINC_REACH)
    part = data[:, start - margin : end + _SINC_REACH].astype(np.float32)
    if abs(zero - whole) > 0.01:
        steps = np.arange(-_SINC_REACH, _SINC_REACH + 1) - (zero - whole)
        part = correlate1d(part, np.sinc(steps) * np.sinc(steps / (_SINC_REACH + 1)), mode="nearest")
    return Piece(first, part[:, margin:][:, : end - start], good[start:end])


def join_pieces(envelope: Floats, heard: Floats, pieces: Sequence[Piece]) -> list[Listening]:
    """The hearings of one story: pieces that do not overlap in it make up one."""
    hearings: list[list[Piece]] = []
    for piece in sorted(pieces, key=lambda each: each.first):
        free = next((hearing for hearing in hearings if hearing[-1].stop <= piece.first), None)
        if free is None:
            hearings.append([piece])
        else:
            free.append(piece)
    listenings = []
    for hearing in hearings:
        start, stop = hearings[0][0].first, hearing[-1].stop
        data = np.zeros((len(hearing[0].data), stop - start), dtype=np.float32)
        good = np.zeros(stop - start, dtype=bool)
        for piece in hearing:
            data[:, piece.first - start : piece.stop - start] = piece.data
            good[piece.first - start : piece.stop - start] = piece.good
        listenings.append(Listening(envelope[start:stop], heard[start:stop], data, good))
    return listenings


def group_by_story(listenings: Sequence[Listening]) -> list[list[Listening]]:
    """Gather the repeats of each story, longest first. The envelope decides, since names can differ."""
    stories: list[list[Listening]] = []
    for listening in sorted(listenings, key=lambda each: -len(each.envelope)):
        own = listening.envelope
        for story in stories:
            other = story[0].envelope[: len(own)]
            if own @ other > _SAME_STORY * np.linalg.norm(own) * np.linalg.norm(other):
                story.append(listening)
                break
        else:
            stories.append([listening])
    return stories


def usable_segments(story: Sequence[Listening], length: int) -> list[Booleans]:
    """For each repeat, which of its segments of `length` samples hold speech and no artefact."""
    audible = audible_segments(story, length)
    clean = [np.asarray(windowed(listening.good, length).all(axis=-1)) for listening in story]
    return [segments & audible[: len(segments)] for segments in clean]


def audible_segments(story: Sequence[Listening], length: int) -> Booleans:
    """Which segments of `length` samples hold speech."""
    modulation = windowed(story[0].envelope, length).std(axis=-1)
    return modulation > _SILENT * (np.quantile(modulation, 0.95) if len(modulation) else 0)
