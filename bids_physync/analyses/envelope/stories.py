"""A task's recordings, cut to the stories that were heard and laid beside their envelopes."""

import logging
import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.envelope import is_video, was_heard
from bids_physync.analyses.preparation.prepared import Prepared, load_prepared
from bids_physync.errors import InputError, NotApplicable
from bids_physync.inputs.audio import NoSoundTrack, open_audio
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.physio import Signal
from bids_physync.inputs.presentations import Presentation
from bids_physync.inputs.signals import read_stim, stim_channels
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.artefacts import bridge_gaps
from bids_physync.methods.listenings import Listening, Piece, cut_piece, join_pieces
from bids_physync.methods.zero_phase import band_pass, resample

logger = logging.getLogger(__name__)

_SLACK = 1.0  # s by which lengths may differ without a warning


@dataclass(frozen=True)
class Heard:
    """The `listenings` of a task, on the channels that all its runs have, each over its scale.

    `measured` is false for an electrode that was interpolated in most runs. `reason` says why there are no
    listenings.
    """

    listenings: Sequence[Listening] = ()
    sfreq: float = math.nan
    names: Sequence[str] = ()
    types: Sequence[str] = ()
    positions: Floats = field(default_factory=lambda: np.empty((0, 3)))
    scales: Floats = field(default_factory=lambda: np.empty(0))
    measured: Booleans = field(default_factory=lambda: np.empty(0, dtype=bool))
    n_runs: int = 0
    reason: str = ""


@dataclass
class _Story:
    """An envelope as it came, where it is `known`, and the recordings' pieces with their channels' names."""

    envelope: Floats
    known: Booleans
    pieces: list[tuple[list[str], Piece]] = field(default_factory=list)


def gather(context: ParticipantContext, runs: Sequence[Run]) -> Heard:
    """Runs are loaded one at a time, and only what was heard is kept."""
    rates = {
        run: found.table()["sfreq"][0]
        for run in runs
        if (found := context.results.one("preparation", "metrics", within=run.source))
    }
    if not rates:
        raise NotApplicable("none of its recordings could be prepared")
    sfreq = float(min(rates.values()))
    stories: dict[Hashable, _Story] = {}
    used: list[Prepared] = []
    left_out = [f"{run.source.stem} could not be prepared" for run in runs if run not in rates]
    for run in rates:
        prepared = load_prepared(context, run, ica=False, sfreq=sfreq, interpolate=True)
        if prepared.reason:
            left_out.append(f"{run.source.stem}: {prepared.reason}")
        elif _cut(context, run, prepared, stories):
            used.append(replace(prepared, data=np.empty(0)))
    for reason in left_out:
        logger.warning("A run was left out. %s.", reason)
    if not used and not left_out and not stories:
        raise NotApplicable("none of its stimuli has a sound that can be read")
    if not used:
        return Heard(reason=left_out[0] if left_out else "no sound was played during the recording")
    return _joined(list(stories.values()), used, context.study.envelope.band)


def _cut(context: ParticipantContext, run: Run, prepared: Prepared, stories: dict[Hashable, _Story]) -> bool:
    """Add the run's pieces to `stories`, and say whether it had any."""
    settings, sfreq = context.study.envelope, prepared.sfreq
    heard = list(filter(was_heard, context.presentations(run)))
    channels = stim_channels(run, settings.stim_column)
    stim = read_stim(run, channels[0]) if channels else None
    if any(later.onset < one.onset + one.duration - _SLACK for one, later in pairwise(heard)):
        logger.warning(
            "%s: sounds that played at once were pooled. [stimuli] include picks one.", run.source.stem
        )
    any_piece = False
    for shown in heard:
        key: Hashable
        if shown.file and (shown.file.exists() or not (stim or is_video(shown.file))):
            key, zero, first = shown.file, shown.onset - shown.offset, shown.offset
            if key not in stories and (story := _from_audio(shown, sfreq)):
                stories[key] = story
        elif stim is not None:
            start = max(0, math.ceil((shown.onset - stim.start) * stim.sfreq - 1e-6))
            key, zero, first = (
                (stim.channel.path, start, str(shown.duration)),
                stim.start + start / stim.sfreq,
                0.0,
            )
            if key not in stories and (story := _from_stim(stim, start, shown, sfreq)):
                stories[key] = story
        else:
            continue
        if key not in stories:
            continue
        story = stories[key]
        length = len(story.envelope) / sfreq
        last = length if math.isnan(shown.duration) else min(length, first + shown.duration)
        piece = cut_piece(
            prepared.data,
            prepared.good,
            (zero + settings.delay) * sfreq,
            max(0, round(first * sfreq)),
            round(last * sfreq),
        )
        _compare_lengths(run, shown, last - first, len(piece.good) / sfreq)
        if len(piece.good):
            story.pieces.append(
                (prepared.names, replace(piece, good=piece.good & story.known[piece.first : piece.stop]))
            )
            any_piece = True
    return any_piece


