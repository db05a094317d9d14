"""Which takes can be used, and over which stretch of their stimulus."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from statistics import median_high, median_low

import numpy as np

from bids_physync.analyses.isc.takes import Take
from bids_physync.settings.isc import IscSettings


@dataclass(frozen=True)
class Choice:
    """A take and the samples of its stimulus that are used. A `partial` one is nobody's reference."""

    take: Take
    start: int = 0
    stop: int = 0
    partial: bool = False

    def refused(self, reason: str) -> "Choice":
        return replace(self, take=replace(self.take, reason=self.take.reason or reason))


def refuse_unshared(takes: Sequence[Take]) -> list[Take]:
    """A stimulus that only one person met must not decide which channels the others keep."""
    people = Counter(name for name, _ in {(take.stimulus, take.labels["participant_id"]) for take in takes})
    alone = "nobody else has a recording of this stimulus"
    return [
        take if take.reason or people[take.stimulus] > 1 else replace(take, reason=alone) for take in takes
    ]


def on_common_channels(takes: Sequence[Take], min_share: float) -> tuple[list[Take], np.ndarray, int]:
    """The takes, with a reason where they have too few of the usual channels; the channels that all
    the others have; and how many are usual, that is, found in at least half of the takes."""
    usable = [take for take in takes if not take.reason]
    if not usable:
        return list(takes), np.zeros(0), 0
    usable = [take for take in usable if take.in_cohort] or usable
    grid = Counter(take.grid for take in usable).most_common(1)[0][0]
    sets = [take.channels for take in usable if take.grid == grid]
    names, counts = np.unique(np.concatenate(sets), return_counts=True)
    usual = names[counts >= len(sets) / 2]

    def reason(take: Take) -> str:
        if take.grid != grid:
            return f"its voxels lie on another grid ({take.grid}) than the others' ({grid})"
        held = int(np.isin(usual, take.channels).sum())
        return "" if held >= min_share * len(usual) else f"it has {held} of the usual {len(usual)} channels"

    checked = [replace(take, reason=take.reason or reason(take)) for take in takes]
    common = reduce(np.intersect1d, (take.channels for take in checked if not take.reason), usual)
    if not len(common):
        checked = [replace(take, reason=take.reason or "no channel is common to all") for take in checked]
    return checked, common, len(usual)


def choose_stretches(
    takes: Sequence[Take], in_reference: Sequence[bool], settings: IscSettings, max_missing: float
) -> list[Choice]:
    """The stretch of each take of one stimulus.

    The common stretch is what all whole presentations of the reference cover. So nobody's score depends
    on who else is scored, and one interrupted recording does not shorten everyone's.
    """
    references = [
        take for take, serves in zip(takes, in_reference, strict=True) if serves and not take.reason
    ]
    if not references:
        return [
            Choice(take).refused("the reference has no usable recording of this stimulus") for take in takes
        ]
    sfreq = references[0].sfreq
    first = median_high(take.start for take in references) + round(settings.skip * sfreq)
    last = median_low(take.stop for take in references)

    def within(take: Take, start: int, stop: int) -> Choice:
        low, high = max(take.start, start), min(take.stop, stop)
        return _checked(Choice(take, low, high, high - low < settings.min_length * (last - first)), *limits)

    limits = settings.min_duration, max_missing
    whole = [within(take, first, last) for take in references]
    whole = [choice for choice in whole if not (choice.partial or choice.take.reason)]
    start = max((choice.start for choice in whole), default=first)
    stop = min((choice.stop for choice in whole), default=last)
    choices = []
    for take in takes:
        choice = within(take, first, last)
        if choice.partial:
            choice = replace(within(take, start, stop), partial=True)
        elif not choice.take.reason:
            choice = _checked(Choice(take, start, stop), *limits)
        choices.append(choice)
    return _without_needless_parts(choices)


def _checked(choice: Choice, min_duration: float, max_missing: float) -> Choice:
    seconds = max(choice.stop - choice.start, 0) / choice.take.sfreq
    if seconds < min_duration or choice.stop - choice.start < 4:
        return choice.refused(f"only {seconds:.0f} s can be compared, and {min_duration:g} s are needed")
    share = choice.take.share_missing(choice.start, choice.stop)
    if share > max_missing + 1e-9:
        return choice.refused(
            f"{share:.1%} of the presentation is missing, over the limit of {max_missing:.0%}"
        )
    return choice


def _without_needless_parts(choices: list[Choice]) -> list[Choice]:
    """A partial take is used only if its row has no whole one and no longer part."""
    best: dict[tuple[object, ...], Choice] = {}
    for choice in sorted(choices, key=lambda choice: (choice.partial, choice.start - choice.stop)):
        if not choice.take.reason:
            best.setdefault(choice.take.row, choice)
    return [
        choice.refused("it is much shorter than the others, and the person has a longer one")
        if choice.partial and best.get(choice.take.row) is not choice
        else choice
        for choice in choices
    ]
