"""Who spoke and who listened during each stimulus, and the channels and rate that they all share."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from bids_physync.analyses.coupling import LISTENER, SPEAKER
from bids_physync.errors import InputError
from bids_physync.methods.arrays import Floats, Integers
from bids_physync.outputs.results import Output
from bids_physync.settings.coupling import CouplingSettings

logger = logging.getLogger(__name__)


_LAG_MARGIN = 1.25  # times the range of lags that a stimulus must last


@dataclass(frozen=True)
class Take:
    """One usable presentation: the array `key` of `file`, which begins `start` seconds into the stimulus."""

    row: int  # of the group's metrics
    person: str
    stimulus: str
    role: str
    story: str
    start: float
    duration: float
    file: Output
    key: str


@dataclass(frozen=True)
class Cast:
    """The takes of one stimulus, and the stretch of it (s) that all of them cover."""

    stimulus: str
    listeners: tuple[Take, ...]
    speakers: tuple[Take, ...]

    @property
    def start(self) -> float:
        return max(take.start for take in (*self.listeners, *self.speakers))

    @property
    def duration(self) -> float:
        return min(take.start + take.duration for take in (*self.listeners, *self.speakers)) - self.start

    @property
    def stories(self) -> list[str]:
        return sorted({take.story for take in self.listeners})

    @property
    def attended(self) -> Integers:
        """Each listener's story, as its place in `stories`."""
        return np.array([self.stories.index(take.story) for take in self.listeners])

    @property
    def has_rivals(self) -> bool:
        return len(self.stories) > 1


@dataclass(frozen=True)
class Montage:
    """The shared channels with their places on the flat map. `recentre`: take their mean as the reference."""

    names: tuple[str, ...]
    layout: Floats
    sfreq: float
    recentre: bool


def gather_casts(takes: Sequence[Take], settings: CouplingSettings) -> tuple[list[Cast], dict[int, str]]:
    """The stimuli that can be analysed, and why each other take (by its row) was left out."""
    casts, left_out = [], {}

    def leave_out(dropped: Sequence[Take], why: str) -> None:
        left_out.update({take.row: why for take in dropped})
        if dropped:
            people = ", ".join(dict.fromkeys(take.person for take in dropped))
            logger.warning("%s: %s. Left out: %s.", dropped[0].stimulus, why, people)

    for stimulus in sorted({take.stimulus for take in takes}):
        own = _with_stories([take for take in takes if take.stimulus == stimulus])
        for check in (_repeats, _unnamed, _cut_short, _unheard, _told_twice):
            for dropped, why in check(own, settings):
                leave_out(dropped, why)
                own = [take for take in own if take not in dropped]
        if not own:
            continue
        cast = Cast(stimulus, _in_role(own, LISTENER), _in_role(own, SPEAKER))
        for story in cast.stories:
            if story not in {take.story for take in cast.speakers}:
                logger.warning("%s: the story `%s` has no usable speaker, so no coupling.", stimulus, story)
        if why := _unfit(cast, settings):
            leave_out(own, why)
        else:
            casts.append(cast)
    return casts, left_out


Findings = list[tuple[Sequence[Take], str]]


def _in_role(takes: Sequence[Take], role: str) -> tuple[Take, ...]:
    return tuple(take for take in takes if take.role == role)


def _with_stories(takes: list[Take]) -> list[Take]:
    """With one speaker, listeners need not name the story."""
    speakers = _in_role(takes, SPEAKER)
    if len(speakers) == 1 and not any(take.story for take in _in_role(takes, LISTENER)):
        return [replace(take, story=speakers[0].story or take.stimulus) for take in takes]
    return takes


def _repeats(takes: list[Take], _: CouplingSettings) -> Findings:
    firsts: dict[tuple[str, str], Take] = {}
    for take in takes:
        firsts.setdefault(
            (take.person, take.role if take.role == LISTENER else f"{SPEAKER} {take.story}"), take
        )
    return [
        ([t for t in takes if t not in firsts.values()], "only a person's first presentation of it counts")
    ]


def _unnamed(takes: list[Take], settings: CouplingSettings) -> Findings:
    return [([take for take in takes if not take.story], f"`{settings.story_column}` names no story")]


def _cut_short(takes: list[Take], settings: CouplingSettings) -> Findings:
    listeners = _in_role(takes, LISTENER)
    least = settings.min_overlap * median([take.duration for take in listeners] or [0])
    return [([take for take in listeners if take.duration < least], f"less than {least:.0f} s were recorded")]


def _unheard(takes: list[Take], _: CouplingSettings) -> Findings:
    heard = {take.story for take in _in_role(takes, LISTENER)}
    alone = [take for take in _in_role(takes, SPEAKER) if take.story not in heard]
    return [([take], f"the story `{take.story}` has no usable listener") for take in alone]


def _told_twice(takes: list[Take], _: CouplingSettings) -> Findings:
    speakers = _in_role(takes, SPEAKER)
    tellers = {
        story: [t for t in speakers if t.story == story] for story in sorted({t.story for t in speakers})
    }
    why = "the story `{}` has several speakers; give each telling its own name"
    return [(own, why.format(story)) for story, own in tellers.items() if len(own) > 1]


def seconds_for_lags(settings: CouplingSettings) -> float:
    """The shortest stretch in which the lags can be told apart."""
    return _LAG_MARGIN * (max(settings.max_lag, 0) - min(settings.min_lag, 0) + settings.lag_step)


def _unfit(cast: Cast, settings: CouplingSettings) -> str:
    if not cast.speakers and not cast.has_rivals:
        return "it has neither a speaker nor two groups of listeners"
    least = max(
        settings.min_duration, 2 * settings.window, seconds_for_lags(settings) if cast.speakers else 0
    )
    if cast.duration < least:
        return f"the recordings overlap for {max(cast.duration, 0):.0f} s, and these lags need {least:.0f} s"
    return ""


def shared_montage(casts: Sequence[Cast], lag_step: float) -> Montage:
    """The channels that everyone has, at the highest rate that all reach and that makes lags whole samples."""
    files = list(dict.fromkeys(take.file for cast in casts for take in (*cast.listeners, *cast.speakers)))
    heads = [file.arrays("channels", "layout", "sfreq", "average_reference") for file in files]
    own = [head["channels"].tolist() for head in heads]
    names = own[0]
    for file, channels in zip(files, own, strict=True):
        names = [name for name in names if name in channels]
        if not names:
            cause = "has no channel in common with the speakers and listeners before it"
            raise InputError(file.path, cause, "Name the channels alike, or select people with one montage")
    if lost := sorted({name for channels in own for name in channels} - set(names)):
        logger.warning(
            "Channel sets differ: the %d common ones were used, not %s.", len(names), ", ".join(lost)
        )
    rates = {float(head["sfreq"]) for head in heads}
    sfreq = max(1, math.floor(min(rates) * lag_step + 1e-6)) / lag_step
    sfreq = min(rates) if math.isclose(sfreq, min(rates)) else sfreq
    if len(rates) > 1:
        logger.warning("Sampling rates differ: all recordings were brought to %g Hz.", sfreq)
    places = [
        head["layout"][[chans.index(name) for name in names]] for head, chans in zip(heads, own, strict=True)
    ]
    layout = np.ma.masked_invalid(places).mean(axis=0).filled(np.nan)
    recentre = bool(lost) and len(names) > 2 and all(head["average_reference"] for head in heads)
    return Montage(tuple(names), layout, sfreq, recentre)