def _compare_lengths(run: Run, shown: Presentation, played: float, recorded: float) -> None:
    about = f"{run.source.stem}: the sound of `{shown.stimulus}` lasts {played:.0f} s"
    if recorded < played - _SLACK:
        advice = "Only those were used; check its onset and its file"
        logger.warning(
            "%s, longer than the %.0f s of it that the recording holds. %s.", about, recorded, advice
        )
    elif shown.duration > 1.05 * played + _SLACK:
        logger.warning("%s, but its event %.0f s. Check that it is the right file.", about, shown.duration)


def _from_audio(shown: Presentation, sfreq: float) -> _Story | None:
    assert shown.file is not None
    try:
        envelope = open_audio(shown.file).envelope(sfreq)
    except NoSoundTrack as error:
        if not is_video(shown.file):
            raise
        logger.warning("A video was left out. %s", error)
        return None
    return _Story(envelope, np.ones(len(envelope), dtype=bool))


def _from_stim(stim: Signal, start: int, shown: Presentation, sfreq: float) -> _Story | None:
    stop = (
        None
        if math.isnan(shown.duration)
        else max(0, round((shown.onset + shown.duration - stim.start) * stim.sfreq))
    )
    values = stim.values[None, start:stop].copy()
    if values.size < stim.sfreq:
        logger.warning("%s does not cover `%s` at %g s.", stim.channel.path, shown.stimulus, shown.onset)
        return None
    missing = bridge_gaps(values)[0]
    if not np.ptp(values):
        cause = f"`{stim.channel.name}` is silent: it never changes during `{shown.stimulus}`"
        raise InputError(
            stim.channel.path, cause, "Replace it with the envelope of the sound that was played"
        )
    envelope = resample(values[0] / values.std(), stim.sfreq, sfreq)
    return _Story(
        envelope,
        np.interp(np.arange(len(envelope)) * stim.sfreq / sfreq, np.arange(len(missing)), missing) == 0,
    )


def _joined(stories: Sequence[_Story], used: Sequence[Prepared], band: tuple[float, float]) -> Heard:
    first = used[0]
    rows = [row for row, name in enumerate(first.names) if all(name in other.names for other in used)]
    if not rows:
        return Heard(reason="its runs have no good channel in common; set [envelope] pool_runs = false")
    names, scales = [first.names[row] for row in rows], first.scales[rows]
    listenings = []
    for story in stories:
        pieces = []
        while story.pieces:
            own, piece = story.pieces.pop(0)
            data = piece.data[[own.index(name) for name in names]]
            data /= scales[:, None]
            pieces.append(replace(piece, data=data))
        narrow = band_pass(story.envelope, first.sfreq, *band)
        listenings += join_pieces(narrow, first.filtered_alike(story.envelope, first.sfreq), pieces)
    rebuilt = Counter(name for prepared in used for name in prepared.interpolated)
    measured = np.array([rebuilt[name] < len(used) / 2 for name in names])
    types = [first.types[row] for row in rows]
    return Heard(listenings, first.sfreq, names, types, first.positions[rows], scales, measured, len(used))
