"""From a run's events to its task regressors and the contrast among them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_physync.entities import as_label
from bids_physync.errors import InputError
from bids_physync.inputs.fmriprep import matches
from bids_physync.inputs.presentations import event_times
from bids_physync.inputs.tables import read_table
from bids_physync.methods.activation import contrast_weights
from bids_physync.methods.arrays import Floats
from bids_physync.methods.block_glm import block_regressor
from bids_physync.settings.imagery import ImagerySettings

logger = logging.getLogger(__name__)

_UNNAMED = "imagery"  # the condition of events that have no names
_REST = "rest"  # may stand in a contrast for the time between blocks
_LEAST_BASELINE = 0.2  # with less left over, one of several conditions must be the baseline


@dataclass(frozen=True)
class Conditions:
    """The blocks of each condition in one events file: rows of onset and duration, in seconds."""

    path: Path
    blocks: Mapping[str, Floats]


@dataclass(frozen=True)
class TaskDesign:
    """`regressors` is volumes by conditions, and `weights` the contrast over those conditions."""

    regressors: Floats
    weights: Floats

    @property
    def expected(self) -> Floats:
        """The course of a voxel that responds as the contrast expects."""
        return self.regressors @ self.weights


def read_conditions(path: Path, settings: ImagerySettings) -> Conditions:
    events = read_table(path, "onset")
    times = np.column_stack(event_times(events))
    named = settings.column != "trial_type" or (
        settings.column in events and any(events.cells(settings.column))
    )
    names = np.array(events.cells(settings.column) if named else [_UNNAMED] * len(events), dtype=object)
    known = np.isfinite(times[:, 0]) & names.astype(bool)
    if not known.any():
        raise InputError(path, "has no block with an onset", "List the task's blocks in it")
    if not known.all():
        logger.warning(
            "%s: %d rows without an onset or a condition were left out.", path.name, np.sum(~known)
        )
    return Conditions(path, {name: times[known & (names == name)] for name in sorted(set(names[known]))})


def choose_contrast(conditions: Conditions, settings: ImagerySettings) -> dict[str, float]:
    """The weight of each condition that the contrast names."""
    names = list(conditions.blocks)
    if settings.contrast is not None:
        try:
            return contrast_weights(settings.contrast, [*names, _REST])
        except ValueError as error:
            remedy = f"Write [imagery] contrast in the values of `{settings.column}`"
            raise InputError(conditions.path, f"the contrast does not fit it: {error}", remedy) from error
    tasks = [name for name in names if not matches(name, (*settings.rest, *settings.cues))]
    tasks = [name for name in tasks if name.casefold() == _UNNAMED] or tasks
    if not tasks:
        cause = f"has only rest and cues ({', '.join(names)})"
        raise InputError(conditions.path, cause, "Name the task's condition in [imagery] contrast")
    return dict.fromkeys(tasks, 1 / len(tasks))


def contrast_label(weights: Mapping[str, float]) -> str:
    """`houseMinusFace`, for a file's name."""
    added, subtracted = ([name for name in weights if sign * weights[name] > 0] for sign in (1, -1))
    return as_label(" minus ".join([" and ".join(added), *subtracted]))[:60] or _UNNAMED


def contrast_text(weights: Mapping[str, float]) -> str:
    """`house - face`, for a reader."""
    terms = [
        f"{'+' if weight > 0 else '-'} {'' if abs(weight) == 1 else f'{abs(weight):.3g} * '}{name}"
        for name, weight in sorted(weights.items(), key=lambda item: item[1] < 0)
    ]
    return " ".join(terms).removeprefix("+ ")


def task_design(
    conditions: Conditions, weights: Mapping[str, float], times: Floats, settings: ImagerySettings
) -> TaskDesign:
    """Rest is the baseline and gets no regressor, unless the contrast names it."""
    modelled = {}
    for name, blocks in conditions.blocks.items():
        if name in weights:
            _require_blocks(conditions.path, name, blocks, times)
        if name in weights or not matches(name, settings.rest):
            modelled[name] = np.nan_to_num(blocks)
    contrast = np.array([weights.get(name, 0.0) for name in modelled])
    if not contrast.any():
        raise InputError(conditions.path, "has no block of the contrast", "Mend [imagery] contrast")
    if abs(contrast.sum()) > 1e-9:
        _require_baseline(conditions.path, modelled, times, settings)
    columns = [
        block_regressor(rows[:, 0], rows[:, 1], times, settings.response) for rows in modelled.values()
    ]
    return TaskDesign(np.column_stack(columns), contrast)


def _require_blocks(path: Path, name: str, blocks: Floats, times: Floats) -> None:
    if np.isnan(blocks).any():
        raise InputError(path, f"a block of `{name}` has no duration", "Give its length in seconds")
    late = blocks[:, 0] >= times[-1]
    if late.all() or blocks[:, 1].max() > times[-1] + times[1] - times[0]:
        cause = f"the blocks of `{name}` do not fit in the {times[-1]:.0f} s of the scan"
        raise InputError(path, cause, "Give onsets and durations in seconds from the first volume")
    if late.any():
        logger.warning("%s: %d blocks of `%s` start after the scan has ended.", path.name, late.sum(), name)


def _require_baseline(
    path: Path, modelled: Mapping[str, Floats], times: Floats, settings: ImagerySettings
) -> None:
    """Conditions that fill the run would be compared with its first seconds, and nobody would respond."""
    onsets, durations = np.concatenate(list(modelled.values())).T
    since = times[:, None] - onsets
    free = 1 - np.any((since >= 0) & (since < durations), axis=1).mean()
    several = sum(not matches(name, settings.cues) for name in modelled) > 1
    if free <= (_LEAST_BASELINE if several else 0):
        cause = f"its conditions ({', '.join(modelled)}) leave {free:.0%} of the run as a baseline"
        raise InputError(
            path, cause, "Name the resting one in [imagery] rest, or subtract it in the contrast"
        )
